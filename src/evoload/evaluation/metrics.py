"""Each measure of error, defined once. Rows without a reading are left out."""

import numpy as np

Scores = dict[str, float | None]


def rmse(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.sqrt(np.mean(_errors(actual, forecast) ** 2)))


def mae(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.mean(np.abs(_errors(actual, forecast))))


def cv_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """RMSE over the size of the mean load, in percent: CV(RMSE), also called NRMSE. None where that mean is zero."""
    return _percent_of_mean(rmse(actual, forecast), actual)


def nmbe_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """The mean of reading minus forecast over the size of the mean load, in percent."""
    return _percent_of_mean(float(np.mean(_errors(actual, forecast))), actual)


def coverage_pct(actual: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The share of readings inside an interval, in percent."""
    return float(100 * np.mean(((low <= actual) & (actual <= high))[~np.isnan(actual)]))


def scores(actual: np.ndarray, forecast: np.ndarray) -> Scores:
    return {measure.__name__: measure(actual, forecast) for measure in (rmse, mae, cv_pct, nmbe_pct)}


def _errors(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    return (actual - forecast)[~np.isnan(actual)]


def _percent_of_mean(value: float, actual: np.ndarray) -> float | None:
    mean = abs(float(np.nanmean(actual)))
    return 100 * value / mean if mean > 1e-12 else None
