"""Find the time: which columns hold it, and what they say for each row."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.core.wording import counted, listed
from evoload.meter.grid import on_clock
from evoload.meter.reading import dates
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context, Stamp
from evoload.meter.reading.dates import DAY, Times, has_time, is_clock, is_date
from evoload.meter.reading.numbers import is_number
from evoload.meter.reading.table import Table

SLOTS_IN_A_DAY = (24, 48, 96, 144, 288)
_LATEST_SLOT = 300
"""The last five minutes of a 25-hour day. A greater number is a time like 1330."""
_LATEST_YEAR = 2200  # a greater number is no part of a date
_FEW_ROWS, _FEW_ROWS_SHARE = 5, 0.05
"""Readings without a time are left out up to this number or this share, whichever is more."""


@dataclass(frozen=True)
class Timed:
    """A table whose every row has a time."""

    table: Table
    times: Times
    spent: frozenset[int]
    """The columns that say when, and so hold neither load nor labels."""
    elapsed: np.ndarray | None = None
    """Seconds that have really passed since `times.wall`, where a file numbers the slots of 23- and 25-hour days."""
    step: float | None = None
    totals: pd.DataFrame | None = None
    """The cells of the rows that call themselves totals."""
    timeless: int = 0
    """How many of the table's rows were left out for having no time."""

    def rows(self, chosen: np.ndarray | pd.Series) -> "Timed":
        """By their places, or by a mask."""
        chosen = np.asarray(chosen)
        times = replace(self.times, wall=self.times.wall[chosen], offset=self.times.offset[chosen])
        elapsed = None if self.elapsed is None else self.elapsed[chosen]
        return replace(self, table=self.table.rows(chosen), times=times, elapsed=elapsed)

    @cached_property
    def axis(self) -> np.ndarray:
        """Seconds in UTC where the file says how, and else on its own clock."""
        return self.times.wall - np.nan_to_num(self.times.offset) + (0 if self.elapsed is None else self.elapsed)

    @property
    def holds_days(self) -> bool:
        """Whether each row stands for a day. A single row at midnight does only if it shows no time of day."""
        wall, written = self.times.wall, [self.table.samples[at] for at in self.spent]
        is_bare = len(written) == 1 and not any(map(has_time, written[0]))
        return self.elapsed is None and not np.any(wall % DAY) and (np.ptp(wall) > 0 or is_bare)

    @cached_property
    def others(self) -> list[int]:
        """The columns that hold something, and no time."""
        return [at for at in self.table.columns if at not in self.spent and self.table.samples[at]]

    @cached_property
    def numeric(self) -> list[int]:
        return [at for at in self.others if self.table.is_numeric(at)]


def find_times(table: Table, context: Context) -> Timed:
    dated = [at for at in table.columns_of(is_date) if not _is_long_id(table, at)]
    clocks = [at for at in table.columns_of(is_clock) if at not in dated]
    lengths = {at for at in clocks if words.DURATION(table.headings[at]) and len(set(table.samples[at])) <= 3}
    clocks = [at for at in clocks if at not in lengths]
    if dated:
        candidates = (_start_of_one_day(table, dated) if clocks else []) or dated
        most = max(len(set(table.samples[at])) for at in candidates)
        chosen = max(candidates, key=lambda at: _merit(table, at, bool(clocks), most))
        times = dates.parse_stamps(table.column(chosen), context)
        spent = set(dated)
    else:
        chosen, times, spent = _from_numbers(table, context)
    timed = Timed(table, _with_heading(times, table.headings[chosen]), frozenset(spent | set(clocks) | lengths))
    if not np.any(np.nan_to_num(times.wall) % DAY):
        timed = _with_time_of_day(timed, chosen, clocks, context)
    return _without_timeless_rows(_with_offsets_beside(timed), chosen, context)


def _with_offsets_beside(timed: Timed) -> Timed:
    """A column may give each row's offset, or say for each whether it is CET or CEST."""
    table = timed.table
    for at in (at for at in timed.others if words.ZONE(table.headings[at]) and np.isnan(timed.times.offset).all()):
        offset = dates.parse_clocks("00:00 " + table.text(at)).offset
        if not np.isnan(offset).any() and (np.ptp(offset) or not table.samples[at][0].isalpha()):
            return replace(timed, times=replace(timed.times, offset=offset), spent=timed.spent | {at})
    return timed


def _is_long_id(table: Table, at: int) -> bool:
    """A column of plain digits counts as dates only where its heading allows."""
    heading = table.headings[at]
    return table.samples[at][0].isdigit() and at > 0 and not words.TIME(heading) and not heading.startswith("column ")


def _start_of_one_day(table: Table, dated: list[int]) -> list[int]:
    """In a file of one day, only the end date varies, at the last midnight. The start date is the one to use."""
    ends = [at for at in dated if _marks_end(table.headings[at]) and len(set(table.samples[at])) == 2]
    rest = [at for at in dated if at not in ends]
    if not ends or not all(map(table.is_constant, rest)):
        return []
    return [at for at in rest if words.START(table.headings[at]) and table.samples[at][0] in table.samples[ends[0]]]


def _merit(table: Table, at: int, has_clocks: bool, most_distinct: int) -> tuple[bool, ...]:
    """Highest for the best column of dates: it varies, is no time of issue, has times, starts and an offset."""
    heading, sample = table.headings[at], table.samples[at]
    timed = any(map(has_time, sample[:20])) and len({cell[-8:] for cell in sample}) > 1
    certain = words.UTC(heading) or bool(re.search(r"(Z|[+-]\d\d:?\d\d)$", sample[0]) and ":" in sample[0])
    is_own = not words.ISSUED(heading) and 2 * len(set(sample)) > most_distinct
    return len(set(sample)) > 1, is_own, timed or has_clocks, not _marks_end(heading), certain


def _marks_end(heading: str) -> bool:
    return words.END(heading) and not re.search(r"(?i)start|begin|from|von", heading)


def _with_heading(times: Times, heading: str) -> Times:
    """Add what a heading like 'End (UTC+1)' says."""
    if words.UTC(heading) and np.isnan(times.offset).all():
        shift = re.search(r"(?i)(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", heading)
        seconds = int(f"{shift[1]}1") * (3600 * int(shift[2]) + 60 * int(shift[3] or 0)) if shift else 0
        times = replace(times, offset=np.full(len(times.wall), float(seconds)))
    marks: Stamp | None = "end" if _marks_end(heading) else "start" if words.START(heading) else None
    return replace(times, marks=times.marks or marks)


def _from_numbers(table: Table, context: Context) -> tuple[int, Times, set[int]]:
    """Unix time, Excel's day numbers, or a column each for year, month and day."""
    numeric = table.columns_of(is_number)
    parts = {
        name: at for at in numeric[::-1] for name, test in words.CALENDAR_PARTS.items() if test(table.headings[at])
    }
    if parts.keys() >= {"year", "month", "day"}:
        values = {name: table.numbers(at, context) for name, at in parts.items() if name != "minute"}
        days = pd.to_datetime(pd.DataFrame(values).where(lambda part: part.abs() < _LATEST_YEAR), errors="coerce")
        return parts["day"], dates.parse_stamps(days, context), {parts[name] for name in values}
    named = [at for at in numeric if words.TIME(table.headings[at]) or words.END(table.headings[at])]
    for at in sorted(named, key=lambda at: _marks_end(table.headings[at])) or numeric[:1]:
        if times := dates.from_numbers(table.numbers(at, context.quiet())):
            if np.isnan(times.offset).all():
                context.note(f"{table.headings[at]!r} is read as Excel's day numbers.")
            return at, times, {at, *named}
    context.fail(f"found no column of dates among {listed(table.headings)}. Write them like 2024-06-01 13:00.")


def _with_time_of_day(timed: Timed, chosen: int, clocks: list[int], context: Context) -> Timed:
    """Dates alone are completed by a column of times, or of numbered hours or intervals."""
    table, times = timed.table, timed.times
    if clocks:
        at = min(clocks, key=lambda at: _clock_rank(table.headings[at], distance=abs(at - chosen)))
        clock = _with_heading(dates.parse_clocks(table.column(at)), table.headings[at])
        if counted_hours := _with_counted_hours(timed, at, context):
            return counted_hours
        times = _dates_carried_down(times, table, chosen)
        offset = np.where(np.isnan(clock.offset), times.offset, clock.offset)
        return replace(timed, times=Times(times.wall + clock.wall, offset, clock.marks or times.marks))
    slots = [at for at in timed.numeric if _names_slots(table.headings[at])]
    if not slots or len(timed.others) >= SLOTS_IN_A_DAY[0] or not pd.Series(times.wall).duplicated().any():
        return timed
    return _with_numbered_slots(timed, slots, context)


def _dates_carried_down(times: Times, table: Table, at: int) -> Times:
    """Where only a day's first row gives the date, the rows below it are of that day."""
    if np.isnan(times.wall).mean() <= 0.5:
        return times
    blank = (table.text(at) == "").to_numpy()
    last_dated = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    return replace(times, wall=times.wall[last_dated], offset=times.offset[last_dated])


def _with_counted_hours(timed: Timed, at: int, context: Context) -> Timed | None:
    """Where 01:00 to 24:00 count the day's hours, and so run to 23:00 in spring and to 25:00 in autumn."""
    if not all(re.fullmatch(r"\d\d?:00(:00)?", cell) for cell in timed.table.samples[at] if is_clock(cell)):
        return None
    hour = pd.to_numeric(timed.table.text(at).str.extract(r"^(\d\d?):00(?::00)?$")[0]).to_numpy(float, na_value=np.nan)
    if 0 in hour or not 24 <= np.nan_to_num(hour).max() <= 25:
        return None
    last = pd.Series(hour).groupby(timed.times.wall).transform("max").to_numpy()
    wall, elapsed = place_slots(timed.times.wall, (hour - 1) * 3600, last * 3600, context)
    if not np.any(elapsed > 0):
        return None
    context.note(f"{timed.table.headings[at]!r} numbers the hours of each day from 1.")
    return Timed(timed.table, Times(wall, timed.times.offset, "start"), timed.spent, elapsed, 3600.0)


def _clock_rank(heading: str, distance: int) -> tuple[bool, bool, int]:
    """Lowest for the best column of times: a start, no duration, and near the date."""
    return _marks_end(heading), words.DURATION(heading), distance


def _names_slots(heading: str) -> bool:
    return words.SLOT(heading) and len(words.plain(heading).split()) <= 2 and not words.ENERGY(heading)


def _seconds_into_day(number: np.ndarray, minutes: np.ndarray | float) -> np.ndarray | None:
    """Where numbers are times of day; None where they count the day's intervals."""
    low, high = np.nanmin(number), np.nanmax(number)
    if high <= 1 and np.nanmax(number % 1) > 0:
        return np.round(number * 1440) * 60  # a spreadsheet's fraction of a day
    if high > _LATEST_SLOT:
        return number // 100 * 3600 + number % 100 * 60  # 1330 for 13:30
    if low != 0 or high > 24:
        return None
    if np.nanmax(number * 100 % 25):
        return number // 1 * 3600 + np.round(number % 1 * 100) * 60 + minutes * 60  # 13.30 for 13:30
    return number * 3600 + minutes * 60  # 13 or 13.5


def _slot_numbers(table: Table, slots: list[int], context: Context) -> tuple[np.ndarray, list[int]]:
    """Each row's number in its day, and the columns that give it: one, or an hour and an interval within the hour."""

    def numbers(at: int) -> np.ndarray:
        unmarked = table.text(at).str.replace(r"^(\d\d?) ?[*A-Za-z]$", r"\1", regex=True)  # 02X, the repeated hour
        return table.numbers(at, context, unmarked)

    first = numbers(slots[0])
    if len(slots) > 1 and np.nanmax(first) <= 25:
        part = numbers(slots[1])
        parts = set(part[~np.isnan(part)])
        if len(parts) * 24 in SLOTS_IN_A_DAY[1:] and parts == set(range(1, len(parts) + 1)):
            return (first - (np.nanmin(first) > 0)) * len(parts) + part, slots[:2]
    return first, slots[:1]


def _with_numbered_slots(timed: Timed, slots: list[int], context: Context) -> Timed:
    table, times = timed.table, timed.times
    number, used = _slot_numbers(table, slots, context)
    heading, spent = " and ".join(table.headings[at] for at in used), timed.spent | set(used)
    low, high = np.nanmin(number), np.nanmax(number)
    minutes = [each for each in timed.others if words.CALENDAR_PARTS["minute"](table.headings[each])]
    seconds = _seconds_into_day(number, table.numbers(minutes[0], context) if minutes else 0)
    if seconds is not None:
        clock = replace(times, wall=times.wall + seconds, marks="end" if DAY in seconds else None)
        return replace(timed, times=_with_heading(clock, heading), spent=spent | set(minutes))
    count = next((count for count in SLOTS_IN_A_DAY if high <= count * 25 / 24), SLOTS_IN_A_DAY[-1])
    step = DAY / count
    context.note(f"{heading!r} numbers the {count} intervals of each day from {low:g}.")
    last = pd.Series(number).groupby(times.wall).transform("max").to_numpy() + (low == 0)
    wall, elapsed = place_slots(times.wall, (number - (low > 0)) * step, last * step, context)
    return Timed(table, Times(wall, times.offset, "start"), spent, elapsed, step)


def place_slots(
    midnight: np.ndarray, since: np.ndarray, filled: np.ndarray, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """The `wall` and `elapsed` seconds of intervals that are numbered within their day, `since` its midnight.

    On a day of 23 or 25 hours whose intervals have `filled` just that long, the numbers count real time.
    """
    days, where = np.unique(np.nan_to_num(midnight), return_inverse=True)
    edges = on_clock(pd.DatetimeIndex(np.concatenate([days, days + DAY]).astype("datetime64[s]")), context.zone)
    length = np.diff(edges.as_unit("s").asi8.reshape(2, -1), axis=0)[0][where]
    if np.any(filled > np.maximum(length, DAY)):
        text = "a day has more intervals than 24 hours hold. Pass the --timezone whose clocks go back on that day."
        context.ask_later("timezone", text, "UTC")
    real = (length != DAY) & (filled == length)
    return np.where(real, midnight, midnight + since), np.where(real, since, 0.0)


def _without_timeless_rows(timed: Timed, chosen: int, context: Context) -> Timed:
    """Footers and empty rows go quietly. Rows that hold a number are counted, and many of them are an error."""
    timeless = np.isnan(dates.in_range(timed.axis))
    if not timeless.any():
        return timed
    if timeless.all():
        context.fail(
            f"none of the times in {timed.table.headings[chosen]!r} can be read. Write them like 2024-06-01 13:00."
        )
    dropped = timed.table.cells[timeless].astype(str).fillna("")
    holds_number = np.zeros(len(dropped), bool)
    for at in timed.numeric:
        holds_number |= dropped.iloc[:, at].map(is_number).to_numpy(bool)
    is_total = holds_number.copy()
    is_total[holds_number] = [any(map(words.TOTAL, row)) for row in dropped[holds_number].to_numpy()]
    if is_total.any():
        context.caution(f"{counted(int(is_total.sum()), 'row')} of totals left out.")
        timed = replace(timed, totals=dropped[is_total])
    lost = dropped[holds_number & ~is_total]
    examples = listed(lost.iloc[:, sorted(timed.spent)].head(2).agg(" ".join, axis=1)) if len(lost) else ""
    if context.bad_rows is None and len(lost) > max(_FEW_ROWS, _FEW_ROWS_SHARE * len(timeless)):
        context.fail(
            f"{counted(len(lost), 'row')} have a time that cannot be read, like {examples}. Write all times alike."
        )
    if len(lost):
        context.leave_out(f"{counted(len(lost), 'row')} without a readable time, like {examples}, left out.")
    return replace(timed, timeless=len(dropped)).rows(~timeless)
