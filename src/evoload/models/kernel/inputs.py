"""What the kernel regression reads, and how much each input counts."""

from dataclasses import dataclass

import numpy as np

from evoload.features.history import History
from evoload.features.windows import Batch
from evoload.models.additive.calendar_terms import YEAR

_EARLIER_DAYS = {"days": (1, 2, 3, 4, 5, 6), "weeks": (7, 14, 21, 28), "year": (364,)}
_YEAR_WAVES = 4


@dataclass(frozen=True)
class KernelInputs:
    """Some columns of one group, for a list of rows."""

    group: str
    values: np.ndarray
    """(rows, columns)"""
    closeness: float = 0.05
    """How much a standard deviation of one column adds to the distance between two rows."""
    is_scaled: bool = False
    """Whether they are in the blend's own units, which need no standardising."""


def kernel_inputs(batch: Batch, base: np.ndarray, rows: np.ndarray, lag_days: int) -> list[KernelInputs]:
    """For the `rows` of the flattened batch, whose correction so far is `base`.

    A short horizon also gets every change of the last `lag_days` days.
    """
    windows, groups = batch.windows, np.array(batch.regression.groups)
    history, task = windows.history, windows.history.task
    origins, leads = windows.origins[rows // windows.leads.shape[1]], windows.leads.flat[rows]
    features = batch.features.reshape(-1, len(groups))[rows]
    closeness = {
        "core": 0.08,
        "calendar": 0.08,
        "weather": 0.25 / np.sqrt(max(len(task.known_ahead), 1)),
        "sensors": 0.05 / np.sqrt(max(len(task.sensors), 1)),
    }
    inputs = [
        KernelInputs(group, features[:, groups == group], closeness.get(group, KernelInputs.closeness), is_scaled=True)
        for group in dict.fromkeys(batch.regression.groups)
    ]
    inputs += [KernelInputs("core", batch.baseline.flat[rows][:, None], 0.3), *_season(history, origins + leads)]
    inputs.append(KernelInputs("core", base.flat[rows][:, None], 0.2, is_scaled=True))
    inputs += [KernelInputs(group, _ramps(history, origins, leads, days)) for group, days in _EARLIER_DAYS.items()]
    if task.short_horizon and lag_days:
        latest = origins[:, None] - 1 - np.arange(lag_days * task.day_steps + 3)
        inputs.append(KernelInputs("recent", np.diff(history.filled.take(latest, mode="clip")), closeness=0))
    return inputs


def _season(history: History, targets: np.ndarray) -> list[KernelInputs]:
    calendar, day = history.calendar, history.task.day_steps
    angles = 2 * np.pi / YEAR * history.local_days[targets, None] * np.arange(1, _YEAR_WAVES + 1)
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(targets), -1)
    is_summer_time = calendar.clock_shift[targets, None] > calendar.clock_shift.min()
    return [
        KernelInputs("year", waves[:, :2], 0.5),
        KernelInputs("year", waves[:, 2:], 0),
        KernelInputs("year", is_summer_time, 0.3),
        KernelInputs("days", calendar.holiday.take(targets[:, None] - [day, 7 * day], mode="clip"), 0.07),
    ]


def _ramps(history: History, origins: np.ndarray, leads: np.ndarray, days: tuple[int, ...]) -> np.ndarray:
    """On each earlier day: how the load moved from the origin's time to the target's, and just before and after."""
    origins, leads = origins[:, None], leads[:, None]
    target = history.days_before(origins + leads, np.array(days) + leads // history.task.day_steps)
    start = target - leads - 1
    times = [target + 1, target, start, start - 1, start - 2][: 5 if history.task.short_horizon else 3]
    loads = history.filled.take(np.minimum(np.stack(times, axis=-1), origins[..., None] - 1), mode="clip")
    return np.diff(loads).reshape(len(origins), -1)
