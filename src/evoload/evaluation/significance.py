"""The Diebold-Mariano test: whether one forecaster's gain over another could be chance."""

from dataclasses import dataclass

import numpy as np

_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class DieboldMariano:
    statistic: float | None
    """Below zero where the first forecast is the better. None where there is nothing to test."""
    p_value: float | None
    """Two-sided: the chance of so large a difference between forecasters that are equally good."""
    pairs: int
    bandwidth: int = 0
    """Errors up to this many steps apart were allowed to be correlated."""


def diebold_mariano(actual: np.ndarray, one: np.ndarray, other: np.ndarray, horizon_steps: int = 1) -> DieboldMariano:
    """Compare squared errors, given in order of time or as (origins, leads). Missing values keep their place in time.

    Load errors stay correlated far beyond the horizon, so the variance is Newey and West's over a wide band. Its bias
    gets the correction of Harvey, Leybourne and Newbold, and its noise is allowed for in the degrees of freedom.
    Identical forecasts give 0 and a p-value of 1. Under 8 pairs, or a difference that never varies, give None.

    Args:
        actual: The readings.
        one: The first forecast, of the same shape.
        other: The second.
        horizon_steps: The horizon. The band is widened to cover two.

    Returns:
        The statistic, which is negative where `one` is better, and its two-sided p-value.
    """
    from scipy import fft, special

    actual, one, other = (np.asarray(each, np.float64) for each in (actual, one, other))
    difference = ((actual - one) ** 2 - (actual - other) ** 2).ravel()
    used = np.isfinite(difference)
    pairs = int(used.sum())
    if pairs < _FEWEST_PAIRS:
        return DieboldMariano(None, None, pairs)
    mean = float(difference[used].mean())
    size = float(np.mean((actual - one).ravel()[used] ** 2))
    if np.abs(difference[used]).max() <= 1e-12 * size:
        return DieboldMariano(0.0, 1.0, pairs)
    centred = np.where(used, difference - mean, 0.0)
    if np.abs(centred).max() <= 1e-9 * abs(mean):
        return DieboldMariano(None, None, pairs)
    length = fft.next_fast_len(2 * len(centred), real=True)
    covariance = fft.irfft(np.abs(fft.rfft(centred, length)) ** 2, length) / pairs
    band = _bandwidth(covariance[1] / covariance[0], pairs, horizon_steps)
    variance = covariance[0] + 2 * covariance[1:band] @ (1 - np.arange(1, band) / band)
    reach = (band + 1) / 2  # the horizon whose unweighted sum of covariances has the same total weight
    correction = (pairs + 1 - 2 * reach + reach * (reach - 1) / pairs) / pairs
    statistic = float(mean * np.sqrt(correction * pairs / variance))
    p_value = float(2 * special.stdtr(min(1.5 * pairs / band, pairs - 1), -abs(statistic)))
    return DieboldMariano(statistic, p_value, pairs, band)


def _bandwidth(correlation: float, pairs: int, horizon_steps: int) -> int:
    """The widest of: 1.3 times the root of the sample, Andrews's rule for an AR(1), and two horizons."""
    rho = min(max(correlation, 0.0), 0.999)
    andrews = 1.1447 * (pairs * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    return int(min(max(1.3 * pairs**0.5, andrews, 2 * horizon_steps), pairs / 2))
