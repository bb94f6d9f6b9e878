"""A history as a table of local days: what is known of each in advance, and its load at each time of day."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.features.calendar import days_since_easter
from evoload.features.history import History
from evoload.models.additive.calendar_terms import YEAR
from evoload.models.additive.weather_terms import channels_of
from evoload.models.architecture import Weights

_LEAST_READ = 0.5
"""A day with a smaller share of its readings is left out. In the others, gaps are filled from the days before."""
_MEMORY = (0.4, 0.3, 0.2, 0.1)
"""A building's mass follows the temperature of the day and the three before it, with these weights."""


@dataclass(frozen=True, eq=False)
class DayTable:
    """Every array has a row for each day."""

    number: np.ndarray
    """Days since 1970."""
    weekend: np.ndarray
    holiday: np.ndarray
    weather: np.ndarray
    """The mean temperature, that of the last days, its range, and each other input's mean; or no columns."""

    def __len__(self) -> int:
        return len(self.number)

    def rows(self, which: np.ndarray) -> "DayTable":
        return DayTable(*(getattr(self, each.name)[which] for each in fields(self)))

    def under(self, weather: np.ndarray) -> "DayTable":
        return replace(self, weather=weather)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.number.astype("datetime64[D]"))

    @cached_property
    def working(self) -> np.ndarray:
        return np.asarray((1 - self.weekend) * (1 - self.holiday))

    @cached_property
    def at_year_end(self) -> np.ndarray:
        """From 22 December to 4 January, when many sites have a lull that says nothing of their level."""
        date = 100 * self.dates.month.to_numpy() + self.dates.day.to_numpy()
        return np.asarray((date >= 1222) | (date <= 104), float)

    @cached_property
    def near_year_end(self) -> np.ndarray:
        """From 1 at Christmas to 0 three weeks either side. A lull begins and ends on other days in each year."""
        return np.asarray(np.clip(1.5 - np.abs((self.dates.day_of_year + 186) % 366 - 183) / 14, 0, 1))

    @cached_property
    def since_easter(self) -> np.ndarray:
        return days_since_easter(self.dates)


@dataclass(frozen=True, eq=False)
class DayLayout:
    """Where each of a run of a history's positions lies in a table of days and times of day."""

    history: History
    positions: np.ndarray

    @cached_property
    def row(self) -> np.ndarray:
        return np.asarray(self.history.local_days[self.positions] - self.history.local_days[self.positions[0]])

    @cached_property
    def column(self) -> np.ndarray:
        return self.history.calendar.part_of_day(self.positions, self.history.task.day_steps)

    @cached_property
    def _firsts(self) -> np.ndarray:
        return np.searchsorted(self.row, np.arange(self.row[-1] + 1))

    def days(self, channels: np.ndarray) -> DayTable:
        """`channels` has the inputs at each position, with the temperature first."""
        calendar, at = self.history.calendar, self.positions[self._firsts]
        return DayTable(self.history.local_days[at], calendar.weekend[at], calendar.holiday[at], self.weather(channels))

    def days_with(self, weights: Weights) -> DayTable:
        """The days with the recorded inputs, mixed by `weights`. Weather is NaN on a day that mostly lacks it."""
        history = self.history
        days = self.days(channels_of(history.known_ahead_filled[self.positions], weights))
        if days.weather.size:
            is_known = ~np.isnan(channels_of(history.known_ahead[self.positions], weights)[:, 0])
            days.weather[np.bincount(self.row, is_known) < _LEAST_READ * np.bincount(self.row)] = np.nan
        return days

    def weather(self, channels: np.ndarray) -> np.ndarray:
        """`DayTable.weather`, from (positions, channels). A missing value counts as the channel's mean."""
        if not channels.shape[1]:
            return np.zeros((len(self._firsts), 0))
        channels = np.nan_to_num(channels)
        means = np.add.reduceat(channels, self._firsts) / np.diff(self._firsts, append=len(channels))[:, None]
        heat = channels[:, 0]
        lately = np.convolve(np.pad(means[:, 0], (len(_MEMORY) - 1, 0), "edge"), _MEMORY, "valid")
        spread = np.maximum.reduceat(heat, self._firsts) - np.minimum.reduceat(heat, self._firsts)
        return np.column_stack([means[:, 0], lately, spread, means[:, 1:]])

    def loads(self, allowed: np.ndarray) -> np.ndarray:
        """kW, (days, times of day), from the history's `allowed` positions. A day with too few of them is NaN."""
        history, day = self.history, self.history.task.day_steps
        inside = self.positions < len(allowed)
        at, row = self.positions[inside], self.row[inside]
        is_read = allowed[at] & ~np.isnan(history.scored[at])
        table = np.full((len(self._firsts), day), np.nan)
        table[row, self.column[inside]] = np.where(allowed[at], history.lagged[at], np.nan)
        is_whole = np.isnan(table).sum(axis=1) <= day // 24  # a clock change skips an hour
        is_used = is_whole & (np.bincount(row, is_read, len(table)) >= _LEAST_READ * day)
        return np.where(is_used[:, None], pd.DataFrame(table).ffill(axis=1).bfill(axis=1), np.nan)


def season_apart(numbers: np.ndarray, others: np.ndarray | int) -> np.ndarray:
    """How many days lie between two days' places in the year."""
    return np.asarray(np.abs((numbers - others + YEAR / 2) % YEAR - YEAR / 2))
