"""From a channel's rows to intervals in UTC with their mean kW."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evoload.core.wording import counted
from evoload.meter.grid import on_clock
from evoload.meter.reading import units
from evoload.meter.reading.channels import Channel
from evoload.meter.reading.checks import check_one_unit, check_register_beside, readings_among
from evoload.meter.reading.clock import Placed, newest_of_repeats, note_clock_changes, to_utc, usual_gap, without_strays
from evoload.meter.reading.context import Context, Layout, Stamp
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.numbers import without_codes
from evoload.meter.reading.registers import energy_between, is_cumulative
from evoload.meter.reading.steps import ROWS_TO_SHOW_A_STEP, measure_spacing, note_spacing
from evoload.meter.reading.summer_time import offsets_on_clock, watch_clock
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.vocabulary import TARIFF, UTC


@dataclass(frozen=True)
class Intervals:
    """In order of time, in seconds."""

    starts: np.ndarray
    lengths: np.ndarray
    kw: np.ndarray
    step: float
    regular: bool = True

    @property
    def times(self) -> np.ndarray:
        return self.starts


@dataclass(frozen=True)
class Register:
    """A counter's readings in kWh, at moments in UTC."""

    times: np.ndarray
    readings: np.ndarray


@dataclass(frozen=True)
class Series:
    """What one channel of one file holds."""

    channel: Channel
    content: Intervals | Register
    timed: Timed
    rows: np.ndarray
    """The row of `timed` behind each interval or reading."""


def running_forwards(timed: Timed, context: Context) -> Timed:
    """Rows in the order they were measured, without strays, and with 00:00 at the end of a day read as 24:00."""
    changes = np.diff(timed.axis)
    kept = np.flatnonzero(without_strays(timed.axis, context))
    if np.sum(changes < 0) > 2 * np.sum(changes > 0):
        timed, changes = timed.rows(kept[::-1]), -changes
    elif len(kept) < len(timed.table):
        timed = timed.rows(kept)
    wall = timed.times.wall
    midnight = wall % DAY == 0
    closing = midnight & (np.diff(wall // DAY, prepend=np.nan) == 0) & (np.roll(wall, 1) % DAY >= DAY - 3600)
    if closing.sum() > 0.8 * midnight.sum() and timed.elapsed is None and np.mean(changes > 0) > 0.9:
        return replace(timed, times=replace(timed.times, wall=wall + DAY * closing, marks="end"))
    return timed


def read_channel(channel: Channel, context: Context) -> Series:
    timed = running_forwards(channel.timed, context)
    heading = timed.table.headings[channel.column]
    layout = context.layouts.setdefault((*timed.table.headings, channel.label), Layout(context.precedents.finest_step))
    values = without_codes(timed.table.numbers(channel.column, context), heading, context, is_load=True)
    kept = readings_among(timed, values, context)
    if not kept.all():
        timed, values = timed.rows(kept), values[kept]
    kilos, unit = _in_kilos(timed, channel.column, values, layout, context)
    if layout.cumulative:
        context.note(f"{heading!r} is a cumulative register; the load is its rise. --no-cumulative changes that.")
        context.decide("stamps", "the moment of each register reading", asked=False, stated=True)
        placed = to_utc(timed.times.wall, offsets_on_clock(timed.times, context), context.zone)
        watch_clock(timed, placed, kilos, layout, context)
        rows = newest_of_repeats(np.where(np.isnan(kilos), np.nan, placed.utc), kilos, context)
        return Series(channel, Register(placed.utc[rows], kilos[rows]), timed, rows)
    timed = _with_spring_hour_moved(_with_whole_days(timed, layout, context), context)
    intervals, rows = _intervals(timed, channel.sign * kilos, layout, context)
    check_one_unit(intervals.starts, intervals.kw, heading, context)
    if units.is_energy(unit):
        intervals = replace(intervals, kw=intervals.kw * (3600 / intervals.lengths))
    if channel.label == heading and not TARIFF(heading) and channel.sign > 0:
        used = timed.rows(rows) if len(rows) < len(timed.table) else timed
        check_register_beside(used, channel.column, intervals.kw * intervals.lengths / 3600, context)
    return Series(channel, intervals, timed, rows)


def _in_kilos(timed: Timed, at: int, values: np.ndarray, layout: Layout, context: Context) -> tuple[np.ndarray, str]:
    """The values in kW or kWh, and the unit that they were in. The layout learns whether they are a register."""
    table, heading = timed.table, timed.table.headings[at]
    others = [each for each in timed.others if each != at]
    unit_at = units.unit_column(table, others)
    stated, place = units.stated_unit(table, at, unit_at, context)
    asked = units.asked_unit(stated, context)
    if context.options.cumulative is not None:
        layout.cumulative = context.options.cumulative
    elif layout.cumulative is None:
        may_be = units.is_energy(asked or stated or "kWh") and timed.step is None
        layout.cumulative = may_be and is_cumulative(values[np.argsort(timed.axis, kind="stable")], heading, context)
    unit = units.settle_unit(stated, place, heading, layout.cumulative, context)
    ignored = set(map(table.find, context.options.ignore))
    size = units.multiplier(table, at, [each for each in others if each not in ignored], stated, context)
    kilos = units.in_kilos(values * size, unit)
    if unit_at is not None and not asked and not units.unit_in(heading):
        kilos *= units.row_factors(table.text(unit_at), unit, context)
    return kilos, unit


def _with_whole_days(timed: Timed, layout: Layout, context: Context) -> Timed:
    """Days that are stamped at their last second, or at midnight UTC, are the site's days of those dates."""
    times = timed.times
    if (usual_gap(times.wall) if len(times.wall) > 1 else layout.step) != DAY or timed.elapsed is not None:
        return timed
    no_offset = np.full(len(times.wall), np.nan)
    if np.all(times.wall % DAY >= DAY - 60):
        offset = no_offset if context.zone else times.offset
        times = replace(times, wall=times.wall // DAY * DAY, offset=offset, marks="start")
    if not np.any(times.wall % DAY) and np.all(times.offset == 0) and context.zone not in (None, "UTC"):
        context.note(f"Days that are stamped at midnight UTC are read as those dates in {context.zone}.")
        times = replace(times, offset=no_offset)
    return replace(timed, times=times)


def _with_spring_hour_moved(timed: Timed, context: Context) -> Timed:
    """A day may run 01:00, 02:00, 04:00, where the clock shows 01:00, 03:00, 04:00."""
    times = timed.times
    if times.marks == "end" or context.options.stamp == "end" or context.options.clock not in (None, "local"):
        return timed
    skipped = np.isnan(to_utc(times.wall, times.offset, context.zone).utc)
    if not skipped.any() or usual_gap(times.wall) > 3600:
        return timed
    is_free = ~np.isin(times.wall + 3600, times.wall) & np.isin(times.wall + 7200, times.wall)
    moves = skipped & ~np.isin(times.wall // DAY, times.wall[skipped & ~is_free] // DAY)
    return replace(timed, times=replace(times, wall=times.wall + 3600 * moves))


def _intervals(timed: Timed, values: np.ndarray, layout: Layout, context: Context) -> tuple[Intervals, np.ndarray]:
    """The rows as intervals in UTC, and which row each is."""
    distinct, where = np.unique(timed.axis, return_inverse=True)
    known = timed.step or (layout.step if len(distinct) < ROWS_TO_SHOW_A_STEP else None)
    if known is None and len(distinct) < 2:
        context.ask(None, "one reading does not show how long its interval is. Give at least two.")
    stamp = "start" if timed.step else _stamp(timed, distinct, layout, context)
    is_stated = timed.step or timed.times.marks
    context.decide("stamps", f"the {stamp} of each interval", asked=context.options.stamp, stated=is_stated)
    spacing = measure_spacing(distinct, stamp == "end", known)
    note_spacing(spacing, context)
    layout.step = layout.step or (spacing.step if spacing.regular else None)
    lengths, wall, offset = spacing.lengths[where], timed.times.wall, offsets_on_clock(timed.times, context)
    if stamp == "end" and spacing.regular and spacing.step > 60:  # 00:59 or 00:59:59 for the end of the hour
        wall = wall + np.where(-wall % lengths <= 60, -wall % lengths, 0)
    placed = to_utc(wall - lengths if stamp == "end" else wall, offset, context.zone)
    if stamp == "end" and spacing.step < DAY:
        placed = _on_either_clock(placed, to_utc(wall, offset, context.zone), lengths, values)
    if spacing.step == DAY and spacing.regular:  # a day that starts in a skipped hour starts an hour later
        later = to_utc(wall + 3600, offset, context.zone).utc
        placed = replace(placed, utc=np.where(np.isnan(placed.utc), later, placed.utc))
        lengths = np.where(lengths == DAY, _day_lengths(placed.utc, context.zone), lengths)
    watch_clock(timed, placed, values, layout, context)
    note_clock_changes(placed, wall, values, context)
    utc = placed.utc if timed.elapsed is None else placed.utc + timed.elapsed
    rows = newest_of_repeats(utc, values, context)
    return Intervals(utc[rows], lengths[rows], values[rows], spacing.step, spacing.regular), rows


def _on_either_clock(starts: Placed, ends: Placed, lengths: np.ndarray, values: np.ndarray) -> Placed:
    """An end stamp at a clock change may be on the old clock or the new one. Take the reading that loses less."""
    if np.isnan(starts.utc).any():  # a file may do the one in spring and the other in autumn
        is_free = np.isnan(starts.utc) & ~np.isin(ends.utc - lengths, starts.utc)
        starts = replace(starts, utc=np.where(is_free, ends.utc - lengths, starts.utc))
    return replace(ends, utc=ends.utc - lengths) if _misfits(ends, values) < _misfits(starts, values) else starts


def _misfits(placed: Placed, values: np.ndarray) -> int:
    skipped = np.isnan(placed.utc)
    repeated = pd.Series(placed.utc).duplicated().to_numpy() & ~skipped
    return int(np.sum((skipped & (np.nan_to_num(values) != 0)) | placed.lone | repeated))


def _day_lengths(starts: np.ndarray, zone: str | None) -> np.ndarray:
    """Until the same local time next day. The clock is read a second early, as a day may start in a skipped hour."""
    stamps = pd.to_datetime(np.nan_to_num(starts).round(), unit="s", utc=True).as_unit("s")
    second = pd.Timedelta(seconds=1)
    before, own = ((each.tz_convert(zone or "UTC").tz_localize(None)) for each in (stamps - second, stamps))
    ends = on_clock(own.where(own <= before + second, before + second) + DAY * second, zone)
    return np.asarray(ends.as_unit("s").asi8 - stamps.asi8, dtype=float)


def _stamp(timed: Timed, distinct: np.ndarray, layout: Layout, context: Context) -> Stamp:
    """Whether the times mark the start or the end of their intervals."""
    if context.options.stamp and not (context.options.stamp == "end" and timed.times.marks == "start"):
        return context.options.stamp
    if context.options.stamp:
        context.note("--stamp end is not needed: the file gives the start of each interval.")
    wall = timed.times.wall
    first, last = wall.min() % DAY, wall.max() % DAY
    in_utc = not np.isnan(timed.times.offset).any() and not timed.times.offset.any()
    in_utc &= not any(UTC(timed.table.headings[at]) for at in timed.spent)  # a utility's days, not a machine's stamps
    in_utc |= timed.times.zone is not None
    gaps = np.diff(distinct)
    whole_days = len(gaps) > 1 and last == 0 and first > 0 and first in (np.median(gaps), gaps[0]) and not in_utc
    if timed.times.marks is None and layout.stamp is None:
        context.note(
            "Times are taken as the end of each interval, since they run from just after midnight to midnight; "
            "--stamp start changes that."
            if whole_days
            else "Times are taken as the start of each interval; --stamp end changes that."
        )
    elif timed.times.marks == "end":
        context.note("Times mark the end of each interval.")
    layout.stamp = timed.times.marks or layout.stamp or ("end" if whole_days else "start")
    return layout.stamp


def register_intervals(register: Register, context: Context) -> Intervals:
    """The rise between two readings is spread evenly over the time between them."""
    if len(register.times) < 2:
        context.fail("a cumulative register needs at least two readings. Export a longer period.")
    spacing = measure_spacing(register.times, marks_end=False, known=None)
    if not spacing.regular:  # a logger that writes on each change says little about a useful step
        spacing = replace(spacing, step=max(spacing.step, 3600))
    note_spacing(spacing, context)
    times, energy = energy_between(register.times, register.readings, context)
    lengths = np.diff(times)
    if long := int(np.sum((lengths > 1.5 * spacing.step) & (energy > 0))):
        context.note(f"Over {counted(long, 'gap')} between readings, the register's rise is spread evenly.")
    return Intervals(times[:-1], lengths, energy * (3600 / lengths), spacing.step, spacing.regular)
