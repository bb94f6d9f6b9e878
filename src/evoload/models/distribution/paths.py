"""Errors that are joined over time. A peak or a day's energy depends on which hours go wrong together."""

import numpy as np

from evoload.models.distribution.knots import normal_scores

_DRAWS = 1000
_FREEDOM = 4
_OWN_SHARE = 0.8
_LEVEL_SHARE = 0.1
"""Of the variance, for a shift of all the leads that the last weeks may not have shown."""
_PRIOR_PATHS = 3
_LASTING_HOURS = 4.0


def joined_scores(past: np.ndarray, step_hours: float) -> np.ndarray:
    """Standard normal scores, (leads, draws), that move together as the `past` ones do: (origins, leads), with NaN.

    It is a Student copula, since large errors come on the same days. A few weeks cannot settle how each hour goes with
    each other, so their covariance is mixed with one of the distance in time alone. Every call gives the same draws.
    """
    random, steps = np.random.default_rng(0), past.shape[1]
    past = np.clip(np.nan_to_num(past[np.mean(~np.isnan(past), axis=1) > 0.5]), -3, 3)
    past /= max(float(np.sqrt(np.mean(past**2))), 1e-9) if past.size else 1.0
    distances = np.minimum(np.arange(2 * steps), np.arange(2 * steps, 0, -1))
    prior = np.maximum(np.fft.rfft(np.exp(-distances * step_hours / _LASTING_HOURS)).real, 0)
    power = (np.abs(np.fft.rfft(past, 2 * steps)) ** 2).sum(axis=0) / steps + _PRIOR_PATHS * prior
    noise = np.fft.rfft(random.standard_normal((_DRAWS // 2, 2 * steps), np.float32))
    steady = np.fft.irfft(noise * np.sqrt(power / (len(past) + _PRIOR_PATHS)).astype(np.float32))[:, :steps]
    share = _OWN_SHARE * len(past) / (len(past) + _PRIOR_PATHS)
    own = random.standard_normal((_DRAWS // 2, len(past))) @ past / np.sqrt(max(len(past), 1))
    half = np.sqrt(share) * own + np.sqrt(1 - share) * steady
    half = np.sqrt(1 - _LEVEL_SHARE) * half + np.sqrt(_LEVEL_SHARE) * random.standard_normal((len(half), 1))
    half *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(half), 1)))
    ranks = np.concatenate([half, -half]).T.argsort(axis=1).argsort(axis=1)
    return normal_scores((np.arange(_DRAWS) + 0.5) / _DRAWS)[ranks]
