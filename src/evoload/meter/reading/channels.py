"""Find the load: the rows of one meter, of electricity and of each tariff, and their columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from evoload.core.wording import listed, names_in
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.checks import check_stated_totals
from evoload.meter.reading.clock import could_be_clock_changes
from evoload.meter.reading.column_choice import is_id, is_serial, load_columns
from evoload.meter.reading.context import Context
from evoload.meter.reading.table import SECTION, STREAM, Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import is_energy, unit_column, unit_in

_MOST_CHANNELS = 24  # a column with more labels names meters, or nothing
_MOST_LABELS_SEARCHED = 1000  # for the name that the user gave
_RARE = 0.1  # the share of rows under which a label may be a flag
_RARE_FALLS = 0.02  # falls for each rise, in a counter
_LEAST_SHARED = 0.26
"""The share of a label's rows that must have another label's times for the two to be series side by side."""

_Groups = list[tuple[Timed, str]]
"""The rows of each channel, and its label."""


@dataclass(frozen=True)
class Channel:
    """One series in a table. The load is the sum of its channels, each times its sign."""

    timed: Timed
    column: int
    label: str
    sign: int = 1


def find_channels(timed: Timed, context: Context) -> list[Channel]:
    """The `column` option may name columns, or labels in the rows. Without it, headings and labels decide."""
    table = timed.table
    refuse_split_decimals(table, context)
    _refuse_gas_and_water(timed, context)
    asked = _asked_names(table, context.options.column)
    wants_net = asked == ["net"] and not any(map(words.NET, table.headings))
    found = {} if wants_net else {name: table.find(name) for name in asked}
    rows, meter_column = _one_meter(timed, context)
    exports: _Groups = []
    if labels := [name for name, at in found.items() if at is None]:
        groups = [group for name in labels for group in _rows_labelled(rows, name, context)]
    else:
        groups, exports = _imports_and_exports(_electricity_only(rows, context), wants_net, context)
    named = [at for at in found.values() if at is not None] or meter_column
    columns = dict.fromkeys(named, 1) or load_columns(groups[0][0], wants_net, context)
    if len(groups) == len(columns) == 1 and not exports:
        groups = _counters_in_turn(*groups[0], min(columns), context)
    channels = [
        Channel(part, at, f"{table.headings[at]} {label}".strip(), sign * row_sign)
        for row_sign, some in ((1, groups), (-1, exports))
        for part, label in some
        for at, sign in columns.items()
    ]
    if wants_net and all(channel.sign > 0 for channel in channels):
        context.fail("--column net needs an export channel to take off, and there is none. Leave --column out.")
    terms = " ".join(f"{'plus' if each.sign > 0 else 'minus'} {each.label!r}" for each in channels)
    terms = terms.removeprefix("plus ")
    context.note(f"The load is {terms}.")
    is_named = any(test(table.headings[min(columns)]) for test in (unit_in, words.ENERGY, words.POWER, words.IMPORT))
    context.decide("column", terms, asked=asked or meter_column, stated=is_named or len(rows.numeric) == 1)
    if len(channels) == 1 and len(table) == len(channels[0].timed.table):
        check_stated_totals(timed, min(columns), context)
    return channels


def _asked_names(table: Table, column: str | None) -> list[str]:
    if column is None:
        return []
    nets = [heading for heading in table.headings if words.NET(heading)]
    if column == "net" and len(nets) == 1:
        return nets
    return [column] if table.find(column) is not None else list(names_in(column))


def refuse_split_decimals(table: Table, context: Context) -> None:
    if table.separator == "," and any(cell.isdigit() for at in table.overflow for cell in table.samples[at]):
        context.fail(
            "rows have more cells than there are headings, as when commas both separate cells and mark decimals. "
            "Export it with semicolons, or add the missing heading."
        )


def _refuse_gas_and_water(timed: Timed, context: Context) -> None:
    """Tell them by their unit, in a column of its own or in the heading of every amount."""
    table = timed.table
    units = [cell for at in timed.others if words.UNIT(table.headings[at]) for cell in table.samples[at]]
    amounts = [each for each in table.headings if words.ENERGY(each) or words.POWER(each) or unit_in(each)]
    for names in (units, [] if context.options.column else amounts):
        if names and all(words.GAS_OR_WATER_UNIT(name) and not unit_in(name) for name in names):
            context.pass_over(f"it measures gas or water ({listed(names[:1])}). Give the electricity export.")


def _labels(timed: Timed) -> list[int]:
    """Columns that name things. A status names no meter and no channel."""
    table = timed.table
    found = [at for at in timed.others if not table.is_numeric(at) or is_id(table, at) or _numbers_series(timed, at)]
    return [at for at in found if not _is_status(table, at)]


def _numbers_series(timed: Timed, at: int) -> bool:
    """Whether whole numbers tell apart the rows that share a time, as ids do under any heading."""
    heading, sample = timed.table.headings[at], timed.table.samples[at]
    if unit_in(heading) or words.ENERGY(heading) or words.POWER(heading) or words.VALUE(heading):
        return False
    if len(timed.numeric) < 2 or not all(cell.removesuffix(".0").isdigit() for cell in sample):
        return False
    times, column = len(timed.axis) - repeats(timed.axis), timed.table.column(at)
    is_long = 1.5 * times < len(timed.axis) and column.nunique() < 2 * len(timed.axis) / times
    return is_long and repeats(timed.axis, column) <= _RARE * times


def _is_status(table: Table, at: int) -> bool:
    heading = table.headings[at]
    if not words.STATUS(heading) or words.METER(heading) or words.plain(heading).endswith(("code", "source")):
        return False
    return not any(words.is_export(x) or words.TARIFF(x) or words.NOT_ELECTRICITY(x) for x in set(table.samples[at]))


def _one_meter(timed: Timed, context: Context) -> tuple[Timed, list[int]]:
    """The rows of the meter asked for, or the column, where each meter has one."""
    table, wanted = timed.table, context.options.meter
    labels = sorted(_labels(timed), key=lambda at: (not is_id(table, at), "meter" not in table.headings[at].lower()))
    if wanted is not None:
        plain_id = wanted.strip().lstrip("'").removesuffix(".0").casefold()
        for at in labels:
            matches = table.text(at).str.lstrip("'").str.removesuffix(".0").str.casefold() == plain_id
            if matches.any():
                return timed.rows(matches), []
        if (column := table.find(wanted)) is not None:
            return timed, [column]
        if not any(wanted in cell for cell in table.title):
            known = table.text(labels[0]).unique() if labels else [table.headings[at] for at in timed.others]
            refuse = context.pass_over if meter_ids(timed) else context.fail
            refuse(f"there is no meter {wanted!r}. Choose from {listed(known)}.")
    for at in (at for at in labels if (is_id(table, at) and words.METER(table.headings[at])) or is_serial(table, at)):
        ids = table.text(at)
        if 1 < ids.nunique() <= len(ids) / 2:
            spans = pd.Series(timed.axis).groupby(ids.to_numpy()).agg(["min", "max"]).sort_values("min").to_numpy()
            if np.all(spans[1:, 0] >= spans[:-1, 1]):
                context.note(f"The meters {listed(ids.unique())} follow one another, and are read as one.")
            elif not context.options.column or _several_have_a_load(table, ids):
                _ask_for_meter(table.headings[at], ids, context)
    return timed, []


def _several_have_a_load(table: Table, ids: pd.Series) -> bool:
    """In a standard's file, a channel's name does not choose a meter. Export may have a meter of its own."""
    if STREAM not in table.headings:
        return False
    return bool(ids[~table.text(table.headings.index(STREAM)).str.startswith("export")].nunique() > 1)


def meter_ids(timed: Timed) -> dict[str, str]:
    """By heading, the ids that all the rows share."""
    table = timed.table
    shared = [at for at in timed.others if table.is_constant(at) and words.METER(table.headings[at])]
    return {table.headings[at]: table.samples[at][0].strip('="') for at in shared if is_id(table, at)}


def _ask_for_meter(heading: str, ids: pd.Series, context: Context) -> NoReturn:
    names = ids.unique()
    text = f"meters in {heading!r}: {listed(names)}. Pass --meter with one of them."
    if heading == SECTION and names[0] == "table 1":
        text = "tables with the same headings and times, and does not say what each is. "
        text += f"Pass --meter with one of {listed(names)}."
    context.ask("meter", f"it holds {len(names):,} {text}", names[0])


def _rows_labelled(timed: Timed, name: str, context: Context) -> _Groups:
    wanted = f" {words.plain(name)} "
    for at in _labels(timed):
        labels = timed.table.text(at)
        if matching := [x for x in labels.unique()[:_MOST_LABELS_SEARCHED] if wanted in f" {words.plain(x)} "]:
            rows = timed.rows(labels.isin(matching))
            return _streams(rows) or [(rows, name)]
    context.fail(f"there is no column {name!r}. Choose from {listed(timed.table.headings, 30)}.")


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
            context.caution(f"The rows of {listed(unwanted)} are left out.")
            timed = timed.rows(~labels.isin(unwanted))
    return timed


def _imports_and_exports(timed: Timed, wants_net: bool, context: Context) -> tuple[_Groups, _Groups]:
    """The channels to add up, and those to take off."""
    for at in _labels(timed):
        labels = timed.table.text(at)
        names = labels.unique()
        exports = list(filter(words.is_export, names)) if len(names) <= _MOST_CHANNELS else []
        if 0 < len(exports) < len(names):
            if not wants_net:
                context.caution(
                    f"The export rows ({listed(exports)}) are left out; --column net takes them off the load."
                )
            imports = _tariffs(timed.rows(~labels.isin(exports)), context)
            taken_off = _tariffs(timed.rows(labels.isin(exports)), context) if wants_net else []
            return imports, [(rows, f"export {label}") for rows, label in taken_off]
    return _tariffs(timed, context), []


def _tariffs(timed: Timed, context: Context) -> _Groups:
    """Rows that share their times are tariff registers, to be added up, or else meters, to be chosen from."""
    if streams := _streams(timed):
        return streams
    table = timed.table
    splitting = [at for at in _labels(timed) if _splits_time(timed, table.text(at))]
    if not splitting:
        return [(timed, "")]
    at = min(splitting, key=lambda at: (repeats(timed.axis, table.text(at)), not is_id(table, at)))
    labels = table.text(at)
    names = labels.unique()
    totals = [name for name in names if words.TOTAL(name) and not words.TARIFF(name)]
    if len(totals) == 1 and _are_tariffs(table.headings[at], set(names) - set(totals)):
        return _rows_of_each(timed, labels, totals)
    if len(names) <= _MOST_CHANNELS and _are_tariffs(table.headings[at], names):
        return _rows_of_each(timed, labels, names)
    numbers = [table.column(each) for each in timed.numeric if not is_id(table, each)]
    if names[0] == "table 1" and repeats(timed.axis, *numbers) >= 0.9 * repeats(timed.axis):  # one download, twice
        return [(timed, "")]
    _ask_for_meter(table.headings[at], labels, context)


def _are_tariffs(heading: str, labels: Iterable[str]) -> bool:
    return words.TARIFF(heading) or all(map(words.TARIFF, labels))


def repeats(*columns: np.ndarray | pd.Series) -> int:
    """How many rows are the same as an earlier one in all these columns."""
    return int(pd.DataFrame(dict(enumerate(columns))).duplicated().sum())


def _splits_time(timed: Timed, labels: pd.Series) -> bool:
    """Whether several of these labels share the same times, beyond what a clock change explains."""
    if not 1 < labels.nunique() < len(labels):
        return False
    shared = repeats(timed.axis) - repeats(timed.axis, labels)
    second_commonest = int(labels.value_counts().iloc[1])
    if shared <= _LEAST_SHARED * second_commonest:
        return False
    # A flag that marks only the hour repeated in autumn names no second series.
    rarer = (labels != labels.mode()[0]).to_numpy()
    return not (rarer.mean() < _RARE and could_be_clock_changes(timed.axis[rarer]))


def _streams(timed: Timed) -> _Groups:
    """Where a standard says that there are several channels, the rows of each."""
    if STREAM not in timed.table.headings:
        return []
    labels = timed.table.text(timed.table.headings.index(STREAM))
    return _rows_of_each(timed, labels, labels.unique()) if 1 < labels.nunique() <= _MOST_CHANNELS else []


def _rows_of_each(timed: Timed, labels: pd.Series, names: Iterable[str]) -> _Groups:
    return [(timed.rows(labels == name), name) for name in names]


def _counters_in_turn(timed: Timed, label: str, column: int, context: Context) -> _Groups:
    """Where each row shows the counter of the tariff then in force, each counter's rows. Else all the rows."""
    table = timed.table
    for at in _labels(timed) if context.options.cumulative is not False else []:
        seen = set(table.samples[at])
        if 1 < len(seen) <= _MOST_CHANNELS and _are_tariffs(table.headings[at], seen):
            order = np.argsort(timed.axis, kind="stable")
            labels, values = table.text(at), pd.Series(table.numbers(column, context)[order])
            own_changes = values.groupby(labels.to_numpy()[order]).diff()
            each_rises = (own_changes < 0).sum() < _RARE_FALLS * (own_changes > 0).sum()
            if each_rises and (values.diff() < 0).sum() > (own_changes < 0).sum():
                groups = _rows_of_each(timed, labels, labels.unique())
                return [(rows, f"{label} {name}".strip()) for rows, name in groups]
    return [(timed, label)]
