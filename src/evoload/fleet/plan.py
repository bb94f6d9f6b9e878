"""Which meters the totals cover, in what steps, and up to when."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from statistics import median_high, median_low

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, format_duration
from evoload.core.wording import counted
from evoload.meter.grid import make_grid, on_clock

REACH = 28 * DAY
"""A meter counts in the totals if its readings end within this time of the others'."""
_TOGETHER = DAY + HOUR
"""Readings that end within a day, even one on which the clocks go back, are of one delivery."""
_LONGEST_HISTORY, _MOST_INTERVALS = 2200 * DAY, 500_000


@dataclass(frozen=True)
class ReadSpan:
    """Where a meter's readings lie."""

    start: datetime
    end: datetime
    step: timedelta
    timezone: str


@dataclass(frozen=True)
class Plan:
    since: pd.Timestamp
    until: pd.Timestamp
    """Where the totals' load ends."""
    step: timedelta
    timezone: str
    covered: frozenset[str]
    remarks: tuple[str, ...]

    @cached_property
    def grid(self) -> pd.DatetimeIndex:
        """The start of each interval of the totals' load, and `until`."""
        count = int(np.ceil(min((self.until - self.since) / self.step, _LONGEST_HISTORY / self.step, _MOST_INTERVALS)))
        first = self.until - count * self.step
        if self.step == DAY:
            first = on_clock(self.until.tz_convert(self.timezone).tz_localize(None) - count * DAY, self.timezone)
        return make_grid(first, count + 1, self.step, self.timezone)

    def why_left_out(self, span: ReadSpan) -> str:
        days = round((span.end - self.until) / DAY)
        return f"its readings end {counted(abs(days), 'day')} {'after' if days > 0 else 'before'} the others'"


def plan_totals(spans: Mapping[str, ReadSpan], earlier: Mapping[str, ReadSpan] | None = None) -> Plan:
    """The totals end where the middle one of the largest group of meters does; of equal groups, the latest.

    Meters that have only `earlier` readings may be covered too, but have no say in the plan.
    """
    ends = np.sort([each.end.timestamp() for each in spans.values()])
    window = _TOGETHER.total_seconds()
    near = np.searchsorted(ends, ends + window, side="right") - np.searchsorted(ends, ends - window)
    middle = ends[::-1][near[::-1].argmax()]
    group = [each for each in spans.values() if abs(each.end.timestamp() - middle) <= window]

    # The coarsest step, unless that is over an hour and only a minority has it.
    steps = [each.step for each in group]
    step = max(each for each in steps if each <= max(HOUR, median_low(steps)))
    at_that_step = [each for each in group if each.step == step]
    usual, edge = (pd.Timestamp(median_high(each.end for each in some)) for some in (group, at_that_step))
    until = (edge + step * round((usual - edge) / step)).tz_convert("UTC")
    zone, sharing = Counter(each.timezone for each in group).most_common(1)[0]
    if 2 * sharing <= len(group):
        zone = at_that_step[0].timezone if step == DAY else "UTC"

    covered = {name: each for name, each in {**(earlier or {}), **spans}.items() if abs(each.end - until) <= REACH}
    since = pd.Timestamp(min(each.start for each in covered.values()))
    remarks = []
    if finer := sum(each.step < step for each in covered.values()):
        remarks.append(f"{counted(finer, 'meter')} with finer steps: averaged to {format_duration(step)}.")
    if coarser := sum(each.step > step for each in covered.values()):
        remarks.append(f"{counted(coarser, 'meter')} with coarser steps: spread evenly, which flattens the peak.")
    return Plan(since, until, step, zone, frozenset(covered), tuple(remarks))
