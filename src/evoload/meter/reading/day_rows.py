"""Tables with a row for each day and a column for each interval, or the other way round."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, Times, is_clock, is_date
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import SLOTS_IN_A_DAY, Timed, place_slots
from evoload.meter.reading.units import unit_in
from evoload.meter.reading.vocabulary import METER, TARIFF

_COUNTS = (*SLOTS_IN_A_DAY, 1440)


def stack_date_columns(table: Table, context: Context) -> Table:
    """A row for each interval, from a column of times and a column for each day. Any other table is left as it is."""
    days = [at for at in table.columns if is_date(table.headings[at])]
    if len(days) < 2 or any(table.mostly(at, is_date) for at in table.columns):
        return table
    clock = next((at for at in table.columns if table.mostly(at, is_clock)), None)
    if clock is None:
        return table
    context.note("Each column is a day.")
    timed = np.flatnonzero(table.text(clock).map(is_clock).to_numpy(bool))
    cells = pd.concat(
        [
            table.cells.iloc[timed, [clock, at]].set_axis(["time", "value"], axis=1).assign(date=table.headings[at])
            for at in days
        ],
        ignore_index=True,
    )
    return replace(table, headings=[table.headings[clock], "value", "date"], cells=cells, overflow=())


def unfold_days(timed: Timed, context: Context) -> Timed:
    """A row for each interval. Any other table is returned as it is."""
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

    present = ~np.isnan(long.numbers(len(labels), context)).reshape(len(table), -1)
    filled = (len(slots) - np.argmax(present[:, ::-1], axis=1)) * present.any(axis=1)
    slot = np.tile(np.arange(len(slots)), len(table))
    if len(slots) > count:  # extra columns for the 25-hour day may be padded with zeros
        extra = np.nan_to_num(long.numbers(len(labels), context)).reshape(len(table), -1)[:, count:]
        filled = np.where(extra.any(axis=1), filled, np.minimum(filled, count))
    wall, elapsed = place_slots(timed.times.wall[rows], slot * step, filled[rows] * step, context)
    starts_at_zero = re.search(r"(?<![\d:])0?0:00", table.headings[slots[0]]) is not None
    if context.options.stamp == "end" and starts_at_zero and "-" not in table.headings[slots[0]]:
        wall = wall - step
    unfolded = Timed(long, Times(wall, timed.times.offset[rows], "start"), frozenset(), elapsed, step)
    is_short = elapsed.reshape(len(table), -1).any(axis=1)
    return unfolded.rows(np.flatnonzero(slot < np.where(is_short, filled, count)[rows]))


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
