"""Reading someone else's forecasts of a meter: a table of `timestamp, forecast`, with any `origin` and quantiles."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import HOUR
from evoload.meter.meter import Meter
from evoload.meter.reading.clock import stamps_of, to_utc
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import Times, is_date, parse_stamps
from evoload.meter.reading.files import Location, read_tables
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed, find_times
from evoload.meter.reading.units import in_kilos, is_energy, unit_in

_ORIGIN = re.compile(r"(?i)origin|issue|cutoff|created|made|publish|reference|as.?of|^run|forecast.?(time|date)")
_FORECAST = re.compile(r"(?i)forecast|predict|yhat|prognos|pr[ée]vis")
_QUANTILE = re.compile(r"(?i)^[qp]_?(\d\d?(?:\.\d+)?)\b")


def read_forecasts(source: Location, meter: Meter, unit: str | None = None) -> tuple[pd.DataFrame, dict[str, float]]:
    """The columns `timestamp`, `forecast`, any `origin` and any quantiles, in UTC and kW; and each quantile's level.

    Times without an offset are on the meter's clock. Values are in `unit`, or that of their heading, or else in kW.

    Raises:
        UnreadableFileError: If it has no times, or the column of the forecast cannot be told.
    """
    context = Context(ReadingOptions.parse({"timezone": meter.timezone, "unit": unit}))
    found = [_read(timed, context, meter.step) for timed in read_tables(source, context)]
    if context.questions:
        context.fail("its dates or numbers can be read in two ways. Write them as 2024-03-04T06:00 and 1234.5.")
    table = pd.concat(found, ignore_index=True).dropna(subset=["timestamp", "forecast"])
    levels = {name: float(match[1]) for name in table if (match := _QUANTILE.match(name))}
    whole = 100 if max(levels.values(), default=0) >= 1 else 1  # q10, or q0.1
    return table, {name: level / whole for name, level in levels.items() if level > 0}


def _read(timed: Timed, context: Context, step: timedelta) -> pd.DataFrame:
    table, columns = timed.table, {}
    dated = table.columns_of(is_date)
    distinct = [table.column(at).nunique() for at in dated]  # the ends of intervals are as many as their starts
    origins = [at for at in dated if _ORIGIN.search(table.headings[at])] if len(dated) > 1 else []
    if not origins and len(dated) > 1 and 2 * min(distinct) <= max(distinct):
        context.fail(
            "it has a second column of times. Head it `origin` if it says when each forecast was made, or delete it."
        )
    if origins:
        columns["origin"] = _in_utc(parse_stamps(table.column(origins[0]), context), context, in_order=False)
        timed = find_times(_without(table, origins), context)
    columns["timestamp"] = _in_utc(timed.times, context, in_order=True)

    table = timed.table
    quantiles = [at for at in timed.numeric if _QUANTILE.match(table.headings[at])]
    others = [at for at in timed.numeric if at not in quantiles]
    named = [at for at in others if _FORECAST.search(table.headings[at])]
    if len(named or others) != 1:
        context.fail(
            f"it needs one column headed `forecast`, and has {', '.join(map(repr, table.headings))}. Rename it."
        )
    (chosen,) = named or others
    unit = context.options.unit or unit_in(table.headings[chosen]) or "kW"
    names = {chosen: "forecast"} | {at: table.headings[at].split()[0] for at in quantiles}
    hours = step / HOUR if is_energy(unit) else 1
    return pd.DataFrame(
        columns | {name: in_kilos(table.numbers(at, context), unit) / hours for at, name in names.items()}
    )


def _without(table: Table, columns: list[int]) -> Table:
    kept = [at for at in table.columns if at not in columns]
    return replace(table, headings=[table.headings[at] for at in kept], cells=table.cells.iloc[:, kept])


def _in_utc(times: Times, context: Context, in_order: bool) -> pd.DatetimeIndex:
    """An origin repeats from row to row, so in the hour that the clock repeats it is taken as the earlier."""
    first, where = np.unique(times.wall - np.nan_to_num(times.offset), return_index=True, return_inverse=True)[1:]
    rows = slice(None) if in_order else first
    wall = times.wall[rows]
    seconds = np.where(np.isnan(wall), np.nan, to_utc(np.nan_to_num(wall), times.offset[rows], context.zone).utc)
    seconds = seconds if in_order else seconds[where]
    return stamps_of(np.nan_to_num(seconds)).tz_localize("UTC").where(~np.isnan(seconds))
