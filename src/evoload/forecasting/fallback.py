"""What is served, and said, when a forecast's inputs are not what the model was fitted on."""

import numpy as np

from evoload.features.history import mean_before, running_sums
from evoload.features.windows import Windows
from evoload.meter.quality import DEAD, GOOD, STUCK
from evoload.meter.reading.context import listed
from evoload.models.baselines import BASELINES

FALLBACK = BASELINES["seasonal_naive"]
"""It looks a week back, past the first hours of a fault, which cannot yet be told from real readings."""
FALLBACK_LABEL = f"{FALLBACK.name} (fallback)"


def input_is_broken(windows: Windows) -> np.ndarray:
    """For each origin, whether the meter is dead or stuck, or gave no good reading in the last day."""
    history = windows.history
    good = mean_before(running_sums(history.flags == GOOD), windows.origins, max(history.frame.day_steps, 2))
    return np.isin(history.flags[windows.origins - 1], (DEAD, STUCK)) | (good == 0)


def input_notes(windows: Windows, broken: np.ndarray) -> list[str]:
    history, notes = windows.history, []
    if broken.any():
        which = "this forecast" if len(broken) == 1 else f"{broken.sum()} of {len(broken)} forecasts"
        notes.append(f"The meter was dead, stuck or silent before {which}, so earlier good readings are served.")
    scored = windows.targets[windows.targets < len(history)] if len(broken) > 1 else windows.targets.ravel()
    missing = np.isnan(history.known_ahead[scored]).mean(axis=0)
    never = np.isnan(history.known_ahead).all(axis=0)
    names = np.array(history.frame.known_ahead, dtype=object)
    if np.any(late := (missing > 0.05) & ~never):
        notes.append(
            f"{listed(names[late])}: missing for {missing[late].max():.0%} of the horizon, so the last known day's "
            "values stand in and the intervals are wider. Give a weather forecast with --weather."
        )
    absent = [*names[never], *np.array(history.frame.sensors, dtype=object)[np.isnan(history.sensors).all(axis=0)]]
    if absent:
        notes.append(f"The model uses {listed(absent)}, which this meter lacks; the mean from training stands in.")
    return notes
