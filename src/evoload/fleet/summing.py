"""The load of a total: the sum of its meters' sound readings, with a stand-in for each one that is missing."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import WEEK
from evoload.fleet.plan import REACH, Plan
from evoload.meter.grid import LEAST_COVERED, make_grid
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD

MOST_STOOD_IN = 0.1
"""Where meters with a larger share of its load have no reading, a total has none either."""
_LEAST_JOINED = 0.5
_LEAST_HISTORY = 8 * WEEK
"""A total's history begins when meters with half of its load had joined, but is at least this long if it can be."""


@dataclass(frozen=True)
class Curve:
    """Means over consecutive intervals, so that meters of any step and clock can be laid on one grid."""

    edges: np.ndarray
    """In Unix seconds. There is one more than there are values."""
    values: np.ndarray

    @classmethod
    def on(cls, start: pd.Timestamp, step: timedelta, timezone: str, values: np.ndarray) -> "Curve":
        return cls(seconds_of(make_grid(start, len(values) + 1, step, timezone)), np.asarray(values, float))

    @classmethod
    def of_sound_readings(cls, meter: Meter) -> "Curve":
        return cls.on(meter.start, meter.step, meter.timezone, np.where(meter.flags == GOOD, meter.load, np.nan))

    def means(self, edges: np.ndarray) -> np.ndarray:
        """Between other edges. NaN where it covers too little of an interval."""
        if np.array_equal(edges, self.edges):
            return self.values.copy()
        lengths = np.diff(self.edges)
        covered, amounts = (
            np.diff(np.interp(edges, self.edges, np.append(0, np.cumsum(lengths * each))))
            for each in (~np.isnan(self.values), np.nan_to_num(self.values))
        )
        return np.asarray(amounts / np.where(covered >= LEAST_COVERED * np.diff(edges), covered, np.nan))

    def stand_in(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its readings between the edges, or else those of the last week that has them; and the error to expect."""
        back = WEEK.total_seconds() * np.arange(2 * (REACH // WEEK) + 2)
        weeks = np.array([self.means(edges - each) for each in back])
        values = pd.DataFrame(weeks).bfill().to_numpy()[0]
        changes = pd.Series(np.diff(weeks[1:], axis=0).ravel()).pow(2).mean()
        error = np.sqrt(changes if changes >= 0 else pd.Series(self.values).var(ddof=0))
        return np.where(np.isnan(values), _mean(self.values), values), np.isnan(weeks[0]) * np.nan_to_num(error)


def seconds_of(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.as_unit("s").asi8, float)


def with_stand_ins(values: np.ndarray, step: timedelta) -> np.ndarray:
    """Each missing value is that of the last week that has one, or before a meter has joined that of its first."""
    if not np.isnan(values).any():
        return values
    week = max(WEEK // step, 1)
    weeks = np.append(values, np.full(-len(values) % week, np.nan)).reshape(-1, week)
    filled = pd.DataFrame(weeks).ffill().bfill().to_numpy().ravel()[: len(values)]
    return np.where(np.isnan(filled), _mean(values), filled)


def total_meter(name: str, members: Iterable[Curve], plan: Plan, largest: Meter) -> Meter:
    """A total as a meter, with the weather of its `largest` member. The members are taken one at a time."""
    edges = seconds_of(plan.grid)
    load, joined, missing = np.zeros((3, len(edges) - 1))
    for member in members:
        values, size = member.means(edges), _mean(np.abs(member.values))
        is_read = ~np.isnan(values)
        has_joined = np.maximum.accumulate(is_read)
        load += with_stand_ins(values, plan.step) if is_read.any() else _mean(member.values)
        joined += size * has_joined
        # A late meter's stand-in counts, or the total would be as late as its latest meter.
        missing += size * (has_joined & ~is_read & np.maximum.accumulate(is_read[::-1])[::-1])
    load[missing > MOST_STOOD_IN * joined[-1]] = np.nan
    most_joined = int(np.argmax(joined >= _LEAST_JOINED * joined[-1]))
    first = min(most_joined, max(len(load) - _LEAST_HISTORY // plan.step, 0))
    meter = Meter(pd.Series(load, plan.grid[:-1], name="load_kw").iloc[first:], plan.step, plan.timezone, name)
    # Its members have been screened, so what is left is real.
    return Meter(meter.load, plan.step, plan.timezone, name, known_ahead=_weather_on(meter, largest), keep_faults=True)


def _weather_on(total: Meter, member: Meter) -> pd.DataFrame:
    table = member.known_ahead
    if not len(table.columns):
        return pd.DataFrame()
    grid = total.grid(max((table.index[-1] + member.step - total.end) // total.step, 0) + 1)
    curves = {name: Curve.on(table.index[0], member.step, member.timezone, table[name]) for name in table}
    means = pd.DataFrame({name: each.means(seconds_of(grid)) for name, each in curves.items()}, grid[:-1])
    return means.dropna(axis=1, how="all")


def _mean(values: np.ndarray) -> float:
    return float(np.nansum(values) / max(np.sum(~np.isnan(values)), 1))
