"""Whether a history is enough for a network, or for a baseline."""

import math

import numpy as np

from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.features.history import History

NETWORK_DAYS, NETWORK_READINGS = 21, 70
"""The least history that networks are tried on. With less, the best baseline serves."""
_BASELINE_DAYS, _BASELINE_READINGS = 2, 7


def why_no_network(history: History) -> str | None:
    """The reason that networks are pointless on this history, if there is one. Raises if a baseline is too."""
    task, days = history.task, history.scored_days
    least = max(_BASELINE_DAYS, math.ceil(_BASELINE_READINGS / task.day_steps))
    least += math.ceil(1.5 * task.gap / DAY)
    if days < least:
        remedy = "Add more history, or exclude less." if task.excluded else "Add more history."
        raise NotEnoughHistoryError(
            f"There are {days:.1f} days of readings to fit on. A baseline needs {least} days, and a network "
            f"{NETWORK_DAYS} or more. {remedy}"
        )
    if task.is_long_range:
        return "the horizon is over a week"
    needed = max(NETWORK_DAYS, math.ceil(NETWORK_READINGS / task.day_steps), 6 * (task.horizon // DAY))
    needed += 2 * (task.gap // DAY)
    if days < needed:
        return f"there are {days:.1f} days of readings to fit on, and a network needs {needed}"
    return "the load is constant" if np.nanmin(history.scored) == np.nanmax(history.scored) else None
