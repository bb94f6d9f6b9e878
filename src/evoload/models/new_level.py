"""Following a load that has moved to a level which the model never learned, as in a shutdown or on days away."""

from dataclasses import dataclass, replace

import numpy as np

from evoload.features.history import MOSTLY_OFF, History, known, mean_before, weighted_mean
from evoload.features.windows import Windows
from evoload.models.distribution.intervals import Calibration
from evoload.models.distribution.knots import HIGH, LOW
from evoload.models.prediction import Prediction, Predictor

_DAYS = 2
"""The new level is taken from so many days, and must have done better than the model on as many."""
_LEAST_LEAD, _FULL_LEAD = 1.5, 2.5
"""The new level gets a share once the model's error is 1.5 times its own, and serves alone from 2.5 times."""
_RECENT_CHANGE, _OLD_CHANGE = 0.2, 2.0
"""The comparison is made only if the load is off its usual by this share, or off the fit's mean by this factor."""
_FEWEST_LEADS = 12
_SHAPE_PRIOR = 0.1
"""Days whose usual load varies by less than this share cannot show that the day's shape has changed too."""


@dataclass(frozen=True)
class FollowsNewLevel:
    """Where scaling the usual day to the last two has plainly done better than the model, it takes over."""

    inner: Predictor
    calibration: Calibration
    fitted_until: int

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        made, rows = self.inner.forecast(windows, bands), np.flatnonzero(self._may_have_moved(windows))
        if not len(rows):
            return made
        share, error = self._trial(windows.rows(rows))
        rows, share, error = rows[share > 0], share[share > 0, None], error[share > 0, None]
        if not len(rows):
            return made
        moved, mean = windows.rows(rows), np.array(made.mean, np.float64)
        shift = share * np.nan_to_num(at_new_level(moved) - mean[rows])
        mean[rows] += shift
        if not bands:
            return made._replace(mean=mean)
        offsets, old = np.array(made.offsets), made.offsets[rows]
        size = error / self.calibration.usual_size(moved).mean(axis=1, keepdims=True)
        new = old + share[..., None] * (size[..., None] * self.calibration.even_offsets(moved) - old)
        # The old level may come back on any day, so the tails still reach it.
        new[..., :LOW] = np.minimum(new, old - shift[..., None])[..., :LOW]
        new[..., HIGH + 1 :] = np.maximum(new, old - shift[..., None])[..., HIGH + 1 :]
        offsets[rows] = new
        return made._replace(mean=mean, offsets=offsets)

    def _may_have_moved(self, windows: Windows) -> np.ndarray:
        history, origins, day = windows.history, windows.origins, windows.history.task.day_steps
        if min(day, history.task.horizon_steps) < max(day // 2, _FEWEST_LEADS):  # the last readings carry a short one
            return np.zeros(len(origins), bool)
        level = np.abs(mean_before(history.filled_sums, origins, _DAYS * day))
        learned = np.abs(mean_before(history.filled_sums, np.minimum(origins, self.fitted_until), len(history)))
        is_off = np.abs(mean_before(history.anomaly_sums, origins, _DAYS * day)) > _RECENT_CHANGE * level
        is_far = (level > _OLD_CHANGE * learned) | (learned > _OLD_CHANGE * level)
        return np.asarray((is_off | is_far) & (origins - windows.leads[:, 0] > 14 * day))

    def _trial(self, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """For each origin, the new level's share, and its mean absolute error on the last days in kW."""
        day = windows.history.task.day_steps
        leads = windows.leads[:, :day]
        days_back = leads[:, -1:] // day + 1 + np.arange(_DAYS)
        origins = (windows.origins[:, None] - day * days_back).ravel()
        past = replace(windows, origins=origins, leads=np.repeat(leads, _DAYS, axis=0), made_at=None)
        actual = past.history.actual[past.targets]
        own, new = (
            weighted_mean(np.abs(actual - each), np.ones(1)).reshape(-1, _DAYS)
            for each in (self.inner.forecast(past, bands=False).mean, at_new_level(past))
        )
        is_read = (np.isnan(actual).mean(axis=1) < 0.5).reshape(-1, _DAYS).all(axis=1)
        lead = np.nan_to_num((own / (new + 1e-12)).min(axis=1)) * is_read
        return np.clip((lead - _LEAST_LEAD) / (_FULL_LEAD - _LEAST_LEAD), 0, 1), new.mean(axis=1)


def at_new_level(windows: Windows) -> np.ndarray:
    """The usual load of such a day, with the level and the depth of shape that the last days had."""
    history, day, origins = windows.history, windows.history.task.day_steps, windows.origins[:, None]
    first = origins - _DAYS * day
    recent = first + np.arange(0, _DAYS * day, max(day // 48, 1))
    actual, usual = known(history.actual, recent, origins), _usual_day(history, recent, first, origins)
    weights = ~np.isnan(actual + usual)

    def mean(values: np.ndarray) -> np.ndarray:
        return weighted_mean(values, weights)[:, None]

    level, usual_level, prior = mean(actual), mean(usual), (_SHAPE_PRIOR * mean(usual)) ** 2 + 1e-24
    ratio = np.clip(level / np.where(usual_level > 0, usual_level, np.inf), 0, None)
    usual_shape = usual - usual_level
    depth = (mean((actual - level) * usual_shape) + prior * ratio) / (mean(usual_shape**2) + prior)
    return np.asarray(level + depth.clip(0) * (_usual_day(history, windows.targets, first, origins) - usual_level))


def _usual_day(history: History, positions: np.ndarray, until: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The load at each position's time of day, on the working days or the days off before `until`."""
    day = history.task.day_steps
    same_time = history.days_before(positions, (positions - until) // day)
    on_days_off, on_others = (history.at_rest(same_time, until, each) for each in (history.off, 1 - history.off))
    return np.where(history.off_at(positions, origins) > MOSTLY_OFF, on_days_off, on_others)
