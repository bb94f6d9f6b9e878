"""Settle the clock: from the times that a file shows to UTC."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from evoload.core.config.reading import GUESSED_ZONE
from evoload.core.wording import counted
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, Times

# Zones that stand for a pattern of offsets and for no country, so that no holidays are guessed from them.
_PATTERNS = ("CET", "WET", "EET", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")
_PLACES = (
    "Australia/Sydney", "Australia/Adelaide", "Australia/Darwin", "Pacific/Auckland", "Asia/Kolkata", "Asia/Kathmandu",
    "America/Halifax", "America/St_Johns", "America/Anchorage", "America/Santiago", "Asia/Jerusalem",
)  # fmt: skip
OFF_GRID = 0.2
"""A stamp within this share of a step of the grid is that of a late or early logger."""


@dataclass(frozen=True)
class Placed:
    utc: np.ndarray
    """NaN for a row in the hour that the clock skips."""
    lone: np.ndarray
    """Rows in the hour that the clock repeats whose time comes only once."""


def stamps_of(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(seconds).astype("int64").astype("datetime64[s]"))


def show(seconds: float) -> str:
    return f"{stamps_of(np.array([seconds]))[0]:%Y-%m-%d %H:%M}"


def settle_zone(times: Times, context: Context) -> None:
    """Where the user gave no zone, take one that matches the file's offsets."""
    aware = ~np.isnan(times.offset)
    was_set = context.zone is not None
    if not was_set and aware.any():
        _take_zone(times, aware, context)
    if not was_set or "zone" not in context.decisions:
        is_stated = was_set or times.zone not in (None, "UTC") or times.offset[aware].any()
        context.decide("zone", context.zone or "UTC", asked=context.options.timezone, stated=is_stated)


def ask_for_zone(times: Times, context: Context) -> None:
    """Times without an offset need the user's word, as the offsets of another file say nothing of them."""
    options = context.options
    is_answered = options.timezone or options.clock == "utc" or GUESSED_ZONE in options.accept
    if np.isnan(times.offset).any() and not is_answered:
        text = "its times have no offset. Pass --timezone with the site's zone, such as Europe/London, or UTC."
        context.ask_later("timezone", text, context.zone or "UTC")


def _take_zone(times: Times, aware: np.ndarray, context: Context) -> None:
    if times.zone not in (None, "UTC"):
        context.zone = times.zone
    elif not times.offset[aware].any():
        context.caution("The times are in UTC. Pass --timezone so that hours, days and holidays are the site's own.")
    else:
        rows = np.flatnonzero(aware)[:: 1 + aware.sum() // 5000]
        context.zone = _zone_with(times.wall[rows], times.offset[rows])
        context.note(f"The site's clock is taken as {context.zone}, from the offsets; --timezone changes that.")


def _zone_with(wall: np.ndarray, offset: np.ndarray) -> str:
    utc = stamps_of(wall - offset).tz_localize("UTC")
    if np.ptp(offset) == 0 and offset[0] % 3600 == 0 and -12 <= offset[0] / 3600 <= 14:
        return f"Etc/GMT{-int(offset[0] / 3600):+d}"
    matching = (z for z in (*_PATTERNS, *_PLACES) if np.all(utc.tz_convert(z).tz_localize(None) == stamps_of(wall)))
    return next(matching, "UTC")


def to_utc(wall: np.ndarray, offset: np.ndarray, zone: str | None) -> Placed:
    """Rows must run forwards. In the repeated hour a time is summer time when first seen, and winter time when next."""
    naive = np.isnan(offset)
    if zone in (None, "UTC") or not naive.any():
        return Placed(wall - np.nan_to_num(offset), np.zeros(len(wall), bool))
    # Clocks change on the quarter hour, so it is enough to look each quarter up once.
    codes, quarters = pd.factorize(wall // 900 * 900)
    early, late = _shifts_to_utc(quarters.astype(float).tobytes(), zone)
    utc = np.where(naive, wall + early[codes], wall - offset)
    in_repeat = (late > early)[codes] & naive
    # The moment of the change may be on the old clock: 01:45, 02:00, 01:15. It is the start of the second turn.
    between = 1 + np.flatnonzero(in_repeat[:-2] & ~in_repeat[1:-1] & in_repeat[2:])
    between = between[
        (wall[between + 1] < wall[between]) & (wall[between - 1] < wall[between]) & (wall[between + 1] % 3600 > 0)
    ]
    utc[between] = wall[between] + early[codes[between - 1]]
    repeated = np.flatnonzero(in_repeat)
    turn = pd.Series(wall[repeated]).groupby(wall[repeated])
    repeats = turn.transform("size").to_numpy()
    second = turn.cumcount().to_numpy() % 2 == 1
    went_back = (
        pd.Series(np.diff(wall[repeated], prepend=-np.inf) < 0).groupby(wall[repeated] // DAY).cummax().to_numpy()
    )
    second |= (repeats == 1) & went_back
    utc[repeated[second]] += (late - early)[codes[repeated[second]]]
    lone = np.zeros(len(wall), bool)
    lone[repeated[(repeats == 1) & ~second & ~np.isin(wall[repeated] // DAY, wall[between] // DAY)]] = True
    return Placed(utc, lone)


@lru_cache(maxsize=2)  # several stages, and each channel of a file, ask about the same times
def _shifts_to_utc(wall_bytes: bytes, zone: str) -> np.ndarray:
    """The least and the most seconds to add to each time. They differ if it comes twice; NaN if it is skipped."""
    wall = np.frombuffer(wall_bytes)
    index = stamps_of(wall)
    zoned = (index.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT") for is_summer in (True, False))
    return np.sort([np.where(each.isna(), np.nan, each.as_unit("s").asi8 - wall) for each in zoned], 0)


def note_clock_changes(placed: Placed, wall: np.ndarray, values: np.ndarray, context: Context) -> None:
    skipped = np.isnan(placed.utc)
    if np.any(real := skipped & (np.nan_to_num(values) != 0)):
        context.caution(
            f"{counted(int(real.sum()), 'reading')} in hours that {context.zone} skips in spring (the first at "
            f"{show(wall[real][0])}) left out."
        )
    elif skipped.any():
        context.caution(f"{counted(int(skipped.sum()), 'empty row')} that pad the hour skipped in spring left out.")
    if placed.lone.any():
        context.note(
            f"Where the clock goes back, an hour comes only once (first at {show(wall[placed.lone][0])}). "
            "It is taken as the earlier of the two, and the later is missing."
        )


def newest_of_repeats(utc: np.ndarray, values: np.ndarray, context: Context) -> np.ndarray:
    """Indices of the rows to keep, in order of time. Of rows with one time, the last that has a value stays."""
    rows = np.flatnonzero(~np.isnan(utc))
    if np.all(np.diff(utc[rows]) > 0):
        return rows
    rows = rows[np.lexsort((~np.isnan(values[rows]), utc[rows]))]
    replaced = np.append(np.diff(utc[rows]) == 0, False)
    differs = replaced & np.append(np.abs(np.diff(values[rows])) > 0, False)
    if differs.any():
        _check_conflicts(utc[rows[differs]], len(rows), context)
    if np.any(copies := replaced & ~differs):
        context.caution(f"{counted(int(copies.sum()), 'repeated row')} left out.")
    if differs.any() and context.bad_rows is not None:  # nobody is there to say which of the two is right
        replaced |= np.isin(utc[rows], utc[rows[differs]])
    return rows[~replaced]


def could_be_clock_changes(when: np.ndarray) -> bool:
    """Whether all these times are in the small hours of a Sunday in spring or autumn."""
    stamps = stamps_of(when)
    return bool(np.all(stamps.month.isin([3, 4, 9, 10, 11]) & (stamps.day_of_week == 6) & (stamps.hour <= 3)))


def _check_conflicts(when: np.ndarray, rows: int, context: Context) -> None:
    if len(when) > max(3, 0.3 * rows):
        context.ask(
            None,
            f"{len(when):,} times, like {show(when[0])}, have several different readings. If the file holds several "
            "meters or channels, pass --meter or --column; if it uses a 12-hour clock, export it with AM and PM.",
        )
    outcome = "the later row is kept" if context.bad_rows is None else "neither is kept"
    context.leave_out(f"{counted(len(when), 'time')} with differing readings (first {show(when[0])} UTC): {outcome}.")


def usual_gap(times: np.ndarray) -> float:
    """The median of the seconds between distinct times."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else np.inf


def _few(axis: np.ndarray) -> int:
    """The most rows that count as a handful."""
    return max(1, min(len(axis) // 20, 5 + len(axis) // 1000))


def without_strays(axis: np.ndarray, context: Context) -> np.ndarray:
    """Mark the rows to keep: all but a handful that lie years from the rest."""
    few = _few(axis)
    if len(axis) < 4:
        return np.ones(len(axis), bool)
    low, high = np.partition(axis, [few, len(axis) - 1 - few])[[few, len(axis) - 1 - few]]
    reach = max(366 * DAY, high - low)
    kept = (axis > low - reach) & (axis < high + reach)
    if not kept.all():
        context.leave_out(
            f"{counted(int((~kept).sum()), 'row')} dated years from the rest, like {show(axis[~kept][0])}, left out."
        )
    return kept if context.bad_rows is None else kept & ~_between_intervals(axis, kept, context)


def _between_intervals(axis: np.ndarray, kept: np.ndarray, context: Context) -> np.ndarray:
    """Mark the few rows of a source's reply that are off the others' grid. They would add energy to an interval."""
    step = usual_gap(axis)
    if 60 < step <= 3600:
        phases = (axis - np.median(axis % step) + step / 2) % step - step / 2
        astray = kept & (np.abs(phases) > OFF_GRID * step)
        if 0 < astray.sum() <= _few(axis):
            rows = counted(int(astray.sum()), "row")
            context.leave_out(f"{rows} between the intervals, like {show(axis[astray][0])}, left out.")
            return np.asarray(astray)
    return np.zeros(len(axis), bool)
