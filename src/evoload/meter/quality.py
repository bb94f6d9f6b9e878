"""Finding readings that a faulty meter gave. They are flagged, never overwritten.

With hindsight, a fault is judged against the whole series and flagged from its first reading. Without, each reading is
judged on what came before it, which is all that a forecast may use.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.meter.meter import Meter
from evoload.meter.plausibility import find_implausible

KINDS = ("", "gap", "dead", "stuck", "zero", "spike")
"""A flag is an index into these."""
GOOD, GAP, DEAD, STUCK, ZERO, SPIKE = range(len(KINDS))

_DEAD_SHARE = 0.02
"""Load under this share of the usual level is no load."""
_DEAD_DAYS, _STUCK_DAYS, _FEWEST_STEPS = 1.0, 0.5, 5  # the shortest run that is a fault, in days and in readings
_HABIT_DAYS = 28  # over which a meter's own long runs count as its habit
_SPIKE_TIMES, _SPIKE_STEPS = 8, 3  # a spike is so many times the usual daily peak, for at most so many readings
_RARE = 0.05  # the share of zeros under which a zero is a fault
_REVIEW_DAYS = (7, 14, 28)
"""When the first days are looked at again. Bad ones, which nothing came before to show, then stop setting the level."""


def find_flags(meter: Meter, hindsight: bool = True) -> np.ndarray:
    """Each reading's flag."""
    is_gap = meter.load.isna().to_numpy()
    if meter.keep_faults or is_gap.all():
        return np.where(is_gap, GAP, GOOD).astype(np.int8)
    implausible = known = find_implausible(meter, hindsight)
    flags = _flags(meter, implausible, hindsight)
    for days in () if hindsight else _REVIEW_DAYS:
        if (end := int(is_gap.argmin()) + days * (DAY // meter.step)) < len(meter):
            reviewed = implausible | np.pad(find_implausible(meter.head(end)), (0, len(meter) - end))
            if (reviewed != known).any():
                flags[end:], known = _flags(meter, reviewed, hindsight)[end:], reviewed
    return flags


def _flags(meter: Meter, implausible: np.ndarray, hindsight: bool) -> np.ndarray:
    load, day = meter.load.to_numpy(np.float64), DAY // meter.step
    flags = np.where(np.isnan(load), GAP, GOOD).astype(np.int8)
    # Readings far above the rest must not become the level by which the others are judged.
    size = np.where(implausible, np.nan, np.abs(load))

    def of_day_before(days: pd.Series) -> np.ndarray:
        return np.repeat(days.shift().to_numpy(), day)[: len(load)]

    def typical(values: np.ndarray, daily: str, quantile: float | None) -> np.ndarray:
        """A quantile, or the mean, over days of a daily statistic: of all days, or of those before each reading."""
        days = pd.Series(values).groupby(np.arange(len(load)) // day).agg(daily)
        spans = days.expanding(min_periods=1 if hindsight else 7 if day == 1 else 2)
        found = spans.mean() if quantile is None else spans.quantile(quantile, interpolation="lower")
        return np.full(len(load), found.iloc[-1]) if hindsight else of_day_before(found)

    level = typical(size, "mean", 0.75)
    # The busiest week so far is remembered, so that a long outage does not become the usual level.
    weekly = pd.Series(size).groupby(np.arange(len(load)) // day).mean().rolling(7, min_periods=4).median()
    near_zero = np.abs(load) < _DEAD_SHARE * np.fmax(level, of_day_before(weekly.cummax().ffill()))
    dead = _unusual_runs(_run_ids(load, near_zero, merge=True), max(_DEAD_DAYS * day, _FEWEST_STEPS), day, hindsight)
    varies = typical(load, "std", 0.5) > 0 if day > 1 else np.fmax.accumulate(load) > np.fmin.accumulate(load)
    repeats = _run_ids(load, (load != 0) & ~near_zero & varies, merge=False)
    stuck = _unusual_runs(repeats, max(_STUCK_DAYS * day, _FEWEST_STEPS), day, hindsight)

    sound = np.where(dead | implausible, np.nan, load)
    never_low = typical(np.where(load == 0, np.nan, sound), "min", 0.1) > 0.05 * level
    zeros_are_rare = typical(np.where(np.isnan(sound), np.nan, load == 0), "mean", None) < _RARE
    impossible = (size > _SPIKE_TIMES * typical(size, "max", 0.95)) & (level > 0) & (typical(size, "max", 0.25) > 0)
    impossible |= (load < -level) & (typical(sound, "min", 0.1) > 0) & never_low
    flags[_short_runs(impossible, hindsight) | implausible] = SPIKE
    flags[(load == 0) & never_low & zeros_are_rare] = ZERO
    flags[stuck] = STUCK
    flags[dead] = DEAD
    return flags


def _run_ids(load: np.ndarray, member: np.ndarray, merge: bool) -> np.ndarray:
    """Number the runs of members (of equal members, unless `merge`) from 1; 0 elsewhere. A gap does not end a run."""
    present = np.flatnonzero(~np.isnan(load))
    inside = member[present]
    begins = inside & ~(np.append(False, inside[:-1]) & (merge or np.diff(load[present], prepend=np.nan) == 0))
    ids = np.zeros(len(load), dtype=np.int64)
    ids[present] = np.cumsum(begins) * inside
    return ids


def _unusual_runs(ids: np.ndarray, least: float, day: int, hindsight: bool) -> np.ndarray:
    """Runs that are long, and twice as long as is this meter's habit: a site that shuts every weekend is not dead."""
    flagged, members = np.zeros(len(ids), bool), np.flatnonzero(ids)
    lengths = np.bincount(ids[members])[1:]
    firsts = np.cumsum(lengths) - lengths
    long = np.flatnonzero(lengths >= least / 2)
    starts, sizes = members[firsts[long]], lengths[long]
    for at in np.flatnonzero(sizes >= least):
        low = np.searchsorted(starts, starts[at] - _HABIT_DAYS * day)
        high = np.searchsorted(starts, starts[at] + _HABIT_DAYS * day) if hindsight else at
        others = np.sort(np.concatenate([sizes[low:at], sizes[at + 1 : high]]))
        needed = int(np.ceil(max(least, 2 * others[-2] if len(others) > 1 else 0)))
        if sizes[at] >= needed:
            first = firsts[long[at]]
            flagged[members[first + (0 if hindsight else needed - 1) : first + sizes[at]]] = True
    return flagged


def _short_runs(member: np.ndarray, hindsight: bool) -> np.ndarray:
    """A jump that lasts is a new level, not a spike."""
    runs = pd.Series(member).groupby(np.cumsum(np.diff(member, prepend=False)))
    return member & np.asarray((runs.transform("size") if hindsight else runs.cumcount() + 1) <= _SPIKE_STEPS)


@dataclass(frozen=True)
class Finding:
    """All the readings with one flag."""

    kind: str
    intervals: int
    stretches: int
    longest_start: str
    longest_intervals: int

    def describe(self) -> str:
        what = {
            "gap": "missing",
            "dead": "near zero for too long (a dead meter)",
            "stuck": "stuck at one value",
            "zero": "zero where the load never is",
            "spike": "impossibly far from the rest",
        }[self.kind]
        return f"{self.intervals:,} {what}; longest {self.longest_intervals:,}, from {self.longest_start}"


def summarise_flags(meter: Meter, flags: np.ndarray) -> list[Finding]:
    starts = np.flatnonzero(np.diff(flags, prepend=-1))
    lengths = np.diff(starts, append=len(flags))
    findings = []
    for flag in np.unique(flags[flags != GOOD]):
        own = flags[starts] == flag
        first = meter.load.index[starts[own][lengths[own].argmax()]].tz_convert(meter.timezone).isoformat()
        findings.append(Finding(KINDS[flag], int(lengths[own].sum()), int(own.sum()), first, int(lengths[own].max())))
    return findings
