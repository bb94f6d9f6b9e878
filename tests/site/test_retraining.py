import numpy as np
import pytest
from sites import baseline, sites_of
from support import TINY, office, with_load

import evoload
from evoload.core.config.settings import PromotionSettings, Settings
from evoload.core.durations import DAY
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import rmse
from evoload.site.contests import recent_contest
from evoload.site.monitoring.drift import MonitoredModel, assess
from evoload.site.monitoring.error_record import ErrorRecord, reconstruct_forecasts
from evoload.site.outcomes import NotTrained
from evoload.site.promotion import baseline_takes_over
from evoload.site.retraining import challenge

FIT = 84 * 24
SETTINGS = Settings.parse(TINY | {"forecast": {"country": "none"}})
slow = pytest.mark.slow


def extended(building, days, change=lambda load: load):
    """The readings that the `model` fixture was fitted on, and some days of new ones."""
    meter = office(84 + days, seed=1)
    return with_load(meter, np.append(building.load[:FIT], change(meter.load.to_numpy()[FIT:])))


def challenged(model, meter, **settings):
    return challenge(sites_of(model, **TINY | {"model": "evoload", "workers": 2} | settings)(meter))


def error_of(model, meter, start):
    table = reconstruct_forecasts(model, meter, start, meter.end)
    return rmse(table["actual"].to_numpy(), table["forecast"].to_numpy())


def test_nothing_is_trained_on_a_broken_meter_or_a_days_readings(building):
    champion = baseline(building.head(FIT), "seasonal_naive")
    stuck = extended(building, 10, lambda load: np.append(load[:-24], [33.0] * 24))
    for meter, words in ((stuck, "stuck"), (extended(building, 1), "1.0 days"), (building.head(FIT - 50), "0.0 days")):
        result = challenged(champion, meter)
        assert isinstance(result, NotTrained) and words in result.reason


def test_a_baseline_takes_over_after_weeks_not_days(building):
    champion = baseline(building.head(FIT), "persistence")
    weeks, days = (recent_contest(building, None, champion, len(building) - n * 24) for n in (14, 7))
    assert baseline_takes_over(weeks, days, PromotionSettings()).passed
    assert not baseline_takes_over(days, days, PromotionSettings()).passed


@slow
@pytest.mark.parametrize(
    ("days", "change"), [(7, lambda x: np.roll(x, 5)), (28, lambda x: 2 * x), (21, lambda x: np.roll(x, 5))]
)
def test_a_warm_start_learns_a_new_regime(model, building, tmp_path, days, change):
    meter = extended(building, days, change)
    result = challenged(model, meter)
    assert (result.won, result.candidate.method) == (True, "warm start")
    assert all(result.scores["evoload"]["rmse"] < result.scores[name]["rmse"] for name in ("champion", *BASELINES))
    assert meter.end - 7 * DAY <= result.candidate.model.manifest.fitted_until <= meter.end - 2 * DAY
    assert result.candidate.record.days[-1].end == meter.end
    result.candidate.model.save(tmp_path / "model")
    assert evoload.load(tmp_path / "model").forecast(meter).equals(result.candidate.model.forecast(meter))


@slow
def test_a_true_shutdown_is_followed_and_is_drift(model, building):
    meter = extended(building, 77, lambda load: np.random.default_rng(0).normal(0.08, 0.005, len(load)))
    for days in (4, 77):
        table = model.forecast(meter.head(FIT + 24 * days))
        assert table["forecast"].mean() == pytest.approx(0.08, rel=0.1) and set(table["model"]) == {"evoload"}
        assert table["q90"].max() < 0.2 < table["q95"].max()
    assert sites_of(model)(meter.head(FIT + 24 * 10)).monitor().retrain


@slow
def test_the_holdout_never_reaches_the_challenger(model, building):
    meter = extended(building, 20)
    load = meter.load.to_numpy()
    other = with_load(meter, np.append(load[: -7 * 24], load[-7 * 24 :] + np.random.default_rng(0).normal(0, 0.5, 168)))
    one, two = (challenged(model, each, retrain={"search_again": False}) for each in (meter, other))
    assert one.candidate.model.manifest == two.candidate.model.manifest
    assert one.candidate.model.files["network_1.onnx"] == two.candidate.model.files["network_1.onnx"]
    assert one.scores != two.scores


@slow
@pytest.mark.parametrize("day", [3, 11])
def test_a_corrupted_day_does_not_make_the_champion_worse(model, building, day):
    meter = extended(building, 42, lambda load: load * np.where(np.arange(len(load)) // 24 == day, 3, 1))
    known = meter.head(FIT + 14 * 24)
    result = challenged(model, known)
    assert result.candidate.method == "warm start"
    clean = extended(building, 42)
    assert error_of(result.candidate.model, clean, known.end) < 1.03 * error_of(model, clean, known.end)


@slow
def test_a_retrain_that_saw_only_the_start_of_a_change_is_followed_up(model, building):
    def verdict(change):
        meter = extended(building, 32, change)
        monitored = MonitoredModel(model, ErrorRecord(), since=meter.end - 14 * DAY)
        return assess(monitored, meter, reconstruct_forecasts(model, meter, monitored.since, meter.end), SETTINGS.drift)

    assert not verdict(lambda load: load).retrain
    noise = np.random.default_rng(0).normal(0, 6, 32 * 24) * (np.arange(32 * 24) >= 14 * 24)
    followed = verdict(lambda load: load + noise)
    assert (followed.drift, followed.retrain) == (False, True)


@slow
def test_a_baseline_champion_is_challenged_by_a_search(building):
    result = challenged(baseline(building.head(FIT), "seasonal_naive"), building)
    assert (result.won, result.candidate.method, result.candidate.model.name) == (True, "search", "evoload")
    assert result.candidate.population


@slow
def test_a_retrain_refits_the_named_model():
    meter = office(140)
    meter = with_load(meter, meter.load * np.where(np.arange(len(meter)) < 70 * 24, 1, 3))
    model = evoload.fit(meter.head(70 * 24), model={"name": "extra_trees", "options": {"n_estimators": 5}}, workers=1)
    result = challenged(model, meter)
    assert (result.won, result.candidate.method) == (True, "refit")
    assert result.candidate.model.manifest.describe() == model.manifest.describe()
