"""Readings that do not move: a dead meter, a frozen value, and zeros where the load never is.

A site that shuts every weekend is not dead. So a run counts only if it is twice as long as the site's own have been,
and no longer counts once two more like it have come.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.meter.screen.suspicion import FOREVER, Reason, Suspicion, by_day, of_day_before, suspect_on_arrival

_HABIT_DAYS = 28
"""Runs within this time of each other can make a habit."""
_NO_LOAD, _NOISE = 1e-5, 0.02
"""Shares of the site's level. Under the first there is no load. Under the second, there may be a dead meter's noise."""
_NOISE_READINGS = 12
"""Noise strays below zero within so many readings. A real standby load, however small, never does."""
_FEWEST_DEAD, _FEWEST_FROZEN = 5, 3
"""In readings. A dead run must also last a day, and a frozen one two hours."""
_STANDBY, _STANDBY_DAYS = 0.1, 2
"""A load under this share of the level, and under half the usual low, is believed after so many days of it."""
_LOW = 0.05
"""A site whose daily lows stay above this share of its level is never at zero."""


def find_flat(load: np.ndarray, sound: np.ndarray, day_steps: int) -> list[Suspicion]:
    """`sound` is the load without the values that the site cannot have drawn, which must not set its level."""
    days = pd.DataFrame(by_day(sound, day_steps))
    # The busiest week so far is remembered, so that a long outage does not become the usual level.
    daily_level = days.abs().mean(axis=1).rolling(7, min_periods=1).median().cummax().ffill()
    level = of_day_before(daily_level, day_steps, len(load))
    size = np.abs(load)
    was_negative = pd.Series(load < 0).rolling(_NOISE_READINGS, min_periods=1).max().to_numpy(bool)
    has_no_load = (size < _NO_LOAD * level) | ((size < _NOISE * level) & was_negative)
    dead = _unusual_runs(load, has_no_load, Reason.DEAD, max(day_steps, _FEWEST_DEAD), day_steps)
    dead = [_with_its_beginning(each, size < _NOISE * level) for each in dead]

    has_varied = np.fmax.accumulate(load) > np.fmin.accumulate(load)
    may_freeze = has_varied & (level > 0) & ~has_no_load
    is_used = ~by_day(suspect_on_arrival(dead, len(load)) | (load == 0), day_steps, False)
    daily_low = days.where(is_used).min(axis=1).expanding(2).quantile(0.1, interpolation="lower")
    lows = of_day_before(daily_low, day_steps, len(load))

    # A standby load is so small that a meter may well show one value of it for days.
    is_standby = (load > 0) & (load < _STANDBY * level) & (load < np.fmax.accumulate(lows) / 2)
    has_stood_by = pd.Series(is_standby).rolling(_STANDBY_DAYS * day_steps).mean().to_numpy() > 0.9
    believed = np.append(np.flatnonzero(has_stood_by) + 1, FOREVER)
    frozen = []
    for run in _unusual_runs(load, may_freeze, Reason.FROZEN, max(day_steps // 12, _FEWEST_FROZEN), day_steps):
        first = run.positions[0]
        frozen.append(run.within(0, int(believed[believed.searchsorted(first)])) if is_standby[first] else run)
    return [*dead, *frozen, *_rare_zeros(load, lows > _LOW * level, day_steps)]


def _with_its_beginning(dead: Suspicion, is_tiny: np.ndarray) -> Suspicion:
    """Noise is known only once it has strayed below zero, which may be some readings after it began."""
    before = np.arange(dead.positions[0] - 1, max(dead.positions[0] - _NOISE_READINGS, -1), -1)
    return replace(dead, positions=np.append(before[np.logical_and.accumulate(is_tiny[before])][::-1], dead.positions))


def _runs(load: np.ndarray, is_member: np.ndarray, must_repeat: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The members' positions; and for each run, its first index into those and its length. A gap does not end a run."""
    present = np.flatnonzero(~np.isnan(load))
    inside = is_member[present]
    goes_on = np.append(False, inside[:-1])
    if must_repeat:
        goes_on &= np.diff(load[present], prepend=np.nan) == 0
    firsts = np.flatnonzero(~goes_on[inside])
    return present[inside], firsts, np.diff(firsts, append=inside.sum())


def _unusual_runs(load: np.ndarray, is_member: np.ndarray, reason: Reason, least: int, day: int) -> list[Suspicion]:
    is_frozen = reason is Reason.FROZEN
    members, firsts, lengths = _runs(load, is_member, must_repeat=is_frozen)
    firsts, lengths = firsts[lengths >= least / 2], lengths[lengths >= least / 2]
    starts = members[firsts]
    earliest, latest = (np.searchsorted(starts, starts + days * day) for days in (-_HABIT_DAYS, _HABIT_DAYS))
    found = []
    for at in np.flatnonzero(lengths >= least).tolist():
        before, half = lengths[earliest[at] : at], (int(lengths[at]) + 1) // 2
        if np.count_nonzero(before >= half) >= 2:
            continue
        needed = max(least, 2 * np.sort(before)[-2] + 1 if len(before) > 1 else 0)
        positions = members[firsts[at] : firsts[at] + lengths[at]]
        later = at + 1 + np.flatnonzero(lengths[at + 1 : latest[at]] >= half)
        second_like = later[1 - np.count_nonzero(before >= half) :][:1]
        until = int(members[firsts[second_like[0]] + half - 1]) + 1 if len(second_like) else FOREVER
        found.append(Suspicion(reason, positions, int(positions[needed - 1]) + 1, until))
    return found


def _rare_zeros(load: np.ndarray, is_never_low: np.ndarray, day: int) -> list[Suspicion]:
    """Zeros are a habit once four weeks hold over a day of them, where a run counts for half a day at most."""
    zeros, firsts, lengths = _runs(load, load == 0, must_repeat=False)
    longest = max(day // 2, 1)
    counted = zeros[np.arange(len(zeros)) - np.repeat(firsts, lengths) < longest]
    in_four_weeks = np.arange(len(counted)) + 1 - np.searchsorted(counted, counted - _HABIT_DAYS * day)
    habitual = np.append(counted[in_four_weeks > 2 * longest], FOREVER - 1)
    starts = zeros[firsts]
    untils = habitual[np.searchsorted(habitual, starts)] + 1
    untils[untils > starts + _HABIT_DAYS * day] = FOREVER
    return [
        Suspicion(Reason.ZERO, zeros[firsts[at] : firsts[at] + lengths[at]], int(starts[at]) + 1, int(untils[at]))
        for at in np.flatnonzero(is_never_low[starts] & (untils > starts + 1))
    ]
