from dataclasses import replace

import numpy as np
import pytest
from support import TINY, history_of, office, with_load

import evoload
from evoload.core.config.settings import PromotionSettings, Settings
from evoload.core.durations import DAY
from evoload.core.progress import silent
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import rmse
from evoload.features.dataset import DatasetSpec, Emphasis
from evoload.models.learners.base import weights_from_bytes, weights_to_bytes
from evoload.site.monitoring.drift import MonitoredModel, assess
from evoload.site.monitoring.error_record import ErrorRecord, reconstruct_forecasts
from evoload.site.outcomes import Promote
from evoload.site.promotion import baseline_takes_over, decide_retrained, recent_contest
from evoload.site.retraining import challenge
from evoload.training.steps import baseline_model
from evoload.training.warm_start import warm_start

FIT = 84 * 24
SETTINGS = Settings.parse(TINY | {"forecast": {"country": "none"}})
NO_SEARCH = Settings.parse(TINY | {"retrain": {"search_again": False}})
slow = pytest.mark.slow


def standing_of(model):
    return MonitoredModel(model, ErrorRecord(), model.manifest.fitted_until)


def extended(building, days, change=lambda load: load):
    """The readings that the `model` fixture was fitted on, and some days of new ones."""
    meter = office(84 + days, seed=1)
    return with_load(meter, np.append(building.load[:FIT], change(meter.load.to_numpy()[FIT:])))


def baseline(meter, name):
    return baseline_model(meter.head(FIT), SETTINGS, "of this test", name)


def error_of(model, meter, start):
    table = reconstruct_forecasts(model, meter, start, meter.end)
    return rmse(table["actual"].to_numpy(), table["forecast"].to_numpy())


def test_emphasis_draws_recent_origins_up_to_a_share_or_a_multiple(building):
    history = history_of(building)

    def share(emphasis):
        origins = DatasetSpec(history, 6000, 0, validate=False, emphasis=emphasis).build().fit.batch.windows.origins
        return np.mean(origins >= FIT)

    assert share(None) == pytest.approx(14 / 91, abs=0.04)
    assert share(Emphasis(FIT, 0.5, 12)) == pytest.approx(0.5, abs=0.02)
    assert share(Emphasis(FIT, 0.5, 2)) == pytest.approx(28 / 105, abs=0.05)


def test_nothing_is_trained_on_a_broken_meter_or_a_days_readings(building):
    monitored = standing_of(baseline(building, "seasonal_naive"))
    stuck = extended(building, 10, lambda load: np.append(load[:-24], [33.0] * 24))
    for meter, words in ((stuck, "stuck"), (extended(building, 1), "1.0 days"), (building.head(FIT - 50), "0.0 days")):
        result = challenge(monitored, meter, SETTINGS, silent)
        assert (result.model, result.won) == (None, False)
        assert words in result.reason


def test_a_challenger_must_be_finite_and_beat_champion_and_baselines(building):
    contest = recent_contest(building, None, baseline(building, "yesterday"), FIT)
    actual = np.nan_to_num(contest.actual)

    def passes(challenger, champion):
        forecasts = contest.forecasts | {"evoload": challenger, "champion": champion}
        return isinstance(
            decide_retrained(replace(contest, forecasts=forecasts), "evoload", PromotionSettings()), Promote
        )

    assert passes(actual + 1, actual + 1.1)
    assert not passes(actual + 1, actual + 1.005)
    assert not passes(actual + 8, actual + 20)
    assert not passes(np.where(np.isnan(contest.actual), np.inf, actual), actual + 2)


def test_a_baseline_takes_over_after_weeks_not_days(building):
    champion = baseline(building, "persistence")
    weeks, days = (recent_contest(building, None, champion, len(building) - n * 24) for n in (14, 7))
    assert baseline_takes_over(weeks, days, PromotionSettings()).passed
    assert not baseline_takes_over(days, days, PromotionSettings()).passed


@slow
def test_networks_go_on_from_the_champions_weights(model, building):
    name = next(f"{part.name}.npz" for part in model.manifest.learners if part.architecture)
    own = weights_from_bytes(model.files[name])
    mirrored = model.files | {name: weights_to_bytes(own | {"first": -own["first"]})}
    warmed = warm_start(evoload.Model(model.manifest, mirrored), building, SETTINGS, silent)
    now = weights_from_bytes(warmed.files[name])["first"]
    assert 0 < np.linalg.norm(now + own["first"]) < np.linalg.norm(now - own["first"]) / 2
    assert warmed.manifest.fitted_until == building.end


@slow
@pytest.mark.parametrize(
    ("days", "change"), [(7, lambda x: 2 * x), (28, lambda x: 2 * x), (21, lambda x: np.roll(x, 5))]
)
def test_a_warm_start_learns_a_new_regime(model, building, tmp_path, days, change):
    meter = extended(building, days, change)
    result = challenge(standing_of(model), meter, SETTINGS, silent)
    assert (result.won, result.method) == (True, "warm start")
    assert all(result.scores["evoload"]["rmse"] < result.scores[name]["rmse"] for name in ("champion", *BASELINES))
    assert meter.end - 7 * DAY <= result.model.manifest.fitted_until <= meter.end - 2 * DAY
    assert result.record.days[-1].end == meter.end
    result.model.save(tmp_path / "model")
    assert evoload.load(tmp_path / "model").forecast(meter).equals(result.model.forecast(meter))


@slow
def test_the_holdout_never_reaches_the_challenger(model, building):
    meter = extended(building, 20)
    load = meter.load.to_numpy()
    other = with_load(meter, np.append(load[: -7 * 24], load[-7 * 24 :] + np.random.default_rng(0).normal(0, 0.5, 168)))
    one, two = (challenge(standing_of(model), each, NO_SEARCH, silent) for each in (meter, other))
    assert one.model.manifest == two.model.manifest
    assert one.model.files["network_1.onnx"] == two.model.files["network_1.onnx"]
    assert one.scores != two.scores


@slow
@pytest.mark.parametrize("day", [3, 11])
def test_a_corrupted_day_does_not_make_the_champion_worse(model, building, day):
    meter = extended(building, 42, lambda load: load * np.where(np.arange(len(load)) // 24 == day, 3, 1))
    known = meter.head(FIT + 14 * 24)
    result = challenge(standing_of(model), known, SETTINGS, silent)
    assert result.method == "warm start"
    clean = extended(building, 42)
    assert error_of(result.model, clean, known.end) < 1.03 * error_of(model, clean, known.end)


@slow
def test_a_retrain_that_saw_only_the_start_of_a_change_is_followed_up(model, building):
    def verdict(change):
        meter = extended(building, 32, change)
        monitored = replace(standing_of(model), since=meter.end - 14 * DAY)
        return assess(monitored, meter, reconstruct_forecasts(model, meter, monitored.since, meter.end), SETTINGS.drift)

    assert not verdict(lambda load: load).retrain
    noise = np.random.default_rng(0).normal(0, 6, 32 * 24) * (np.arange(32 * 24) >= 14 * 24)
    followed = verdict(lambda load: load + noise)
    assert (followed.drift, followed.retrain) == (False, True)


@slow
def test_a_baseline_champion_is_challenged_by_a_search(building):
    result = challenge(standing_of(baseline(building, "seasonal_naive")), building, SETTINGS, silent)
    assert (result.won, result.method, result.model.name) == (True, "search", "evoload")
    assert result.population


@slow
def test_a_retrain_refits_the_named_model():
    meter = office(140)
    meter = with_load(meter, meter.load * np.where(np.arange(len(meter)) < 70 * 24, 1, 3))
    model = evoload.fit(meter.head(70 * 24), model={"name": "extra_trees", "options": {"n_estimators": 5}}, workers=1)
    result = challenge(standing_of(model), meter, SETTINGS, silent)
    assert (result.won, result.method) == (True, "refit")
    assert result.model.manifest.named.spec == model.manifest.named.spec
