"""Forecasts of over a week: the load of earlier years' days, run over the weather of earlier years."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from evoload.core.errors import NotEnoughHistoryError
from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.models.additive.calendar_terms import YEAR
from evoload.models.additive.model import Additive
from evoload.models.additive.weather_terms import SPAN_HOURS, channels_of
from evoload.models.architecture import Weights
from evoload.models.blend import NAME
from evoload.models.daily.covariance import Variances
from evoload.models.daily.days import DayLayout, DayTable
from evoload.models.daily.process import MOST_DAYS, DailyProcess
from evoload.models.distribution.simulation import under_ceiling

_SHIFT_DAYS = 7
_MEMORY_DAYS = 2.0
"""How long today's departure from a scenario lasts."""
_FEWEST_DAYS = 7


@dataclass(frozen=True, eq=False)
class LongRange:
    """The daily process on the readings before each origin, with a share for the additive model.

    `weights` has how to mix the inputs, and `climate`, the channels of past years. If the additive model has a share,
    it has that model's own weights too.
    """

    weights: Weights
    variances: tuple[Variances, ...]
    additive_share: float
    floor: float | None
    most_scenarios: int = 128
    name: str = NAME
    added: np.ndarray | float = 0.0
    held: np.ndarray | None = None
    """For a what-if: what is added to each input over the horizon, and the value that it is held at, or NaN."""

    def predict(self, windows: Windows) -> np.ndarray:
        return np.clip([self._loads(one).mean(axis=0) for one in windows.singly()], self.floor, None)

    def _loads(self, one: Windows) -> np.ndarray:
        """kW, (scenarios, leads)."""
        if self.additive_share == 1:
            return self._additive(one, _layout(one))
        outlook = self._outlook(one)
        return outlook.loads[:, outlook.rows, outlook.columns]

    def paths(self, one: Windows, count: int, seed: int) -> np.ndarray:
        """From one origin: (leads, draws), in kW. Each draw is one scenario with one path of errors."""
        outlook = self._outlook(one)
        means = outlook.loads[np.arange(count) % len(outlook.loads)]
        exact = means[:, outlook.rows, outlook.columns].T
        paths = outlook.process.simulate(outlook.days, means, np.random.default_rng(seed))
        return np.clip(under_ceiling(one, paths[:, outlook.rows, outlook.columns].T, exact), self.floor, None)

    def _outlook(self, one: Windows) -> "_Outlook":
        return _outlook_of(self, one.history, int(one.origins[0]), one.leads.tobytes(), one.blind, int(one.as_of[0]))

    def scenarios(self, one: Windows) -> "_Outlook":
        """The load under each past weather."""
        process = process_at(one.history, int(one.origins[0]), self.weights, self.variances)
        layout, targets = _layout(one), one.targets[0]
        first, weathers = layout.positions[0], self._weathers(one, layout.positions)
        rows, columns = layout.row[targets - first], layout.column[targets - first]
        wanted = np.arange(rows.min(), rows.max() + 1)
        daily = [layout.weather(each)[wanted] for each in weathers]
        days = layout.days(weathers[0]).rows(wanted).under(np.mean(daily, axis=0))
        loads, rows = process.predict(days, daily), rows - wanted[0]
        if self.additive_share:
            additive = self._additive(one, layout)
            loads[:, rows, columns] += self.additive_share * (additive - loads[:, rows, columns])
        return _Outlook(process, days, loads, rows, columns)

    def _additive(self, one: Windows, layout: DayLayout) -> np.ndarray:
        """kW, (scenarios, leads)."""
        model, history, ends = Additive(self.weights), one.history, one.targets[0] - layout.positions[0] + 1
        fixed = model.calendar(history, one.targets) + model.recent(one)
        if not self.weights["mix"].size:
            return model.to_kw(fixed)
        sums = (np.pad(each.cumsum(axis=0), ((1, 0), (0, 0)))[None] for each in self._weathers(one, layout.positions))
        effects = [model.weather(history, one.targets, partial(_means_before, each, ends)) for each in sums]
        return model.to_kw(fixed + np.concatenate(effects))

    def _weathers(self, one: Windows, positions: np.ndarray) -> list[np.ndarray]:
        """For each scenario, the channels at these positions."""
        if not self.weights["mix"].size:
            return [np.zeros((len(positions), 0))]
        known, history, in_horizon = self._known(one, positions), one.history, positions >= one.starts[0]
        climates = (self.weights["climate"][each][None] for each in self._sources(history, positions))
        return [self._changed(_joined(known, each, history), in_horizon)[0] for each in climates]

    def _known(self, one: Windows, positions: np.ndarray) -> np.ndarray:
        """The channels, NaN where they are not known. A past forecast knows only the forecasts that were kept."""
        history, at = one.history, np.maximum(positions, 0)
        inputs = history.known_ahead[at]
        if one.blind or one.as_of[0] < len(history):
            inputs = np.where((positions < one.origins[0])[:, None], inputs, np.nan)
        for column in range(0 if one.blind else inputs.shape[1]):
            if as_known := history.as_known(column, one.origins, one.as_of):
                inputs[:, column] = as_known.unfilled(at[None])[0]
        return channels_of(inputs, self.weights)

    def _sources(self, history: History, positions: np.ndarray) -> np.ndarray:
        """For each scenario, where in the climate each position's weather is: whole years and a few days off."""
        day, count = history.task.day_steps, len(self.weights["climate"])
        at = positions - history.position(pd.Timestamp(int(self.weights["climate_start"]), unit="s", tz="UTC"))
        if count < (YEAR - 2 * _SHIFT_DAYS) * day:  # where no earlier year has the date, the nearest weeks stand in
            weeks = max(min(count // day, 28), 1) * day
            shifted = at + day * np.arange(-_SHIFT_DAYS, _SHIFT_DAYS + 1)[:, None]
            sources = shifted - day * np.round(YEAR * np.round((shifted - count / 2) / day / YEAR)).astype(int)
            sources = np.where(sources >= count, count - weeks + (sources - count) % weeks, sources)
            return np.asarray(np.where(sources < 0, sources % weeks, sources).clip(0, count - 1))
        years = max(1, round(count / day / YEAR))
        shifts_a_year = max(3, self.most_scenarios // years)
        shifts = np.unique(np.linspace(-_SHIFT_DAYS, _SHIFT_DAYS, shifts_a_year).round()).astype(int)
        shifted = (at + day * shifts[:, None])[None]
        back = np.floor((shifted - count) / day / YEAR) + 1 + np.arange(years)[:, None, None]
        sources = shifted - day * np.round(back * YEAR).astype(int)
        sources = np.where(sources < 0, sources + day * round(max(years - 1, 1) * YEAR), sources)
        return np.where(sources >= count, count - day + (sources - count) % day, sources).reshape(-1, len(at))

    def _changed(self, channels: np.ndarray, in_horizon: np.ndarray) -> np.ndarray:
        """The channels after the settings of a what-if, if there are any."""
        if self.held is None:
            return channels
        center, mix = self.weights["center"], self.weights["mix"]
        inputs = center + channels @ np.linalg.pinv(mix)
        changed = np.where(np.isnan(self.held), inputs + self.added, self.held)
        return channels + ((changed - inputs) @ mix) * in_horizon[:, None]


@dataclass(frozen=True, eq=False)
class _Outlook:
    process: DailyProcess
    days: DayTable
    loads: np.ndarray
    """kW, (scenarios, days, times of day)."""
    rows: np.ndarray
    columns: np.ndarray
    """Where each lead lies in those."""


def _layout(one: Windows) -> DayLayout:
    """The whole days of the horizon, and the few before it whose weather still tells."""
    history, day = one.history, one.history.task.day_steps
    first = max(int(one.origins[0]) - SPAN_HOURS[-1] * day // 24 - day, 0)
    return DayLayout(history, np.arange(first, min(one.targets.max() + day, len(history.local_days))))


@lru_cache(maxsize=1)
def _outlook_of(model: LongRange, history: History, origin: int, leads: bytes, blind: bool, as_of: int) -> _Outlook:
    """A forecast, its bands and its paths all start from the same scenarios."""
    one = Windows(history, np.array([origin]), np.frombuffer(leads, int)[None], blind, np.array([as_of]))
    return model.scenarios(one)


def process_at(history: History, origin: int, weights: Weights, variances: tuple[Variances, ...] = ()) -> DailyProcess:
    """The daily process, given the days before an origin. `weights` say how to mix the inputs.

    Raises:
        NotEnoughHistoryError: If there is under a week of whole days.
    """
    layout = DayLayout(history, np.arange(max(origin - 2 * MOST_DAYS * history.task.day_steps, 0), origin))
    process = DailyProcess.of(layout.days_with(weights), layout.loads(np.ones(origin, bool)), variances)
    if len(process.days) < _FEWEST_DAYS:
        raise NotEnoughHistoryError(
            "A forecast of over a week needs a week of readings before it. Give it a year of them."
        )
    return process


def _means_before(sums: np.ndarray, ends: np.ndarray, steps: int) -> np.ndarray:
    return (sums[:, ends] - sums[:, np.maximum(ends - steps, 0)]) / steps


def _joined(known: np.ndarray, scenarios: np.ndarray, history: History) -> np.ndarray:
    """What is known, and after it each scenario, starting from where the known weather left off."""
    day, steps, is_known = history.task.day_steps, np.arange(len(known))[:, None], ~np.isnan(known)
    last = np.where(is_known, steps, -1).max(axis=0)
    latest = is_known & (steps > last - day)
    lead = np.where(latest, known - scenarios, 0).sum(axis=1) / np.maximum(latest.sum(axis=0), 1)
    fading = np.exp(-np.maximum(steps - last, 0) / (_MEMORY_DAYS * day)) * (steps > last)
    return np.where(is_known, known, scenarios + lead[:, None] * fading)
