"""Choosing lags, and tuning settings."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import real_data

from evoload.core.config.search import GeneticSettings
from evoload.core.errors import EvoloadError
from evoload.models.named.lags import pacf_lags, partial_autocorrelation
from evoload.training.search.tuning import evolve, grid

PUBLISHED_30 = {1, 2, 3, 19, 31, 32, 36, 37, 39, 40, 42, 43, 44, 45, 46, 47, 48, 49, 51, 95, 96, 97}
PUBLISHED_60 = {1, 2, 3, 6, 7, 8, 10, 12, 16, 19, 20, 21, 22, 23, 24, 25, 26, 47, 48, 49, 72}
GENES = {"window": range(1, 65), "units": range(1, 1025), "cell": ["lstm", "gru"]}
PAPER = GeneticSettings(encoding="binary", selection="roulette", crossover="two_point", mutation_rate=0.1, novel=False)


def two_lags(count):
    return 100 + signal.lfilter([1], [1, -0.5, -0.3], np.random.default_rng(0).normal(size=count))


@pytest.mark.slow
def test_partial_autocorrelation_equals_that_of_statsmodels():
    from statsmodels.tsa.stattools import pacf_ols

    assert partial_autocorrelation(two_lags(500), 40) == pytest.approx(pacf_ols(two_lags(500), 40), abs=1e-8)


def test_rows_that_touch_a_gap_are_left_out():
    series = pd.Series(two_lags(900))
    series.iloc[[0, 100, 104, 300, 301, 302, 899]] = np.nan
    found = partial_autocorrelation(series.to_numpy(), 12)
    for order in (1, 3, 12):
        rows = pd.concat([series.shift(lag) for lag in range(order + 1)], axis=1).dropna().to_numpy()
        assert found[order] == pytest.approx(np.linalg.lstsq(np.c_[np.ones(len(rows)), rows[:, 1:]], rows[:, 0])[0][-1])


@pytest.mark.slow
def test_a_far_lag_is_found_even_among_many_gaps():
    series = signal.lfilter([1], np.r_[1, np.zeros(449), -0.6], np.random.default_rng(0).normal(size=12_000))
    assert pacf_lags(series, 500) == (450,)
    series[::100] = np.nan
    assert pacf_lags(series, 500) == (450,)


def test_flat_exact_and_short_series_give_lags_or_a_reason():
    assert pacf_lags(np.full(100, 0.1), 10) == (1,)
    assert np.isfinite(partial_autocorrelation(np.tile(np.arange(24.0), 50), 100)).all()
    assert len(partial_autocorrelation(two_lags(30), 100)) == 11
    with pytest.raises(EvoloadError, match="3 readings"):
        pacf_lags(np.full(50, np.nan), 5)


@pytest.mark.parametrize(("size", "longest", "lags"), [(2, 150, PUBLISHED_30 | {145}), (4, 80, PUBLISHED_60 | {73})])
def test_fremont_gives_the_lags_of_li_2017(size, longest, lags):
    load = pd.read_csv(real_data("retail/fremont.csv"))["Power (kW)"].replace(0, np.nan).interpolate().to_numpy()
    assert set(pacf_lags(load.reshape(-1, size).sum(axis=1), longest)) == lags


def bowl(candidates):
    return [1 + abs(c["window"] - 23) + abs(c["units"] - 139) / 16 + 5 * (c["cell"] == "gru") for c in candidates]


@pytest.mark.parametrize("ga", [GeneticSettings(), PAPER])
def test_evolution_nears_the_best_and_scores_nothing_twice(ga):
    asked = []
    tried = evolve(GENES, lambda batch: asked.extend(batch) or bowl(batch), ga, 20, 20, seed=1)
    assert min(each.score for each in tried) < 2 < min(each.score for each in tried if each.generation == 0)
    assert len({tuple(each.values()) for each in asked}) == len(asked) == len(tried) <= 400
    assert tried == evolve(GENES, bowl, ga, 20, 20, seed=1) != evolve(GENES, bowl, ga, 20, 20, seed=2)


@pytest.mark.parametrize("ga", [GeneticSettings(), PAPER])
def test_failures_and_tiny_spaces_do_not_stop_a_search(ga):
    tried = evolve({"layers": [["a"], ["b"]], "fixed": [0]}, lambda batch: [math.nan] * len(batch), ga, 6, 4, seed=0)
    assert [each.score for each in tried] == [math.inf] * 2


def test_a_grid_tries_every_combination():
    tried = grid({"a": [1, 2], "b": [10, 20]}, lambda batch: [each["a"] + each["b"] for each in batch])
    assert [each.score for each in tried] == [11, 21, 12, 22]
    with pytest.raises(EvoloadError, match="no values to try for a"):
        grid({"a": []}, bowl)
