"""Posted readings and weather as CSV files. Each file gathers about a month, so a post never rewrites more."""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.meter.grid import make_grid, to_utc
from evoload.meter.reading import limits
from evoload.meter.reading.files import PLAIN_OPTIONS
from evoload.meter.reading.vocabulary import WEATHER
from evoload.meter.text import iso_text
from evoload.site.stores.arrivals import Posted, PostedReadings, PostedWeather

_MONTH = timedelta(days=31)
_MONTH_OF_HOURS = 744
"""A file of longer steps takes as many rows, or a daily meter would make a tiny file every month."""
_MOST_ROWS = 20_000
_FEWEST_ROWS = 8
"""Blank rows pad a shorter file of readings, so that its step can be told."""


def options_for(posted: Posted) -> dict[str, object]:
    """Reading options that keep the project's own, which are meant for a utility's files, from applying."""
    return PLAIN_OPTIONS if isinstance(posted, PostedReadings) else {"temperature_unit": "C", "decimal": "point"}


def as_text(posted: Posted) -> str:
    """Days are written as dates: where the clock jumps at midnight, one of them starts at 01:00."""
    table = posted.table
    if isinstance(posted, PostedWeather):  # the reader gives a kind's name to the first column of that kind
        table = table[sorted(table, key=lambda name: name not in WEATHER)].set_axis(iso_text(table.index, "UTC"))
    elif posted.whole_days:
        days = table.index.tz_convert(posted.timezone).tz_localize(None).normalize()
        grid = pd.date_range(days[0], max(days[-1], days[0] + _FEWEST_ROWS * DAY))
        table = table.set_axis(days).reindex(grid).set_axis(grid.strftime("%Y-%m-%d"))
    else:
        count = max(round((table.index[-1] - table.index[0]) / posted.step) + 1, _FEWEST_ROWS)
        grid = make_grid(table.index[0], count, posted.step, posted.timezone)
        table = table.reindex(grid).set_axis(iso_text(grid, posted.timezone))
    return str(table.to_csv(index_label="timestamp", lineterminator="\n", float_format="%.15g"))


def read_table(file: Path, timezone: str) -> pd.DataFrame | None:
    """What `as_text` wrote; None if the file is no longer that."""
    with suppress(OSError, ValueError, KeyError):
        table = pd.read_csv(file, dtype={"timestamp": str}).set_index("timestamp").dropna(how="all").astype(float)
        if len(table):
            are_days = len(str(table.index[0])) == len("2024-06-01")
            stamps = [to_utc(day, timezone) for day in table.index] if are_days else table.index
            return table.set_axis(pd.to_datetime(stamps, utc=True, format="ISO8601").as_unit("ns")).sort_index()
    return None


def has_room(held: pd.DataFrame, new: Posted) -> bool:
    """Whether a file that holds `held` can take `new` too."""
    table = new.table
    if isinstance(new, PostedReadings):
        span = max(held.index[-1], table.index[-1]) - min(held.index[0], table.index[0])
        return len(held) < max(_MONTH // new.step, _MONTH_OF_HOURS) and span / new.step < _MOST_ROWS
    outside = held[(held.index < table.index[0]) | (held.index > table.index[-1])]
    is_full = len(outside) >= _MONTH_OF_HOURS and outside.index[-1] - outside.index[0] >= _MONTH
    return not is_full and len(outside) < _MOST_ROWS and len(held.columns.union(table.columns)) <= limits.INPUTS


def day_before(held: pd.DataFrame, new: Posted) -> pd.DataFrame:
    """The rows that a new file repeats from the full one, so that no interval is split between the two."""
    start = new.table.index[0]
    return held.loc[start - DAY : start, held.columns.intersection(new.table.columns)]


def on_top(held: pd.DataFrame | None, new: Posted) -> Posted:
    """A reading replaces that of its interval. A weather forecast replaces all that was held for the time it covers."""
    held = new.table.iloc[:0] if held is None else held.copy()
    if isinstance(new, PostedWeather):
        for name in held.columns.intersection(new.table.columns):
            held.loc[_covered(held.index, new.table[name].dropna().index), name] = np.nan
    columns = list(dict.fromkeys([*held.columns, *new.table.columns]))
    return replace(new, table=new.table.combine_first(held)[columns].dropna(how="all").sort_index())


def _covered(stamps: pd.DatetimeIndex, new: pd.DatetimeIndex) -> np.ndarray:
    """Which of `stamps` lie between two neighbours in `new`, unless those two have a gap between them."""
    if len(new) < 2:
        return np.zeros(len(stamps), bool)
    steps = np.diff(new.asi8)
    is_step = np.concatenate([[False], steps <= 1.5 * np.median(steps), [False]])
    return np.asarray(is_step[new.searchsorted(stamps)])
