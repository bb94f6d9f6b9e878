"""The terms that depend on the date alone: weekday, holidays and the days around them, the season, and the trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.features.calendar import days_since_easter
from evoload.features.history import History
from evoload.models.architecture import Weights

YEAR = 365.2425
SEASONS_FROM_DAYS = 330
"""With less history, a season cannot be told from a trend."""
_HARMONICS, _DAY_OFF_HARMONICS = 20, 4
_TREND_DAYS = 180
_YEAR_END = (*range(1222, 1232), *range(101, 108))


@dataclass(frozen=True)
class Terms:
    """Columns that share their penalties: on each weight's size, and on its change from one time of day to the next."""

    columns: list[np.ndarray]
    ridge: float
    smoothing: float


def choose_calendar(history: History, known: np.ndarray) -> Weights:
    """Which terms the readings at the positions `known` can support."""
    days = history.local_days[known]
    holidays = pd.DatetimeIndex(np.unique(days[history.calendar.holiday[known] > 0.95]).astype("datetime64[D]"))
    dates = pd.Series(100 * holidays.month + holidays.day)
    is_fixed = dates.duplicated(keep=False).to_numpy()
    weekdays = pd.Series(10 * holidays.month + holidays.day_of_week)[~is_fixed]
    return {
        "days": days[[0, -1]],
        "dates": np.unique([*dates[is_fixed], *_YEAR_END]),
        "weekdays": np.unique(weekdays[weekdays.duplicated()].to_numpy(int)),
    }


def calendar_terms(history: History, chosen: Weights) -> list[Terms]:
    """A value for each local day of the history's calendar, from its first."""
    days, firsts = np.unique(history.local_days, return_index=True)
    every = np.arange(days[0], days[-1] + 1)
    share, weekend = (
        np.interp(every, days, np.maximum.reduceat(each, firsts))
        for each in (history.calendar.holiday, history.calendar.weekend)
    )
    dates, (first, last) = pd.DatetimeIndex(every.astype("datetime64[D]")), chosen["days"]
    weekday, full = dates.day_of_week.to_numpy(), (share > 0.95) * 1.0
    working, off = (1 - weekend) * (1 - full), np.maximum(share, weekend)
    around = [_moved(full, -1) * working, _moved(full * (1 - weekend), 1) * working]
    around += [_moved(full, side) * weekend for side in (-1, 1)]
    partly = [working * (low < share) * (share <= high) for low, high in ((0, 0.3), (0.3, 0.6), (0.6, 1))]
    ramps = [np.clip((every - end) / _TREND_DAYS + 1, 0, 1) for end in range(last, first, -_TREND_DAYS)]
    terms = [
        Terms([np.ones(len(every))], 1e-6, 0),
        Terms([(weekday == each) * (1 - full) for each in range(7)], 0.01, 0.1),
        Terms([full, full * weekend, *(full * (weekday == each) for each in (0, 4, 5)), *around, *partly], 0.03, 2),
        Terms(ramps, 3, 30),
    ]
    if last - first < SEASONS_FROM_DAYS:
        return terms
    moving = [full * (10 * dates.month.to_numpy() + weekday == each) for each in chosen["weekdays"]]
    fixed = [(100 * dates.month + dates.day == each) * (1 - 0.6 * weekend) for each in chosen["dates"]]
    since = days_since_easter(dates)
    easter = [*(since == each for each in range(-4, 3)), (since > -7) & (since < 0)]
    terms += [Terms([*fixed, *moving, *(_moved(each, 1) for each in moving), *easter], 0.04, 0.8)]
    terms += [Terms([_is_summer_time(dates, history.task.timezone)], 0.3, 0.3)]
    if last - first > 2 * YEAR:  # only then does the trend go on
        terms.append(Terms([(every - last) / YEAR], 0.3, 3))
    for order in range(1, _HARMONICS + 1):
        waves = [wave(2 * np.pi * order * every / YEAR) for wave in (np.sin, np.cos)]
        if order <= _DAY_OFF_HARMONICS:
            waves += [off * each for each in waves]
        terms.append(Terms(waves, 0.6 * float(chosen["stiffness"]) * order**2, 5 * order**2))
    return terms


def _moved(values: np.ndarray, days: int) -> np.ndarray:
    """Each day's value, that many days later."""
    return np.pad(values, 1)[1 - days : len(values) + 1 - days]


def _is_summer_time(dates: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Whether the clocks differ from those of the year's first noon."""
    noons = (each + pd.Timedelta(hours=12) for each in (dates, dates - pd.to_timedelta(dates.day_of_year - 1, "D")))
    now, then = (each.tz_localize("UTC").tz_convert(timezone).tz_localize(None) - each for each in noons)
    return np.asarray(now != then)
