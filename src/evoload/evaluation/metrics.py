"""Each measure of error, defined once. Rows without a reading are left out, and what is undefined is None."""

from collections.abc import Iterable

import numpy as np

Scores = dict[str, float | None]

_ZERO = 1e-12
_NEGLIGIBLE = 1e-6
"""A reading under this share of the mean size of the readings counts as zero."""


def mse(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.mean(_errors(actual, forecast) ** 2))


def rmse(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.sqrt(mse(actual, forecast)))


def mae(actual: np.ndarray, forecast: np.ndarray) -> float:
    return float(np.mean(np.abs(_errors(actual, forecast))))


def cv_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """RMSE over the size of the mean load, in percent: CV(RMSE), also called NRMSE. None where that mean is zero."""
    return _percent_of_mean(rmse(actual, forecast), actual)


def nrmse_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """CV(RMSE), under the name that Almalaq 2019 and BuildingsBench give it."""
    return cv_pct(actual, forecast)


def nmbe_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """The mean of reading minus forecast over the size of the mean load, in percent."""
    return _percent_of_mean(float(np.mean(_errors(actual, forecast))), actual)


def mape_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """The mean size of the error over that of the reading, in percent. Zero readings are left out; None if all are."""
    sizes = np.abs(actual[~np.isnan(actual)])
    used = sizes > max(_ZERO, _NEGLIGIBLE * float(sizes.sum()) / max(len(sizes), 1))
    return float(100 * np.mean(np.abs(_errors(actual, forecast))[used] / sizes[used])) if used.any() else None


def mre_pct(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """MAPE, under the name that Li and others 2017 give it: the mean relative error."""
    return mape_pct(actual, forecast)


def r2(actual: np.ndarray, forecast: np.ndarray) -> float | None:
    """1 minus the MSE over the variance of the readings. None where they are all the same."""
    spread = float(np.nanstd(actual))
    varies = spread > _ZERO * max(1.0, abs(float(np.nanmean(actual))))
    return 1 - mse(actual, forecast) / spread**2 if varies else None


def mase(actual: np.ndarray, forecast: np.ndarray, past: np.ndarray, period: int = 1) -> float | None:
    """MAE over that of repeating the reading `period` steps earlier in `past`, the series that was fitted on.

    None where `past` holds no such pair of readings, or never changes.
    """
    changes = _errors(past[period:] - past[:-period], np.zeros(1))
    scale = float(np.mean(np.abs(changes))) if len(changes) else 0.0
    return mae(actual, forecast) / scale if scale > _ZERO else None


def mean_pinball(actual: np.ndarray, quantiles: np.ndarray, levels: Iterable[float]) -> float:
    """Over the levels, which are the last axis of `quantiles`."""
    return float(np.mean([pinball(actual, quantiles[..., at], level) for at, level in enumerate(levels)]))


def pinball(actual: np.ndarray, forecast: np.ndarray, level: float) -> float:
    """The mean loss of `forecast` as the quantile at `level`, from 0 to 1. At 0.5 it is half the MAE."""
    errors = _errors(actual, forecast)
    return float(np.mean(np.maximum(level * errors, (level - 1) * errors)))


def coverage_pct(actual: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The share of readings inside an interval, in percent."""
    return float(100 * np.mean(((low <= actual) & (actual <= high))[~np.isnan(actual)]))


def gain_over(error: float, other: float) -> float:
    """The share by which an error is lower than another. It is zero where that one is."""
    return 1 - error / other if other > 0 else 0.0


def scores(actual: np.ndarray, forecast: np.ndarray) -> Scores:
    return {measure.__name__: measure(actual, forecast) for measure in (rmse, mae, cv_pct, nmbe_pct)}


def all_scores(actual: np.ndarray, forecast: np.ndarray, past: np.ndarray | None = None, period: int = 1) -> Scores:
    """Every measure of a point forecast. MASE needs `past`, and all are None where there is no reading."""
    measures = (rmse, mae, mse, cv_pct, nrmse_pct, mape_pct, mre_pct, nmbe_pct, r2)
    scored = not np.isnan(actual).all()
    found: Scores = {measure.__name__: measure(actual, forecast) if scored else None for measure in measures}
    return found | {"mase": mase(actual, forecast, past, period) if scored and past is not None else None}


def _errors(actual: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    return (actual - forecast)[~np.isnan(actual)]


def _percent_of_mean(value: float, actual: np.ndarray) -> float | None:
    mean = abs(float(np.nanmean(actual)))
    return 100 * value / mean if mean > _ZERO else None
