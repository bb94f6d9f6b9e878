"""A country's weekends, and how much of a holiday each of its special days is."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import pandas as pd

from evoload.features.regions import split_code

# Days on which many sites, but not all, slow down count as a part of a holiday.
_YEAR_END = 0.8
_BRIDGE = _HALF = 0.5
_MINOR = 0.25
_MINOR_NAMES = {"US": ("Columbus", "Veterans", "Washington")}
# A category means something else in each country, so these are chosen one by one. Each is a category of the `holidays`
# package, its share of a holiday, and the names that it is limited to, if any.
_CATEGORIES: dict[str, list[tuple[str, float, tuple[str, ...]]]] = {
    "BR": [("optional", 1, ("Carnival", "Corpus Christi")), ("optional", _HALF, ("Ash Wednesday",))],
    "CA": [
        ("government", 1, ("Victoria", "Thanksgiving", "Boxing")),
        ("government", _MINOR, ()),
        ("optional", 1, ("Civic", "Natal", "Heritage", "Terry Fox")),
        ("optional", _MINOR, ()),
    ],
    "CH": [("de_facto", 1, ()), ("optional", _HALF, ()), ("half_day", _HALF, ())],
    "DK": [("optional", 1, ("Eve",)), ("optional", _HALF, ())],
    "PT": [("optional", _HALF, ("Carnival",))],
    "SE": [("de_facto", 1, ()), ("optional", _MINOR, ())],
    "TW": [("optional", 1, ("Labor",))],
    "UY": [("bank", 1, ("Carnival",)), ("bank", _HALF, ())],
    **{code: [("bank", 1, ())] for code in ("JP", "KR", "LI")},
    **{code: [("bank", _HALF, ())] for code in ("LB", "PA")},
    **{code: [("optional", 1, ())] for code in ("HK", "TT")},
    **{code: [("optional", _HALF, ())] for code in ("CR", "GL", "MO")},
    **{code: [("optional", _MINOR, ())] for code in ("IL", "NL")},
    **{code: [("government", _HALF, ())] for code in ("AD", "EG", "ID", "MA", "SH")},
    **{code: [("half_day", _HALF, ())] for code in ("CW", "FO", "GR", "IS", "KN", "TR")},
}
# Here Christmas is a public holiday, and the week after it is worked.
_NO_YEAR_END = {"BD", "BN", "BY", "ID", "IN", "IQ", "JO", "KR", "LK", "MM", "MY", "NP", "PK", "SG", "SY", "TW"}
_YEARS_COMPARED = 4


@dataclass(frozen=True)
class DaysOff:
    weekends: frozenset[date]
    shares: dict[date, float]
    """Each special day's share of a holiday."""


@lru_cache(maxsize=64)
def days_off(code: str | None, first_year: int, last_year: int) -> DaysOff:
    """The days off of a standard code, in those years and one on either side. None gives weekends alone."""
    years = range(first_year - 1, last_year + 2)
    days = pd.date_range(date(years[0], 1, 1), date(years[-1], 12, 31), unit="s").date
    if code is None:
        return DaysOff(frozenset(day for day in days if day.weekday() >= 5), {})
    country, subdivision = split_code(code)
    public = _listed(country, subdivision, years)
    weekends = frozenset(day for day in days if public.is_weekend(day) and day not in public.weekend_workdays)
    named = _holidays(country, subdivision, years)
    for year in years:
        if not public.start_year <= year <= public.end_year:
            first = public.start_year if year < public.start_year else public.end_year + 1 - _YEARS_COMPARED
            nearest = range(first, first + _YEARS_COMPARED)
            named |= _carried_to(year, _holidays(country, subdivision, nearest), nearest)
    full = {day for day, share in named.items() if share == 1}
    shares: dict[date, float] = {}
    for day in full:
        for side in (-1, 1):
            if day + timedelta(2 * side) in weekends and day + timedelta(side) not in public.weekend_workdays:
                shares[day + timedelta(side)] = _BRIDGE
    for year in years:
        if date(year, 12, 25) in full and country not in _NO_YEAR_END:
            shares |= {date(year, 12, 24) + timedelta(n): _YEAR_END for n in range(9)}
    return DaysOff(weekends, shares | {day: max(share, shares.get(day, 0)) for day, share in named.items()})


def _listed(country: str, subdivision: str | None, years: range, category: str | None = None) -> Any:
    """The package's holidays, in English. Left to itself, it names them in the language of the process's locale."""
    import holidays

    return holidays.country_holidays(
        country, subdiv=subdivision, years=years, expand=False, language="en_US", categories=category
    )


def _holidays(country: str, subdivision: str | None, years: range) -> dict[date, float]:
    public = _listed(country, subdivision, years)
    minor: set[date] = set()
    if names := _MINOR_NAMES.get(country):  # a state may have a name of its own for a national day
        minor = {*_named(public, names), *_named(_listed(country, None, years), names)}
    shares = {day: _MINOR if day in minor else 1.0 for day in public}
    for category, share, words in _CATEGORIES.get(country, ()):
        if category in public.supported_categories:
            for day in _named(_listed(country, subdivision, years, category), words):
                if not public.is_weekend(day):
                    shares[day] = max(share, shares.get(day, 0))
    return shares


def _named(listed: Any, words: tuple[str, ...]) -> Iterator[date]:
    return (day for day, name in listed.items() if not words or any(word in name for word in words))


def _carried_to(year: int, known: dict[date, float], years: range) -> dict[date, float]:
    """For a year that the package does not cover: the days that keep their date, or follow Easter, in all `years`."""
    easter = {each: (pd.Timestamp(each, 1, 1) + pd.offsets.Easter()).date() for each in (year, *years)}
    carried = {}
    for day, share in known.items():
        if (day.month, day.day) != (2, 29) and all(day.replace(year=each) in known for each in years):
            carried[day.replace(year=year)] = share
        elif day.year in years and all(easter[each] + (day - easter[day.year]) in known for each in years):
            carried[easter[year] + (day - easter[day.year])] = share
    return carried
