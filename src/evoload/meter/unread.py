"""The hours of the day, or of the week, at which a meter has never been read."""

import calendar

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, WEEK
from evoload.meter.meter import Meter

_LOOK_BACK = 26 * WEEK
_FEWEST_DAYS, _FEWEST_WEEKS = 7, 3
"""An hour that is missing less often may have met a few outages."""


def never_read(meter: Meter) -> np.ndarray:
    """A mask over (weekday, hour) on the site's clock."""
    load = meter.load.iloc[-(_LOOK_BACK // meter.step) :]
    if not (is_missing := np.isnan(load.to_numpy())).any():
        return np.zeros((7, 24), bool)
    slots = _slots(load.index, meter)
    missing, read = (np.bincount(slots, rows, 168).reshape(7, 24) for rows in (is_missing, ~is_missing))
    missing = missing // max(HOUR // meter.step, 1)
    daily = (read.sum(axis=0) == 0) & (missing.sum(axis=0) >= _FEWEST_DAYS)
    return np.asarray(daily | ((read == 0) & (missing >= _FEWEST_WEEKS)))


def is_never_read(meter: Meter, stamps: pd.DatetimeIndex) -> np.ndarray:
    """Which of these intervals lie at such an hour."""
    return np.asarray(never_read(meter).ravel()[_slots(stamps, meter)])


def unread_note(meter: Meter) -> str | None:
    """A sentence, if there are such hours."""
    if not (mask := never_read(meter)).any():
        return None
    whole_days = mask.any(axis=1) if meter.step == DAY else mask.all(axis=1)
    hours = np.flatnonzero(mask[~whole_days].all(axis=0))
    parts = [f"on {calendar.day_name[day]}s" for day in np.flatnonzero(whole_days).tolist()]
    parts += [f"in the hours {', '.join(map(str, hours))}"] if len(hours) else []
    when = " or ".join(parts) or f"in {mask.sum()} of the week's hours"
    return f"There is never a reading {when}, so their bands span all of the load. If it is zero then, add those rows."


def _slots(stamps: pd.DatetimeIndex, meter: Meter) -> np.ndarray:
    clock = stamps.tz_convert(meter.timezone)
    return np.asarray(24 * clock.day_of_week + clock.hour)
