"""Find the load: the meter's rows, the column or columns that hold it, and what to leave out."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context, listed
from evoload.meter.reading.table import SECTION, Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import is_energy, unit_column, unit_in

_MOST_CHANNELS = 24


@dataclass(frozen=True)
class Channel:
    """One series in a table. The load is the sum of its channels, each times its sign."""

    timed: Timed
    column: int
    label: str
    sign: int = 1


def find_channels(timed: Timed, context: Context) -> list[Channel]:
    _refuse_split_decimals(timed.table, context)
    asked = _asked_names(timed.table, context.options.column)
    wants_net = asked == ["net"] and timed.table.find("net") is None and not any(map(words.NET, timed.table.headings))
    timed, meter_column = _one_meter(timed, context)
    in_rows = [] if wants_net else [name for name in asked if timed.table.find(name) is None]
    groups = _row_groups(timed, in_rows, wants_net, context)
    named = [timed.table.require(name, context) for name in asked if name not in in_rows and not wants_net]
    columns = dict.fromkeys(named or meter_column, 1) or _load_columns(groups[0][0], wants_net, context)
    channels = [
        Channel(rows, at, f"{timed.table.headings[at]} {label}".strip(), sign * row_sign)
        for rows, label, row_sign in groups
        for at, sign in columns.items()
    ]
    if wants_net and all(channel.sign > 0 for channel in channels):
        context.fail("--column net needs an export channel to take off, and there is none. Leave --column out.")
    terms = " ".join(f"{'plus' if channel.sign > 0 else 'minus'} {channel.label!r}" for channel in channels)
    context.note(f"The load is {terms.removeprefix('plus ')}.")
    return channels


def _asked_names(table: Table, column: str | None) -> list[str]:
    if column is None:
        return []
    return [column] if table.find(column) is not None else [name.strip() for name in column.split(",") if name.strip()]


def _refuse_split_decimals(table: Table, context: Context) -> None:
    if table.separator == "," and any(cell.isdigit() for at in table.overflow for cell in table.samples[at]):
        context.fail(
            "rows have more cells than there are headings, as when commas both separate cells and mark decimals. "
            "Export it with semicolons, or add the missing heading."
        )


def _labels(timed: Timed) -> list[int]:
    """Columns that name things."""
    table = timed.table
    return [at for at in timed.others if not table.is_numeric(at) or _is_id(table, at)]


def _is_id(table: Table, at: int) -> bool:
    heading = table.headings[at]
    measures = unit_in(heading) or words.REGISTER(heading) or words.ENERGY(heading) or words.POWER(heading)
    is_channel = words.plain(heading) in ("channel", "register", "tariff", "kanal", "canal", "obis", SECTION)
    whole = not any(cell.count(".") + cell.count(",") == 1 for cell in table.samples[at]) or not table.is_numeric(at)
    repeats = len(set(table.samples[at])) <= max(1, len(table.samples[at]) / 2) or not table.is_numeric(at)
    return whole and (is_channel or (words.METER(heading) and not measures and (repeats or "id" in heading.lower())))


def _repeats(timed: Timed, by: pd.Series | None = None) -> int:
    """How many rows repeat an earlier row's time, or its time and label."""
    keys = pd.DataFrame({"time": timed.axis} | ({} if by is None else {"label": by.to_numpy()}))
    return int(keys.duplicated().sum())


def _splits_time(timed: Timed, labels: pd.Series) -> bool:
    """Whether several of these labels share the same times, beyond what a clock change explains."""
    distinct = labels.nunique()
    return (
        1 < distinct < len(labels) and _repeats(timed) - _repeats(timed, labels) > 0.26 * labels.value_counts().iloc[1]
    )


def _one_meter(timed: Timed, context: Context) -> tuple[Timed, list[int]]:
    """The rows of the meter asked for, or the column, where each meter has one."""
    table, wanted = timed.table, context.options.meter
    labels = sorted(_labels(timed), key=lambda at: (not _is_id(table, at), "meter" not in table.headings[at].lower()))
    if wanted is not None:
        for at in labels:
            matches = (table.text(at).str.casefold() == wanted.strip().casefold()).to_numpy()
            if matches.any():
                return timed.rows(np.flatnonzero(matches)), []
        if (column := table.find(wanted)) is not None:
            return timed, [column]
        if not any(wanted in cell for cell in table.title):
            known = table.text(labels[0]).unique() if labels else [table.headings[at] for at in timed.others]
            context.fail(f"there is no meter {wanted!r}. Choose from {listed(known)}.")
    for at in (at for at in labels if _is_id(table, at) and words.METER(table.headings[at])):
        ids = table.text(at)
        if 1 < ids.nunique() <= len(ids) / 2:
            spans = pd.Series(timed.axis).groupby(ids.to_numpy()).agg(["min", "max"]).sort_values("min").to_numpy()
            if np.any(spans[1:, 0] < spans[:-1, 1]) and not context.options.column:
                _ask_for_meter(table.headings[at], ids, context)
            if not np.any(spans[1:, 0] < spans[:-1, 1]):
                context.note(f"The meters {listed(ids.unique())} follow one another, and are read as one.")
    return timed, []


def _ask_for_meter(heading: str, ids: pd.Series, context: Context) -> None:
    context.ask(
        f"it holds {ids.nunique():,} meters in {heading!r}: {listed(ids.unique())}. Pass --meter with one of them."
    )


def _row_groups(timed: Timed, asked: list[str], wants_net: bool, context: Context) -> list[tuple[Timed, str, int]]:
    """Rows, label and sign of each channel, where channels take turns in rows or blocks."""
    if asked:
        return [(_rows_labelled(timed, name, context), name, 1) for name in asked]
    groups = [(_electricity_only(timed, context), "", 1)]
    for at in _labels(timed):
        rows, labels = groups[0][0], groups[0][0].table.text(at)
        names = labels.unique()
        exports = [name for name in names if _is_export(name)] if len(names) <= _MOST_CHANNELS else []
        if 0 < len(exports) < len(names):
            leaves = labels.isin(exports).to_numpy()
            groups = [(rows.rows(np.flatnonzero(~leaves)), "", 1)]
            if wants_net:
                groups.append((rows.rows(np.flatnonzero(leaves)), "export", -1))
            else:
                context.note(f"The export rows ({listed(exports)}) are left out; --column net takes them off the load.")
            break
    return [
        (part, f"{label} {name}".strip(), sign)
        for rows, label, sign in groups
        for part, name in _registers(rows, context)
    ]


def _is_export(name: str) -> bool:
    return words.EXPORT(name) and not (words.IMPORT(name) and "feed" not in name.lower())


def _rows_labelled(timed: Timed, name: str, context: Context) -> Timed:
    for at in _labels(timed):
        labels = timed.table.text(at)
        wanted = f" {words.plain(name)} "
        matching = [label for label in labels.unique()[:1000] if wanted in f" {words.plain(label)} "]
        if matching:
            return timed.rows(np.flatnonzero(labels.isin(matching).to_numpy()))
    timed.table.require(name, context)
    raise AssertionError("unreachable: the name is no heading")


def _electricity_only(timed: Timed, context: Context) -> Timed:
    """Drop rows of gas or reactive power, and rows of power where the same times have rows of energy."""
    for at in _labels(timed):
        labels = timed.table.text(at)
        names = labels.unique()
        if not 1 < len(names) <= _MOST_CHANNELS:
            continue
        unwanted = [name for name in names if words.NOT_ELECTRICITY(name)]
        units = {name: unit_in(name) or "" for name in names if name not in unwanted}
        if at == unit_column(timed.table, [at]) and any(map(is_energy, units.values())) and _splits_time(timed, labels):
            unwanted += [name for name, unit in units.items() if not is_energy(unit)]
        if 0 < len(unwanted) < len(names):
            context.note(f"The rows of {listed(unwanted)} are left out.")
            timed = timed.rows(np.flatnonzero(~labels.isin(unwanted).to_numpy()))
    return timed


def _registers(timed: Timed, context: Context) -> list[tuple[Timed, str]]:
    """Rows that share their times are tariff registers, to be added up, or else meters, to be chosen from."""
    table = timed.table
    splitting = [at for at in _labels(timed) if _splits_time(timed, table.text(at))]
    if not splitting:
        return [(timed, "")]
    at = min(splitting, key=lambda at: (_repeats(timed, table.text(at)), not _is_id(table, at)))
    labels = table.text(at)
    names = labels.unique()
    if len(names) > _MOST_CHANNELS or not (words.TARIFF(table.headings[at]) or all(map(words.TARIFF, names))):
        _ask_for_meter(table.headings[at], labels, context)
    return [(timed.rows(np.flatnonzero((labels == name).to_numpy())), name) for name in names]


def _load_columns(timed: Timed, wants_net: bool, context: Context) -> dict[int, int]:
    """The sign of each column that makes up the load."""
    table, options = timed.table, context.options
    inputs = {table.find(name) for name in (*options.known_ahead, *options.sensors, *options.ignore)}
    numeric = [at for at in timed.others if table.is_numeric(at) and at not in inputs]
    numeric = [at for at in numeric if not _is_id(table, at)] or numeric
    if not numeric:
        context.fail(f"found no readings: none of {listed(table.headings)} holds numbers. Check the export.")
    merits = {at: _merit(table, at) for at in numeric}
    best = [at for at in numeric if merits[at] == max(merits.values())]
    if max(merits.values()) <= _NOT_LOAD:
        context.ask(f"none of {listed(table.headings[at] for at in numeric)} looks like electric load. Pass --column.")
    if len(best) > 1 and not all(words.TARIFF(table.headings[at]) for at in best):
        best = [at for at in best if words.TOTAL(table.headings[at])] or _one_of_equals(table, best, context)
        if len(best) > 1:
            context.ask(
                f"the load could be any of {listed(table.headings[at] for at in best)}. "
                "Pass --column (or --meter) with one, or --column with several and commas to add them up."
            )
    exports = [at for at in numeric if at not in best and _is_export(table.headings[at]) and merits[at] > _NOT_LOAD]
    if exports and not wants_net:
        context.note(
            f"{listed(table.headings[at] for at in exports)} left out; --column net takes export off the load."
        )
    return dict.fromkeys(best, 1) | dict.fromkeys(exports if wants_net else [], -1)


_NOT_LOAD = -20


def _merit(table: Table, at: int) -> int:
    """How much a heading sounds like the load."""
    heading = table.headings[at]
    has_unit = unit_in(heading) is not None and not re.search(r"/ ?(m|k?Wh)", heading, re.IGNORECASE)
    is_weather = any(test(heading) for test in words.WEATHER.values())
    if (is_weather and not has_unit) or words.NOT_ELECTRICITY(heading) or (words.NOT_LOAD(heading) and not has_unit):
        return _NOT_LOAD
    named = words.ENERGY(heading) or words.POWER(heading) or words.IMPORT(heading)
    counts_rows = at == 0 and table.samples[at][:2] in (["0", "1"], ["1", "2"])
    merit = 4 * has_unit + (3 if named else words.VALUE(heading) or words.REGISTER(heading))
    return merit - 9 * _is_export(heading) - 5 * words.FORECAST(heading) - 8 * words.NOT_LOAD(heading) - 2 * counts_rows


def _one_of_equals(table: Table, columns: list[int], context: Context) -> list[int]:
    """The same load given as power and as energy is no ambiguity."""
    if len(columns) == 2 and len({unit_in(table.headings[at]) for at in columns}) == 2:
        values = pd.DataFrame({at: table.numbers(at, context) for at in columns})
        if values.corr().iloc[0, 1] > 0.999:
            return [max(columns, key=lambda at: is_energy(unit_in(table.headings[at]) or ""))]
    return columns
