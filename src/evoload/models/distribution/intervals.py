"""The distribution of a forecaster's errors: sized on validation, shaped by the situation, and conformally calibrated.

The calibration follows the errors of the last four weeks.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from evoload.evaluation.protocol import Forecaster
from evoload.evaluation.quantiles import LEVELS
from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.distribution.knots import (
    KNOT_SCORES,
    KNOTS,
    MEDIAN,
    around_zero,
    conformal_quantiles,
    normal_scores,
    scores_of,
    values_at,
)
from evoload.models.distribution.shape import Shape, fit_shape, learned_knots

_SLOTS = 48  # the hours of a working day, then those of a day off
_PRIOR_ROWS = 30
_RECENT_DAYS = 28
_MOST_RECENT_ORIGINS = 112
_MOST_RECENT_LEADS = 24
_PRIOR_ORIGINS = 8
_SHAPE_ORIGINS = 16
"""The more origins that it takes to move a distribution which follows the situation already."""
_PLAIN_WIDENING = 0.3
"""Errors that have grown by more than this are no chance, and are followed sooner."""
_MOST_SHAPE_ROWS = 12_000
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
    in_sample_ratio: float = 1.0
    """How much larger errors are on new readings than on those that the model was fitted on."""
    without_weather: float = 1.0
    """How much larger they are when the inputs known ahead are missing for the horizon."""
    shape: Shape | None = None
    """Models of formats 1 to 3 have none, and go by `quantiles`."""

    def at_leads(self, leads: np.ndarray) -> np.ndarray:
        """The mean absolute error at each lead. Past the last band, it is that band's."""
        return np.array(self.by_band).take(lead_band(leads), mode="clip")

    def usual_size(self, windows: Windows) -> np.ndarray:
        """The shape's network is given this. It would take any wider size for a calmer situation, and undo it."""
        return self.at_leads(windows.leads) * np.array(self.by_slot)[windows.slots]

    def spread(self, windows: Windows) -> np.ndarray:
        return self.usual_size(windows) * np.where(windows.without_weather, self.without_weather, 1.0)


def calibrate(windows: Windows, errors: np.ndarray, reach: int | None = None, may_pull: bool = False) -> Calibration:
    """Learn from reading minus forecast at each of the windows' targets; NaN where there is none.

    It covers the leads below `reach`: by default, up to the end of the horizon at the usual gap. With `may_pull`, the
    forecast may be moved towards the median of its errors.
    """
    used = ~np.isnan(errors)
    known, bands, slots = errors[used], lead_band(windows.leads)[used], windows.slots[used]
    n_bands = int(lead_band(np.array(reach - 1 if reach else windows.history.task.leads[-1]))) + 1
    by_band, by_slot = error_sizes(known, bands, slots, n_bands)
    scaled = known / (by_band[bands] * by_slot[slots])
    pooled = _at_levels(scaled)
    quantiles = tuple(_at_levels(scaled[bands == b]) if np.sum(bands == b) >= 200 else pooled for b in range(n_bands))
    sizes = Calibration(by_band=by_band.tolist(), by_slot=by_slot.tolist(), quantiles=quantiles, pooled=pooled)
    rows = np.flatnonzero(used.any(axis=1))[:: 1 + len(known) // _MOST_SHAPE_ROWS]
    some, errors, used = windows.rows(rows), errors[rows], used[rows]
    size = sizes.spread(some)
    learned = learned_knots(some, np.nan_to_num(some.actual - errors), size)[used]
    return sizes.model_copy(update={"shape": fit_shape(learned, (errors / size)[used], size[used], may_pull)})


def error_sizes(
    errors: np.ndarray, bands: np.ndarray, slots: np.ndarray, n_bands: int
) -> tuple[np.ndarray, np.ndarray]:
    """A calibration's `by_band` and `by_slot`. A slot is the local hour, plus 24 on a day off."""
    by_band = _group_means(np.abs(errors), bands, n_bands, prior_rows=1)
    return by_band, _group_means(np.abs(errors) / by_band[bands], slots, _SLOTS, prior_rows=_PRIOR_ROWS)


@dataclass(frozen=True)
class Calibrated:
    """A forecaster with the distribution of its errors. Its forecast is moved towards their median, if that helped."""

    forecaster: Forecaster
    calibration: Calibration
    floor: float | None = None
    name: str = ""

    def predict(self, windows: Windows) -> np.ndarray:
        forecast, shape = self.forecaster.predict(windows), self.calibration.shape
        if shape is None or not shape.pull:
            return forecast
        median = learned_knots(windows, forecast, self.calibration.usual_size(windows))[..., MEDIAN]
        return np.clip(forecast + shape.pull * self.calibration.spread(windows) * median, self.floor, None)

    def offsets(self, windows: Windows, fitted_until: int) -> np.ndarray:
        """What to add to the forecast for each knot: (origins, leads, knots)."""
        offsets, gaps = np.empty((*windows.leads.shape, len(KNOTS))), windows.leads[:, 0]
        for gap in np.unique(gaps):
            rows = np.flatnonzero(gaps == gap)
            for piece in np.array_split(rows, 1 + len(rows) // _CHUNK):
                offsets[piece] = self._scaled_offsets(windows.rows(piece), fitted_until)
        return self.calibration.spread(windows)[..., None] * offsets

    def past_scores(self, past: Windows, fitted_until: int) -> np.ndarray:
        """The errors as normal scores, before the conformal step. Without a shape, in units of their usual size."""
        forecast, size, shape = self.forecaster.predict(past), self.calibration.spread(past), self.calibration.shape
        errors = (
            (past.actual - forecast)
            / size
            * np.where(past.targets < fitted_until, self.calibration.in_sample_ratio, 1.0)
        )
        if shape is None:
            return errors
        return scores_of(shape.mixed(learned_knots(past, forecast, self.calibration.usual_size(past))), errors)

    def _scaled_offsets(self, windows: Windows, fitted_until: int) -> np.ndarray:
        calibration, shape = self.calibration, self.calibration.shape
        recent, evidence = self._recent_scores(windows, fitted_until)
        if shape is None:
            shift = np.nan_to_num(conformal_quantiles(recent, LEVELS.values()) - np.array(calibration.pooled))
            quantiles = np.array(calibration.quantiles).take(lead_band(windows.leads), axis=0, mode="clip")
            return _knots_from_levels(quantiles + (evidence / (evidence + _PRIOR_ORIGINS) * shift)[:, None])
        scores = np.array(shape.scores)
        shift = np.nan_to_num(conformal_quantiles(recent) - scores)
        widening = (shift[:, -3] - shift[:, 2])[:, None] / (scores[-3] - scores[2] + 1e-9)  # of the 80% band
        prior = _PRIOR_ORIGINS + shape.trust * _SHAPE_ORIGINS * np.clip(2 - widening / _PLAIN_WIDENING, 0, 1)
        scores = scores + evidence / (evidence + prior) * shift
        learned = learned_knots(windows, self.forecaster.predict(windows), calibration.usual_size(windows))
        return around_zero(values_at(shape.mixed(learned), scores[:, None]) - shape.pull * learned[..., MEDIAN, None])

    def _recent_scores(self, windows: Windows, fitted_until: int) -> tuple[np.ndarray, np.ndarray]:
        """For each origin, the scores at these leads that were known by then, and how many origins they are worth."""
        history, origins, task = windows.history, windows.origins, windows.history.task
        gap = int(windows.leads.min())
        earlier, stride = earlier_origins(windows)
        unique, where = np.unique(np.maximum(earlier, 1), return_inverse=True)
        leads = np.unique(np.linspace(gap, windows.leads.max(), _MOST_RECENT_LEADS).astype(int))
        past = Windows(history, unique, np.broadcast_to(leads, (len(unique), len(leads))))
        seen = (past.targets[where] < origins[:, None, None]) & (earlier >= 7 * task.day_steps)[..., None]
        recent = np.where(seen, self.past_scores(past, fitted_until)[where], np.nan).reshape(len(origins), -1)
        evidence = np.sum(~np.isnan(recent), axis=1) / len(leads) * min(1.0, max(stride / task.day_steps, 0.25))
        return recent, evidence[:, None] / (1 + gap / task.day_steps)  # errors across a gap share its days


def earlier_origins(windows: Windows) -> tuple[np.ndarray, int]:
    """For each origin, those of the last four weeks that began their horizon before it; and the steps between them."""
    task = windows.history.task
    stride = task.stride
    count = min(_MOST_RECENT_ORIGINS, max(_RECENT_DAYS * task.day_steps // stride, _RECENT_DAYS))
    if count * stride < task.day_steps:  # fine steps: reach back over days, at shifting times
        stride = 2 * task.day_steps // count + 1
    return windows.origins[:, None] - stride * (int(windows.leads.min()) // stride + np.arange(1, count + 1)), stride


def interval_offsets(
    calibration: Calibration, forecaster: Forecaster, windows: Windows, fitted_until: int
) -> np.ndarray:
    """What to add to the forecast for each of LEVELS: (origins, leads, levels)."""
    return values_at(Calibrated(forecaster, calibration).offsets(windows, fitted_until), normal_scores(LEVELS.values()))


def _knots_from_levels(quantiles: np.ndarray) -> np.ndarray:
    """A model that was saved without a shape knows four levels. Its forecast stands for the median."""
    lower, upper = np.split(np.sort(quantiles, axis=-1), 2, axis=-1)
    values = np.concatenate([np.minimum(lower, 0), np.zeros_like(lower[..., :1]), np.maximum(upper, 0)], axis=-1)
    return values_at(values, KNOT_SCORES, normal_scores(sorted([*LEVELS.values(), 0.5])))


def _group_means(values: np.ndarray, groups: np.ndarray, count: int, prior_rows: int) -> np.ndarray:
    overall = max(float(np.mean(values)), 1e-12)
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return (sums + prior_rows * overall) / (sizes + prior_rows)


def _at_levels(values: np.ndarray) -> tuple[float, ...]:
    return tuple(conformal_quantiles(values, LEVELS.values()).tolist())
