import numpy as np
import pytest
from support import history_of, made_meter, office

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import PromotionSettings, Settings
from evoload.core.errors import TrainingError
from evoload.core.progress import silent
from evoload.core.workers import Failure
from evoload.evaluation.backtest import Backtest, run_backtest
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, scores
from evoload.features.dataset import DatasetSpec
from evoload.features.windows import whole_horizon
from evoload.models.architecture import Architecture
from evoload.models.blend import blend_weights
from evoload.models.distribution.intervals import calibrate, interval_offsets
from evoload.models.learners.network import NetworkLearner
from evoload.site.outcomes import Keep, Promote, UseBaseline
from evoload.site.promotion import decide
from evoload.training.cross_validation import cross_validate
from evoload.training.named import cross_validate_named


def test_scores_leave_out_missing_readings():
    found = scores(np.array([2.0, np.nan, 6.0]), np.array([5.0, 99.0, 2.0]))
    assert found == pytest.approx({"rmse": 12.5**0.5, "mae": 3.5, "cv_pct": 25 * 12.5**0.5, "nmbe_pct": 12.5})


def test_percentages_are_absent_at_zero_load():
    assert scores(np.zeros(3), np.ones(3))["cv_pct"] is None


def test_baselines_on_a_ramp():
    windows = whole_horizon(history_of(made_meter(np.arange(400)), horizon="48h"), np.array([300]))
    found = {name: baseline.predict(windows)[0, [0, 30]].tolist() for name, baseline in BASELINES.items()}
    assert found == {
        "persistence": [299, 299],
        "yesterday": [276, 282],
        "seasonal_naive": [132, 162],
        "week_mean": [204, 210],
    }


def test_backtest_starts_at_local_midnight_and_scores_only_its_period():
    meter = office(30, timezone="America/New_York")
    backtest = run_backtest(history_of(meter), [], 250, 500)
    assert meter.load.index[backtest.windows.origins[0]].tz_convert(meter.timezone).hour == 0
    assert backtest.windows.targets[~np.isnan(backtest.actual)].tolist() == list(range(264, 500))


def test_intervals_cover_and_follow_a_tripling_of_the_error():
    noise = np.random.default_rng(0).normal(size=24 * 300) * np.repeat([1, 1, 3], 24 * 100)
    history, forecaster = history_of(made_meter(100 + noise)), BASELINES["week_mean"]
    early = whole_horizon(history, np.arange(240, 2400, 5))
    calibration = calibrate(early, early.actual - forecaster.predict(early))
    for first_day, least in ((100, 77), (230, 70)):
        windows = whole_horizon(history, 24 * np.arange(first_day, first_day + 70))
        bounds = forecaster.predict(windows)[..., None] + interval_offsets(calibration, forecaster, windows, 0)
        assert least < coverage_pct(windows.actual, bounds[..., 1], bounds[..., 2]) < 83  # 33% if they did not follow


@pytest.mark.parametrize(("limit", "workers"), [(10_000, 4), (100, 1)])
def test_cross_validation_of_a_long_history_takes_one_worker(monkeypatch, limit, workers):
    asked = []

    def refuse(jobs, count, seconds):
        asked.append(count)
        return enumerate(Failure("not run") for _ in jobs)

    monkeypatch.setattr("evoload.core.workers.running.run_in_processes", refuse)
    monkeypatch.setattr("evoload.features.history.LONG_HISTORY", limit)
    history = history_of(office(40))
    with pytest.raises(TrainingError):
        cross_validate(NetworkLearner(DatasetSpec(history, 1000, 0), Architecture(), 10, 0, 10), 2, 4, 60, silent)
    with pytest.raises(TrainingError):
        cross_validate_named(history, ModelSpec(name="ridge"), Settings(workers=4), silent)
    assert asked == [workers, workers]


def test_blend_prefers_the_useful_learner():
    random = np.random.default_rng(0)
    target, noise = random.normal(size=(2, 2000))
    weights = blend_weights(np.column_stack([target, noise]), target, np.array([0.5, 0.5]))
    assert weights[0] > 0.7 and weights.sum() <= 1 + 1e-9


@pytest.mark.parametrize(
    ("challenger", "champion", "newer", "winner"),
    [
        (0.5, None, False, Promote),
        (0.5, 0.6, False, Promote),
        (0.5, 0.5, False, Keep),
        (0.5, 0.5, True, Promote),
        (0.6, 0.5, True, Keep),
        (1.1, 0.5, True, Keep),
        (1.1, 1.2, True, UseBaseline),
        (0.995, None, False, UseBaseline),
    ],
)
def test_who_serves(challenger, champion, newer, winner):
    """The numbers are each model's error, where every baseline's is 1."""
    windows = whole_horizon(history_of(office(20)), 24 * np.arange(5, 15))
    errors = dict.fromkeys(BASELINES, 1.0) | {"evoload": challenger} | ({"champion": champion} if champion else {})
    backtest = Backtest(windows, windows.actual, {name: windows.actual + error for name, error in errors.items()})
    assert (
        type(decide(backtest, "evoload", PromotionSettings(), has_champion=bool(champion), newer_data=newer)) is winner
    )
    if champion is None:  # there is one, but it has seen the period
        assert type(decide(backtest, "evoload", PromotionSettings(), has_champion=True, newer_data=False)) is Keep


@pytest.mark.parametrize(
    ("challenger", "pinball", "winner"),
    [(0.49, 1.3, Keep), (0.3, 1.3, Promote), (0.499, 0.8, Promote), (0.499, 1, Keep)],
)
def test_the_bands_count_in_a_close_contest(challenger, pinball, winner):
    windows = whole_horizon(history_of(office(20)), 24 * np.arange(5, 15))
    errors = dict.fromkeys(BASELINES, 1.0) | {"evoload": challenger, "champion": 0.5}
    forecasts = {name: windows.actual + error for name, error in errors.items()}
    backtest = Backtest(windows, windows.actual, forecasts, {"evoload": pinball, "champion": 1})
    assert type(decide(backtest, "evoload", PromotionSettings())) is winner


def test_a_timid_learner_does_not_take_the_weight_of_a_good_one():
    large, small, noise = np.random.default_rng(0).normal(size=(3, 20_000))
    corrections, target = np.column_stack([large, small / 4]), large + small / 2 + noise / 10
    weights = blend_weights(corrections, target, np.array([0.5, 0.5]), trust=1)
    # With weights w and 1 - w, the error is (1 - w)² + (1/2 - (1 - w)/4)², which is least at w = 15/17.
    assert weights == pytest.approx([15 / 17, 2 / 17], abs=0.02)
