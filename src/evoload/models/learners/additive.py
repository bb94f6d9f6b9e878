"""The additive model as a member of the blend, for large, smooth loads with over a year of history."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from evoload.features.history import History
from evoload.features.windows import Batch
from evoload.models.additive.model import Additive

FINEST_STEP = timedelta(minutes=15)
"""It has terms for each time of day, and finer steps would give it too many."""
_LEAST_DAYS = 400
"""A whole year, and some weeks to validate on."""
_ROUGHEST = 0.08
"""The most that the load may typically differ from its weekly profile, as a share of the load."""


def suits_additive(history: History) -> bool:
    if history.scored_days < _LEAST_DAYS or history.task.step < FINEST_STEP:
        return False
    present = ~np.isnan(history.scored)
    return bool(np.median(np.abs(history.anomaly[present])) < _ROUGHEST * np.median(history.actual[present]))


@dataclass(frozen=True)
class AdditiveMember:
    """It learns from every reading, not from the sampled rows, and has terms for the seasons and each holiday."""

    model: Additive

    def correction(self, batch: Batch) -> np.ndarray:
        model, windows = self.model, batch.windows
        weather, recent = model.known_weather(windows), model.recent(windows)
        total = model.calendar(windows.history, windows.targets) + weather + recent
        if batch.hidden:  # split the forecast into the weekly profile and what three groups of inputs add to it
            week = 7 * windows.history.task.day_steps
            leads = [np.maximum(windows.leads - weeks * week, -windows.origins[:, None]) for weeks in (1, 2, 3)]
            earlier = [model.known_weather(replace(windows, leads=each, made_at=windows.as_of)) for each in leads]
            effects = {"weather": weather - np.mean(earlier, axis=0), "recent": recent}
            effects["year"] = total - model.from_kw(windows.raw[..., 0]) - sum(effects.values())
            total = total - sum(effect for group, effect in effects.items() if group in batch.hidden)
        return (model.to_kw(total) - batch.baseline) / batch.regression.residual_scale
