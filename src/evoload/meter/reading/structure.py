"""Bring a table of any shape to a row for each interval."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, Times, has_time, is_clock, is_date
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import SLOTS_IN_A_DAY, Timed, place_slots
from evoload.meter.reading.units import unit_in
from evoload.meter.reading.vocabulary import METER, TARIFF

_DATE_IN_TEXT = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}\.? [^\W\d]{3,9}\.? \d{4}|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
_NOT_THE_DAY = re.compile(r"(?i)creat|export|print|download|generat|updat|erstellt|\bto\b|\bbis\b|\bend\b")
_COUNTS = (*SLOTS_IN_A_DAY, 1440)  # columns in a row that holds a day
_SHORTER = 0.6
"""A table with under this share of another's rows is at a coarser step."""


def plain_table(table: Table, context: Context) -> Table:
    """Make one table with a column of dates, before any time or number is parsed."""
    table = _one_of_side_by_side(table, context)
    if table.columns_of(is_date) or not table.columns_of(is_clock):
        return table
    clock = table.columns_of(is_clock)[0]
    times = table.text(clock)
    is_reading = times.isin([cell for cell in times.unique() if is_clock(cell)]).to_numpy()
    days = [at for at in table.columns if is_date(table.headings[at])]
    if len(days) < 2:
        return _with_dates_from_above(table, is_reading, context)
    context.note("Each column is a day.")
    pairs = {at: table.cells.iloc[is_reading, [clock, at]].set_axis(["time", "value"], axis=1) for at in days}
    cells = pd.concat([pair.assign(date=table.headings[at]) for at, pair in pairs.items()], ignore_index=True)
    return replace(table, headings=[table.headings[clock], "value", "date"], cells=cells, overflow=())


def _one_of_side_by_side(table: Table, context: Context) -> Table:
    """Tables beside one another each open with their own dates. Of one load at two steps, the finer is read."""
    dated = table.columns_of(is_date)
    starts = [at for before, at in pairwise(dated) if any(map(table.is_numeric, range(before + 1, at)))]
    starts = [
        at for at in starts if any(table.is_numeric(later) for later in table.columns[at + 1 :] if later not in dated)
    ]
    if not starts:
        return table
    lead = dated[0]
    rows = {at: int(table.text(at).ne("").sum()) for at in (lead, *starts)}
    starts = [
        at
        for at in starts
        if (table.headings[at] == table.headings[lead] and not table.text(at).equals(table.text(lead)))
        or min(rows[at], rows[lead]) < _SHORTER * max(rows[at], rows[lead])
    ]
    if not starts:
        return table
    spans = [range(first, end) for first, end in pairwise([0, *starts, len(table.headings)])]
    sizes = [rows[at] for at in (lead, *starts)]
    finest = [span for span, size in zip(spans, sizes, strict=True) if size >= _SHORTER * max(sizes)]
    asked = table.find(context.options.column or "")
    if asked is not None and (table.headings.count(context.options.column or "") <= 1 or len(finest) > 1):
        finest = [span for span in spans if asked in span]
    if len(finest) > 1:
        names = [table.name_of(at) for span in finest for at in span if table.is_numeric(at)]
        text = f"it holds {len(spans)} tables side by side. Pass --column with one of {listed(names)}."
        context.ask("column", text, next(iter(names), None))
    (span,) = finest
    context.note(f"Of {len(spans)} tables side by side, that in columns {span[0] + 1} to {span[-1] + 1} is read.")
    headings = [table.name_of(at) if table.name_of(at) == context.options.column else table.headings[at] for at in span]
    return replace(table, headings=headings, cells=table.cells.iloc[:, list(span)], overflow=())


def _with_dates_from_above(table: Table, is_reading: np.ndarray, context: Context) -> Table:
    """Where the rows have only times of day, the date is in the title, or on a row of its own above them."""
    others = table.cells[~is_reading].astype(str).fillna("")
    dates = pd.Series([next(iter(_dates_in(row)), None) for row in others.to_numpy()], others.index, object)
    labelled = (pair for pair in pairwise(("", *table.title)) if not _NOT_THE_DAY.search(" ".join(pair)))
    above = list(dict.fromkeys(_dates_in([cell for _, cell in labelled]) or _dates_in(table.title)))
    if not above and dates.isna().all():
        return table
    if len(above) > 1 and dates.isna().all():
        context.fail(f"its rows have no date, and its title has several: {listed(above)}. Add a column of dates.")
    dates = dates.reindex(table.cells.index).ffill().fillna(above[-1] if above else "")
    context.note("The rows have only times of day, so each takes the date that stands above it.")
    cells = table.cells.assign(**{"date above": dates.astype(str)})
    return replace(table, headings=[*table.headings, "date"], cells=cells).rows(is_reading)


def _dates_in(cells: Sequence[str]) -> list[str]:
    whole = [cell.strip() for cell in cells if is_date(cell) and not has_time(cell)]
    return whole or [found for cell in cells for found in _DATE_IN_TEXT.findall(cell[:200]) if is_date(found)]


def unfold_days(timed: Timed, context: Context) -> Timed:
    """Where each row holds a day, make a row of each of its intervals. Any other table is returned as it is."""
    table = timed.table
    slots = [] if np.any(timed.times.wall % DAY) else _slot_columns(timed)
    if not slots:
        return timed
    count = next(count for count in _COUNTS if count <= len(slots) <= count * 25 // 24)
    slots += [at for at in table.overflow if at not in slots and table.is_numeric(at)][: count * 25 // 24 - len(slots)]
    step = DAY / count
    context.note(f"Each row is a day of {count} intervals.")
    values = pd.concat([table.column(at) for at in slots], ignore_index=True)
    values = values.take(np.arange(len(values)).reshape(len(slots), -1).T.ravel()).reset_index(drop=True)
    unit = next(filter(None, (unit_in(table.headings[at]) for at in [*slots[:1], *timed.others])), "")
    labels = [at for at in timed.others if at not in slots and _is_label(table, at)]
    rows = np.repeat(np.arange(len(table)), len(slots))
    cells = table.cells.iloc[rows, labels].reset_index(drop=True).assign(value=values)
    long = replace(
        table, headings=[*(table.headings[at] for at in labels), f"value {unit}".strip()], cells=cells, overflow=()
    )

    numbers = long.numbers(len(labels), context).reshape(len(table), -1)
    present = ~np.isnan(numbers)
    filled = (len(slots) - np.argmax(present[:, ::-1], axis=1)) * present.any(axis=1)
    slot = np.tile(np.arange(len(slots)), len(table))
    if len(slots) > count:  # extra columns for the 25-hour day may be padded with zeros
        extra = np.nan_to_num(numbers[:, count:])
        filled = np.where(extra.any(axis=1), filled, np.minimum(filled, count))
    wall, elapsed = place_slots(timed.times.wall[rows], slot * step, filled[rows] * step, context)
    starts_at_zero = re.search(r"(?<![\d:])0?0:00", table.headings[slots[0]]) is not None
    if context.options.stamp == "end" and starts_at_zero and "-" not in table.headings[slots[0]]:
        wall = wall - step
    unfolded = Timed(long, Times(wall, timed.times.offset[rows], "start"), frozenset(), elapsed, step)
    is_short = elapsed.reshape(len(table), -1).any(axis=1)
    return unfolded.rows(slot < np.where(is_short, filled, count)[rows])


def _is_label(table: Table, at: int) -> bool:
    return not table.is_numeric(at) or METER(table.headings[at]) or TARIFF(table.headings[at])


def _slot_columns(timed: Timed) -> list[int]:
    """The columns headed by times of day, or by a run of numbers, or by nothing."""
    table = timed.table
    usable = [at for at in table.columns if at not in timed.spent and (table.is_numeric(at) or not table.samples[at])]
    clocked = [at for at in usable if re.search(r"\d[:h.]\d\d|\d ?[AaPp][Mm]", table.headings[at])]
    families: dict[str, list[int]] = {}
    for at in usable:
        if at not in table.overflow and re.search(r"\d", table.headings[at]):
            families.setdefault(re.sub(r"\d+", "", table.headings[at]), []).append(at)
    unnamed = [at for at in families.pop("column ", []) if table.samples[at] and at > max(timed.spent)]
    numbered = [found for name, found in families.items() if not METER(name)]
    for found in (clocked, [at for at in clocked if table.samples[at]], *numbered):
        if any(count <= len(found) <= count * 25 // 24 for count in _COUNTS):
            return found
    return unnamed if len(unnamed) in _COUNTS else []
