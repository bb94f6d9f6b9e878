"""What the learners see of a net load. This code is part of the stored format.

A row is a window of several channels, oldest step first, and then the values at the target. To split, the window closes
in on the target from both sides. To forecast, it holds only what came before the origin.
"""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.netload.sun import Clock, Sun
from evoload.core.durations import DAY, HOUR

WINDOW = 10
SPLIT_CHANNELS = 6
AHEAD_CHANNELS = 4

# The days around a time from which the net load's usual shape is taken.
_NEAR_DAYS = 15
_FAR_DAYS = 43
_SPANS = (HOUR / 3, 1.5 * HOUR, 4 * HOUR, DAY)
_LIMIT = 30
"""Inputs are about 1 in size. They are clipped here, so that one false reading cannot swamp a network."""


@dataclass(frozen=True)
class Inputs:
    """Each array has a row for each interval."""

    channels: np.ndarray
    at_target: np.ndarray
    at_origin: np.ndarray | None = None
    """Only for forecasts: what is known once that interval has been read."""

    def rows(self, targets: np.ndarray, leads: np.ndarray | None = None) -> np.ndarray:
        """A lead of 1 is the interval after the last one read."""
        back = np.arange(WINDOW)[::-1]
        if leads is None or self.at_origin is None:
            sides = [self.channels.take(targets[:, None] + way * back, axis=0, mode="clip") for way in (-1, 1)]
            window, more = np.concatenate(sides, axis=2), []
        else:
            last = targets - leads
            window = self.channels.take(last[:, None] - back, axis=0, mode="clip")
            more = [self.at_origin[last], np.log(leads)[:, None] / 2]
        return np.hstack([window.reshape(len(targets), -1), self.at_target[targets], *more], dtype=np.float32)


class Days:
    """Statistics of a series over the days around each interval, or only over those before it."""

    def __init__(self, step: timedelta, both_sides: bool) -> None:
        self.step, self.slots, self.both_sides = step, DAY // step, both_sides

    def at_this_hour(self, values: np.ndarray, days: int, quantile: float) -> np.ndarray:
        table = pd.DataFrame(np.append(values, np.full(-len(values) % self.slots, np.nan)).reshape(-1, self.slots))
        table = table if self.both_sides else table.shift()
        found = table.rolling(days, min_periods=1, center=self.both_sides).quantile(quantile)
        return _filled(found.to_numpy().ravel()[: len(values)], self.both_sides)

    def around(self, values: np.ndarray, span: timedelta, statistic: str = "mean") -> np.ndarray:
        steps = span // self.step | 1
        return np.asarray(pd.Series(values).rolling(steps, min_periods=1, center=self.both_sides).agg(statistic))

    def weighted(self, values: np.ndarray, weights: np.ndarray, span: timedelta) -> np.ndarray:
        return self.around(values * weights, span) / (self.around(weights, span) + 1e-3)

    def shifted(self, values: np.ndarray, days: int, otherwise: np.ndarray) -> np.ndarray:
        moved = pd.Series(values).shift(days * self.slots).to_numpy()
        return np.where(np.isnan(moved), otherwise, moved)


def calendar(clock: Clock, sun: Sun | None) -> np.ndarray:
    """The sun's height, the season, and the time of the day and the week."""
    wall = clock.wall
    turn = 2 * np.pi * np.asarray(wall.hour + wall.minute / 60) / 24
    columns = [np.sin(turn), np.cos(turn), np.sin(2 * turn), np.cos(2 * turn), np.asarray(wall.day_of_week >= 5)]
    if sun is None:
        return np.column_stack([0 * turn, 2 * clock.declination, turn / np.pi - 1, *columns])
    return np.column_stack([sun.height(clock), (sun.half_day(clock) - 6) / 2, sun.hours_from_noon(clock) / 6, *columns])


def weather_table(weather: pd.DataFrame, grid: pd.DatetimeIndex, spreads: dict[str, tuple[float, float]]) -> np.ndarray:
    """Z-scores of the columns in `spreads`; NaN where there is no value."""
    means, deviations = np.array(list(spreads.values())).reshape(-1, 2).T
    return (weather.reindex(index=grid, columns=list(spreads)).to_numpy(float) - means) / deviations


def split_inputs(net: np.ndarray, times: np.ndarray, step: timedelta) -> Inputs:
    """`net` is in units of the site's size, and `times` is its `calendar`."""
    days = Days(step, both_sides=True)
    usual, low, usual_columns = _habits(net, days)
    filled = usual + np.nan_to_num(pd.Series(net - usual).interpolate(limit=3, limit_direction="both").to_numpy())
    columns = [filled, *usual_columns, *(days.shifted(net, by, usual) for by in (-7, -1, 1, 7))]
    columns += _state(filled, usual, low, times, days)
    return Inputs(_table([filled, filled - usual, low]), _table([*times.T, *columns]))


def ahead_inputs(net: np.ndarray, times: np.ndarray, weather: np.ndarray, step: timedelta) -> Inputs:
    """`net` is NaN where it is yet to come. `weather` is in z-scores, and its absence is an input too."""
    days = Days(step, both_sides=False)
    usual, low, usual_columns = _habits(net, days)
    filled = usual + np.nan_to_num(pd.Series(net - usual).ffill(limit=3).to_numpy())
    known = [*weather.T, *np.isnan(weather).T]
    at_target = [*times.T, *usual_columns, days.shifted(net, 1, usual), *known]
    at_origin = [filled, times[:, 0], *_state(filled, usual, low, times, days), *weather.T]
    return Inputs(_table([filled, filled - usual, low, times[:, 0]]), _table(at_target), _table(at_origin))


def _habits(net: np.ndarray, days: Days) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The lowest net loads at an hour are those of clear days with little in use, and so outline the panels."""
    usual, low = (days.at_this_hour(net, _NEAR_DAYS, quantile) for quantile in (0.5, 0.1))
    far = [days.at_this_hour(net, _FAR_DAYS, quantile) for quantile in (0.03, 0.5)]
    return usual, low, [usual, low, *far, days.around(low, 1.5 * HOUR), days.around(far[0], 1.5 * HOUR)]


def _state(net: np.ndarray, usual: np.ndarray, low: np.ndarray, times: np.ndarray, days: Days) -> list[np.ndarray]:
    """How the net load has lately stood against its usual and its lowest values, by night and in bright hours."""
    columns = [days.around(net, span, statistic) for span in _SPANS for statistic in ("mean", "min", "max")]
    light, dark = np.maximum(times[:, 0], 0), (times[:, 0] <= 0).astype(float)
    base, bright = days.weighted(low, dark, 3 * DAY), light**2
    columns += [base, days.weighted(net - usual, dark, DAY), days.weighted(base - low, bright, 3 * DAY)]
    columns += [days.weighted(net - low, bright, span) for span in (3 * HOUR, 11 * HOUR, 3 * DAY)]
    floor = days.around(net - low, 2.5 * HOUR, "min")
    rough = days.around(np.abs(np.diff(net, prepend=net[:1])), 3 * HOUR)
    return [*columns, base - net, base - low, net - low, floor, days.weighted(floor, bright, 11 * HOUR), rough]


def _filled(values: np.ndarray, both_sides: bool) -> np.ndarray:
    series = pd.Series(values).ffill()
    return np.nan_to_num((series.bfill() if both_sides else series).to_numpy())


def _table(columns: list[np.ndarray]) -> np.ndarray:
    table = np.nan_to_num(np.stack(columns, axis=1, dtype=np.float32), copy=False)
    return np.clip(table, -_LIMIT, _LIMIT, out=table)
