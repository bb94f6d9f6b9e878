"""Which meters the total covers, from when, and in what steps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import median_high

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR, format_duration
from evoload.core.wording import counted
from evoload.project.fleet.meter_summary import MeterSummary

_REACH = (DAY + HOUR).total_seconds()
"""How far from the total's start a meter's readings may end: a day, even one on which the clocks go back."""
_SHORT_REACH, _SHORT_SHARE = HOUR, 0.25
"""A horizon under a day lacks most times of day, so its reach is an hour, or this share of it if that is less."""


@dataclass(frozen=True)
class Plan:
    start: pd.Timestamp
    tested_until: pd.Timestamp
    """The total's test origins count back from here."""
    step: timedelta
    timezone: str
    covered: frozenset[str]
    remarks: tuple[str, ...]
    reach: timedelta = DAY
    """About how far from the start a covered meter's readings may end."""
    starts: Mapping[str, datetime] = field(default_factory=dict)
    """Where forecasts do not start at the end of the readings, each meter's start."""

    def why_not(self, summary: MeterSummary) -> str:
        """Why a meter is not in the total; nothing if it is."""
        if summary.meter in self.covered:
            return ""
        if summary.end is None:
            return "it failed"
        lag = self.starts.get(summary.meter, summary.end) - self.start
        gap = counted(round(abs(lag) / DAY), "day") if abs(lag) >= DAY else format_duration(abs(lag))
        subject = "its forecast starts" if self.starts else "its readings end"
        return f"{subject} {gap} {'after' if lag > timedelta(0) else 'before'} the total starts"


def plan_total(
    summaries: Sequence[MeterSummary], horizon: timedelta = DAY, starts: Mapping[str, datetime] | None = None
) -> Plan | None:
    """The largest group of meters whose forecasts start within reach of one time; of equal groups, the latest.

    A forecast starts where the meter's readings end, unless `starts` has another time for it.
    """
    starts = starts or {}
    summaries = [
        each.model_copy(update={"end": starts.get(each.meter, each.end), "tested_until": each.tested_until or each.end})
        for each in summaries
    ]
    ended = [(each, each.end.timestamp()) for each in summaries if each.status == "ok" and each.end]
    if not ended:
        return None
    ends = np.sort([end for _, end in ended])
    short = min(_SHORT_REACH, _SHORT_SHARE * horizon) if horizon < DAY else None
    reach = short.total_seconds() if short else _REACH
    near = np.searchsorted(ends, ends + reach, side="right") - np.searchsorted(ends, ends - reach)
    middle = ends[::-1][near[::-1].argmax()]
    group = [each for each, end in ended if abs(end - middle) <= reach]
    usual = _middle([each.end for each in group])
    if short:
        group = [each for each, end in ended if abs(end - usual.timestamp()) <= reach]
    # The coarsest step, unless that is over an hour and only a minority has it.
    steps = [each.step_seconds or 0 for each in group]
    step = max(each for each in steps if each <= max(3600, sorted(steps)[(len(steps) - 1) // 2]))
    at_that_step = [each for each in group if each.step_seconds == step]
    start = _on_grid(usual, _middle([each.end for each in at_that_step]), step)
    tested = _middle([each.tested_until or each.end for each in group])
    zone, sharing = Counter(each.timezone for each in group).most_common(1)[0]
    return Plan(
        start,
        _on_grid(tested, start, step),
        timedelta(seconds=step),
        zone if 2 * sharing > len(group) else at_that_step[0].timezone if step == DAY.total_seconds() else "UTC",
        frozenset(each.meter for each in group),
        _remarks(group, start, step, "forecasts of {} start" if starts else "readings of {} end"),
        short or DAY,
        starts,
    )


def _middle(times: list[datetime | None]) -> pd.Timestamp:
    return pd.Timestamp(median_high(time.timestamp() for time in times if time), unit="s", tz="UTC")


def _on_grid(time: pd.Timestamp, edge: pd.Timestamp, step: int) -> pd.Timestamp:
    """The nearest time that is whole steps from `edge`."""
    return edge + timedelta(seconds=step * round((time - edge).total_seconds() / step))


def _remarks(group: list[MeterSummary], start: pd.Timestamp, step: int, subject: str) -> tuple[str, ...]:
    remarks = []
    if gaps := [abs(each.end - start) for each in group if each.end and each.end != start]:
        remarks.append(
            f"The {subject.format(counted(len(gaps), 'meter'))} up to {max(gaps) / HOUR:.3g} hours from the total's "
            "start. Where such a forecast does not reach, its value at that time on another day stands in, or else "
            "its nearest value. The test does the same."
        )
    if finer := sum((each.step_seconds or 0) < step for each in group):
        length = format_duration(timedelta(seconds=step))
        remarks.append(f"{counted(finer, 'meter')} with finer steps: averaged to {length}.")
    if coarser := sum((each.step_seconds or 0) > step for each in group):
        remarks.append(f"{counted(coarser, 'meter')} with coarser steps: spread evenly, which flattens the peak.")
    return tuple(remarks)
