"""The forecast of the additive model's own error, from its errors so far: a ridge regression for each lead.

What the terms cannot know shows there first: weather that was not measured, a changed level, a changed daily shape.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evoload.features.history import History, mean_before, running_sums
from evoload.models.additive.calendar_terms import YEAR
from evoload.models.architecture import Weights

LOOKBACK_DAYS = 365
_LEVEL_DAYS = 28
_MOST_LEADS, _MOST_ORIGINS = 24, 2500
_RIDGE = 40.0
_MODULATION = 0.25


@dataclass(frozen=True)
class Errors:
    """The errors at the positions from `first` on, with each gap filled from before it."""

    history: History
    values: np.ndarray
    first: int

    @cached_property
    def _sums(self) -> np.ndarray:
        return running_sums(self.values)

    def at(self, positions: np.ndarray) -> np.ndarray:
        return self.values.take(positions - self.first, mode="clip")

    def mean_before(self, ends: np.ndarray, steps: int) -> np.ndarray:
        return mean_before(self._sums, ends - self.first, steps)

    def inputs(self, origins: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level of the last four weeks, and the inputs less that: (origins, leads, inputs)."""
        history, now, mean = self.history, origins[:, None], self.mean_before
        calendar, day, targets = history.calendar, history.task.day_steps, now + leads
        hour, level = max(1, day // 24), mean(now, _LEVEL_DAYS * day)

        def same_time(days: int, count: int) -> np.ndarray:
            back = days * (leads[..., None] // (days * day) + 1 + np.arange(count))
            return self.at(np.minimum(history.days_before(targets[..., None], back), now[..., None] - 1))

        daily, weekly = same_time(1, _LEVEL_DAYS), same_time(7, 6)
        hours = [
            mean(now - start * hour, span * hour)
            for start, span in ((0, 2), (2, 2), (4, 3), (7, 3), (10, 4), (14, 5), (19, 5))
        ]
        main = [hours[0], (hours[1] + hours[2]) / 2, (hours[3] + hours[4] + hours[5]) / 3, mean(now - day, day)]
        main += [daily[..., 0], mean(now, 7 * day)]
        rest = [self.at(now - 1 - back) for back in (0, 1, 2, day, 7 * day)]
        rest += [*hours[1:], mean(now - day, 3 * hour), mean(now - 2 * day, day), mean(now - 7 * day, 2 * hour)]
        rest += [daily[..., 1], *(daily[..., :count].mean(axis=-1) for count in (7, 14, _LEVEL_DAYS))]
        rest += [weekly[..., :count].mean(axis=-1) for count in (1, 3, 6)]
        rest += [self.at(now[..., None] - 1 - day * np.arange(1, 8)).mean(axis=-1)]
        rest += [mean(now, days * day) for days in (14, 91, LOOKBACK_DAYS)]
        angle = 2 * np.pi * history.local_days[targets] / YEAR
        seasons = [np.cos(angle), np.sin(angle), np.cos(2 * angle)]
        latest_holidays = calendar.holiday[now - 1] + calendar.holiday[np.maximum(now - day, 0)]
        states = [*seasons, calendar.off[targets] - 0.3, calendar.off[now - 1] - 0.3, latest_holidays]
        inputs = [each - level for each in (*main, *rest)]
        inputs += [_MODULATION * state * each for state in states for each in inputs[: len(main)]]
        return level, np.stack(np.broadcast_arrays(*inputs), axis=-1)


def fit_recent(errors: Errors, allowed: np.ndarray) -> Weights:
    """Weights for some leads. Up to a week ahead, each hour of the day at which the readings may end has its own."""
    task, random = errors.history.task, np.random.default_rng(0)
    if task.is_long_range:
        leads, groups = np.unique(np.geomspace(1, task.reach_steps, _MOST_LEADS // 2).astype(int)) - 1, 1
    else:
        leads = np.unique(np.linspace(task.leads[0], task.leads[-1], _MOST_LEADS).round().astype(int))
        groups = min(task.day_steps, 24)
    origins = np.arange(int(np.argmax(allowed)) + min(_LEVEL_DAYS * task.day_steps, len(allowed) // 4), len(allowed))
    weights = []
    for group in range(groups):
        some = origins[errors.history.calendar.part_of_day(origins, groups) == group]
        some = np.sort(random.permutation(some)[:_MOST_ORIGINS])
        targets = some[:, None] + leads
        level, inputs = errors.inputs(some, leads[None])
        used = allowed.take(targets, mode="clip") & (targets < len(allowed))
        # Origins whose targets overlap tell little more than one of them would.
        overlap = np.maximum(1, len(some) * (leads + task.day_steps) / len(origins) / 4) if task.is_long_range else 1
        weights.append(_robust_ridge(inputs.swapaxes(0, 1), (errors.at(targets) - level).T, used.T, _RIDGE * overlap))
    return {"recent_leads": leads, "recent": np.stack(weights)}


def predict_recent(errors: Errors, weights: Weights, origins: np.ndarray, leads: np.ndarray) -> np.ndarray:
    known, table = weights["recent_leads"], weights["recent"]
    place = np.interp(leads, known, np.arange(len(known)))
    low, group = place.astype(int), errors.history.calendar.part_of_day(origins, len(table))[:, None]
    level, inputs = errors.inputs(origins, leads)
    before, after = (np.sum(inputs * table[group, at], axis=-1) for at in (low, np.minimum(low + 1, len(known) - 1)))
    return level + before + (place - low) * (after - before)


def _robust_ridge(inputs: np.ndarray, target: np.ndarray, used: np.ndarray, ridge: np.ndarray | float) -> np.ndarray:
    """One Huber regression for each lead. `inputs` is (leads, rows, inputs)."""
    misses, weights, counts = target, used * 1.0, np.maximum(used.sum(axis=1), 1)
    for _ in range(3):
        penalty = ridge * np.sum(used * misses**2, axis=1) / counts + 1e-12
        weighted = (inputs * weights[..., None]).swapaxes(1, 2)
        gram = weighted @ inputs + penalty[:, None, None] * np.eye(inputs.shape[-1])
        found = np.linalg.solve(gram, weighted @ target[..., None])
        misses = np.abs(target - (inputs @ found)[..., 0])
        weights = used * np.minimum(1, (np.sum(used * misses, axis=1) / counts)[:, None] / np.maximum(misses, 1e-12))
    return found[..., 0]
