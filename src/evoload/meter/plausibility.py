"""The one rule for values that a site cannot have drawn: another unit, a logger's error code, or the wrong sign.

It follows from the readings alone, so the same ones are set aside in a project, a fleet or a file, with nothing to
store. Each day is judged by the days before it. A change that lasts becomes the site's own.
"""

import bisect
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.durations import DAY, HOUR
from evoload.meter.meter import Meter
from evoload.wording import counted

_TOO_HIGH, _GROSS = 8, 100
"""Times the site's peak. What is only too high is believed once three days have had it."""
_ERROR_CODES = (9999, 99_999, 999_999, 9_999_999, 32_767, 32_768, 65_535, 2**24 - 1, 2**31 - 1, 2**32 - 1)
_LASTING_DAYS, _LASTING_SLIP_DAYS = 7, 90
"""When a gross change is believed; and one that looks like another unit or sign, unless the history is shorter."""
_NIGHT_HOURS = (23, 0, 1, 2, 3)
"""When no solar panel exports."""
_ALIKE = 0.3
"""Readings at one time on two days are alike if they differ by less than this share."""
_NOISE = 0.002
"""A dead meter strays below zero by up to this share of the peak."""
_TOLD_FOR = 7 * DAY
"""Forecasts lean on the last week, so that is how long a reading that is set aside remains a trouble."""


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


def find_implausible(meter: Meter, hindsight: bool = True) -> np.ndarray:
    """Which readings are set aside. With `hindsight`, the first days of a change that has lasted are not."""
    day = DAY // meter.step
    if meter.keep_faults or not len(meter):
        return np.zeros(len(meter), bool)

    def by_day(values: np.ndarray, filler: float) -> np.ndarray:
        return np.pad(values, (0, -len(values) % day), constant_values=filler).reshape(-1, day)

    load = by_day(meter.load.to_numpy(np.float64), np.nan)
    is_night = by_day(meter.load.index.tz_convert(meter.timezone).hour.isin(_NIGHT_HOURS) & (day > 1), False)
    # `found` judges each day at its end, and `at_once` each reading as it comes.
    found, at_once, was_high, negated = np.zeros((4, *load.shape), bool)
    site, figures = _Range(), _figures(load, is_night)
    changed: list[int] = []
    for at in np.flatnonzero(~np.isnan(load).all(axis=1)).tolist():
        if len(site.peaks) < 2 or _is_ordinary(figures[at], site):
            site.learn(*figures[at])
            continue
        week = np.where(found[:at][-7:], np.nan, load[:at][-7:])
        is_code = _is_error_code(load[at], site, meter.step)
        is_high, is_out_of_scale = _is_out_of_scale(load[at], week, site)
        goes_on = bool(negated[at - 1, -1] and found[at - 1, -1])
        negated[at], may_be_negated = _is_negated(load[at], week, is_night[at], site, goes_on)
        is_gross = is_out_of_scale | negated[at]
        found[at], was_high[at] = is_code | is_high | is_gross, is_high & ~is_code
        at_once[at] = is_code | is_high | is_out_of_scale | may_be_negated
        if not np.isnan(believed := np.where(found[at] if is_gross.any() else is_code, np.nan, load[at])).all():
            site.learn(*_figures(believed[None], is_night[at])[0])
        if (is_gross & ~is_code).any():
            changed = [*changed, at] if changed and at - changed[-1] <= _LASTING_DAYS else [at]
            if _has_lasted(load, found, changed):
                for each in changed:
                    site.learn(*figures[each])
                found[changed] = False
                changed = []
    if not hindsight:
        return at_once.ravel()[: len(meter)]
    if was_high.any():  # a high load that came again and again was real the first time too
        found &= ~(was_high & (np.abs(load) < 2 * site.limits()[0]))
    is_found, is_below = found.ravel()[: len(meter)], meter.load.to_numpy() < 0
    runs = np.cumsum(meter.load.to_numpy() > 0)  # a run with the wrong sign may have begun on the day before
    return np.asarray(is_found | (is_below & np.isin(runs, runs[negated.ravel()[: len(meter)] & is_found])))


def set_aside_trouble(meter: Meter, among: pd.DatetimeIndex | None = None) -> str | None:
    """Sentences, if any reading of the last week, or any `among` these, is set aside."""
    load = meter.load[find_implausible(meter)]
    load = load[load.index >= meter.end - _TOLD_FOR if among is None else load.index.isin(among)]
    if load.empty:
        return None
    return (
        f"Set aside, as the site cannot have drawn such a load: {counted(len(load), 'reading')} from "
        f"{load.index[0].tz_convert(meter.timezone).isoformat()}, such as {load.iloc[0]:,.6g} kW. No forecast uses "
        "them. Check the unit and the sign, and send them again; if they are real, set data.keep_faults."
    )


def _figures(load: np.ndarray, is_night: np.ndarray) -> list[list[float]]:
    """Each day's peak, low and low at night."""
    peaks, lows = np.fmax.reduce(np.abs(load), axis=1), np.fmin.reduce(load, axis=1)
    night_lows = np.fmin.reduce(np.where(is_night, load, np.inf), axis=1, initial=np.inf)
    return list(np.column_stack([peaks, lows, night_lows]).tolist())


def _is_ordinary(figures: list[float], site: _Range) -> bool:
    """Whether a day is so far inside the site's range that its readings need no look."""
    (peak, low, night_low), (site_peak, site_low, site_night_low) = figures, site.limits()
    is_low = (site_low >= 0 and low < site_low / 50) or night_low < 0 <= site_night_low
    return site_peak == 0 or (peak <= 1.5 * site_peak and not is_low)


def _is_error_code(load: np.ndarray, site: _Range, step: timedelta) -> np.ndarray:
    """A register's largest value, or a row of nines, well above the peak. It may have been read as kW, kWh, W or Wh."""
    scales = np.outer([1, HOUR / step], [1, 1e-3])
    is_code = np.isclose(np.abs(load)[:, None], np.outer(_ERROR_CODES, scales).ravel(), rtol=1e-7, atol=0)
    return np.asarray(is_code.any(axis=1) & (np.abs(load) > 1.5 * site.limits()[0]))


def _is_out_of_scale(load: np.ndarray, week: np.ndarray, site: _Range) -> tuple[np.ndarray, np.ndarray]:
    """Which of a day's readings are too high, and which are grossly high or low."""
    peak, low, _ = site.limits()
    size, has_a_week = np.abs(load), len(site.peaks) >= 7
    # At a site with sharp peaks, such as a home, a night in watts is not far above the peak in kilowatts.
    is_in_watts = (size > 4 * peak) & (size > 500 * low) & (low > peak / 200) & has_a_week
    is_in_megawatts = (load < low / 50) & _is_alike(1000 * load, week).any(axis=0) & (low > 0)
    return (size > _TOO_HIGH * peak) & has_a_week, (size > _GROSS * peak) | is_in_watts | is_in_megawatts


def _is_negated(
    load: np.ndarray, week: np.ndarray, is_night: np.ndarray, site: _Range, goes_on: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Which of a day's readings have the wrong sign, and which may have, as far as could be told when each came.

    A solar export begins by day and grows out of a falling load. A wrong sign shows at night, or begins at once and
    mirrors a day of the last week. It holds for as long as the readings stay below zero, and `goes_on` from yesterday.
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
    return is_negated, is_sure | (is_below & (low >= 0))


def _is_alike(load: np.ndarray, week: np.ndarray) -> np.ndarray:
    """For each day of the week before, which readings are near to its own at the same time."""
    return np.asarray(np.abs(load - week) < _ALIKE * week)


def _has_lasted(load: np.ndarray, found: np.ndarray, changed: list[int]) -> bool:
    """Whether the days of a gross change are enough to believe it. One value, over and over, is never believed."""
    if len(changed) < _LASTING_DAYS or np.ptp(values := load[changed][found[changed]]) == 0:
        return False
    before = load[: changed[0]][~found[: changed[0]]]
    before = before[~np.isnan(before)]
    if np.median(values) < 0:
        is_slip = (load[changed] >= 0).mean() < 0.1
    else:
        is_slip = any(1 / 3 < values.mean() / (factor * np.abs(before).mean()) < 3 for factor in (1e-3, 1e3, 1e6))
    return not is_slip or len(changed) >= min(_LASTING_SLIP_DAYS, len(before) / load.shape[1])
