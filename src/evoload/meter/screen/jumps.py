"""Readings that jump away from what was expected, by more than the site ever does: spikes, dips and lumps.

The limits come from the site's own last nine weeks, at about the same time of day. So a home or a car charger, whose
real load leaps, has wide ones, and an office at night has narrow ones.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.meter.screen.suspicion import FOREVER, Reason, Suspicion, by_day, of_day_before

_PAST_DAYS = 64
"""A power of two, for `_second_highest`."""
_LEAST_DAYS = 7
_LIKE_DAYS = (1, 7, 14, 21, 28)
"""The expected load is the median of the readings so many days before."""
_EVERYDAY = 0.5
"""A jump is suspect if it passes those at its time of day by this share of an ordinary day's largest."""
_NOISE = 7
"""It must also be this many times their mean size, which normal noise never is."""
_LEAST_SHARE = 0.15
"""Of the load. A smaller jump does little harm."""
_BRIEF_HOURS, _LONGEST_HOURS = 4, 26
"""A jump that has lasted for the first is believed. One to twice the site's peak must last for the second."""
_BACK = 0.4
"""The load is back when under this share of the jump is left."""
_ORDINARY = 1.5
"""A real load may be this many times the peak of the last weeks."""
_MOST_PAST_READINGS = 40_000
_HABIT_DAYS = 28
"""A spell of load that has come three times within this time is real."""


@dataclass(frozen=True)
class _Excursion:
    """The readings from a jump until the load is back."""

    positions: np.ndarray
    size: float
    """In kW; negative for a dip."""
    verdicts: list[tuple[int, int]]
    """The `since` and `until` of each time for which it is suspect."""


@dataclass(frozen=True)
class _LikeDays:
    """What the load is expected to be, from the same time on the site's clock on earlier days."""

    sound: np.ndarray
    clock_shift: np.ndarray
    day: int

    def expected(self, positions: np.ndarray, known_until: int) -> np.ndarray:
        earlier = positions[:, None] - self.day * np.array(_LIKE_DAYS)
        earlier += self.clock_shift[positions, None] - self.clock_shift.take(earlier, mode="clip")
        is_known = (earlier >= 0) & (earlier < known_until)
        values = np.sort(np.where(is_known, self.sound.take(earlier, mode="clip"), np.nan))
        count, rows = np.count_nonzero(~np.isnan(values), axis=1), np.arange(len(positions))
        return np.asarray((values[rows, (count - 1) // 2] + values[rows, count // 2]) / 2)


def find_jumps(
    load: np.ndarray, sound: np.ndarray, is_flat: np.ndarray, clock_shift: np.ndarray, day_steps: int
) -> list[Suspicion]:
    """`sound` is what the limits are learned from. Readings that were `is_flat` as they came are taken as missing.

    `clock_shift` is the site's offset from UTC at each reading, in steps.
    """
    found = _find_jumps(load, sound, is_flat, clock_shift, day_steps)
    lone = [each.positions[0] for each in found if len(each.positions) == 1 and each.since == each.positions[0] + 2]
    if len(lone) < 2:
        return found
    sound = sound.copy()
    sound[lone] = np.nan  # or two false readings would let the third pass
    return _find_jumps(load, sound, is_flat, clock_shift, day_steps)


def _find_jumps(
    load: np.ndarray, sound: np.ndarray, is_flat: np.ndarray, clock_shift: np.ndarray, day_steps: int
) -> list[Suspicion]:
    all_jumps = np.diff(sound, prepend=np.nan)  # with those to a flat load, which may turn out to be a habit
    judged, sound = np.where(is_flat, np.nan, load), np.where(is_flat, np.nan, sound)
    like_days = _LikeDays(sound, clock_shift, day_steps)
    expected = like_days.expected(np.arange(len(load)), len(load))
    lowest, highest = _envelope(sound, day_steps)

    # After a gap there is no jump to measure, so the reading itself is held to the site's range at that time.
    jumps = np.diff(judged, prepend=np.nan) / _growth(judged, expected, day_steps)
    outside = judged - np.clip(judged, lowest, highest)
    excess = np.where(np.isnan(jumps), outside, _unexpected(jumps, expected))
    excess[(outside == 0) & (jumps == np.clip(jumps, *_envelope(all_jumps, day_steps)))] = 0  # as on an unlike day
    limit = _limits(excess > 0, _unexpected(all_jumps, expected), sound, day_steps)
    limit = np.maximum(limit, _LEAST_SHARE * np.abs(lowest + highest) / 2)

    peaks = pd.Series(np.fmax.reduce(by_day(np.abs(sound), day_steps), axis=1))
    peak = of_day_before(peaks.rolling(_PAST_DAYS, 1).quantile(0.98, "lower"), day_steps, len(load))
    present = np.flatnonzero(~np.isnan(judged))
    followed = (
        _follow(judged, like_days, present[present.searchsorted(at) :], excess[at], peak[at])
        for at in np.flatnonzero(np.abs(excess) > limit)
    )
    excursions = [each for each in followed if each is not None]

    # Where zeros are usual, so is a load that follows them. Only one above the site's peak can then be a lump.
    is_high = load > np.where(np.isnan(np.append(0, load[:-1])), highest, _ORDINARY * peak)
    found, surprises = _lumps(load, like_days, is_flat, is_high), judged - expected
    for each, believed in zip(excursions, _when_habitual(excursions, day_steps), strict=True):
        believed = min(believed, _when_daily(each, surprises, day_steps))
        reason = Reason.SPIKE if each.size > 0 else Reason.DIP
        found += [Suspicion(reason, each.positions, since, min(until, believed)) for since, until in each.verdicts]
    return found


def _limits(is_rise: np.ndarray, past_jumps: np.ndarray, sound: np.ndarray, day: int) -> np.ndarray:
    """How far the load may jump at each position."""
    fall, rise = _envelope(past_jumps, day)
    sizes, loads = (pd.DataFrame(by_day(np.abs(each), day)) for each in (past_jumps, sound))
    everyday = of_day_before(sizes.max(axis=1).rolling(_PAST_DAYS, _LEAST_DAYS - 2).quantile(0.75), day, len(sound))
    noise, level = (
        of_day_before(each.mean(axis=1).rolling(_PAST_DAYS, 1).mean(), day, len(sound)) for each in (sizes, loads)
    )
    limits = np.maximum(np.abs(np.where(is_rise, rise, fall)) + _EVERYDAY * everyday, _NOISE * noise)
    # Where an ordinary day's jump is as large as the load, as in a home, a record is no surprise.
    limits *= 1 + is_rise * np.clip(everyday / np.where(level > 0, level, np.inf) - 0.5, 0, 2)
    days_seen = np.maximum(np.cumsum(~np.isnan(sound)), 1) / day
    return np.asarray(limits * (1 + _LEAST_DAYS / days_seen))  # a short past has shown less


def _unexpected(jumps: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The part of each change from one reading to the next that like days did not have."""
    surprises = jumps - np.nan_to_num(np.diff(expected, prepend=np.nan))
    return np.asarray(np.clip(surprises, jumps.clip(max=0), jumps.clip(0)))


def _growth(load: np.ndarray, expected: np.ndarray, day: int) -> np.ndarray:
    """How many times the expected load the last hours have had, or 1. A load that has grown jumps further."""
    ratios = pd.Series(np.abs(load / np.where(expected == 0, np.nan, expected)))
    return np.asarray(ratios.rolling(max(day // 4, 3), 2).median().shift().clip(lower=1).fillna(1))


def _follow(
    load: np.ndarray, like_days: _LikeDays, present: np.ndarray, excess: float, peak: float
) -> _Excursion | None:
    """What became of a jump. None if it led towards the expected load, as at the end of something unusual.

    `present` has the positions of the readings from the jump on. Time without readings is no evidence.
    """
    brief, longest = (max(hours * like_days.day // 24, 1) for hours in (_BRIEF_HOURS, _LONGEST_HOURS))
    start, positions, sign = int(present[0]), present[: longest + 1], np.sign(excess)
    values = load[positions]
    expected_before, *rest = like_days.expected(np.append(start - 1, positions), start)
    expected = np.array(rest)
    away = sign * (values - expected - np.nan_to_num(load[start - 1] - expected_before))
    size = away[0]
    if not (size > abs(excess) / 2 and sign * (values[0] - expected[0]) > size / 2):
        return None

    # A fault may add to the load or multiply it. The smaller of the two is what must be gone.
    sizes = size * np.clip(np.abs(expected / expected[0]), 0.1, 1) if expected[0] else size
    length = int(np.append(away < _BACK * sizes, True).argmax())

    def moment_after(readings: int) -> int:
        """When a reading has come that follows so many of the excursion's, or that ends it."""
        count = min(readings, length)
        return int(positions[count]) + 1 if count < len(positions) else FOREVER

    verdicts = [(start + 1, moment_after(brief))]
    if (is_high := np.abs(values[:length]) > 2 * peak).any():
        verdicts.append((int(positions[is_high.argmax()]) + 1, moment_after(longest)))
    if length < len(positions) and (length == 1 or positions[length] - positions[length - 1] <= brief):
        leaps_back = sign * (values[length - 1] - values[length]) > max(away[length - 1], size) / 2
        is_as_expected = abs(values[length] - expected[length]) < _BACK * np.broadcast_to(sizes, len(values))[length]
        if length <= brief:
            was_false = away[length] < away[length - 1] / 2 and (leaps_back or is_as_expected)
        else:
            was_false = leaps_back and _is_unheard_of(values[:length], expected[:length], like_days.sound[:start])
        if was_false:
            verdicts.append((moment_after(length), FOREVER))
    return _Excursion(positions[:length], sign * size, verdicts)


def _is_unheard_of(values: np.ndarray, expected: np.ndarray, past: np.ndarray) -> bool:
    """Whether a spell of hours is twice or half of what was expected, and no load that the site has at other times.

    The first day of a term, or a day that is closed for snow, is far from the expected too.
    """
    low, high = sorted([np.abs(values).sum(), np.nansum(np.abs(expected))])
    least, most = np.nanquantile(past[-_MOST_PAST_READINGS:], [0.01, 0.99])
    return bool(high > 2 * low and np.mean((values < least) | (values > most)) > 1 / 3)


def _when_habitual(excursions: list[_Excursion], day: int) -> list[int]:
    """For each, the moment at which two spells like it are known on other days. A lone reading is never a spell."""
    spells = [each for each in excursions if len(each.positions) > 1]
    known_from, sizes = np.array([each.positions[1] + 1 for each in spells]), np.array([each.size for each in spells])
    moments = []
    for each in excursions:
        if len(each.positions) == 1:
            moments.append(FOREVER)
            continue
        own = int(each.positions[1]) + 1
        distance = np.abs(known_from - own)
        like = np.sort(known_from[(sizes / each.size > 0.5) & (distance < _HABIT_DAYS * day) & (distance >= day / 2)])
        later = like[like >= like[0] + day / 2] if len(like) else like
        moments.append(max(int(later[0]), own) if len(later) else FOREVER)
    return moments


def _when_daily(excursion: _Excursion, surprises: np.ndarray, day: int) -> int:
    """The moment at which two other days have had it at the same time of day."""
    first = excursion.positions[: max(_BRIEF_HOURS * day // 24, 1)]
    others = first + day * np.setdiff1d(np.arange(-_HABIT_DAYS, _HABIT_DAYS + 1), 0)[:, None]
    others = others[(others[:, 0] >= 0) & (others[:, -1] < len(surprises))]
    again = others[(surprises[others] / excursion.size).mean(axis=1) > 0.5, -1]
    return int(max(again[1], first[-1] + 1)) + 1 if len(again) > 1 else FOREVER


def _lumps(load: np.ndarray, like_days: _LikeDays, is_flat: np.ndarray, is_high: np.ndarray) -> list[Suspicion]:
    """Zeros or a gap, and then a reading that holds about the energy which they lack."""
    readings = np.flatnonzero(np.abs(load) > 0)
    lengths = np.diff(readings, prepend=readings[:1]) - 1
    is_candidate = (lengths > 0) & (is_flat[readings - 1] | (is_high[readings] & (lengths > 1))) & (load[readings] > 0)
    found = []
    for at, length in zip(readings[is_candidate].tolist(), lengths[is_candidate].tolist(), strict=True):
        positions = np.arange(at - length, at + 1)
        expected = like_days.expected(positions, at - length)
        lacking = np.nansum(expected[:-1])
        if lacking > expected[-1] / 2 and 0.5 * lacking < load[at] - expected[-1] < 2 * lacking:
            found.append(Suspicion(Reason.LUMP, positions, at + 1))
    return found


def _envelope(values: np.ndarray, day: int) -> tuple[np.ndarray, np.ndarray]:
    """For each position, the second lowest and second highest of earlier days, within an hour of its time of day."""
    hour_of = np.arange(day) * min(day, 24) // day
    firsts = np.flatnonzero(np.diff(hour_of, prepend=-1))
    ends = []
    for sign in (-1, 1):
        hours = np.fmax.reduceat(by_day(sign * values, day), firsts, axis=1)
        if len(firsts) >= 12:
            padded = np.pad(hours.ravel(), 1, constant_values=np.nan)
            hours = np.fmax(np.fmax(padded[:-2], padded[2:]), hours.ravel()).reshape(hours.shape)
        ends.append(sign * _second_highest(hours)[:, hour_of].ravel()[: len(values)])
    return ends[0], ends[1]


def _second_highest(days: np.ndarray) -> np.ndarray:
    """In each column, of the `_PAST_DAYS` rows before each row. The window is doubled until it is that long."""
    first = np.vstack([np.full(days.shape[1], -np.inf), np.where(np.isnan(days[:-1]), -np.inf, days[:-1])])
    second, length = np.full(first.shape, -np.inf), 1
    while length < _PAST_DAYS:
        runner_up = np.maximum(second[length:], second[:-length])
        second[length:] = np.maximum(runner_up, np.minimum(first[length:], first[:-length]))
        first[length:] = np.maximum(first[length:], first[:-length])
        length *= 2
    return np.where(np.isinf(second), np.nan, second)
