"""The values of evolved inputs: through a history, and at the targets of forecasts as they were known then."""

from collections.abc import Callable
from datetime import date
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR
from evoload.features.calendar import build_calendar
from evoload.features.evolved.grammar import (
    Cycle,
    DayOfMonth,
    EvolvedInput,
    Hours,
    InputTerm,
    KindOfDay,
    SunHeight,
    Term,
)
from evoload.features.weather import mean_if_known

if TYPE_CHECKING:
    from evoload.features.history import History

Means = Callable[[str, np.ndarray, int], np.ndarray]
"""From an input's name, some ends and a number of steps, to its means over the steps before each end."""


def effect_of(evolved: EvolvedInput, history: "History", positions: np.ndarray, means: Means) -> np.ndarray:
    """What an evolved input adds, in kW. Gaps are filled from the days before. An absent input adds nothing."""
    product = prod(values_of(term, history, positions, means) for term in evolved.terms)
    return np.asarray(np.nan_to_num(evolved.weight * (product - evolved.center)))


def values_of(term: Term, history: "History", positions: np.ndarray, means: Means) -> np.ndarray:
    match term:
        case InputTerm():
            return _reading(term, positions, means)
        case SunHeight():
            return _sun(term, history, positions)
        case Cycle():
            return np.array(term.profile)[clock_hours(history, positions) % term.hours]
        case Hours():
            return ((clock_hours(history, positions) - term.first) % 24 < term.count) * 1.0
        case KindOfDay():
            is_off = np.maximum(history.calendar.weekend[positions], history.calendar.holiday[positions]) > 0.95
            return (is_off != term.is_working) * 1.0
        case DayOfMonth():
            first, last = history.local_days[[0, -1]].tolist()
            days = _days_of_months(first, last, history.task.country, history.task.closures)
            return _is_of_rule(term, days)[history.local_days[positions] - first] * 1.0


def clock_hours(history: "History", positions: np.ndarray) -> np.ndarray:
    """Whole hours since 1970, on the site's clock."""
    return 24 * history.local_days[positions] + (history.calendar.day_fraction[positions] * 24 + 1e-3).astype(int)


def known_means(history: "History", origins: np.ndarray, as_of: np.ndarray, blind: bool = False) -> Means:
    """The means as forecasts from `origins` (n, 1) knew them. What they did not know repeats the last known day."""
    task = history.task

    def means(name: str, ends: np.ndarray, steps: int) -> np.ndarray:
        is_sensor = name in task.sensors
        if is_sensor or blind:
            ends = ends + task.day_steps * ((origins - ends) // task.day_steps).clip(max=0)
        if is_sensor:
            return mean_if_known(history.recorded(name), ends, steps)
        return mean_if_known(history.input_series(task.known_ahead.index(name), origins, as_of), ends, steps)

    return means


def recorded_means(history: "History") -> Means:
    return lambda name, ends, steps: mean_if_known(history.recorded(name), ends, steps)


def _reading(term: InputTerm, positions: np.ndarray, means: Means) -> np.ndarray:
    ends = np.maximum(positions + 1 - term.delay, 1)
    values = means(term.name, ends, term.span)
    if term.shape == "change":
        return np.asarray(values - means(term.name, np.maximum(ends - term.span, 1), term.span))
    if term.shape == "level":
        return values
    return np.asarray(np.maximum((values - term.threshold) * (1 if term.shape == "above" else -1), 0))


def _sun(term: SunHeight, history: "History", positions: np.ndarray) -> np.ndarray:
    assert history.start is not None
    hours = history.start.timestamp() / 3600 + (positions + 0.5) * (history.task.step / HOUR)
    tilt, latitude = -0.409 * np.cos(2 * np.pi * (hours / 24 + 10) / 365.2425), np.radians(term.latitude)
    hour_angle = np.pi * (hours - term.noon) / 12
    height = np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * np.cos(hour_angle)
    return np.asarray(height.clip(0))


@lru_cache(maxsize=4)
def _days_of_months(first: int, last: int, country: str | None, closures: tuple[date, ...]) -> dict[str, np.ndarray]:
    """For each day from the `first` to the `last` since 1970, its place in its month, from either end."""
    days = pd.DatetimeIndex(np.arange(first - 31, last + 32).astype("datetime64[D]"))
    calendar = build_calendar(days.tz_localize("UTC"), DAY, "UTC", country, closures)
    is_working, months = pd.Series(calendar.off <= 0.95), np.asarray(12 * days.year + days.month)
    so_far = is_working.groupby(months).cumsum()
    found = {
        "day": days.day,
        "day from the end": days.day - days.days_in_month - 1,
        "working day": so_far * is_working,
        "working day from the end": (so_far - is_working.groupby(months).transform("sum") - 1) * is_working,
        "weekday": days.day_of_week,
        "month": days.month,
    }
    return {name: np.asarray(values)[31:-31] for name, values in found.items()}


def _is_of_rule(term: DayOfMonth, days: dict[str, np.ndarray]) -> np.ndarray:
    what, number = "working day" if "working" in term.rule or term.rule == "quarter's end" else "day", term.number
    if term.rule == "first working days":
        return np.asarray((days[what] > 0) & (days[what] <= number))
    if term.rule.startswith(("last", "quarter")):
        is_late = (days[f"{what} from the end"] < 0) & (days[f"{what} from the end"] >= -number)
        return np.asarray(is_late & ((days["month"] % 3 == 0) | (term.rule != "quarter's end")))
    place = days[what if number > 0 else f"{what} from the end"]
    if term.rule == "weekday":
        return np.asarray((days["weekday"] == term.weekday) & ((np.abs(place) + 6) // 7 == abs(number)))
    return np.asarray(place == number)
