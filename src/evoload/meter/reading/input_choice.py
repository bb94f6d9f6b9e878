"""Choose the columns that are inputs, such as weather, and settle their times and units."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.core.config.reading import GUESSED_ZONE
from evoload.core.wording import listed
from evoload.meter.inputs import Heading, Input
from evoload.meter.reading import limits
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.channels import repeats
from evoload.meter.reading.clock import show, stamps_of, to_utc
from evoload.meter.reading.column_choice import is_id
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, is_date, parse_stamps
from evoload.meter.reading.intervals import Intervals, Series, running_forwards
from evoload.meter.reading.numbers import is_truth, without_codes
from evoload.meter.reading.standards.weather import legend_of, offset_in_title
from evoload.meter.reading.summer_time import offsets_on_clock
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import is_load_unit

_COLDEST, _HOTTEST = -70.0, 60.0  # °C; beyond these a value is a code
_FAR_FROM_ZERO = 10.0  # °C; a zero that is so far under every other value is a code too
_SHARED_TIMES = 0.2  # the share of rows that must repeat a time for ids to name stations
_MANY_COLUMNS = 16  # a weather file with more is a service's whole catalogue
_ROWS_TO_SHOW_A_COUNT = 50  # enough to tell row numbers
_RESERVED = {"timestamp", "load_kw"}  # the names of evoload's own columns
_ABOUT_THE_LOAD = (words.EXPORT, words.IMPORT, words.ENERGY, words.REGISTER, words.FACTOR)
"""Beside the load, such a column is known only when the load is."""


def inputs_beside_load(series: Series, load_columns: set[int], context: Context) -> list[Input]:
    """Columns that the user names, outdoor weather, and whatever is filled in beyond the last reading."""
    table, content = series.timed.table, series.content
    columns = [at for at in _usable(series.timed) if at not in load_columns]
    beyond = np.zeros(0, dtype=int)
    if isinstance(content, Intervals) and not np.isnan(content.kw).all():
        beyond = series.rows[np.flatnonzero(~np.isnan(content.kw))[-1] + 1 :]
    ahead = [at for at in columns if len(beyond) > 1 and _may_be_input(table, at)]
    ahead = [at for at in ahead if not any(test(table.headings[at]) for test in _ABOUT_THE_LOAD)]
    ahead = [at for at in ahead if not np.isnan(table.rows(beyond).numbers(at, context.quiet())).all()]
    chosen = _choose(table, columns, ahead, context)
    if unused := [table.headings[at] for at in columns if at not in chosen and not is_id(table, at)]:
        context.note(f"Not used: {listed(unused, 6)}. --sensors or --known-ahead makes a column an input.")
    return [_input(table, at, name, content.times, series.rows, context) for at, name in chosen.items()]


def weather_inputs(timed: Timed, context: Context) -> list[Input]:
    """Every column of a weather file that may be an input. Where its rows are of several stations, each has its own."""
    table = timed.table
    for at in (at for at in timed.others if words.STATION(table.headings[at]) or is_id(table, at)):
        ids = table.text(at)
        if 1 < ids.nunique() <= len(ids) / 2 and pd.Series(timed.axis).duplicated().mean() > _SHARED_TIMES:
            names = sorted(ids.unique())
            context.note(
                f"It holds the stations {listed(names)}. Each has inputs of its own; the first's have plain names."
            )
            found = [
                replace(each, name=f"{each.name} {name}") if number else each
                for number, name in enumerate(names[: limits.INPUTS + 1])
                for each in _of_one_station(timed.rows(ids == name), context)
            ]
            _check_count(len(found), context)
            return found
    return _of_one_station(timed, context)


def _of_one_station(timed: Timed, context: Context) -> list[Input]:
    timed = running_forwards(timed, context)
    columns, stated = _usable(timed), offset_in_title(timed.table.title)
    table = replace(timed.table, headings=[_spelled_out(heading, timed.table) for heading in timed.table.headings])
    wanted = [at for at in columns if _may_be_input(table, at) and not words.METER(table.headings[at])]
    known = [at for at in wanted if words.is_weather(table.headings[at])]
    if len(wanted) > _MANY_COLUMNS and 0 < len(known) < len(wanted) / 4:
        context.note(f"Of its {len(wanted)} columns only the usual weather is used; --known-ahead adds others.")
        wanted = known
    chosen = _choose(table, columns, wanted, context)
    if stated is not None and np.isnan(timed.times.offset).all() and context.options.weather_timezone is None:
        context.note(
            f"The weather's times are in UTC{stated / 3600:+g}, by its title; --weather-timezone changes that."
        )
        timed = replace(timed, times=replace(timed.times, offset=np.full(len(table), stated)))
    if not chosen:
        context.fail(f"found no weather among {listed(table.headings)}. Give a column of temperatures.")
    utc = _weather_times(timed, context)
    rows = np.flatnonzero(~np.isnan(utc))
    rows = rows[np.argsort(utc[rows], kind="stable")]
    issued = _issue_times(timed, context)
    return [_input(table, at, name, utc[rows], rows, context, issued) for at, name in chosen.items()]


def _issue_times(timed: Timed, context: Context) -> np.ndarray | None:
    """In UTC, where a second column of times tells apart several forecasts of one time."""
    for at in timed.table.columns_of(is_date) if repeats(timed.axis) else ():
        times = parse_stamps(timed.table.column(at), context.quiet())
        issued = to_utc(times.wall, times.offset, context.zone).utc
        if not np.isnan(issued).any() and repeats(timed.axis, issued) < repeats(timed.axis) / 2:
            context.note(f"{timed.table.headings[at]!r} is when each forecast was issued. The newest is used.")
            return issued
    return None


def _weather_times(timed: Timed, context: Context) -> np.ndarray:
    """In UTC. Times without an offset are on the site's clock, if the user named that and they do not contradict it."""
    options, times = context.options, timed.times
    zone = options.weather_timezone or context.zone
    if timed.holds_days:  # a day's mean belongs at its noon
        return to_utc(times.wall + DAY / 2, np.where(times.offset == 0, np.nan, times.offset), zone).utc
    offset = times.offset if options.weather_timezone else offsets_on_clock(times, context)
    utc = to_utc(times.wall, offset, zone).utc
    if np.isnan(times.offset).all():
        context.note(f"The weather's times are taken as {zone or 'UTC'}; --weather-timezone changes that.")
    is_settled = options.weather_timezone or GUESSED_ZONE in options.accept
    if np.isnan(times.offset).any() and np.any(times.wall % DAY) and not is_settled:
        remedy = "Pass --weather-timezone with the zone of the weather's times, such as UTC."
        if options.timezone is None:
            text = f"its times have no offset. {remedy} Those on the site's own clock need only --timezone."
            context.ask_later("weather_timezone", text, zone or "UTC")
        elif np.isnan(utc).any() and options.clock is None:
            text = f"it has the time {show(times.wall[np.isnan(utc)][0])}, which {zone} skips. {remedy}"
            context.ask_later("weather_timezone", text, zone)
    return utc if timed.elapsed is None else utc + timed.elapsed


def _usable(timed: Timed) -> list[int]:
    return [at for at in timed.others if timed.table.is_numeric(at) or timed.table.mostly(at, is_truth)]


def _spelled_out(heading: str, table: Table) -> str:
    """Weather services call the temperature `T`, and may explain that in their title rows."""
    if len(heading) > 4 or words.WEATHER["temperature"](heading):
        return heading
    legend = legend_of(heading, table.title)
    is_t = heading.lower() == "t" and not any(map(words.WEATHER["temperature"], table.headings))
    if words.WEATHER["temperature"](legend) or (is_t and not legend):
        return f"{heading}: {legend or 'temperature'}"
    return heading


def _may_be_input(table: Table, at: int) -> bool:
    """Unless the user names it, no id, status, place, row number, cost or other load is one."""
    heading = table.headings[at]
    if is_load_unit(heading) or is_id(table, at) or words.STATUS(heading) or words.COST(heading):
        return False
    is_station = words.STATION(heading) and not words.WEATHER["temperature"](heading) and table.is_constant(at)
    if is_station or words.PLACE(heading):
        return False
    first = pd.to_numeric(table.text(at).head(_ROWS_TO_SHOW_A_COUNT), errors="coerce").to_numpy(float, na_value=np.nan)
    is_unnamed = re.fullmatch(r"(column |unnamed )?\d+|index|row|no|nr|", words.plain(heading))
    is_count = np.all(np.diff(first) == 1) and (is_unnamed or len(first) == _ROWS_TO_SHOW_A_COUNT)
    return words.is_weather(heading) or not is_count


def _check_count(inputs: int, context: Context) -> None:
    if inputs > limits.INPUTS:
        context.fail(f"it has {inputs} inputs, and the limit is {limits.INPUTS}. Remove some, or pass --ignore.")


def _choose(table: Table, columns: list[int], also: list[int], context: Context) -> dict[int, str]:
    """Each input's column and name. The first column of each kind of weather takes the kind's name in every file."""
    options = context.options
    ignored = {table.find(name) for name in options.ignore}
    chosen = {at: name for name in (*options.known_ahead, *options.sensors) if (at := table.find(name)) in columns}
    free = [at for at in columns if at not in ignored and at not in chosen]
    for kind, test in words.WEATHER.items():
        found = [at for at in free if test(table.headings[at]) and not words.INDOOR(table.headings[at])]
        found = [at for at in found if at not in chosen and _may_be_input(table, at)]
        if found and kind not in (*options.ignore, *chosen.values()):
            chosen[found[0]] = kind
    chosen |= {at: table.headings[at] for at in also if at in free and at not in chosen}
    _check_count(len(chosen), context)
    return {at: f"{name} input" if name in _RESERVED else name for at, name in chosen.items() if at is not None}


def _input(
    table: Table,
    at: int,
    name: str,
    times: np.ndarray,
    rows: np.ndarray,
    context: Context,
    issued: np.ndarray | None = None,
) -> Input:
    heading = table.headings[at]
    values = without_codes(table.numbers(at, context)[rows], heading, context, is_load=False)
    factor, offset = 1.0, 0.0
    if (name == "temperature" or words.WEATHER["temperature"](heading)) and not np.isnan(values).all():
        factor, offset = _to_celsius(values, heading, " ".join(table.samples[at][:1]), context)
        is_zero, values = values == 0, values * factor + offset
        values = np.where((values > _COLDEST) & (values < _HOTTEST), values, np.nan)
        if np.sum(~is_zero) >= _ROWS_TO_SHOW_A_COUNT and not np.any(values[~is_zero] < offset + _FAR_FROM_ZERO):
            values[is_zero] = np.nan
    known_ahead = name not in context.options.sensors
    context.note(f"{heading!r} is an input known {'ahead' if known_ahead else 'only afterwards'}.")
    present, runs = ~np.isnan(values), None
    times, values = times[present], values[present]
    if issued is not None:
        keys = [stamps_of(each).tz_localize("UTC").as_unit("ns") for each in (issued[rows][present], times)]
        runs = pd.Series(values).groupby(keys).last()
        newest = runs.groupby(level=1).last()
        times, values = newest.index.as_unit("s").asi8.astype(float), newest.to_numpy()
    renamed = None if heading == name else Heading(name, heading, factor, offset)
    return Input(name, known_ahead, times, values, renamed, runs)


def _to_celsius(values: np.ndarray, heading: str, example: str, context: Context) -> tuple[float, float]:
    """The factor, and what is added after it."""
    tenth = 1.0
    whole = values[np.abs(values) < 600]
    looks_like_tenths = len(whole) and not np.any(whole % 1) and np.quantile(whole, 0.9) > 130 and whole.min() < 220
    says_tenths = re.search(r"(?i)\b0[.,]1 ?(°|deg|grad)|tenths|1/10|dixi", heading)
    if says_tenths or (looks_like_tenths and not context.options.temperature_unit):
        context.note(f"{heading!r} is read as tenths of a degree.")
        tenth, values = 0.1, values / 10
    values = np.where(np.abs(values) < 400, values, np.nan)  # -999 and the like
    if np.isnan(values).all():
        return tenth, 0.0
    written = words.plain(f"{heading} {example.lstrip('-0123456789., ')}")
    stated = re.search(r"\b(?:deg ?|degrees )?(c|f|celsius|fahrenheit)$", written)
    scale = context.options.temperature_unit or (stated[1][0].upper() if stated else None)
    middle, high = np.nanquantile(values, [0.5, 0.98])
    if scale is None:
        likeliest = "K" if middle > 200 else "F" if high > 48 or middle > 36 else "C"
        scale = context.temperature_units.setdefault(heading, likeliest)
        context.note(
            f"{heading!r} gives no unit, and is taken as °{scale} by its values; --temperature-unit changes that."
        )
    elif scale == "F":
        context.note(f"{heading!r} is converted from °F to °C.")
    return {"C": (tenth, 0.0), "F": (tenth / 1.8, -32 / 1.8), "K": (tenth, -273.15)}[scale]
