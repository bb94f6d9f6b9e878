"""From a channel's rows to intervals in UTC with their mean kW."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import format_duration
from evoload.core.wording import counted
from evoload.meter.reading.channels import Channel
from evoload.meter.reading.checks import check_register_beside, readings_among
from evoload.meter.reading.clock import Placed, newest_of_repeats, note_clock_changes, to_utc, without_strays
from evoload.meter.reading.context import Context, Layout
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.questions import Blank
from evoload.meter.reading.registers import energy_between, is_cumulative
from evoload.meter.reading.steps import Spacing, measure_spacing
from evoload.meter.reading.summer_time import offsets_on_clock, watch_clock
from evoload.meter.reading.timing import Timed
from evoload.meter.reading.units import (
    asked_unit,
    in_kilos,
    is_energy,
    multiplier,
    settle_unit,
    stated_unit,
    unit_column,
    unit_in,
)
from evoload.meter.reading.vocabulary import TARIFF, UTC

_ROWS_TO_SHOW_A_STEP = 12


@dataclass(frozen=True)
class Intervals:
    """In order of time, in seconds."""

    starts: np.ndarray
    lengths: np.ndarray
    kw: np.ndarray
    step: float
    regular: bool = True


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


def step_text(seconds: float) -> str:
    return format_duration(timedelta(seconds=seconds))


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
    table, heading = timed.table, timed.table.headings[channel.column]
    layout = context.layouts.setdefault((*table.headings, channel.label), Layout(context.precedents.finest_step))
    values = table.numbers(channel.column, context)
    if not (kept := readings_among(timed, values, context)).all():
        timed, values = timed.rows(np.flatnonzero(kept)), values[kept]
        table = timed.table
    unit_at = unit_column(table, [at for at in timed.others if at != channel.column])
    stated, place = stated_unit(table, channel.column, unit_at, context)
    cumulative = layout.cumulative if context.options.cumulative is None else context.options.cumulative
    if cumulative is None:
        may_be = is_energy(asked_unit(stated, context) or stated or "kWh") and timed.step is None
        cumulative = may_be and is_cumulative(values[np.argsort(timed.axis, kind="stable")], heading, context)
    layout.cumulative = cumulative
    unit = settle_unit(stated, place, heading, cumulative, context)
    ignored = {channel.column, *map(table.find, context.options.ignore)}
    size = multiplier(table, channel.column, [at for at in timed.others if at not in ignored], stated, context)
    kilos = channel.sign * in_kilos(values * size, unit)
    if unit_at is not None and not asked_unit(stated, context) and not unit_in(heading):
        kilos *= _row_factors(table.text(unit_at), unit, context)
    if cumulative:
        context.note(f"{heading!r} is a cumulative register; the load is its rise. --no-cumulative changes that.")
        context.decide("stamps", "the moment of each register reading", asked=False, stated=True)
        placed = to_utc(timed.times.wall, offsets_on_clock(timed.times, context), context.zone)
        watch_clock(timed, placed, kilos, layout, context)
        utc = placed.utc
        rows = newest_of_repeats(np.where(np.isnan(kilos), np.nan, utc), kilos, context)
        return Series(channel, Register(utc[rows], kilos[rows] * channel.sign), timed, rows)
    intervals, rows = _intervals(timed, kilos, layout, context)
    if is_energy(unit):
        intervals = replace(intervals, kw=intervals.kw * (3600 / intervals.lengths))
    if channel.label == heading and not TARIFF(heading) and channel.sign > 0:
        check_register_beside(
            timed.rows(rows) if len(rows) < len(table) else timed,
            channel.column,
            intervals.kw * intervals.lengths / 3600,
            context,
        )
    return Series(channel, intervals, timed, rows)


def _row_factors(cells: pd.Series, unit: str, context: Context) -> np.ndarray:
    """Where the unit column changes from row to row, each row's size against the first's."""
    units = {cell: unit_in(cell) or unit for cell in cells.unique()}
    if len({is_energy(each) for each in units.values()}) > 1:
        text = "its rows mix power and energy. Export one of the two, or pass --unit to read them all alike."
        context.ask(text, "unit", Blank("UNIT"))
    one = np.ones(1)
    return cells.map({cell: (in_kilos(one, each) / in_kilos(one, unit))[0] for cell, each in units.items()}).to_numpy(
        float
    )


def _intervals(timed: Timed, values: np.ndarray, layout: Layout, context: Context) -> tuple[Intervals, np.ndarray]:
    distinct, where = np.unique(timed.axis, return_inverse=True)
    known = timed.step or (layout.step if len(distinct) < _ROWS_TO_SHOW_A_STEP else None)
    if known is None and len(distinct) < 2:
        context.ask("one reading does not show how long its interval is. Give at least two.")
    marks_end = timed.step is None and _stamp(timed, distinct, layout, context) == "end"
    is_stated = timed.step is not None or timed.times.marks is not None
    context.decide(
        "stamps",
        f"the {'end' if marks_end else 'start'} of each interval",
        asked=context.options.stamp,
        stated=is_stated,
    )
    spacing = measure_spacing(distinct, marks_end, known)
    note_spacing(spacing, context)
    layout.step = layout.step or (spacing.step if spacing.regular else None)
    lengths, wall, offset = spacing.lengths[where], timed.times.wall, offsets_on_clock(timed.times, context)
    if marks_end and spacing.regular and spacing.step > 60:  # 00:59 or 00:59:59 for the end of the hour
        wall = wall + np.where(-wall % lengths <= 60, -wall % lengths, 0)
    placed = to_utc(wall - lengths * marks_end, offset, context.zone)
    if marks_end and spacing.step < DAY:
        # An end stamp at a clock change may be on the old clock or the new one. Take the reading that loses less.
        other = to_utc(wall, offset, context.zone)
        # A file may do the one in spring and the other in autumn.
        free = np.isnan(placed.utc) & ~np.isin(other.utc - lengths, placed.utc) if np.isnan(placed.utc).any() else False
        placed = replace(placed, utc=np.where(free, other.utc - lengths, placed.utc))
        if _misfits(other, values) < _misfits(placed, values):
            placed = replace(other, utc=other.utc - lengths)
    if spacing.step == DAY and spacing.regular:  # a day that starts in a skipped hour starts an hour later
        placed = replace(
            placed, utc=np.where(np.isnan(placed.utc), to_utc(wall + 3600, offset, context.zone).utc, placed.utc)
        )
        lengths = np.where(lengths == DAY, _day_lengths(placed.utc, context.zone), lengths)
    watch_clock(timed, placed, values, layout, context)
    note_clock_changes(placed, wall, values, context)
    utc = placed.utc if timed.elapsed is None else placed.utc + timed.elapsed
    rows = newest_of_repeats(utc, values, context)
    return Intervals(utc[rows], lengths[rows], values[rows], spacing.step, spacing.regular), rows


def _misfits(placed: Placed, values: np.ndarray) -> int:
    skipped = np.isnan(placed.utc)
    repeated = pd.Series(placed.utc).duplicated().to_numpy() & ~skipped
    return int(np.sum((skipped & (np.nan_to_num(values) != 0)) | placed.lone | repeated))


def _day_lengths(starts: np.ndarray, zone: str | None) -> np.ndarray:
    """Until the same local time next day. The clock is read a second early, as a day may start in a skipped hour."""
    stamps = pd.to_datetime(np.nan_to_num(starts).round(), unit="s", utc=True).as_unit("s")
    second = pd.Timedelta(seconds=1)
    before, own = ((each.tz_convert(zone or "UTC").tz_localize(None)) for each in (stamps - second, stamps))
    ends = (own.where(own <= before + second, before + second) + DAY * second).tz_localize(
        zone or "UTC", ambiguous=np.ones(len(stamps), bool), nonexistent="shift_forward"
    )
    return np.asarray(ends.as_unit("s").asi8 - stamps.asi8, dtype=float)


def _stamp(timed: Timed, distinct: np.ndarray, layout: Layout, context: Context) -> str:
    if context.options.stamp and not (context.options.stamp == "end" and timed.times.marks == "start"):
        return context.options.stamp
    if context.options.stamp:
        context.note("--stamp end is not needed: the file gives the start of each interval.")
    wall = timed.times.wall
    first, last = wall.min() % DAY, wall.max() % DAY
    in_utc = not np.isnan(timed.times.offset).any() and not timed.times.offset.any()
    in_utc &= not any(UTC(timed.table.headings[at]) for at in timed.spent)  # a utility's days, not a machine's stamps
    whole_days = (
        len(distinct) > 2
        and last == 0
        and first > 0
        and first in (np.median(gaps := np.diff(distinct)), gaps[0])
        and not in_utc
    )
    if timed.times.marks is None and layout.stamp is None:
        context.note(
            "Times are taken as the end of each interval, since they run from just after midnight to midnight; "
            "--stamp start changes that."
            if whole_days
            else "Times are taken as the start of each interval; --stamp end changes that."
        )
    elif timed.times.marks == "end":
        context.note("Times mark the end of each interval.")
    stamp = timed.times.marks or layout.stamp or ("end" if whole_days else "start")
    layout.stamp = "end" if stamp == "end" else "start"
    return stamp


def note_spacing(spacing: Spacing, context: Context) -> None:
    if spacing.step > DAY:
        context.fail(
            f"its readings are {spacing.step / DAY:.0f} days apart, and the limit is a day. Export finer ones."
        )
    if not spacing.regular:
        context.note("The readings come at irregular times, and are averaged over regular intervals.")
    elif spacing.finest < spacing.step:
        context.note(
            f"The step changes between {step_text(spacing.finest)} and {step_text(spacing.step)}; the coarser is used."
        )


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
