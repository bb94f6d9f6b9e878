"""Conformal intervals: quantiles of out-of-sample errors by lead time, moved by the errors of the last four weeks."""

import numpy as np
from pydantic import BaseModel

from evoload.evaluation.quantiles import LEVELS
from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.protocol import Forecaster

_SLOTS = 48  # the hours of a working day, then those of a day off
_PRIOR_ROWS = 30
_RECENT_DAYS = 28
_MOST_RECENT_ORIGINS = 112
_MOST_RECENT_LEADS = 24
_PRIOR_ORIGINS = 8
_CHUNK = 2000


class Calibration(BaseModel, frozen=True):
    """The shape of a forecaster's errors on validation."""

    by_band: tuple[float, ...]
    """Mean absolute error in each band of leads, in kW."""
    by_slot: tuple[float, ...]
    """How much larger it is at each hour of working days and of days off."""
    quantiles: tuple[tuple[float, ...], ...]
    """For each band, the quantiles of the error divided by those two."""
    pooled: tuple[float, ...]
    optimism: float = 1.0
    """How much larger errors are on new readings than on those that the model was fitted on."""
    without_weather: float = 1.0
    """How much larger they are when the inputs known ahead are missing for the horizon."""

    def at_leads(self, leads: np.ndarray) -> np.ndarray:
        """The mean absolute error at each lead. Past the last band, it is that band's."""
        return np.array(self.by_band).take(lead_band(leads), mode="clip")

    def spread(self, windows: Windows) -> np.ndarray:
        usual = self.at_leads(windows.leads) * np.array(self.by_slot)[_slots(windows)]
        return usual * np.where(windows.without_weather, self.without_weather, 1.0)


def calibrate(windows: Windows, errors: np.ndarray, reach: int | None = None) -> Calibration:
    """Learn from reading minus forecast at each of the windows' targets; NaN where there is none.

    It covers the leads below `reach`: by default, up to the end of the horizon at the usual gap.
    """
    used = ~np.isnan(errors)
    errors, bands, slots = errors[used], lead_band(windows.leads)[used], _slots(windows)[used]
    n_bands = int(lead_band(np.array(reach - 1 if reach else windows.history.frame.leads[-1]))) + 1
    by_band, by_slot = error_sizes(errors, bands, slots, n_bands)
    scaled = errors / (by_band[bands] * by_slot[slots])
    pooled = _conformal_quantiles(scaled)
    quantiles = [
        _conformal_quantiles(scaled[bands == b]) if np.sum(bands == b) >= 200 else pooled for b in range(n_bands)
    ]
    return Calibration(by_band=by_band.tolist(), by_slot=by_slot.tolist(), quantiles=tuple(quantiles), pooled=pooled)


def error_sizes(
    errors: np.ndarray, bands: np.ndarray, slots: np.ndarray, n_bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """A calibration's `by_band` and `by_slot`. A slot is the local hour, plus 24 on a day off."""
    by_band = _group_means(np.abs(errors), bands, n_bands, prior_rows=1)
    return by_band, _group_means(np.abs(errors) / by_band[bands], slots, _SLOTS, prior_rows=_PRIOR_ROWS)


def interval_offsets(
    calibration: Calibration, forecaster: Forecaster, windows: Windows, fitted_until: int
) -> np.ndarray:
    """What to add to the forecast for each of LEVELS: (origins, leads, levels)."""
    shift, gaps = np.empty((len(windows.origins), len(LEVELS))), windows.leads[:, 0]
    for gap in np.unique(gaps):
        rows = np.flatnonzero(gaps == gap)
        for piece in np.array_split(rows, 1 + len(rows) // _CHUNK):
            shift[piece] = _recent_shift(calibration, forecaster, windows.rows(piece), fitted_until)
    quantiles = np.array(calibration.quantiles).take(lead_band(windows.leads), axis=0, mode="clip")
    quantiles = np.sort(quantiles + shift[:, None], axis=-1)
    quantiles = np.where(np.array(list(LEVELS.values())) < 0.5, np.minimum(quantiles, 0), np.maximum(quantiles, 0))
    return calibration.spread(windows)[..., None] * quantiles


def _recent_shift(calibration: Calibration, forecaster: Forecaster, windows: Windows, fitted_until: int) -> np.ndarray:
    """How far the quantiles of the errors known at each origin, at these leads, lie from those on validation."""
    history, origins, task = windows.history, windows.origins, windows.history.frame
    stride, gap = task.stride, int(windows.leads.min())
    count = min(_MOST_RECENT_ORIGINS, max(_RECENT_DAYS * task.day_steps // stride, _RECENT_DAYS))
    if count * stride < task.day_steps:  # fine steps: reach back over days, at shifting times
        stride = 2 * task.day_steps // count + 1
    earlier = origins[:, None] - stride * (gap // stride + np.arange(1, count + 1))
    unique, where = np.unique(np.maximum(earlier, 1), return_inverse=True)
    leads = np.unique(np.linspace(gap, windows.leads.max(), _MOST_RECENT_LEADS).astype(int))
    past = Windows(history, unique, np.broadcast_to(leads, (len(unique), len(leads))))
    scaled = (past.actual - forecaster.predict(past)) / calibration.spread(past)
    scaled *= np.where(past.targets < fitted_until, calibration.optimism, 1.0)
    seen = (past.targets[where] < origins[:, None, None]) & (earlier >= 7 * task.day_steps)[..., None]
    recent = np.where(seen, scaled[where], np.nan).reshape(len(origins), -1)
    evidence = np.sum(~np.isnan(recent), axis=1) / len(leads) * min(1.0, max(stride / task.day_steps, 0.25))
    evidence /= 1 + gap / task.day_steps  # errors across a gap share its days, so each tells less
    trust = (evidence / (evidence + _PRIOR_ORIGINS))[:, None]
    return trust * np.nan_to_num(_row_quantiles(recent) - np.array(calibration.pooled))


def _slots(windows: Windows) -> np.ndarray:
    history, targets = windows.history, windows.targets
    return (history.calendar.day_fraction[targets] * 24 + 1e-3).astype(int) % 24 + 24 * (windows.off > 0.6)


def _group_means(values: np.ndarray, groups: np.ndarray, count: int, prior_rows: int) -> np.ndarray:
    overall = max(float(np.mean(values)), 1e-12)
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return (sums + prior_rows * overall) / (sizes + prior_rows)


def _conformal_quantiles(values: np.ndarray) -> tuple[float, ...]:
    return tuple(_row_quantiles(values[None])[0].tolist())


def _row_quantiles(rows: np.ndarray) -> np.ndarray:
    """LEVELS of each row's values, each at rank level * (n + 1), as conformal prediction takes them."""
    ordered, counts = np.sort(rows, axis=1), np.sum(~np.isnan(rows), axis=1, keepdims=True)
    ranks = np.clip(np.array(list(LEVELS.values())) * (counts + 1) - 1, 0, np.maximum(counts - 1, 0))
    low, high = (np.take_along_axis(ordered, edge(ranks).astype(int), axis=1) for edge in (np.floor, np.ceil))
    return low + (high - low) * (ranks % 1)
