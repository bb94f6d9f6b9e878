"""The grid of intervals that readings and forecasts lie on.

Steps under a day are even in UTC. A daily step follows the site's clock, so two days a year have 23 and 25 hours.
"""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR
from evoload.core.errors import SettingsError

Moment = str | datetime
LEAST_COVERED = 0.8
"""The share of an interval that finer readings must cover for their mean to stand for it."""


def on_clock(wall: pd.Timestamp | pd.DatetimeIndex, timezone: str | None) -> pd.Timestamp | pd.DatetimeIndex:
    """Give times a zone. One that comes twice is the first, and one that is skipped moves forward."""
    return wall.tz_localize(timezone or "UTC", ambiguous=True, nonexistent="shift_forward")


def make_grid(start: pd.Timestamp, periods: int, step: timedelta, timezone: str) -> pd.DatetimeIndex:
    """The starts of `periods` intervals from `start`, in UTC."""
    if step != DAY:
        return pd.date_range(start.tz_convert("UTC"), periods=periods, freq=step, name="timestamp", unit="ns")
    days = pd.date_range(start.tz_convert(timezone).tz_localize(None), periods=periods, freq="D", unit="ns")
    return on_clock(days, timezone).tz_convert("UTC").rename("timestamp")


def interval_hours(index: pd.DatetimeIndex, step: timedelta, timezone: str) -> np.ndarray:
    """The length of each interval of a grid, in hours."""
    if step != DAY or index.empty:
        return np.full(len(index), step / HOUR)
    edges = make_grid(index[0], len(index) + 1, step, timezone)
    return np.asarray((edges[1:] - edges[:-1]) / HOUR)


def to_utc(moment: Moment, timezone: str) -> pd.Timestamp:
    """Read a moment. One without an offset is on the site's clock."""
    try:
        stamp = pd.Timestamp(moment)
        if pd.isna(stamp):
            raise ValueError(moment)
        if stamp.tzinfo is None:
            stamp = on_clock(stamp, timezone)
        return stamp.tz_convert("UTC").as_unit("ns")
    except (ValueError, TypeError) as error:
        raise SettingsError(f"{moment!r} is not a time. Write it like 2024-06-01T00:00Z.") from error
