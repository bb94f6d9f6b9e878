"""Choosing lags by partial autocorrelation."""

import numpy as np

from evoload.core.errors import NotEnoughHistoryError, SettingsError

_OWN_ROWS_UP_TO = 400
"""Lags beyond this share the rows of the longest, so that one factorisation gives them all."""
_RIDGE = 1e-11


def pacf_lags(values: np.ndarray, max_lag: int, threshold: float = 0.1) -> tuple[int, ...]:
    """The lags whose partial autocorrelation is at least `threshold` in size; lag 1 where none is."""
    chosen = np.flatnonzero(np.abs(partial_autocorrelation(values, max_lag)) >= threshold)
    return tuple(chosen[chosen > 0].tolist()) or (1,)


def partial_autocorrelation(values: np.ndarray, max_lag: int) -> np.ndarray:
    """Element k is the last coefficient of a regression on a constant and k lags, as in statsmodels' `pacf_ols`.

    That fits each regression from its rows, which takes hours on millions. Here all come from one matrix of products.
    Rows that touch a gap are left out; where that would lose most of them, gaps are bridged by straight lines instead.
    A series too short for `max_lag` gives a shorter result, which ends at a third of the number of readings.
    """
    from scipy.linalg import cholesky, solve_triangular

    if max_lag < 1:
        raise SettingsError(f"The longest lag must be 1 or more, not {max_lag}.")
    series = np.asarray(values, np.float64)
    present = np.flatnonzero(np.isfinite(series))
    longest = min(max_lag, len(present) // 3)
    if longest < 1:
        raise NotEnoughHistoryError("Partial autocorrelation needs at least 3 readings. Add data.")
    found = np.append(1.0, np.zeros(longest))
    readings = series[present]
    if np.ptp(readings) <= 1e-12 * np.abs(readings).max():
        return found
    series, runs = (series - readings.mean()) / readings.std(), _runs(series)
    if np.sum(runs > longest) < len(present) / 2:
        series = np.interp(np.arange(present[0], present[-1] + 1), present, series[present])
        runs = _runs(series)
    series = np.where(runs > 0, series, 0.0)

    def last_coefficients(products: np.ndarray, order: int) -> np.ndarray:
        regressors = np.r_[0, 2 : order + 2]
        gram = products[np.ix_(regressors, regressors)] + _RIDGE * len(series) * np.eye(order + 1)
        lower = cholesky(gram, lower=True, check_finite=False)
        return (solve_triangular(lower, products[regressors, 1], lower=True) / np.diag(lower))[1:]

    if longest > _OWN_ROWS_UP_TO:
        found[1:] = last_coefficients(_products(series, runs, longest), longest)
    top = min(longest, _OWN_ROWS_UP_TO)
    products, early = _products(series, runs, top), np.flatnonzero(runs <= top)
    for order in range(top, 0, -1):
        found[order] = last_coefficients(products, order)[-1]
        at = early[runs[early] == order]  # the rows that one lag fewer lets in
        rows = np.column_stack([np.ones(len(at)), series[at[:, None] - np.arange(order)]])
        products = products[:-1, :-1] + rows.T @ rows
    return found


def _runs(series: np.ndarray) -> np.ndarray:
    """At each position, how many readings in a row end there."""
    count = np.arange(1, len(series) + 1)
    return count - np.maximum.accumulate(np.where(np.isfinite(series), 0, count))


def _products(series: np.ndarray, runs: np.ndarray, order: int) -> np.ndarray:
    """X'X, where X has a constant, the series and `order` lags of it, over the rows that have them all.

    Moving both lags of a product back by one only swaps a term at each end of each unbroken stretch.
    """
    whole = runs > order
    back = np.arange(order)
    gained = series[np.flatnonzero(runs == order + 1)[:, None] - 1 - back]
    lost = series[np.flatnonzero(whole & ~np.append(whole[1:], False))[:, None] - back]
    targets, swaps = (series * whole)[order:], gained.T @ gained - lost.T @ lost
    products = np.zeros((order + 2, order + 2))
    products[0] = np.r_[whole.sum(), np.cumsum(np.r_[targets.sum(), gained.sum(axis=0) - lost.sum(axis=0)])]
    products[1, 1:] = [targets @ series[order - lag : len(series) - lag] for lag in range(order + 1)]
    for lag in range(order):
        products[lag + 2, lag + 2 :] = products[lag + 1, lag + 1 : -1] + swaps[lag, lag:]
    return products + np.triu(products, 1).T
