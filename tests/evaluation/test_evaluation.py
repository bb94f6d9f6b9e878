import numpy as np
import pytest
from support import history_of, made_meter, office

from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import Settings
from evoload.core.errors import TrainingError
from evoload.core.progress import silent
from evoload.core.workers import Failure
from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, scores
from evoload.features.dataset import DatasetSpec
from evoload.features.windows import whole_horizon
from evoload.models.architecture import Architecture
from evoload.models.blend import blend_weights
from evoload.models.distribution.intervals import Calibrated, calibrate
from evoload.models.distribution.knots import HIGH, LOW
from evoload.models.learners.network import NetworkLearner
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
    backtest = beside_baselines(*daily_windows(history_of(meter), 250, 500), {})
    assert meter.load.index[backtest.windows.origins[0]].tz_convert(meter.timezone).hour == 0
    assert backtest.windows.targets[~np.isnan(backtest.actual)].tolist() == list(range(264, 500))


def test_intervals_cover_and_follow_a_tripling_of_the_error():
    noise = np.random.default_rng(0).normal(size=24 * 300) * np.repeat([1, 1, 3], 24 * 100)
    history, forecaster = history_of(made_meter(100 + noise)), BASELINES["week_mean"]
    early = whole_horizon(history, np.arange(240, 2400, 5))
    calibration = calibrate(early, early.actual - forecaster.predict(early))
    for first_day, least in ((100, 77), (230, 70)):
        windows = whole_horizon(history, 24 * np.arange(first_day, first_day + 70))
        made = Calibrated(forecaster, calibration).forecast(windows, bands=True)
        bounds = made.mean[..., None] + made.offsets
        assert (
            least < coverage_pct(windows.actual, bounds[..., LOW], bounds[..., HIGH]) < 83
        )  # 33% if they did not follow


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


def test_a_timid_learner_does_not_take_the_weight_of_a_good_one():
    large, small, noise = np.random.default_rng(0).normal(size=(3, 20_000))
    corrections, target = np.column_stack([large, small / 4]), large + small / 2 + noise / 10
    weights = blend_weights(corrections, target, np.array([0.5, 0.5]), trust=1)
    # With weights w and 1 - w, the error is (1 - w)² + (1/2 - (1 - w)/4)², which is least at w = 15/17.
    assert weights == pytest.approx([15 / 17, 2 / 17], abs=0.02)
