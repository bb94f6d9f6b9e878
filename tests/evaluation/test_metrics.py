"""Measures of error, the Diebold-Mariano test, and scores by group."""

import csv
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support import history_of, made_meter

from evoload.evaluation import metrics
from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.evaluation.breakdown import scores_by
from evoload.evaluation.significance import diebold_mariano
from evoload.features.regions import is_southern
from evoload.meter.text import to_csv

NAN = np.nan


def test_every_measure_matches_a_sum_done_by_hand():
    # Errors -1, 2, 0, -3 on readings with mean 5 and variance 5. The past changes by 2 and 4 where it has pairs.
    actual, forecast = np.array([2, 4, NAN, 6, 8]), np.array([3, 2, 99, 6, 11])
    cv, mape = 100 * 3.5**0.5 / 5, 100 * (1 / 2 + 2 / 4 + 0 + 3 / 8) / 4
    assert metrics.all_scores(actual, forecast, past=np.array([1, 3, NAN, 9, 5])) == pytest.approx(
        {"mae": 1.5, "mse": 3.5, "rmse": 3.5**0.5, "cv_pct": cv, "nrmse_pct": cv, "mape_pct": mape, "mre_pct": mape}
        | {"nmbe_pct": -10, "r2": 0.3, "mase": 0.5}
    )
    assert metrics.mase(actual, forecast, np.array([1.0, 3, 7, 9]), period=2) == pytest.approx(1.5 / 6)
    assert metrics.pinball(actual, forecast, 0.9) == pytest.approx((0.1 * 1 + 0.9 * 2 + 0.1 * 3) / 4)
    assert list(metrics.scores(actual, forecast)) == ["rmse", "mae", "cv_pct", "nmbe_pct"]


def test_what_is_undefined_at_zero_load_is_none():
    found = metrics.all_scores(np.zeros(4), np.ones(4), past=np.zeros(9))
    assert {name: value for name, value in found.items() if value is not None} == {"rmse": 1, "mae": 1, "mse": 1}
    assert set(metrics.all_scores(np.full(3, NAN), np.ones(3), past=np.arange(5.0)).values()) == {None}
    assert metrics.r2(np.full(7, 0.1), np.ones(7)) is None
    assert metrics.mase(np.ones(2), np.ones(2), np.ones(3), period=5) is None


def test_percentages_leave_out_zeros_and_take_the_size_of_exports():
    actual, forecast = np.array([0, 1e-17, -4, -2]), np.array([1, 1, -5, -1])
    assert metrics.mape_pct(actual, forecast) == pytest.approx(37.5)
    assert metrics.cv_pct(actual, forecast) == pytest.approx(100 / 1.5)


def errors(random, count, memory, runs=400):
    return signal.lfilter([1], [1, -memory], random.normal(size=(runs, count + 200)))[:, 200:]


def rejected(one, other, horizon=1):
    return np.mean([diebold_mariano(0 * a, a, b, horizon).p_value < 0.05 for a, b in zip(one, other, strict=True)])


@pytest.mark.parametrize(("count", "memory"), [(30, 0.0), (200, 0.7), (2000, 0.95)])
def test_equal_forecasters_are_told_apart_about_one_time_in_twenty(count, memory):
    random = np.random.default_rng(0)
    one, other = errors(random, count, memory), errors(random, count, memory)
    one[random.random(one.shape) < 0.05] = NAN
    assert 0.02 <= rejected(one, other) <= 0.085


def test_errors_that_last_all_day_do_not_pass_for_evidence():
    random = np.random.default_rng(1)
    one, other = (np.repeat(errors(random, 60, 0.3), 24, axis=1) + errors(random, 1440, 0.0) for _ in range(2))
    assert rejected(one, other, 24) <= 0.1
    assert np.mean(stats.ttest_1samp(one**2 - other**2, 0, axis=1).pvalue < 0.05) > 0.4


def test_a_real_gain_is_found_and_has_a_sign():
    random = np.random.default_rng(2)
    one, other = 0.85 * errors(random, 2000, 0.7), errors(random, 2000, 0.7)
    assert rejected(one, other) > 0.9
    better, worse = (diebold_mariano(np.zeros(2000), a[0], b[0]) for a, b in ((one, other), (other, one)))
    assert better.statistic == -worse.statistic < 0


def test_the_statistic_is_that_of_statsmodels_with_the_small_sample_correction():
    from statsmodels.api import OLS

    one, other = errors(np.random.default_rng(3), 100, 0.3, runs=2)
    plain = OLS(one**2 - other**2, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 12}).tvalues[0]
    found = diebold_mariano(np.zeros(100), one, other)
    assert found.bandwidth == 13
    assert found.statistic == pytest.approx(plain * ((100 + 1 - 14 + 7 * 6 / 100) / 100) ** 0.5)


def test_nothing_to_test_is_said_plainly():
    actual = np.arange(50.0)
    same = diebold_mariano(actual, actual[::-1], actual[::-1])
    assert (same.statistic, same.p_value) == (0, 1)
    assert diebold_mariano(actual, actual + 1, actual + 2).p_value is None
    assert diebold_mariano(actual[:5], actual[:5], 0 * actual[:5]).p_value is None
    assert diebold_mariano(actual * NAN, actual, actual).pairs == 0


@pytest.mark.parametrize(("zone", "season"), [("Europe/Paris", "winter"), ("Australia/Sydney", "summer")])
def test_scores_are_grouped_on_the_local_calendar(zone, season):
    values = np.tile(10.0 + np.arange(24), 28)
    values[24 * 22 + 9] += 6  # Tuesday 24 January, 09:00
    meter = replace(made_meter(values, timezone=zone), keep_faults=True)
    backtest = beside_baselines(*daily_windows(history_of(meter), 24 * 21, len(meter)), {})
    for by, group, readings in (("season", season, 168), ("weekday", "Tuesday", 24), ("hour", 9, 7), ("lead", 10, 7)):
        wrong = scores_by(backtest, by, meter.load.index).query("model == 'seasonal_naive' and mae > 0")
        assert wrong[[by, "readings", "mae"]].to_numpy().tolist() == [[group, readings, pytest.approx(6 / readings)]]
    assert scores_by(backtest, "lead", meter.load.index, most_leads=5)["lead"].unique().tolist() == [5, 10, 15, 20, 24]


def test_the_hemisphere_comes_from_the_zone():
    assert all(map(is_southern, ["America/Sao_Paulo", "Africa/Johannesburg", "Australia/NSW", "NZ"]))
    assert not any(map(is_southern, ["UTC", "America/Bogota", "US/Pacific", "+10:00"]))


def test_text_in_a_csv_never_becomes_a_formula():
    table = pd.DataFrame({"=A1": ["=1+1", "@x", " -2+3", "a\r=1", None], "kw": [-1.5, 2, 3, 4, 5]})
    table["mixed"] = pd.Series([-3, "+x", "ok", None, 1], dtype=object)
    assert list(csv.reader(io.StringIO(to_csv(table, "UTC")))) == [
        ["'=A1", "kw", "mixed"],
        ["'=1+1", "-1.5", "-3"],
        ["'@x", "2", "'+x"],
        ["' -2+3", "3", "ok"],
        ["a\n=1", "4", ""],
        ["", "5", "1"],
    ]
    assert table.iloc[0, 0] == "=1+1"
