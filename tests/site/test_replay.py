import json

import numpy as np
import pytest
import yaml
from sites import RIDGE, baseline, fitted
from support import invoke, office, with_load

from evoload.core.config.settings import Settings
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.workers import in_this_process
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.outcomes import NotTrained
from evoload.site.replay import FirstChampion, play, replay

CHEAP = {"model": RIDGE, "workers": 1}
SETTINGS = Settings.parse(CHEAP | {"forecast": {"country": "none"}})


@pytest.fixture(autouse=True)
def no_worker_processes():
    with in_this_process():
        yield


def opening_of(model):
    return FirstChampion(MonitoredModel(model, ErrorRecord(), model.manifest.fitted_until))


@pytest.mark.parametrize("horizon", ["24h", "5h", "3d"])
def test_never_retraining_is_one_backtest(horizon):
    meter = office(80)
    past = meter.head(14 * 24)
    model = baseline(past, horizon=horizon)
    forecasts, attempts, _ = play("never", opening_of(model), meter, SETTINGS)
    whole = model.backtest(meter, past.end, every="5h" if horizon == "5h" else "24h")
    assert forecasts.equals(whole[list(forecasts)])
    assert not attempts


@pytest.mark.parametrize("start", ["2020-01-01", "2023-03-12 12:00", "2030-01-01"])
def test_a_start_outside_the_readings_is_refused(start):
    with pytest.raises(NotEnoughHistoryError, match="Choose a start"):
        replay(office(70), start, SETTINGS)


@pytest.mark.slow
def test_no_decision_or_forecast_sees_later_readings(building):
    model = fitted(building.head(84 * 24))
    meter = office(84 + 24)
    days = np.arange(len(meter)) // 24 - 84
    load = np.append(building.load[: 84 * 24], 2 * meter.load[84 * 24 :])
    cut = meter.load.index[days == 18][0]
    (one, ours, _), (two, theirs, _) = (
        play("drift", opening_of(model), with_load(meter, values), SETTINGS)
        for values in (load, load * np.where(days >= 18, 5, 1))
    )
    before = [attempt for attempt in ours if attempt.at <= cut]
    assert any(attempt.promoted for attempt in before)
    assert before == [attempt for attempt in theirs if attempt.at <= cut]
    assert one[one["origin"] <= cut].equals(two[two["origin"] <= cut])
    assert not one["timestamp"].duplicated().any()


@pytest.mark.slow
def test_the_command_reads_its_file_as_the_params_say_and_compares_the_policies(tmp_path):
    meter = office(56 + 45, timezone="UTC")
    shifted = np.where(np.arange(len(meter)) >= 63 * 24, np.roll(meter.load, 5), meter.load)
    file = tmp_path / "meter.csv"
    (1000 * with_load(meter, shifted).load).rename("value").rename_axis("timestamp").to_csv(file)
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(CHEAP | {"data": {"unit": "W", "timezone": "UTC"}}))
    span = ["--from", "2023-02-27", "--until", "2023-04-11"]
    result = json.loads(invoke("replay", file, *span, "--params", tmp_path / "params.yaml", "--json").stdout)
    assert (result["never"]["retrains"], result["weekly"]["retrains"]) == (0, 6)
    assert 1 <= result["drift"]["alarms"] <= result["drift"]["retrains"] < 6
    assert result["drift"]["rmse"] < result["never"]["rmse"] < result["baselines"]["persistence"] < 30  # in kW
    assert (
        "--until"
        in invoke(
            "replay",
            file,
            "--from",
            "2023-02-27",
            "--until",
            "2023-02-01",
            "--unit",
            "W",
            "--timezone",
            "UTC",
            status=2,
        ).stderr
    )


@pytest.mark.parametrize(("quiet_seconds", "shown"), [(0, True), (3600, False)])
def test_only_a_slow_retrain_shows_its_progress(quiet_seconds, shown, monkeypatch):
    def challenge(site, progress):
        progress("search", 1, 2)
        return NotTrained(1, "")

    monkeypatch.setattr("evoload.site.retraining.challenge", challenge)
    monkeypatch.setattr("evoload.site.replay._QUIET_SECONDS", quiet_seconds)
    meter, labels = office(23), []
    opening = opening_of(baseline(meter.head(14 * 24)))
    play("weekly", opening, meter, SETTINGS, lambda label, *_: labels.append(label))
    assert ("search" in labels) == shown


def test_with_a_gap_each_forecast_is_the_backtests_at_that_gap():
    meter = office(60)
    model = baseline(meter.head(21 * 24), gap="48h")
    forecasts = play("never", opening_of(model), meter, SETTINGS)[0]
    whole = model.backtest(meter, meter.load.index[23 * 24], gap="48h")
    assert forecasts.equals(whole[list(forecasts)])
