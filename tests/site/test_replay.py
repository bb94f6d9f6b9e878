import json
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from support import TINY, call, office, with_load, write_meter

from evoload.core.config.settings import Settings
from evoload.core.errors import NotEnoughHistoryError
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.replay import FirstChampion, play, replay
from evoload.training.steps import baseline_model

SETTINGS = Settings.parse(TINY | {"forecast": {"country": "none"}})


def opening_of(model):
    return FirstChampion(MonitoredModel(model, ErrorRecord(), model.manifest.fitted_until))


@pytest.mark.parametrize("horizon", ["24h", "5h", "3d"])
def test_never_retraining_is_one_backtest(horizon):
    meter = office(80)
    past = meter.head(14 * 24)
    model = baseline_model(past, Settings.parse({"forecast": {"horizon": horizon}}), "of this test")
    forecasts, attempts, _ = play("never", opening_of(model), meter, SETTINGS)
    whole = model.backtest(meter, past.end, every="5h" if horizon == "5h" else "24h")
    assert forecasts.equals(whole[list(forecasts)])
    assert not attempts


@pytest.mark.parametrize("start", ["2020-01-01", "2023-03-12 12:00", "2030-01-01"])
def test_a_start_outside_the_readings_is_refused(start):
    with pytest.raises(NotEnoughHistoryError, match="Choose a start"):
        replay(office(70), start, SETTINGS)


@pytest.mark.slow
def test_no_decision_or_forecast_sees_later_readings(model, building):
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
def test_the_command_compares_the_policies(tmp_path):
    meter = office(56 + 45, timezone="UTC")
    shifted = np.where(np.arange(len(meter)) >= 63 * 24, np.roll(meter.load, 5), meter.load)
    file = write_meter(with_load(meter, shifted), tmp_path / "meter.csv")
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(TINY | {"workers": 1, "retrain": {"search_again": False}}))
    span = ["--from", "2023-02-27", "--until", "2023-04-11"]
    result = json.loads(call("evoload", "replay", file, *span, "--params", tmp_path / "params.yaml", "--json").stdout)
    assert (result["never"]["retrains"], result["weekly"]["retrains"]) == (0, 6)
    assert 1 <= result["drift"]["alarms"] <= result["drift"]["retrains"] < 6
    assert result["drift"]["rmse"] < result["never"]["rmse"] < result["baselines"]["persistence"]
    assert (
        "--until" in call("evoload", "replay", file, "--from", "2023-02-27", "--until", "2023-02-01", status=2).stderr
    )


@pytest.mark.parametrize(("quiet_seconds", "shown"), [(0, True), (3600, False)])
def test_only_a_slow_retrain_shows_its_progress(quiet_seconds, shown, monkeypatch):
    def challenge(monitored, known, settings, progress, population, edited):
        progress("search", 1, 2)
        return SimpleNamespace(model=None, reason="")

    monkeypatch.setattr("evoload.site.lifecycle.challenge", challenge)
    monkeypatch.setattr("evoload.site.replay._QUIET_SECONDS", quiet_seconds)
    meter, labels = office(23), []
    opening = opening_of(baseline_model(meter.head(14 * 24), SETTINGS, "of this test"))
    play("weekly", opening, meter, SETTINGS, lambda label, *_: labels.append(label))
    assert ("search" in labels) == shown


def test_with_a_gap_each_forecast_is_the_backtests_at_that_gap():
    meter = office(60)
    model = baseline_model(meter.head(21 * 24), Settings.parse({"forecast": {"gap": "48h"}}), "of this test")
    forecasts = play("never", opening_of(model), meter, SETTINGS)[0]
    whole = model.backtest(meter, meter.load.index[23 * 24], gap="48h")
    assert forecasts.equals(whole[list(forecasts)])
