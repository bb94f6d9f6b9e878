"""The local calendar of each interval: time of day, weekday, and how much of a holiday the day is."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from evoload.features.days_off import days_off
from evoload.features.regions import choose_country, name_code, standard_code

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Calendar:
    """One value for each interval of a grid."""

    day_fraction: np.ndarray
    year_fraction: np.ndarray
    weekday: np.ndarray
    weekend: np.ndarray
    holiday: np.ndarray
    """1 on a public holiday or a closure, between 0 and 1 on a bridge day or between Christmas and New Year."""
    closed: np.ndarray
    """The user's own closures."""
    clock_shift: np.ndarray
    """The zone's offset from UTC, in whole steps."""

    @property
    def off(self) -> np.ndarray:
        """How much of a day off each interval's day is, from 0 to 1."""
        return np.maximum(self.weekend, self.holiday)

    def part_of_day(self, positions: np.ndarray, parts: int) -> np.ndarray:
        """In which of so many equal parts of its local day each position lies, counted from 0."""
        return (self.day_fraction[positions] * parts + 1e-3).astype(int) % parts


def build_calendar(
    grid: pd.DatetimeIndex, step: timedelta, timezone: str, country: str | None, closures: tuple[date, ...] = ()
) -> Calendar:
    """Read the site's calendar along a UTC grid."""
    local = grid.tz_convert(timezone).tz_localize(None)
    seconds = local.as_unit("s").asi8
    day_number = seconds // 86400
    days = pd.DatetimeIndex(np.arange(day_number.min(), day_number.max() + 1).astype("datetime64[D]"))
    day = day_number - day_number.min()
    off = days_off(standard_code(country), days[0].year, days[-1].year)
    shares = off.shares | dict.fromkeys(closures, 1.0)
    offset = seconds - grid.as_unit("s").asi8
    return Calendar(
        day_fraction=(seconds % 86400 / 86400).astype(np.float32),
        year_fraction=(days.day_of_year.to_numpy(np.float32) / 366)[day],
        weekday=days.day_of_week.to_numpy(np.int8)[day],
        weekend=np.array([each in off.weekends for each in days.date], dtype=np.float32)[day],
        holiday=np.array([shares.get(each, 0.0) for each in days.date], dtype=np.float32)[day],
        closed=days.isin(pd.DatetimeIndex(closures))[day],
        clock_shift=np.trunc((offset - offset[0]) / step.total_seconds()).astype(np.int32),
    )


def days_since_easter(dates: pd.DatetimeIndex) -> np.ndarray:
    """The days from Easter Sunday of each date's year to that date, which are negative before it."""
    easters = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in set(dates.year)}
    return np.asarray((dates - pd.DatetimeIndex(dates.year.map(easters))).days)


def check_country(country: str | None) -> None:
    """Refuse a country or a subdivision for which no holidays are known."""
    standard_code(country)


def describe_calendar(country: str | None, timezone: str) -> str:
    """One line that says whose holidays apply, why, and how to change that. `country` is the user's setting."""
    code = choose_country(country, timezone)
    if country:
        reason = "as given"
    elif code:
        reason = f"from the time zone {timezone}"
    else:
        reason = f"as the time zone {timezone} names no country"
    return f"Holidays: {name_code(code)}, {reason}. Change it with --country, or forecast.country in params.yaml."
