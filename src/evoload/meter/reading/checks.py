"""Checking what was read against the rest of the file, and setting aside rows that are no readings."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.wording import counted
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.clock import show
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import in_kilos, unit_in

_AGREEMENT = 0.01  # the share by which two sums may differ, since files round their figures
_LEAST_PARTS = 4  # readings in a total
_OUTSIZED = 8  # a row of so many times the largest readings is no reading
_FILLER_RUN, _LONGEST_FILLER = 6, 60  # repeats that make a rhythm, and rows from one of its readings to the next
_MOST_TOTALS = 20_000  # each is compared with many sums
_LEAST_ROWS = 24  # fewer readings may be level, or rise, by chance
_MOST_KW = 2e9
"""More than any national grid carries."""
_LONGEST_RISE = 12 * 3600
"""Seconds for which a true load may stay level or go on rising, as it does in a morning."""
_THOUSAND = (2.6, 3.4)  # powers of ten
_JUMPS_TRIED = 20
_AMOUNT = re.compile(r"\b(\d[\d.,' ]*) ?([kMG]?Wh)\b")


def check_stated_totals(timed: Timed, column: int, context: Context) -> None:
    """Rows of totals, and a total in the title or the heading, must be the sum of the column."""
    table, heading = timed.table, timed.table.headings[column]
    written = [] if timed.totals is None else [str(cell) for cell in timed.totals.iloc[:, column].dropna()]
    rows = _as_numbers(written, table, column, context)
    titles = [" ".join(pair) for pair in pairwise((*table.title, "")) if words.TOTAL(pair[0])]
    # '1000 kWh' and '0.1 kWh' are units, and no totals.
    amounts = [
        figure.strip()
        for figure, unit in _AMOUNT.findall("\n".join([heading, *titles]))
        if not re.fullmatch(r"0?[.,]?0*1[0., ]*", figure) and unit_in(heading) in (None, unit)
    ]
    if not len(rows) and not amounts:
        return
    found = float(np.nansum(table.numbers(column, context.quiet())))
    # Rows of totals may be of each day, of the whole, or of both.
    stated = [rows.sum(), rows.sum() / 2, rows[0], rows[-1]] if len(rows) else []
    stated.extend(_as_numbers(amounts, table, column, context))
    if any(_agree(each, found) for each in stated):
        context.note(f"{heading!r} adds up to the total that the file states.")
    elif stated:
        context.doubt(
            "total",
            f"the file states a total of {stated[0]:,.6g}, and {heading!r} adds up to {found:,.6g}. It may be cut "
            "short, or the total may be of something else.",
        )


def check_register_beside(timed: Timed, column: int, kwh: np.ndarray, context: Context) -> None:
    """A register in another column must rise by the energy of the rows, or by that of all but the first or the last."""
    table, amounts = timed.table, np.nan_to_num(kwh)
    rises = {}
    for at in timed.numeric:
        heading = table.headings[at]
        if at != column and words.REGISTER(heading) and not words.is_export(heading) and not words.NOT_LOAD(heading):
            readings = pd.Series(table.numbers(at, context.quiet())).dropna().to_numpy()
            if len(readings) > _LEAST_PARTS and np.all(np.diff(readings) >= 0):
                rises[heading] = float(in_kilos(readings[-1] - readings[0], unit_in(heading) or "kWh"))
    if not any(rises.values()) or "unit" in (each.name for each in context.questions):
        return
    sums = amounts.sum() - np.array([0, amounts[0], amounts[-1]])
    if any(_agree(rise, each) for rise in (*rises.values(), sum(rises.values())) for each in sums):
        context.note("The readings agree with the register beside them.")
    else:
        name = max(rises, key=rises.__getitem__)
        context.doubt(
            "register",
            f"the register {name!r} rises by {rises[name]:,.6g} kWh, and the readings come to {sums[0]:,.6g} kWh. "
            "--unit or --column may be needed.",
        )


def check_one_unit(starts: np.ndarray, values: np.ndarray, heading: str, context: Context) -> None:
    """A load whose low, middle and high values all move by a thousand times has had its unit changed."""
    is_sized = np.abs(values) > 0
    if heading == "load_kw":  # in evoload's own layout, the screen sets such readings aside
        return None
    times, sizes = starts[is_sized], np.log10(np.abs(values[is_sized]))
    if not len(sizes) or np.ptp(sizes) < _THOUSAND[0]:
        return None
    for at in np.argsort(-np.abs(np.diff(sizes)))[:_JUMPS_TRIED] + 1:
        first, last = np.searchsorted(times, times[at] + np.array([-1, 1]) * 7 * DAY)
        sides = sizes[first:at], sizes[at:last]
        has_a_day_each_side = min(times[at] - times[0], times[-1] - times[at]) >= DAY
        if has_a_day_each_side and all(len(side) >= 7 and np.ptp(side) for side in sides):
            shifts = np.abs(np.subtract(*(np.quantile(side, [0.1, 0.5, 0.9]) for side in sides)))
            if np.all((shifts > _THOUSAND[0]) & (shifts < _THOUSAND[1])):
                text = f"the unit of {heading!r} seems to change by a thousand times at {show(times[at])} UTC."
                return context.doubt("unit-change", f"{text} Split the file there, and give each part its unit.")


def check_load(kw: np.ndarray, step: float, options: ReadingOptions, is_certain: bool, context: Context) -> None:
    """Doubt what a load hardly ever does. The `options` are those of the newest file.

    The rise of a register, and the channel of a standard's file, are certain to be a load.
    """
    kw = kw[~np.isnan(kw)]
    if len(kw) >= _LEAST_ROWS and len(kw) * step > _LONGEST_RISE and not is_certain:
        if np.ptp(kw) == 0 and options.column is None:
            text = f"every reading is {kw[0]:,.6g} kW, so this may be no load. --column chooses another column."
            context.doubt("constant", text)
        elif np.ptp(kw) > 0 and np.all(np.diff(kw) >= 0) and options.cumulative is None:
            text = (
                "the load never falls. If it is a register that counts up, pass --cumulative and --unit kWh; if not, "
                "pass --no-cumulative."
            )
            context.doubt("never-falls", text, "cumulative")
    if len(kw) and (size := float(np.median(np.abs(kw)))) > _MOST_KW:
        text = f"a usual load of {size / 1000:,.0f} MW is hard to believe. --unit or --column may be needed."
        context.doubt("size", text)


def readings_among(timed: Timed, values: np.ndarray, context: Context) -> np.ndarray:
    """Which rows are readings or true gaps: not totals, fillers, or a row that only opens the file."""
    kept = ~_totals(timed.axis, values, context) & ~_fillers(timed.axis, values, context)
    opens = len(values) > _LEAST_PARTS and np.isnan(values[0]) and not np.isnan(values[[1, -1]]).any()
    if opens and timed.step is None and timed.times.marks != "start" and not np.any(timed.times.wall[[0, -1]] % DAY):
        kept[0] = np.diff(timed.axis[:2])[0] >= DAY or context.options.stamp == "start"
    return kept


def _totals(axis: np.ndarray, values: np.ndarray, context: Context) -> np.ndarray:
    """A row that shares its time with a reading, and is the sum of the readings from there on or up to there."""
    found, sizes = np.zeros(len(axis), bool), np.abs(values)
    if np.all(np.diff(axis) > 0):
        return found
    order = np.lexsort((sizes, axis))
    order = order[~np.isnan(sizes[order])]
    is_first = np.diff(axis[order], prepend=-np.inf) > 0
    own, extra = order[is_first], order[~is_first]
    if not 0 < len(extra) <= min(_MOST_TOTALS, len(own) / _LEAST_PARTS):
        return found
    sums, unmatched = np.append(0, np.cumsum(sizes[own])), 0
    outsized = sizes[extra] > _OUTSIZED * max(np.quantile(sizes[own], 0.99), 1e-12)
    for row, at, is_outsized in zip(extra, np.searchsorted(axis[own], axis[extra]), outsized, strict=True):
        # A total spans whole days, or the whole file.
        ends = np.flatnonzero((axis[own] - axis[row]) % DAY == 0) if len(extra) * len(own) < 1e8 else np.array([at])
        spans = [(at, np.append(ends, len(own))), (at + 1, np.append(ends + 1, 0))]
        parts = np.concatenate(
            [np.abs(sums[last] - sums[first])[np.abs(last - first) >= _LEAST_PARTS] for first, last in spans]
        )
        found[row] = sizes[row] > sizes[own[at]] and np.any(np.abs(parts - sizes[row]) <= _AGREEMENT / 5 * sizes[row])
        if is_outsized and not found[row]:
            unmatched += 1
            found[row] = True
    text = f"{counted(unmatched, 'row')} that look like totals are left out, but the readings do not add up to them."
    if unmatched and context.bad_rows is not None:
        context.leave_out(text)
    elif unmatched:
        context.doubt("subtotals", text)
    elif found.any():
        context.caution(
            f"{counted(int(found.sum()), 'total')} among the readings left out. The readings add up to them."
        )
    return found


def _fillers(axis: np.ndarray, values: np.ndarray, context: Context) -> np.ndarray:
    """Empty rows in a steady rhythm, as where readings of 30 minutes stand in a table of 15."""
    blank, found = np.isnan(values), np.zeros(len(values), bool)
    if blank.sum() < _FILLER_RUN or len(present := np.flatnonzero(~blank)) <= _FILLER_RUN:
        return found
    gaps = np.diff(present)
    runs = np.cumsum(np.diff(gaps, prepend=0) != 0)
    steady = (np.bincount(runs)[runs] >= _FILLER_RUN) & (gaps > 1) & (gaps <= _LONGEST_FILLER)
    steady &= np.diff(axis[present]) <= 3600 * 3  # a reading each day among empty hours is a total, or a fault
    if steady.sum() < len(gaps) / 4:
        return found
    if steady.mean() > 0.8 and gaps.min() > 1:
        found = blank.copy()
    found[present[0] : present[-1]] |= np.repeat(steady, gaps) & blank[present[0] : present[-1]]
    context.note(f"{counted(int(found.sum()), 'empty row')} in a steady rhythm only fill the table, and are no gaps.")
    return found


def _agree(one: float, other: float) -> bool:
    return abs(one - other) <= _AGREEMENT * max(abs(one), abs(other))


def _as_numbers(cells: list[str], table: Table, column: int, context: Context) -> np.ndarray:
    """Cells that are read with the column's own decimal mark."""
    if not cells:
        return np.zeros(0)
    beside = pd.Series([*cells, *table.samples[column]], dtype=str)
    values = table.numbers(column, context.quiet(), beside)[: len(cells)]
    return values[~np.isnan(values)]
