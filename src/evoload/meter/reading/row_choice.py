"""Choose the rows that hold the load: one meter's, of electricity, and of each tariff register."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.clock import could_be_clock_changes
from evoload.meter.reading.column_choice import is_id, is_serial
from evoload.meter.reading.context import Context
from evoload.meter.reading.questions import Blank
from evoload.meter.reading.table import SECTION, STREAM, Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import is_energy, unit_column, unit_in
from evoload.meter.reading.vocabulary import is_export

_MOST_CHANNELS = 24
_MOST_LABELS_SEARCHED = 1000
_RARE = 0.1
"""The share of rows under which a label may be a flag."""
_RARE_FALLS = 0.02
"""Falls for each rise, in a counter."""
_LEAST_SHARED = 0.26
"""The share of a label's rows that must have another label's times for the two to be series side by side."""


def _labels(timed: Timed) -> list[int]:
    """Columns that name things. A status names no meter and no channel."""
    table = timed.table
    return [at for at in timed.others if (not table.is_numeric(at) or is_id(table, at)) and not _is_status(table, at)]


def _is_status(table: Table, at: int) -> bool:
    heading = table.headings[at]
    channels = (
        words.is_export(cell) or words.TARIFF(cell) or words.NOT_ELECTRICITY(cell) for cell in set(table.samples[at])
    )
    return (
        words.STATUS(heading)
        and not words.METER(heading)
        and not words.plain(heading).endswith(("code", "source"))
        and not any(channels)
    )


def _names_meters(table: Table, at: int) -> bool:
    return (is_id(table, at) and words.METER(table.headings[at])) or is_serial(table, at)


def _readings_differ(timed: Timed) -> bool:
    """Whether most rows that repeat a time give other numbers. If not, they are one meter's, downloaded twice."""
    table = timed.table
    numbers = table.cells.iloc[:, [at for at in timed.others if table.is_numeric(at) and not is_id(table, at)]]
    rows = numbers.set_axis(range(numbers.shape[1]), axis=1).assign(time=timed.axis)
    return bool(rows.duplicated().sum() < 0.9 * _repeats(timed))


def _repeats(timed: Timed, by: pd.Series | None = None) -> int:
    """How many rows repeat an earlier row's time, or its time and label."""
    keys = pd.DataFrame({"time": timed.axis} | ({} if by is None else {"label": by.to_numpy()}))
    return int(keys.duplicated().sum())


def _splits_time(timed: Timed, labels: pd.Series) -> bool:
    """Whether several of these labels share the same times, beyond what a clock change explains."""
    if not 1 < labels.nunique() < len(labels):
        return False
    shared = _repeats(timed) - _repeats(timed, labels)
    second_commonest = int(labels.value_counts().iloc[1])
    if shared <= _LEAST_SHARED * second_commonest:
        return False
    # A flag that marks only the hour repeated in autumn names no second series.
    rarer = (labels != labels.mode()[0]).to_numpy()
    return not (rarer.mean() < _RARE and could_be_clock_changes(timed.axis[rarer]))


def one_meter(timed: Timed, context: Context) -> tuple[Timed, list[int]]:
    """The rows of the meter asked for, or the column, where each meter has one."""
    table, wanted = timed.table, context.options.meter
    labels = sorted(_labels(timed), key=lambda at: (not is_id(table, at), "meter" not in table.headings[at].lower()))
    if wanted is not None:
        for at in labels:
            matches = (
                table.text(at).str.lstrip("'").str.casefold() == wanted.strip().lstrip("'").casefold()
            ).to_numpy()
            if matches.any():
                return timed.rows(np.flatnonzero(matches)), []
        if (column := table.find(wanted)) is not None:
            return timed, [column]
        if not any(wanted in cell for cell in table.title):
            known = table.text(labels[0]).unique() if labels else [table.headings[at] for at in timed.others]
            refuse = context.pass_over if meter_ids(timed) else context.fail
            refuse(f"there is no meter {wanted!r}. Choose from {listed(known)}.")
    for at in (at for at in labels if _names_meters(table, at)):
        ids = table.text(at)
        if 1 < ids.nunique() <= len(ids) / 2:
            spans = pd.Series(timed.axis).groupby(ids.to_numpy()).agg(["min", "max"]).sort_values("min").to_numpy()
            overlap = np.any(spans[1:, 0] < spans[:-1, 1])
            if overlap and (not context.options.column or _several_have_a_load(timed, ids)):
                _ask_for_meter(table.headings[at], ids, context)
            if not overlap:
                context.note(f"The meters {listed(ids.unique())} follow one another, and are read as one.")
    return timed, []


def _several_have_a_load(timed: Timed, ids: pd.Series) -> bool:
    """In a standard's file, a channel's name does not choose a meter. Export may have a meter of its own."""
    headings = timed.table.headings
    return STREAM in headings and ids[~timed.table.text(headings.index(STREAM)).str.startswith("export")].nunique() > 1


def meter_ids(timed: Timed) -> dict[str, str]:
    """By heading, the ids that all the rows share."""
    table = timed.table
    shared = [at for at in timed.others if len(set(table.samples[at])) == 1 and words.METER(table.headings[at])]
    return {table.headings[at]: table.samples[at][0].strip('="') for at in shared if is_id(table, at)}


def refuse_gas_and_water(timed: Timed, context: Context) -> None:
    """By the unit, in a column of its own or in the heading of every amount."""
    table = timed.table
    units = [cell for at in timed.others if words.UNIT(table.headings[at]) for cell in table.samples[at]]
    amounts = [each for each in table.headings if words.ENERGY(each) or words.POWER(each) or unit_in(each)]
    for names in (units, [] if context.options.column else amounts):
        if names and all(words.GAS_OR_WATER_UNIT(name) and not unit_in(name) for name in names):
            context.pass_over(f"it measures gas or water ({listed(names[:1])}). Give the electricity export.")


def _ask_for_meter(heading: str, ids: pd.Series, context: Context) -> None:
    if heading == SECTION and ids.iloc[0] == "table 1":
        context.ask(
            f"it holds {ids.nunique():,} tables with the same headings and times, and does not say what each is. "
            f"Pass --meter with one of {listed(ids.unique())}.",
            "meter",
            Blank("METER"),
            ids.iloc[0],
        )
    context.ask(
        f"it holds {ids.nunique():,} meters in {heading!r}: {listed(ids.unique())}. Pass --meter with one of them.",
        "meter",
        Blank("METER"),
        ids.iloc[0],
    )


def row_groups(timed: Timed, asked: list[str], wants_net: bool, context: Context) -> list[tuple[Timed, str, int]]:
    """Rows, label and sign of each channel, where channels take turns in rows or blocks."""
    if asked:
        named = [(_rows_labelled(timed, name, context), name) for name in asked]
        return [(part, own or name, 1) for rows, name in named for part, own in _streams(rows) or [(rows, "")]]
    groups = [(_electricity_only(timed, context), "", 1)]
    for at in _labels(timed):
        rows, labels = groups[0][0], groups[0][0].table.text(at)
        names = labels.unique()
        exports = [name for name in names if is_export(name)] if len(names) <= _MOST_CHANNELS else []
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


def _rows_labelled(timed: Timed, name: str, context: Context) -> Timed:
    for at in _labels(timed):
        labels = timed.table.text(at)
        wanted = f" {words.plain(name)} "
        matching = [label for label in labels.unique()[:_MOST_LABELS_SEARCHED] if wanted in f" {words.plain(label)} "]
        if matching:
            return timed.rows(np.flatnonzero(labels.isin(matching).to_numpy()))
    timed.table.fail_for_lack_of(name, context)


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
    if streams := _streams(timed):
        return streams
    table = timed.table
    splitting = [at for at in _labels(timed) if _splits_time(timed, table.text(at))]
    if not splitting:
        return [(timed, "")]
    at = min(splitting, key=lambda at: (_repeats(timed, table.text(at)), not is_id(table, at)))
    labels = table.text(at)
    names = labels.unique()
    totals = [name for name in names if words.TOTAL(name) and not words.TARIFF(name)]
    if len(totals) == 1 and (words.TARIFF(table.headings[at]) or sum(map(words.TARIFF, names)) == len(names) - 1):
        return _rows_of_each(timed, labels, totals)
    if len(names) > _MOST_CHANNELS or not (words.TARIFF(table.headings[at]) or all(map(words.TARIFF, names))):
        if names[0] == "table 1" and not _readings_differ(timed):
            return [(timed, "")]
        _ask_for_meter(table.headings[at], labels, context)
    return _rows_of_each(timed, labels, names)


def _streams(timed: Timed) -> list[tuple[Timed, str]]:
    """Where a standard says that there are several channels, the rows of each."""
    if STREAM not in timed.table.headings:
        return []
    labels = timed.table.text(timed.table.headings.index(STREAM))
    return _rows_of_each(timed, labels, labels.unique()) if 1 < labels.nunique() <= _MOST_CHANNELS else []


def _rows_of_each(timed: Timed, labels: pd.Series, names: Iterable[str]) -> list[tuple[Timed, str]]:
    return [(timed.rows(np.flatnonzero((labels == name).to_numpy())), name) for name in names]


def counters_in_turn(timed: Timed, column: int, context: Context) -> list[tuple[Timed, str]]:
    """Where each row shows the counter of the tariff then in force, each counter's rows. Else all the rows."""
    table = timed.table
    for at in _labels(timed) if context.options.cumulative is not False else []:
        seen = set(table.samples[at])
        if not 1 < len(seen) <= _MOST_CHANNELS or not (
            words.TARIFF(table.headings[at]) or all(map(words.TARIFF, seen))
        ):
            continue
        order = np.argsort(timed.axis, kind="stable")
        labels, values = table.text(at), pd.Series(table.numbers(column, context)[order])
        own_changes = values.groupby(labels.to_numpy()[order]).diff()
        each_rises = (own_changes < 0).sum() < _RARE_FALLS * (own_changes > 0).sum()
        if each_rises and (values.diff() < 0).sum() > (own_changes < 0).sum():
            return _rows_of_each(timed, labels, labels.unique())
    return [(timed, "")]
