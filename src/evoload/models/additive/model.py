"""Fitting the additive model, and its parts of a forecast. A load that stays well above zero is modelled in logs."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from evoload.features.history import History
from evoload.features.weather import mean_if_known
from evoload.features.windows import Windows
from evoload.models.additive.calendar_terms import YEAR, Terms, calendar_terms, choose_calendar
from evoload.models.additive.recent import LOOKBACK_DAYS, Errors, fit_recent, predict_recent
from evoload.models.additive.weather_terms import Means, channels_of, choose_weather, weather_terms
from evoload.models.architecture import Weights

_MOST_SLOTS = 96
_PERSISTENCE = 0.95
"""Errors last for days. Fitting each day less this much of the day before keeps them out of the terms' weights."""
_HALF_LIFE_YEARS = 3
_SWEEPS = 30
_LEAST_SHARE_FOR_LOGS = 0.25
"""The lowest readings must reach this share of the median. Near zero, a small change is a huge one in logs."""
_MOST_SKEW_FOR_LOGS = 1.5
"""The mean load over its geometric mean. A fit in logs aims at the latter, and so leaves out the energy of spikes.

It is under 1.3 on each of the benchmark's buildings that logs suit.
"""


@dataclass(frozen=True, eq=False)
class Additive:
    """The parts of a forecast are on the model's own scale, and `to_kw` turns their sum into kW."""

    weights: Weights

    def to_kw(self, values: np.ndarray) -> np.ndarray:
        values = values + self.weights["offset"]
        return np.exp(np.minimum(values, self.weights["offset"] + 3)) if self.weights["logs"] else values

    def from_kw(self, kw: np.ndarray) -> np.ndarray:
        offset = self.weights["offset"]
        return (np.log(np.maximum(kw, np.exp(offset - 3))) if self.weights["logs"] else kw) - offset

    def calendar(self, history: History, positions: np.ndarray) -> np.ndarray:
        days = history.local_days[positions] - history.local_days.min()
        return _by_day(self, history)[days, time_slots(history, positions)]

    def weather(self, history: History, positions: np.ndarray, means: Means) -> np.ndarray:
        columns, weights = _columns(weather_terms(history, positions, means, self.weights)), self.weights["weather"].T
        slots = time_slots(history, positions)
        return sum((column * each[slots] for column, each in zip(columns, weights, strict=True)), np.zeros(slots.shape))

    def known_weather(self, windows: Windows) -> np.ndarray:
        """The weather's part, from the inputs as they were known when each forecast was made."""
        return self.weather(windows.history, windows.targets, _means(windows, self.weights))

    def recent(self, windows: Windows) -> np.ndarray:
        """The error that the errors before each origin lead it to expect."""
        first = max(0, int(windows.origins.min()) - LOOKBACK_DAYS * windows.history.task.day_steps)
        end = int(windows.origins.max())
        errors = _all_errors(self, windows.history)[first:end]
        return predict_recent(Errors(windows.history, errors, first), self.weights, windows.origins, windows.leads)

    def errors(self, history: History) -> np.ndarray:
        """The error of the calendar and the weather at each reading; NaN where there is no reading."""
        every = _recorded(history, np.arange(len(history)))
        return self.from_kw(history.actual) - self.calendar(history, every.targets[0]) - self.known_weather(every)[0]


def fit_additive(history: History, allowed: np.ndarray, smoothing: float = 1.0, stiffness: float = 1.0) -> Additive:
    """Fit to the readings at the `allowed` positions. Earlier ones that are not allowed still serve as inputs."""
    allowed = allowed & ~np.isnan(history.scored[: len(allowed)])
    known = np.flatnonzero(allowed)
    logs, middle = _suits_logs(history.actual[known]), np.median(history.actual[known])
    weights = {"logs": np.array(logs), "offset": np.array(np.log(middle) if logs else middle)}
    weights |= {"smoothing": np.array(smoothing), "stiffness": np.array(stiffness)}
    load = Additive(weights).from_kw(history.actual)
    weights |= choose_calendar(history, known) | choose_weather(history, known, load[known])
    by_day = calendar_terms(history, weights)
    table, days = np.column_stack(_columns(by_day)), history.local_days - history.local_days.min()
    before = history.days_before(known, 1)
    is_paired = (before >= 0) & ~np.isnan(load.take(before, mode="clip"))
    carried, before = _PERSISTENCE * is_paired, np.where(is_paired, before, known)
    ages = (known[-1] - known) / history.task.day_steps / YEAR
    counts = 0.5 ** (ages / _HALF_LIFE_YEARS) * np.where(is_paired, 1, 1 - _PERSISTENCE**2)

    def terms_at(positions: np.ndarray) -> tuple[np.ndarray, list[Terms]]:
        terms = weather_terms(history, positions[None], _means(_recorded(history, positions), weights), weights)
        return np.column_stack([table[days[positions]], *(each[0] for each in _columns(terms))]), terms

    grams, moments, slots, by_time = [], [], time_slots(history, known), terms_at(known[:1])[1]
    for slot in range(min(history.task.day_steps, _MOST_SLOTS)):
        rows = np.flatnonzero(slots == slot)
        inputs = terms_at(known[rows])[0] - carried[rows, None] * terms_at(before[rows])[0]
        weighted = inputs.T * counts[rows]
        grams.append(weighted @ inputs)
        moments.append(weighted @ (load[known[rows]] - carried[rows] * load[before[rows]]))
    found = _solve(np.array(grams), np.array(moments), [*by_day, *by_time])
    weights |= {"calendar": found[:, : table.shape[1]], "weather": found[:, table.shape[1] :]}
    errors = Errors(history, _filled(Additive(weights).errors(history))[: len(allowed)], 0)
    return Additive(weights | fit_recent(errors, allowed))


def _suits_logs(load: np.ndarray) -> bool:
    low, middle = np.quantile(load, [0.005, 0.5])
    if low <= max(_LEAST_SHARE_FOR_LOGS * middle, 0):
        return False
    return bool(load.mean() < _MOST_SKEW_FOR_LOGS * np.exp(np.log(np.maximum(load, low)).mean()))


def _solve(grams: np.ndarray, moments: np.ndarray, terms: list[Terms]) -> np.ndarray:
    """A ridge regression for each time of day, each drawn towards its two neighbours, by Gauss-Seidel sweeps."""
    ridge, smoothing = np.array([(each.ridge, each.smoothing) for each in terms for _ in each.columns]).T
    smoothing = smoothing * (len(grams) > 1)
    inverses, found = np.linalg.inv(grams + np.diag(ridge + 2 * smoothing)), np.zeros(moments.shape)
    for slot in list(range(len(grams))) * _SWEEPS:
        found[slot] = inverses[slot] @ (moments[slot] + smoothing * (found[slot - 1] + found[(slot + 1) % len(grams)]))
    return found


def _columns(terms: list[Terms]) -> list[np.ndarray]:
    return [column for each in terms for column in each.columns]


def time_slots(history: History, positions: np.ndarray) -> np.ndarray:
    """The local time of day, numbered in steps, or in quarter hours where those are longer."""
    return history.calendar.part_of_day(positions, min(history.task.day_steps, _MOST_SLOTS))


def _recorded(history: History, positions: np.ndarray) -> Windows:
    return Windows(history, np.zeros(1, int), positions[None], made_at=np.array([len(history)]))


def _means(windows: Windows, chosen: Weights) -> Means:
    history, ends, used = windows.history, windows.targets + 1, np.flatnonzero(chosen["mix"].any(axis=1))
    series = [history.input_series(column, windows.origins[:, None], windows.as_of) for column in used.tolist()]
    chosen = {"center": chosen["center"][used], "mix": chosen["mix"][used]}
    return lambda steps: channels_of(np.stack([mean_if_known(each, ends, steps) for each in series], axis=-1), chosen)


def _filled(errors: np.ndarray) -> np.ndarray:
    return np.asarray(pd.Series(errors).ffill().fillna(0))


@lru_cache(maxsize=2)
def _by_day(model: Additive, history: History) -> np.ndarray:
    """The calendar's part: (days, times of day)."""
    return np.column_stack(_columns(calendar_terms(history, model.weights))) @ model.weights["calendar"].T


@lru_cache(maxsize=2)
def _all_errors(model: Additive, history: History) -> np.ndarray:
    return _filled(model.errors(history))
