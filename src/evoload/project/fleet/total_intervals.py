"""Conformal intervals for the total. Arrays are test origins by leads, with NaN where nothing was tested."""

import numpy as np

from evoload.evaluation.metrics import coverage_pct
from evoload.evaluation.quantiles import BANDS, LEVELS
from evoload.features.seasonal import lead_band
from evoload.models.distribution.intervals import error_sizes

_TINY = 1e-12
_LEVELS = np.array(list(LEVELS.values()))
_RECENT_ORIGINS, _RECENT_PART = 28, 5
"""The latest errors are those of this many origins, or one part in this many if that is more."""
_TRUST = 0.75
_MOST_CHECKS = 100


def absent_factors(errors: np.ndarray, present: np.ndarray, everyone: np.ndarray) -> np.ndarray:
    """How much larger each summed error would be with the meters that had no tested reading then.

    With a correlation r between meters, a sum's variance is (1 - r) times the sum of their variances, plus r times
    the square of the sum of their deviations. `present` and `everyone` hold the number of meters and those two sums.
    """
    used = ~np.isnan(errors)
    apart, together = present[2], present[1] ** 2
    room = float(np.sum((together - apart)[used]))
    shown = room > 1e-6 * np.sum(together[used])  # one meter shows no correlation, so the worst is assumed
    shared = float(np.clip(np.sum((errors**2 - apart)[used]) / room, 0, 1)) if shown else 1.0
    part = (1 - shared) * apart + shared * together
    whole = (1 - shared) * everyone[2] + shared * everyone[1] ** 2
    return np.asarray(np.sqrt(whole / np.maximum(part, _TINY)))


def calibrated(errors: np.ndarray, slots: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """What to add to a forecast at the slots `ahead`: (leads, LEVELS). The newest origin is the first row.

    As with one meter, the whole test gives the shape of the errors, and the latest ones move their quantiles.
    """
    used, lead_bands = ~np.isnan(errors), lead_band(np.arange(errors.shape[1]))
    bands = np.broadcast_to(lead_bands, errors.shape)
    by_band, by_slot = error_sizes(errors[used], bands[used], slots[used], int(lead_bands[-1]) + 1)
    scaled = errors / np.maximum(by_band[bands] * by_slot[slots], _TINY)
    recent = scaled[: max(_RECENT_ORIGINS, len(scaled) // _RECENT_PART)]
    quantiles = _TRUST * _quantiles(recent) + (1 - _TRUST) * _quantiles(scaled)
    quantiles = np.where(_LEVELS < 0.5, np.minimum(quantiles, 0), np.maximum(quantiles, 0))
    return np.asarray((by_band[lead_bands] * by_slot[ahead])[:, None] * quantiles)


def held_pct(errors: np.ndarray, slots: np.ndarray, wait: int) -> tuple[float, float]:
    """How often the 80% and 90% intervals held in the later half, each set on the errors known by then.

    An origin's errors are all known `wait` origins later.
    """
    rows = np.unique(np.linspace(0, len(errors) // 2 - 1, _MOST_CHECKS).astype(int))
    bounds = np.array([calibrated(errors[row + wait :], slots[row + wait :], slots[row]) for row in rows])
    columns = dict(zip(LEVELS, np.moveaxis(bounds, -1, 0), strict=True))
    narrow, wide = (coverage_pct(errors[rows], columns[low], columns[high]) for low, high in BANDS.values())
    return narrow, wide


def _quantiles(errors: np.ndarray) -> np.ndarray:
    """A level's rank is level * (n + 1). The errors of one origin go together, so n is less than their number."""
    levels = 0.5 + (_LEVELS - 0.5) * (1 + 1 / _independent_count(errors))
    return np.asarray(np.nanquantile(errors, np.clip(levels, 0, 1)))


def _independent_count(errors: np.ndarray) -> float:
    """How many independent errors would say as much: all of them at most, and one for each origin at least."""
    between = float(np.var(np.nanmean(errors, axis=1)))
    count = len(errors) * float(np.nanvar(errors)) / max(between, _TINY)
    return float(np.clip(count, len(errors), np.sum(~np.isnan(errors))))
