"""Where the sun stands, worked out from a solar meter's own mornings and evenings."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from evoload.core.durations import DAY, HOUR

_EARTH_TILT = np.radians(23.44)
_PRODUCING = 0.02
"""Output over this share of the peak is daylight, and not a meter's noise."""
_LATITUDES = np.arange(-65.0, 66.0)
_SHORTFALLS = np.arange(-0.5, 2.1, 0.25)
"""Hours by which the output's day may be shorter than the sun's."""
_MARGIN_HOURS = 0.25


@dataclass(frozen=True)
class Clock:
    """The middle of each interval of a grid, on the site's clock."""

    index: pd.DatetimeIndex
    step: timedelta
    timezone: str

    @cached_property
    def wall(self) -> pd.DatetimeIndex:
        return (self.index + self.step / 2).tz_convert(self.timezone).tz_localize(None)

    @cached_property
    def standard_hours(self) -> np.ndarray:
        """Hours since 1970 without daylight saving, which the sun does not keep."""
        year = self.index[0].year
        offset = min(pd.Timestamp(year, month, 15, 12, tz=self.timezone).utcoffset() for month in (1, 7))
        return np.asarray((self.index + self.step / 2 + offset).as_unit("s").asi8 / 3600)

    @cached_property
    def declination(self) -> np.ndarray:
        return _declination(self.standard_hours / 24)


class Sun(BaseModel, frozen=True):
    """Hours are in the site's standard time. `rise` and `set` are those of an equinox."""

    latitude: float = Field(ge=-90, le=90)
    noon: float
    rise: float
    set: float

    def hours_from_noon(self, clock: Clock) -> np.ndarray:
        return (clock.standard_hours - self.noon + 12) % 24 - 12

    def half_day(self, clock: Clock) -> np.ndarray:
        return _half_day(self.latitude, clock.declination)

    def height(self, clock: Clock) -> np.ndarray:
        """The sine of the sun's elevation."""
        latitude, angle = np.radians(self.latitude), np.pi * self.hours_from_noon(clock) / 12
        declination = clock.declination
        return np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(angle)

    def is_up(self, clock: Clock) -> np.ndarray:
        """Whether any of an interval is in daylight."""
        hours, longer = self.noon + self.hours_from_noon(clock), self.half_day(clock) - 6 + clock.step / HOUR / 2
        return (hours > self.rise - longer) & (hours < self.set + longer)


def has_nights(output: np.ndarray, clock: Clock) -> bool:
    """Whether there is next to no output in the six hours opposite its peak."""
    known = np.isfinite(output)
    hours, sizes = clock.standard_hours[known], np.abs(output[known])
    dark = np.abs((hours - _peak_hour(sizes, hours)) % 24 - 12) <= 3
    return bool(dark.any() and sizes[dark].mean() < 0.1 * sizes.mean())


def find_sun(output: np.ndarray, clock: Clock, latitude: float | None = None) -> Sun:
    """The length of each day gives the latitude, and that gives the days of the seasons that were not seen."""
    output, hours, half_step = np.nan_to_num(output), clock.standard_hours, min(clock.step, HOUR) / HOUR / 2
    noon = _peak_hour(np.maximum(output, 0), hours)
    lit = output > _PRODUCING * np.quantile(output[output > 0], 0.99)
    days, time = np.divmod(hours[lit] - noon + 12, 24)
    spans = pd.Series(time + noon - 12).groupby(days).agg(["min", "max"])
    first, last = spans["min"].to_numpy() - half_step, spans["max"].to_numpy() + half_step
    declination = _declination(spans.index.to_numpy() + noon / 24)
    if latitude is None:
        latitude = _latitude(last - first, declination) if clock.step <= DAY / 8 else 0.0
    longer = _half_day(latitude, declination) - 6
    rise, set_ = np.quantile(first + longer, 0.05) - _MARGIN_HOURS, np.quantile(last - longer, 0.95) + _MARGIN_HOURS
    return Sun(latitude=latitude, noon=noon, rise=max(rise, noon - 8), set=min(set_, noon + 8))


def _latitude(lengths: np.ndarray, declination: np.ndarray) -> float:
    """Cloud only shortens a day, so a short one counts for less. Where the days do not tell, the equator is nearest."""
    errors = lengths - 2 * _half_day(_LATITUDES[:, None, None], declination) + _SHORTFALLS[:, None]
    losses = np.maximum(0.75 * errors, -0.25 * errors).mean(axis=2) + 0.01 * np.abs(_SHORTFALLS - 0.5)
    return float(_LATITUDES[np.argmin(losses.min(axis=1) + 1e-4 * np.abs(_LATITUDES))])


def _peak_hour(sizes: np.ndarray, hours: np.ndarray) -> float:
    return float(np.angle(np.sum(sizes * np.exp(2j * np.pi * hours / 24))) * 12 / np.pi % 24)


def _declination(days: np.ndarray) -> np.ndarray:
    """From days since 1970, with the sun on a circular orbit."""
    return np.arcsin(np.sin(_EARTH_TILT) * np.sin(2 * np.pi * (days - 80.8) / 365.2422))


def _half_day(latitude: float | np.ndarray, declination: np.ndarray) -> np.ndarray:
    return np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination), -1, 1)) * 12 / np.pi
