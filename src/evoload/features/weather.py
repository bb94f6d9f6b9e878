"""An input known ahead, as it was finally recorded or as it was known when a past forecast started."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from evoload.core.durations import FORECAST_REACH
from evoload.meter.meter import Meter

_FRESH_DAYS = FORECAST_REACH.days
"""With no weather forecast this recent, the site was not keeping them."""
_DAYS_TO_FILL_FROM = 10


class InputSeries(Protocol):
    """Positions are arrays with a row for each origin. Missing values are filled from the days before."""

    def at(self, positions: np.ndarray) -> np.ndarray: ...

    def mean_before(self, ends: np.ndarray, steps: int) -> np.ndarray: ...


def mean_if_known(series: InputSeries, ends: np.ndarray, steps: int) -> np.ndarray:
    """The mean of the `steps` values before each of `ends`, or NaN where the last of them is missing."""
    return np.asarray(series.mean_before(ends, steps) + 0 * series.at(ends - 1))


@dataclass(frozen=True)
class KeptForecasts:
    """Every value of one input that came with a time of arrival. An arrival is the first position that starts after."""

    keys: np.ndarray
    """Sorted: each value's position times `span`, plus its arrival."""
    values: np.ndarray
    span: int
    forecast_arrivals: np.ndarray
    """The arrivals of the deliveries that reached into the future, in order."""

    @classmethod
    def of(cls, meter: Meter, name: str, grid: pd.DatetimeIndex) -> "KeptForecasts | None":
        """None unless some delivery was a forecast."""
        if not meter.weather_forecasts:
            return None
        edges = grid.as_unit("s").asi8
        span = len(grid) + 1
        keys, values, ahead = [], [], []
        for each in sorted(meter.weather_forecasts, key=lambda each: each.arrived):
            arrival = int(np.searchsorted(edges, each.arrived.timestamp()))
            positions, found = each.on_grid(name, edges)
            keys.append(positions * span + arrival)
            values.append(found)
            if len(positions) and positions[-1] > arrival:
                ahead.append(arrival)
        order = np.argsort(flat := np.concatenate(keys), kind="stable")
        return cls(flat[order], np.concatenate(values)[order], span, np.array(ahead)) if ahead else None

    def covers(self, as_of: np.ndarray, day_steps: int) -> np.ndarray:
        """Whether forecasts were being kept at each of these positions."""
        latest = np.searchsorted(self.forecast_arrivals, as_of, side="right") - 1
        return np.asarray((latest >= 0) & (as_of - self.forecast_arrivals[latest] <= _FRESH_DAYS * day_steps))

    def latest(self, positions: np.ndarray, as_of: np.ndarray) -> np.ndarray:
        """The last value for each position that had come by then; NaN if none had."""
        at = np.searchsorted(self.keys, positions * self.span + as_of, side="right") - 1
        return np.where((at >= 0) & (self.keys[at] // self.span == positions), self.values[at], np.nan)


@dataclass(frozen=True)
class AsKnown:
    """An `InputSeries` of what had arrived. Where nothing had, the recorded values count up to the origin."""

    kept: KeptForecasts
    recorded: np.ndarray
    origins: np.ndarray
    as_of: np.ndarray
    """For each origin, the position at which its forecast was made. `len(recorded)` takes the recorded values."""
    day_steps: int

    def unfilled(self, positions: np.ndarray) -> np.ndarray:
        origins, as_of = (each.reshape(-1, *[1] * (positions.ndim - 1)) for each in (self.origins, self.as_of))
        positions, is_final = np.maximum(positions, 0), as_of >= len(self.recorded)
        arrived = np.where(is_final, np.nan, self.kept.latest(positions, as_of))
        is_recorded = np.isnan(arrived) & (is_final | (positions < origins))
        return np.where(is_recorded, self.recorded.take(positions, mode="clip"), arrived)

    def at(self, positions: np.ndarray) -> np.ndarray:
        values = self.unfilled(positions)
        for days in range(1, _DAYS_TO_FILL_FROM + 1):
            if not (missing := np.isnan(values)).any():
                break
            values = np.where(missing, self.unfilled(positions - days * self.day_steps), values)
        return values

    def mean_before(self, ends: np.ndarray, steps: int) -> np.ndarray:
        steps = max(steps, 1)
        first = ends.min(axis=1, keepdims=True) - steps
        sums = np.nan_to_num(self.at(first + np.arange((ends - first).max()))).cumsum(axis=1)
        sums = np.pad(sums, ((0, 0), (1, 0)))
        return (np.take_along_axis(sums, ends - first, 1) - np.take_along_axis(sums, ends - first - steps, 1)) / steps
