"""Whether times without an offset follow the site's clock changes, or keep standard time all year."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from evoload.meter.meter import Meter
from evoload.meter.reading.clock import Placed, show, stamps_of, to_utc, usual_gap
from evoload.meter.reading.context import Context, Layout
from evoload.meter.reading.dates import DAY, Times
from evoload.meter.reading.questions import PLACEHOLDERS, Question
from evoload.meter.reading.timing import Timed

_HOUR = 3600
_RARE_REPEATS = 0.01
"""The share of rows that equal the one above, below which such a row in the skipped hour is no chance."""
_NEARBY = pd.Timedelta(days=21)
"""The time on each side of a clock change whose working days are compared. Over more, the season changes the day."""
_FEWEST_DAYS = 4  # working days on each side
_CLEARLY_BETTER = 0.5
"""The share of the mismatch between the two sides that may remain once summer is moved by an hour."""
_ALIKE = 0.15
"""The most mismatch that may remain, as a share of the day's variance."""


def offsets_on_clock(times: Times, context: Context) -> np.ndarray:
    """The rows' offsets, with that of the `clock` option where they have none. Whole days stay the site's own."""
    clock, naive = context.options.clock, np.isnan(times.offset)
    if clock in (None, "local") or not naive.any() or not np.any(times.wall % DAY):
        return times.offset
    if clock == "utc":
        return np.where(naive, 0.0, times.offset)
    context.note("Times are read as standard time all year; --clock changes that.")
    codes, years = pd.factorize(stamps_of(times.wall).year)
    standard = np.array([_standard_offset(context.zone or "UTC", year) for year in years])
    return np.where(naive, standard[codes], times.offset)


def _standard_offset(zone: str, year: int) -> float:
    offsets = (datetime(year, month, 1, tzinfo=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return min(offset.total_seconds() for offset in offsets if offset is not None)


def watch_clock(timed: Timed, placed: Placed, values: np.ndarray, layout: Layout, context: Context) -> None:
    """Record what a channel's rows show at the clock changes that they run through."""
    if not np.isnan(timed.times.offset).any() or "clock" in context.own_options:
        return
    wall, clock = timed.times.wall, context.options.clock
    step = usual_gap(wall)
    if step > 1.5 * _HOUR:
        return
    has_load = np.nan_to_num(values) != 0
    layout.keeps_standard_time = clock == "standard"
    if clock in ("standard", "utc"):
        _check_no_hour_repeats(timed, has_load, context)
        return
    has_load &= ~_padding(wall, step, values, np.isnan(placed.utc))
    in_skipped_hour = np.isnan(placed.utc) & has_load
    only_once = placed.lone & has_load & (wall > wall.min() + _HOUR) & (wall < wall.max() - _HOUR)
    springs = len(np.unique(wall[in_skipped_hour] // DAY))
    has_odd_days = timed.elapsed is not None and bool(np.any(timed.elapsed > 0))
    # A reading in the skipped hour has no place, so its neighbours look as if they had followed the change.
    if has_odd_days or _changes_followed(wall, step, placed.utc, has_load) - springs >= max(springs, 1):
        layout.follows_clock_changes = True
    elif springs or only_once.any():
        sign = (
            f"it has a reading at {show(wall[in_skipped_hour][0])}, which {context.zone} skips"
            if springs
            else f"it has {show(wall[only_once][0])} only once, which {context.zone} has twice"
        )
        text = (
            f"{sign}. Pass --clock standard if the meter keeps standard time all year, --clock utc if its times are "
            "UTC, or --clock local if it follows summer time and only has the same rows on every day."
        )
        context.steady_clocks.append((layout, Question("clock", text, context.name, {"clock": PLACEHOLDERS["clock"]})))


def _check_no_hour_repeats(timed: Timed, has_load: np.ndarray, context: Context) -> None:
    """A later file may be on local time, though the meter's earlier ones were not."""
    wall = timed.times.wall
    utc = to_utc(wall, timed.times.offset, context.zone).utc
    rows = pd.DataFrame({"wall": wall, "utc": utc})[has_load].dropna()
    repeated = rows["wall"].duplicated()
    if repeated.any() and not rows["utc"].duplicated().any():
        text = (
            f"it has {show(rows['wall'][repeated].iloc[0])} twice, as local time does, but the clock is set to "
            f"{context.options.clock}. Pass --clock local for this file."
        )
        context.ask_later("clock", text, context.options.clock, answer="local")


def _padding(wall: np.ndarray, step: float, values: np.ndarray, skipped: np.ndarray) -> np.ndarray:
    """Skipped hours that only copy the row or the hour beside them, in a file whose rows hardly ever do."""
    is_copy = np.zeros(len(values), bool)
    for rows in {1, round(_HOUR / step)} if skipped.any() else ():
        if (repeats := values == np.roll(values, rows)).mean() < _RARE_REPEATS:
            is_copy |= repeats | np.roll(repeats, -rows)
    return skipped & ~np.isin(wall // DAY, wall[skipped & ~is_copy] // DAY)


def _changes_followed(wall: np.ndarray, step: float, utc: np.ndarray, has_load: np.ndarray) -> int:
    """How often the written time jumps between two readings that follow one another directly."""
    rows = np.flatnonzero(~np.isnan(utc) & has_load)
    rows = rows[np.argsort(utc[rows], kind="stable")]
    passed, written = np.diff(utc[rows]), np.diff(wall[rows])
    went_back = (passed - written >= _HOUR / 2) & (passed < 1.5 * step)
    went_forward = (written - passed >= _HOUR / 2) & (passed < 1.5 * step + _HOUR / 2)  # a row beside it may be blank
    return int(np.sum(went_back | went_forward))


def keeps_standard_time(meter: Meter) -> bool:
    """Whether the working day comes an hour earlier in summer, for a meter that was read as local time.

    People follow the clock, so only stamps that do not can show that. A day that stays put proves nothing: timers and
    the sun keep standard time too.
    """
    hourly = meter.load.tz_convert(meter.timezone).resample("1h").mean()
    offsets = hourly.index.tz_localize(None) - hourly.index.tz_convert(None)
    unmoved = moved = count = 0.0
    for at in np.flatnonzero(offsets[1:] != offsets[:-1]):
        change = hourly.index[at]
        before, after = _usual_day(hourly[change - _NEARBY : change]), _usual_day(hourly[change : change + _NEARBY])
        if before is not None and after is not None:
            winter, summer = (before, after) if offsets[at + 1] > offsets[at] else (after, before)
            unmoved += np.mean((summer - winter) ** 2)
            moved += np.mean((np.roll(summer, 1) - winter) ** 2)
            count += 1
    return bool(moved < _CLEARLY_BETTER * unmoved and moved < _ALIKE * count)


def _usual_day(hourly: pd.Series) -> np.ndarray | None:
    """The median of each hour of a working day, in standard deviations. None where there are too few such days."""
    hours = hourly[hourly.index.day_of_week < 5].groupby(lambda stamp: stamp.hour)
    day = hours.median().to_numpy()
    if len(day) < 24 or hours.count().min() < _FEWEST_DAYS or not day.std():
        return None
    return np.asarray((day - day.mean()) / day.std())
