import numpy as np
import pytest
from support import history_of, made_meter, office

from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, scores
from evoload.features.windows import whole_horizon
from evoload.models.distribution.intervals import Calibrated, calibrate
from evoload.models.distribution.knots import HIGH, LOW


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
