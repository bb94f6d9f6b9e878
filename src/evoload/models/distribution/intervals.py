"""The distribution of a forecaster's errors: sized on validation, shaped by the situation, and conformally calibrated.

The calibration follows the errors of the last four weeks.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel

from evoload.evaluation.protocol import Forecaster
from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.distribution.knots import (
    HIGH,
    KNOTS,
    LOW,
    MEDIAN,
    around_zero,
    conformal_quantiles,
    scores_of,
    values_at,
)
from evoload.models.distribution.shape import Shape, fit_shape, learned_knots
from evoload.models.fallback import input_is_short
from evoload.models.prediction import Prediction

_SLOTS = 48  # the hours of a working day, then those of a day off
_PRIOR_ROWS = 30
_RECENT_DAYS = 28
_MOST_RECENT_ORIGINS = 112
_MOST_RECENT_LEADS = 24
_PRIOR_ORIGINS = 8
"""Validation counts as this many recent origins, when the two are weighed against each other."""
_SHAPE_ORIGINS = 16
"""It counts as this many more where the shape network is trusted, since that follows the situation already."""
_PLAIN_WIDENING = 0.3
"""Errors that have grown by more than this are no chance, and are followed sooner."""
_LATEST_ORIGINS, _LARGEST_SCORE = 14, 4.0
_NO_CHANCE = (1.6, 2.0)
"""A lead's band begins to widen when its errors are 1.6 times those of the others, and follows them fully from 2."""
_MOST_SHAPE_ROWS = 12_000
_CHUNK = 2000


class Calibration(BaseModel, frozen=True):
    """The shape of a forecaster's errors on validation."""

    by_band: tuple[float, ...]
    """Mean absolute error in each band of leads, in kW."""
    by_slot: tuple[float, ...]
    """How much larger it is at each hour of working days and of days off."""
    shape: Shape
    in_sample_ratio: float = 1.0
    """How much larger errors are on new readings than on those that the model was fitted on."""
    without_weather: float = 1.0
    """How much larger they are when the inputs known ahead are missing for the horizon."""
    follows_leads: bool = False
    """Whether a band widens at the leads whose latest errors stand out."""

    def at_leads(self, leads: np.ndarray) -> np.ndarray:
        """The mean absolute error at each lead. Past the last band, it is that band's."""
        return np.array(self.by_band).take(lead_band(leads), mode="clip")

    def usual_size(self, windows: Windows) -> np.ndarray:
        """The mean absolute error at each target. The shape network gets this, since it would undo any widening."""
        return self.at_leads(windows.leads) * np.array(self.by_slot)[windows.slots]

    def spread(self, windows: Windows) -> np.ndarray:
        """The usual size of the error at each target, widened where the weather is missing."""
        return self.usual_size(windows) * np.where(windows.without_weather, self.without_weather, 1.0)

    def even_offsets(self, windows: Windows) -> np.ndarray:
        """Errors of the usual size, as likely up as down. They are for figures that the forecaster did not make."""
        knots = values_at(np.array(self.shape.plain), np.array(self.shape.scores))
        return self.usual_size(windows)[..., None] * (knots - knots[::-1]) / 2


def calibrate(windows: Windows, errors: np.ndarray, reach: int | None = None, may_pull: bool = False) -> Calibration:
    """Learn from reading minus forecast at each of the windows' targets; NaN where there is none.

    It covers the leads below `reach`: by default, up to the end of the horizon at the usual gap. With `may_pull`, the
    forecast may be moved towards the median of its errors.
    """
    used = ~np.isnan(errors)
    known, bands, slots = errors[used], lead_band(windows.leads)[used], windows.slots[used]
    n_bands = int(lead_band(np.array(reach - 1 if reach else windows.history.task.leads[-1]))) + 1
    by_band = _group_means(np.abs(known), bands, n_bands, prior_rows=1)
    by_slot = _group_means(np.abs(known) / by_band[bands], slots, _SLOTS, prior_rows=_PRIOR_ROWS)
    unshaped = Shape(plain=(), trust=0)
    sizes = Calibration(by_band=by_band.tolist(), by_slot=by_slot.tolist(), shape=unshaped, follows_leads=True)
    rows = np.flatnonzero(used.any(axis=1))[:: 1 + len(known) // _MOST_SHAPE_ROWS]
    some, errors, used = windows.rows(rows), errors[rows], used[rows]
    size = sizes.spread(some)
    learned = learned_knots(some, np.nan_to_num(some.actual - errors), size)[used]
    return sizes.model_copy(update={"shape": fit_shape(learned, (errors / size)[used], size[used], may_pull)})


@dataclass(frozen=True)
class Calibrated:
    """A forecaster with the distribution of its errors. Its forecast is moved towards their median, if that helped."""

    forecaster: Forecaster
    calibration: Calibration
    floor: float | None = None
    fitted_until: int = 0
    """The position before which errors are flattered, since the forecaster was fitted on those readings."""
    short_widening: float = 1.0
    """How much wider the bands are where under a week of readings lies before the origin."""

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        calibration, shape, point = self.calibration, self.calibration.shape, self.forecaster.predict(windows)
        if not bands and not shape.pull:
            return Prediction.of(point, self.forecaster.name)
        learned, spread = learned_knots(windows, point, calibration.usual_size(windows)), calibration.spread(windows)
        pull = shape.pull * learned[..., MEDIAN]
        made = Prediction.of(np.clip(point + spread * pull, self.floor, None), self.forecaster.name)
        if not bands:
            return made
        scores, widening = self._conformal_scores(windows)
        knots = values_at(shape.mixed(learned), scores[:, None]) + shape.shift_at(windows.leads)
        spread = spread * widening * np.where(input_is_short(windows), self.short_widening, 1.0)[:, None]
        return made._replace(offsets=spread[..., None] * around_zero(knots - pull[..., None]))

    def past_scores(self, past: Windows) -> np.ndarray:
        """The errors as normal scores, before the conformal step."""
        calibration, forecast = self.calibration, self.forecaster.predict(past)
        errors = (past.actual - forecast) / calibration.spread(past)
        errors *= np.where(past.targets < self.fitted_until, calibration.in_sample_ratio, 1.0)
        return scores_of(calibration.shape.mixed(learned_knots(past, forecast, calibration.usual_size(past))), errors)

    def _conformal_scores(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """For each origin, the normal scores at which to read its knots: validation's, moved towards recent errors'.

        With them comes a further factor for each lead.
        """
        shape, gaps = self.calibration.shape, windows.leads[:, 0]
        scores, found = np.array(shape.scores), np.empty((len(gaps), len(KNOTS)))
        factors = np.ones((len(gaps), windows.leads.shape[1]))
        for gap in np.unique(gaps):
            rows = np.flatnonzero(gaps == gap)
            for piece in np.array_split(rows, 1 + len(rows) // _CHUNK):
                recent, evidence = self._recent_scores(windows.rows(piece))
                shift = np.nan_to_num(conformal_quantiles(recent.reshape(len(piece), -1)) - scores)
                widening = (shift[:, [HIGH]] - shift[:, [LOW]]) / (scores[HIGH] - scores[LOW] + 1e-9)
                prior = _PRIOR_ORIGINS + shape.trust * _SHAPE_ORIGINS * np.clip(2 - widening / _PLAIN_WIDENING, 0, 1)
                found[piece] = scores + evidence / (evidence + prior) * shift
                nearest = np.linspace(0, recent.shape[-1] - 1, factors.shape[-1]).round().astype(int)
                factors[piece] = _widening_by_lead(recent)[:, nearest]
        return found, factors if self.calibration.follows_leads else np.ones(factors.shape)

    def _recent_scores(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """For each origin, the scores at these leads that were known by then, and how many origins they are worth."""
        history, origins, task = windows.history, windows.origins, windows.history.task
        gap = int(windows.leads.min())
        earlier, stride = earlier_origins(windows)
        unique, where = np.unique(np.maximum(earlier, 1), return_inverse=True)
        leads = np.unique(np.linspace(gap, windows.leads.max(), _MOST_RECENT_LEADS).astype(int))
        past = Windows.at_leads(history, unique, leads)
        seen = (past.targets[where] < origins[:, None, None]) & (earlier >= 7 * task.day_steps)[..., None]
        recent = np.where(seen, self.past_scores(past)[where], np.nan)
        evidence = np.sum(~np.isnan(recent), axis=(1, 2)) / len(leads) * min(1.0, max(stride / task.day_steps, 0.25))
        return recent, evidence[:, None] / (1 + gap / task.day_steps)  # errors across a gap share its days


def _widening_by_lead(recent: np.ndarray) -> np.ndarray:
    """A factor over 1 for the leads whose latest errors stand out. `recent` is (origins, earlier ones, leads).

    Neither one odd day nor one lead alone can raise it.
    """
    sizes = np.minimum(np.abs(recent[:, :_LATEST_ORIGINS]), _LARGEST_SCORE) / np.sqrt(2 / np.pi)
    size = np.where(np.isnan(sizes), 1, sizes).mean(axis=1)
    size = np.median(sliding_window_view(np.pad(size, ((0, 0), (1, 1)), constant_values=1), 3, axis=1), axis=-1)
    ratio = size / np.maximum(np.median(size, axis=1, keepdims=True), 1)
    return np.asarray(1 + (ratio - 1) * np.clip((ratio - _NO_CHANCE[0]) / np.ptp(_NO_CHANCE), 0, 1))


def earlier_origins(windows: Windows) -> tuple[np.ndarray, int]:
    """For each origin, those of the last four weeks that began their horizon before it; and the steps between them."""
    task = windows.history.task
    stride = task.stride
    count = min(_MOST_RECENT_ORIGINS, max(_RECENT_DAYS * task.day_steps // stride, _RECENT_DAYS))
    if count * stride < task.day_steps:  # fine steps: reach back over days, at shifting times
        stride = 2 * task.day_steps // count + 1
    return windows.origins[:, None] - stride * (int(windows.leads.min()) // stride + np.arange(1, count + 1)), stride


def _group_means(values: np.ndarray, groups: np.ndarray, count: int, prior_rows: int) -> np.ndarray:
    overall = max(float(np.mean(values)), 1e-12)
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return (sums + prior_rows * overall) / (sizes + prior_rows)
