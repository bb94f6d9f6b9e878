"""Trees that forecast the load itself, from a few plain inputs and the time of year.

Networks and the other trees correct one seasonal regression, so they share its mistakes, as when it takes yesterday's
clouds for a habit. These trees make other mistakes, which is what a blend gains from.
"""

from dataclasses import dataclass

import numpy as np

from evoload.features.history import History, mean_before
from evoload.features.windows import Batch
from evoload.models.learners.base import OnnxGraph

_LOADS = ("last", "last_day", "yesterday", "two_days_ago", "last_week")
_GROUPS = ("core", "calendar", "weather")
_YEAR_DAYS = 365


def suits_direct(history: History) -> bool:
    """Whether there is weather, and a year of it. On buildings without, the trees gained nothing and once lost 14%."""
    return bool(history.task.known_ahead and history.scored_days >= _YEAR_DAYS and not history.task.short_horizon)


def direct_inputs(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The trees' inputs, and how far the seasonal regression lies above the last week's mean, which they start from."""
    regression, windows = batch.regression, batch.windows
    history, is_load = windows.history, np.array(regression.is_load)
    week_mean = mean_before(history.filled_sums, windows.origins, 7 * history.task.day_steps)
    above = ((batch.baseline - week_mean[:, None]) / regression.residual_scale).astype(np.float32)
    loads = np.isin(regression.names, _LOADS)
    sizes = (np.array(regression.scale)[loads] / regression.residual_scale).astype(np.float32)
    angle = 2 * np.pi * history.calendar.year_fraction[windows.targets]
    columns = [
        batch.features[..., loads] * sizes + above[..., None],
        batch.features[..., np.isin(regression.groups, _GROUPS) & ~is_load],
        np.stack([np.sin(angle), np.cos(angle), *_next_changes(batch)], axis=-1),
    ]
    return np.concatenate(columns, axis=-1, dtype=np.float32), above


def _next_changes(batch: Batch) -> list[np.ndarray]:
    """How each input known ahead moves to the next step, as a value stamped at an hour's start misses most of it."""
    windows, regression = batch.windows, batch.regression
    history, changes = windows.history, []
    following = windows.targets + (windows.leads < history.task.leads[-1])  # nothing past the horizon is needed
    for number, name in enumerate(history.task.known_ahead):
        series = history.input_series(number, windows.origins[:, None], windows.as_of)
        scale = regression.scale[regression.names.index(f"{name}:now")]
        change = (series.at(following) - series.at(windows.targets)) / scale
        changes.append(np.nan_to_num(change) * (not windows.blind and "weather" not in batch.hidden))
    return changes


@dataclass(frozen=True)
class DirectMember:
    graph: OnnxGraph

    def correction(self, batch: Batch) -> np.ndarray:
        inputs, above = direct_inputs(batch)
        return self.graph.run({"features": inputs}).reshape(above.shape) - above
