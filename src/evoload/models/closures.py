"""Closures and holidays for forecasters that have not learned them: the load moves to that of recent days off."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from evoload.core.durations import HOUR
from evoload.evaluation.protocol import Forecaster
from evoload.features.history import MOSTLY_OFF, History, running_sums
from evoload.features.windows import Windows
from evoload.models.distribution.intervals import Calibration
from evoload.models.prediction import Prediction, Predictor

ENOUGH_DAYS_OFF = 5
"""Learners that have seen fewer working days off undo much of a closure."""
_SEASON_DAYS = 28
"""Further ahead than this, last year's days off are a better guide than the latest ones."""
_CARRY_HOURS = 1.0
"""On a day off that has begun, the last reading says more than earlier days off for about this long."""


@dataclass(frozen=True)
class TowardsDaysOff:
    """Moves each interval of a forecast, by some share of the way, to the load of recent days off."""

    inner: Predictor
    calibration: Calibration
    shares: Callable[[Windows], np.ndarray]

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        made, share = self.inner.forecast(windows, bands), self.shares(windows)
        if not share.any():
            return made
        mean = np.array(made.mean, np.float64)
        moved = share > 0
        mean[moved] += share[moved] * (_load_at_rest(windows, moved) - mean[moved])
        if not bands:
            return made._replace(mean=mean)
        offsets = made.offsets + share[..., None] * (self.calibration.even_offsets(windows) - made.offsets)
        return made._replace(mean=mean, offsets=offsets)


@dataclass(frozen=True)
class FromOrdinaryDays:
    """A forecaster that repeats earlier days, kept from repeating a holiday or a closure on a working day."""

    inner: Forecaster

    @property
    def name(self) -> str:
        return self.inner.name

    def predict(self, windows: Windows) -> np.ndarray:
        return self.inner.predict(replace(windows, history=windows.history.without_working_days_off))


def every_day_off(windows: Windows) -> np.ndarray:
    """The shares for a forecaster that has no calendar: closures, and the holidays that the site mostly keeps."""
    history = windows.history
    share = history.holiday_at(windows.targets, windows.origins[:, None])
    return np.where((share > MOSTLY_OFF) & (history.calendar.weekend[windows.targets] == 0), share, 0)


def unlearned_closures(fitted_until: int, windows: Windows) -> np.ndarray:
    """The shares for any forecaster: closures in full, if it was fitted on too few working days off to learn from."""
    calendar = windows.history.calendar
    closed = calendar.closed[windows.targets] * (1 - calendar.weekend[windows.targets])
    if not closed.any():
        return closed
    seen = days_off_before(windows.history, np.minimum(windows.origins, fitted_until))
    return closed * (seen < ENOUGH_DAYS_OFF)[:, None]


def days_off_before(history: History, ends: np.ndarray) -> np.ndarray:
    """How many working days off have readings before each of these positions."""
    counts = running_sums(history.working_days_off & ~np.isnan(history.actual))
    return np.round(counts.take(ends, mode="clip") / history.task.day_steps)


def _load_at_rest(windows: Windows, which: np.ndarray) -> np.ndarray:
    """For the chosen targets, the load at their time of day on days off. With no such day, the last day's lowest."""
    history, day = windows.history, windows.history.task.day_steps
    rows = np.nonzero(which)[0]
    origins, leads, targets = windows.origins[rows], windows.leads[which], windows.targets[which]
    has_last_year = (leads > _SEASON_DAYS * day) & (leads < 364 * day) & (targets > (364 + _SEASON_DAYS) * day)
    same_time = history.days_before(targets, np.where(has_last_year, 364, leads // day))
    rest = history.at_rest(same_time, origins, history.off)
    lowest = history.filled.take(windows.origins[:, None] - 1 - np.arange(day), mode="clip").min(axis=1)
    rest = np.where(np.isnan(rest), lowest[rows], rest)
    has_begun = history.off[origins - 1] > 0.9
    carried = has_begun * np.exp(-(leads + 1) * (history.task.step / HOUR) / _CARRY_HOURS)
    return rest + carried * (history.filled[origins - 1] - rest)
