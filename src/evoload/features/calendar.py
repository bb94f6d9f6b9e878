"""The local calendar of each interval: time of day, weekday, and how much of a holiday the day is."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from importlib import resources

import numpy as np
import pandas as pd

from evoload.errors import SettingsError

# Days on which many sites, but not all, slow down count as a part of a holiday.
_YEAR_END = 0.8
_BRIDGE = 0.5
_MINOR = 0.25
_MINOR_NAMES = {"US": ("Columbus", "Veterans", "Washington")}
# Countries whose national list leaves out days that most of their people have off.
_USUAL_REGION = {"GB": "ENG", "UK": "ENG", "CH": "ZH"}
_STATES = {
    f"Australia/{city}": f"AU-{state}"
    for city, state in {
        "Adelaide": "SA", "Brisbane": "QLD", "Darwin": "NT", "Hobart": "TAS", "Melbourne": "VIC", "Perth": "WA",
        "Sydney": "NSW",
    }.items()
}  # fmt: skip
_OLD_AREAS = {"US": "US", "Canada": "CA", "Australia": "AU", "GB": "GB"}


@dataclass(frozen=True)
class Calendar:
    """One value for each interval of a grid."""

    day_fraction: np.ndarray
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


def build_calendar(
    grid: pd.DatetimeIndex, step: timedelta, timezone: str, country: str | None, closures: tuple[date, ...] = ()
) -> Calendar:
    """Read the site's calendar along a UTC grid."""
    local = grid.tz_convert(timezone).tz_localize(None)
    seconds = local.as_unit("s").asi8
    day_number = seconds // 86400
    days = pd.DatetimeIndex(np.arange(day_number.min(), day_number.max() + 1).astype("datetime64[D]"))
    day = day_number - day_number.min()
    weekend, shares = _days_off(country, days[0].year, days[-1].year)
    shares = shares | dict.fromkeys(closures, 1.0)
    offset = seconds - grid.as_unit("s").asi8
    return Calendar(
        day_fraction=(seconds % 86400 / 86400).astype(np.float32),
        weekday=days.day_of_week.to_numpy(np.int8)[day],
        weekend=days.day_of_week.isin(weekend).astype(np.float32)[day],
        holiday=np.array([shares.get(each, 0.0) for each in days.date], dtype=np.float32)[day],
        closed=days.isin(pd.DatetimeIndex(closures))[day],
        clock_shift=np.trunc((offset - offset[0]) / step.total_seconds()).astype(np.int32),
    )


def country_of(timezone: str) -> str | None:
    """The country that a zone lies in, with its state where that decides the holidays. None for zones like UTC."""
    import holidays

    lines = (resources.files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8").splitlines()
    countries = {fields[2]: fields[0] for line in lines if len(fields := line.split("\t")) > 2}
    country = _STATES.get(timezone) or countries.get(timezone) or _OLD_AREAS.get(timezone.partition("/")[0])
    return country if country and hasattr(holidays, country[:2]) else None


def check_country(country: str | None) -> None:
    """Refuse a country for which no holidays are known."""
    _days_off(country, 2024, 2024)


@lru_cache(maxsize=64)
def _days_off(country: str | None, first_year: int, last_year: int) -> tuple[tuple[int, ...], dict[date, float]]:
    """The weekdays of the weekend, and each special day's share of a holiday."""
    if country is None:
        return (5, 6), {}
    import holidays

    code, _, region = country.upper().partition("-")
    years = range(first_year - 1, last_year + 2)
    try:
        public = holidays.country_holidays(code, subdiv=region or _USUAL_REGION.get(code), years=years)
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise SettingsError(
            f"No holidays are known for {country!r}. Give --country an ISO code such as GB, US or DE-BY, or 'none'."
        ) from error
    minor = _MINOR_NAMES.get(code, ())
    named = {day: _MINOR if any(word in name for word in minor) else 1.0 for day, name in public.items()}
    full = {day for day, share in named.items() if share == 1}
    shares: dict[date, float] = {}
    for day in full:
        for side in (-1, 1):
            if (day + timedelta(2 * side)).weekday() in public.weekend:
                shares[day + timedelta(side)] = _BRIDGE
    for year in years:
        if date(year, 12, 25) in full:
            shares |= {date(year, 12, 24) + timedelta(n): _YEAR_END for n in range(9)}
    return tuple(sorted(public.weekend)), shares | named
