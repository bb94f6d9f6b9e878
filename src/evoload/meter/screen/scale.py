"""Values that a site cannot have drawn: another unit, a logger's error code, or the wrong sign.

Each day is judged by the days before it: a reading at once, and again when its day is whole. A change that lasts
becomes the site's own.
"""

import bisect
from dataclasses import dataclass, field, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from evoload.core.durations import DAY, HOUR
from evoload.meter.screen.suspicion import FOREVER, Reason, Suspicion, by_day

_ORDINARY, _TOO_HIGH, _GROSS = 1.5, 8, 100
"""Multiples of the site's peak. A load that is too high, but not gross, is believed once three days have had it."""
_ERROR_CODES = (9999, 99_999, 999_999, 9_999_999, 32_767, 32_768, 65_535, 2**24 - 1, 2**31 - 1, 2**32 - 1)
_LASTING_DAYS, _LASTING_SLIP_DAYS = 7, 90
"""The days after which a gross change is believed. One that looks like another unit or sign takes the second."""
_STANDBY_KW = 0.25
"""A site that has never drawn more has been idle, so its usual load says nothing of its working load."""
_FIRST_DAYS = 28
"""Among a meter's first days, one that is unlike most is judged last, so that it does not set the range."""
_NIGHT_HOURS = (23, 0, 1, 2, 3)
"""When no solar panel exports."""
_ALIKE = 0.3
"""Readings at one time on two days are alike if they differ by less than this share."""
_NOISE = 0.002
"""A dead meter strays below zero by up to this share of the peak."""


@dataclass
class _Range:
    """What the site has drawn, in kW: each list has a figure for every day, in ascending order."""

    peaks: list[float] = field(default_factory=list)
    lows: list[float] = field(default_factory=list)
    night_lows: list[float] = field(default_factory=list)

    def learn(self, peak: float, low: float, night_low: float) -> None:
        for figures, figure in ((self.peaks, peak), (self.lows, low), (self.night_lows, night_low)):
            bisect.insort(figures, figure)

    def limits(self) -> tuple[float, float, float]:
        """The peak, the low and the low at night. Once there are four weeks, two freak days do not count."""
        freaks = 2 if len(self.peaks) >= 28 else 0
        return self.peaks[-1 - freaks], self.lows[freaks], self.night_lows[freaks]


def find_out_of_scale(
    load: np.ndarray, hours: np.ndarray, step: timedelta, is_confirmed: np.ndarray
) -> tuple[list[Suspicion], np.ndarray]:
    """The suspicions, and which readings were suspect as they came. `hours` has each one's hour on the site's clock."""
    day = DAY // step
    table, is_night = by_day(load, day), by_day(np.isin(hours, _NIGHT_HOURS) & (day > 1), day, False)
    confirmed, figures = by_day(is_confirmed, day, False), np.array(_figures(table, is_night))

    def judge(order: np.ndarray) -> "_Verdicts":
        return _judge(table[order], is_night[order], confirmed[order], step)

    in_order = judge(np.arange(len(table)))
    on_arrival = in_order.at_once.ravel()[: len(load)] > 0
    first_days = np.flatnonzero(~np.isnan(table[: len(load) // day]).all(axis=1))[:_FIRST_DAYS]
    if not any(_is_odd(figures[first_days[:known]]).any() for known in range(2, len(first_days) + 1)):
        return in_order.suspicions(np.arange(len(table))), on_arrival

    found = []
    for known, (since, until) in enumerate(pairwise([0, *((first_days + 1) * day).tolist(), FOREVER])):
        order, first = np.arange(min(until // day, len(table))), first_days[:known]
        order[first] = first[np.argsort(_is_odd(figures[first]), kind="stable")]
        found += [each.within(since, until) for each in judge(order).suspicions(order)]
    return found, on_arrival


class _Verdicts:
    """Tables with a row for each day. A reason of 0 is none."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.at_once = np.zeros(shape, np.int8)
        """The reason for which each reading was suspect as it came, and until its day was whole."""
        self.found = np.zeros(shape, np.int8)
        """The reason for which it is suspect now."""
        self._since = np.zeros(shape, np.int64)
        self._ended: list[Suspicion] = []
        self._day = shape[1]

    def suspect(self, row: int, reasons: np.ndarray, after_row: int) -> None:
        is_new = (reasons > 0) & (self.found[row] == 0)
        self.found[row, is_new] = reasons[is_new]
        self._since[row, is_new] = (after_row + 1) * self._day

    def believe(self, row: int, which: np.ndarray, after_row: int) -> None:
        self._ended += [replace(each, until=(after_row + 1) * self._day) for each in self._standing(row, which)]
        self.found[row, which] = 0

    def suspicions(self, order: np.ndarray) -> list[Suspicion]:
        """`order` has the day of the meter that each row holds."""
        day, found = self._day, list(self._ended)
        for row in np.flatnonzero(self.found.any(axis=1)).tolist():
            found += self._standing(row, np.ones(day, bool))
        for row in np.flatnonzero(self.at_once.any(axis=1)).tolist():
            for reason in np.unique(self.at_once[row][self.at_once[row] > 0]):
                positions = row * day + np.flatnonzero(self.at_once[row] == reason)
                found.append(Suspicion(Reason(reason), positions, int(positions[0]) + 1, (row + 1) * day))
        return [replace(each, positions=order[each.positions // day] * day + each.positions % day) for each in found]

    def _standing(self, row: int, which: np.ndarray) -> list[Suspicion]:
        reasons, since = self.found[row] * which, self._since[row]
        return [
            Suspicion(Reason(reason), row * self._day + np.flatnonzero((reasons == reason) & (since == at)), at)
            for reason, at in sorted(set(zip(reasons.tolist(), since.tolist(), strict=True)))
            if reason
        ]


def _is_odd(figures: np.ndarray) -> np.ndarray:
    """Which days are far above most of these, or unlike them in being below zero at night."""
    if not len(figures):
        return np.zeros(0, bool)
    peak, _, night_low = np.sort(figures, axis=0)[(len(figures) - 1) // 2]
    return np.asarray(((figures[:, 0] > _TOO_HIGH * peak) & (peak > 0)) | ((figures[:, 2] < 0) & (night_low > 0)))


def _judge(load: np.ndarray, is_night: np.ndarray, is_confirmed: np.ndarray, step: timedelta) -> _Verdicts:
    """Judge each row, which is a day, by the rows before it."""
    verdicts, site, figures = _Verdicts(load.shape), _Range(), _figures(load, is_night)
    was_high, negated, scaled = np.zeros((3, *load.shape), bool)
    found = verdicts.found
    changes: dict[int, float] = {}
    high_days: list[int] = []
    for at in np.flatnonzero(~np.isnan(load).all(axis=1)).tolist():
        has_range = len(site.peaks) >= 2 and site.limits()[0] > 0
        was_scaled, was_negated = (bool(each[at - 1, -1] and found[at - 1, -1]) for each in (scaled, negated))
        if has_range and not was_scaled and _is_ordinary(figures[at], site):
            site.learn(*figures[at])
            continue
        doubted = np.where(is_confirmed[at], np.nan, load[at])
        is_code = _is_error_code(doubted, site.limits()[0] if has_range else None, step)
        is_high, is_in_megawatts, may_be_scaled, may_be_negated = np.zeros((4, len(is_code)), bool)
        if has_range:
            week, others = np.where(found[:at][-7:], np.nan, load[:at][-7:]), np.where(is_code, np.nan, doubted)
            is_high, is_far_above = _is_out_of_scale(others, site)
            is_in_megawatts = _is_in_megawatts(others, load[:at], found[:at], site)
            scaled[at], may_be_scaled = _whole_run(others, is_far_above, site, was_scaled)
            negated[at], may_be_negated = _is_negated(others, week, is_night[at], site, was_negated)
        is_gross, was_high[at] = scaled[at] | is_in_megawatts | negated[at], is_high | scaled[at]
        verdicts.at_once[at] = _reasons(is_code, may_be_negated, is_high | is_in_megawatts | may_be_scaled)
        verdicts.suspect(at, _reasons(is_code, negated[at], is_high | is_gross), at)
        if negated[at, 0] and load[at - 1, -1] < 0 and not was_negated:  # the run began on the day before
            is_of_run = np.logical_and.accumulate(~(load[at - 1, ::-1] > 0))[::-1] & (load[at - 1] < 0)
            verdicts.suspect(at - 1, is_of_run * Reason.SIGN, at)
            changes.setdefault(at - 1, -1)

        if not np.isnan(believed := np.where(found[at] if is_gross.any() else is_code, np.nan, load[at])).all():
            site.learn(*_figures(believed[None], is_night[at])[0])
        if is_gross.any():
            is_of_sign = negated[at].sum() > scaled[at].sum()
            changes[at] = -1 if is_of_sign else float(np.abs(load[at][is_gross]).mean())
            changed = _days_of_change(changes, is_a_spell=scaled[at].sum() > 1 or step == DAY)
            if _has_lasted(load[: at + 1], found[: at + 1] > 0, changed, site, is_of_sign):
                for each in changed:
                    verdicts.believe(each, found[each] != Reason.ERROR_CODE, at)
                    site.learn(*_figures(np.where(found[each], np.nan, load[each])[None], is_night[each])[0])
                    del changes[each]
        high_days = [each for each in (*high_days, at) if found[each, was_high[each]].any()]
        for each in high_days:  # a high load that comes again and again was real the first time too
            is_real = np.where(was_high[each], np.abs(load[each]), 0) < 2 * site.limits()[0]
            if is_real[was_high[each]].any():
                verdicts.believe(each, was_high[each] & np.where(scaled[each], is_real.all(), is_real), at)
    return verdicts


def _reasons(is_code: np.ndarray, is_negated: np.ndarray, is_out_of_scale: np.ndarray) -> np.ndarray:
    return np.select([is_code, is_negated, is_out_of_scale], [Reason.ERROR_CODE, Reason.SIGN, Reason.SCALE])


def _figures(load: np.ndarray, is_night: np.ndarray) -> list[list[float]]:
    """Each day's peak, low and low at night."""
    peaks, lows = np.fmax.reduce(np.abs(load), axis=1), np.fmin.reduce(load, axis=1)
    night_lows = np.fmin.reduce(np.where(is_night, load, np.inf), axis=1, initial=np.inf)
    return list(np.column_stack([peaks, lows, night_lows]).tolist())


def _is_ordinary(figures: list[float], site: _Range) -> bool:
    """Whether a day is so far inside the site's range that its readings need no look."""
    (peak, low, night_low), (site_peak, site_low, site_night_low) = figures, site.limits()
    is_low = (site_low >= 0 and low < site_low / 50) or night_low < 0 <= site_night_low
    return peak <= _ORDINARY * site_peak and not is_low


def _is_error_code(load: np.ndarray, peak: float | None, step: timedelta) -> np.ndarray:
    """A register's largest value, or a row of nines, well above the peak. It may have been read as kW, kWh, W or Wh.

    Where the site has no `peak` yet, the day's readings so far give one.
    """
    scales = np.outer([1, HOUR / step], [1, 1e-3])
    is_code = np.isclose(np.abs(load)[:, None], np.outer(_ERROR_CODES, scales).ravel(), rtol=1e-7, atol=0)
    so_far = np.fmax.accumulate(np.where(is_code.any(axis=1), 0, np.abs(load)))
    return np.asarray(is_code.any(axis=1) & (np.abs(load) > _ORDINARY * (peak or so_far)))


def _is_out_of_scale(load: np.ndarray, site: _Range) -> tuple[np.ndarray, np.ndarray]:
    """Which of a day's readings are too high, and which are grossly high."""
    peak, low, _ = site.limits()
    size, has_a_week = np.abs(load), len(site.peaks) >= 7
    # At a site with sharp peaks, such as a home, a night in watts is not far above the peak in kilowatts.
    is_in_watts = (size > 4 * peak) & (size > 500 * low) & (low > peak / 200) & has_a_week
    return (size > _TOO_HIGH * peak) & has_a_week, (size > _GROSS * peak) | is_in_watts


def _is_in_megawatts(load: np.ndarray, earlier: np.ndarray, reasons: np.ndarray, site: _Range) -> np.ndarray:
    """Which of a day's readings are a thousandth of those of a sound day, or follow one that is.

    After a week, such a run must have the site's ups and downs. A standby load may be a thousandth of a night's.
    """
    low = site.limits()[1]
    is_low, sound = (load > 0) & (load < low / 50), earlier[~reasons.any(axis=1) & ~np.isnan(earlier).all(axis=1)][-7:]
    if not (is_low.any() and len(sound)):
        return np.zeros(len(load), bool)
    was_low = (reasons[-7:] == Reason.SCALE) & (earlier[-7:] < low / 50)
    if was_low.any(axis=1).all() and 1000 * np.std(earlier[-7:][was_low]) < np.nanstd(sound) / 2:
        return np.zeros(len(load), bool)
    begins = is_low & _is_alike(1000 * load, sound).any(axis=0)
    begins[0] |= was_low[-1, -1]
    return np.asarray(is_low & np.logical_or.accumulate(begins))


def _whole_run(
    load: np.ndarray, is_far_above: np.ndarray, site: _Range, goes_on: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Which of a day's readings share the scale of those that are far above, and which could be told as each came.

    A load near zero stays small in any unit. It is known by being outside the site's range, or by its neighbours.
    """
    peak, low, _ = site.limits()
    is_outside = (load > _ORDINARY * peak) | (load < _ORDINARY * min(low, -_NOISE * peak))
    has_begun = np.logical_or.accumulate(is_far_above) | goes_on
    is_run = is_far_above | (is_outside & has_begun[-1])
    is_between = has_begun & np.logical_or.accumulate(is_run[::-1])[::-1] & (np.abs(load) > 0)
    is_one_run = is_run.sum() > 2 * (is_between & ~is_run).sum()
    return is_run | (is_between & is_one_run), is_run & has_begun


def _is_negated(
    load: np.ndarray, week: np.ndarray, is_night: np.ndarray, site: _Range, goes_on: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Which of a day's readings have the wrong sign, and which may have, as far as could be told when each came.

    A solar export begins by day and grows out of a falling load. A wrong sign shows at night, or begins at once and
    mirrors a day of the last week. It holds for as long as the readings stay below zero, and `goes_on` from yesterday.
    It holds too through the hours in which the site may export.
    """
    peak, low, night_low = site.limits()
    is_negated, is_sure = np.zeros((2, len(load)), bool)
    is_below, is_alike = load < -_NOISE * peak, _is_alike(np.abs(load), week) & (low > 0)
    present = np.flatnonzero(np.abs(load) > 0)
    for run in np.split(present, np.flatnonzero(np.diff(load[present] < 0)) + 1):
        if not (load[run] < 0).any():
            continue
        shows = is_night[run] & is_below[run] & (load[run] < -night_low / 2) & (night_low >= 0)
        shows[0] |= goes_on and run[0] == present[0]
        before = present[present < run[0]][-1:]
        mirrors = np.cumprod(is_alike[:, np.append(before, run)], axis=1).sum(axis=0)[len(before) :] > 0
        shows[2:] |= mirrors[2:]
        is_negated[run], is_sure[run] = shows.any() or mirrors.all(), np.logical_or.accumulate(shows)
    is_right = (load > 0) & ~(week < 0).any(axis=0)
    last_right = np.maximum.accumulate(np.where(is_right, np.arange(len(load)), -1))

    def held(is_wrong: np.ndarray) -> np.ndarray:
        last_wrong = np.maximum.accumulate(np.where(is_wrong, np.arange(len(load)), -1))
        return np.asarray((last_wrong > last_right) & (np.abs(load) > 0))

    return held(is_negated), held(is_sure) | (is_below & (low >= 0))


def _is_alike(load: np.ndarray, week: np.ndarray) -> np.ndarray:
    """For each day of the week before, which readings are near to its own at the same time."""
    return np.asarray(np.abs(load - week) < _ALIKE * week)


def _days_of_change(changes: dict[int, float], is_a_spell: bool) -> list[int]:
    """The days with a change like the latest. `changes` has each day's size in kW, or -1 for the wrong sign.

    Spells of high load count however far apart they are. Lone spikes and the wrong sign count only week upon week.
    """
    latest = changes[max(changes)]
    days = [day for day, size in changes.items() if 0.1 < size / latest < 10]
    pauses = np.flatnonzero(np.diff(days) > _LASTING_DAYS)
    return days if (is_a_spell and latest > 0) or not len(pauses) else days[pauses[-1] + 1 :]


def _has_lasted(load: np.ndarray, found: np.ndarray, changed: list[int], site: _Range, is_of_sign: bool) -> bool:
    """Whether the days of a gross change are enough to believe it."""
    if len(changed) < _LASTING_DAYS:
        return False
    values, usual = np.abs(load[changed][found[changed]]), np.abs(load[~found & ~np.isnan(load)])
    # A slip of the unit scales the idle hours too, and an idle site's plant does not.
    has_idle_hours = (~found[changed] & ~np.isnan(load[changed])).any(axis=1).mean() > 0.5 or load.shape[1] == 1
    if site.limits()[0] < _STANDBY_KW and has_idle_hours and not is_of_sign:
        return True
    if np.ptp(values) == 0:  # one value, over and over, is a logger's
        return False
    if is_of_sign:
        is_slip = (load[changed] >= 0).mean() < 0.1
    else:
        least, most = max(usual.mean() / 3, usual.min()), min(usual.mean() * 3, usual.max())
        is_slip = any(least <= values.mean() / factor <= most for factor in (1e-3, 1e3, 1e6))
    return not is_slip or len(values) >= min(_LASTING_SLIP_DAYS * load.shape[1], len(usual))
