"""Forecasts of over a week: the additive model, run over the weather of earlier years, plus its own error."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from evoload.features.history import History
from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.additive.calendar_terms import YEAR
from evoload.models.additive.model import Additive
from evoload.models.additive.weather_terms import SPAN_HOURS, channels_of
from evoload.models.blend import NAME
from evoload.models.distribution.knots import values_at
from evoload.models.distribution.simulation import under_ceiling

ERROR_HOURS = np.array([0.25, 3, 24, 240, 1e5])
"""Its own error is a sum of parts that last about this long."""
_SHIFT_DAYS = 7
_MOST_SCENARIOS = 128
_MEMORY_DAYS = 2.0
"""How long today's departure from a scenario lasts."""
_NUMBERS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class LongRange:
    """Besides the model's own weights it needs `climate`, the channels of past years, and the sizes of its error."""

    model: Additive
    floor: float | None
    name: str = NAME
    added: np.ndarray | float = 0.0
    held: np.ndarray | None = None
    """For a what-if: what is added to each input over the horizon, and the value that it is held at, or NaN."""

    def predict(self, windows: Windows) -> np.ndarray:
        means = [self.model.to_kw(self.scenarios(one)).mean(axis=0) for one in windows.singly()]
        return np.clip(means, self.floor, None)

    def paths(self, one: Windows, count: int, seed: int) -> np.ndarray:
        """From one origin: (leads, draws), in kW. Each draw is one scenario with one path of errors."""
        from scipy.signal import lfilter

        weights, scenarios, leads = self.model.weights, self.scenarios(one), one.leads[0]
        steps, random = int(np.ptp(leads)) + 1, np.random.default_rng(seed)
        half = count // 2  # the other half mirrors their errors
        scores = 0.0
        for hours, share in zip(ERROR_HOURS, weights["error_shares"], strict=True):
            kept, noise = np.exp(-24 / one.history.task.day_steps / hours), random.standard_normal((half, steps))
            noise[:, 1:] *= np.sqrt(1 - kept**2)
            scores = scores + np.sqrt(share) * lfilter([1], [1, -kept], noise)[:, leads - leads.min()]
        errors = values_at(weights["error_knots"][None], np.concatenate([scores, np.negative(scores)]).reshape(1, -1))
        size = weights["error_by_band"].take(lead_band(leads), mode="clip") * weights["error_by_slot"][one.slots[0]]
        chosen = np.tile(np.arange(half) % len(scenarios), 2)
        paths = self.model.to_kw(scenarios[chosen] + size * errors.reshape(2 * half, -1))
        return np.clip(under_ceiling(one, paths.T, self.model.to_kw(scenarios)[chosen].T), self.floor, None)

    def scenarios(self, one: Windows) -> np.ndarray:
        """The load under each past weather, on the model's own scale: (scenarios, leads)."""
        model, history = self.model, one.history
        fixed = model.calendar(history, one.targets) + model.recent(one)
        if not model.weights["mix"].size:
            return fixed
        first = int(one.origins[0]) - SPAN_HOURS[-1] * history.task.day_steps // 24
        positions, parts = np.arange(first, one.targets.max() + 1), []
        known, sources, ends = (
            self._known(one, positions),
            self._sources(history, positions),
            one.targets[0] - first + 1,
        )
        for some in np.array_split(sources, min(len(sources), 1 + sources.size // _NUMBERS_AT_ONCE)):
            channels = self._changed(
                _joined(known, model.weights["climate"][some], history), positions >= one.starts[0]
            )
            sums = np.pad(channels.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
            parts.append(model.weather(history, one.targets, partial(_means_before, sums, ends)))
        return fixed + np.concatenate(parts)

    def _known(self, one: Windows, positions: np.ndarray) -> np.ndarray:
        """The channels, NaN where they are not known. A past forecast knows only the forecasts that were kept."""
        history, at = one.history, np.maximum(positions, 0)
        inputs = history.known_ahead[at]
        if one.blind or one.as_of[0] < len(history):
            inputs = np.where((positions < one.origins[0])[:, None], inputs, np.nan)
        for column in range(0 if one.blind else inputs.shape[1]):
            if as_known := history.as_known(column, one.origins, one.as_of):
                inputs[:, column] = as_known.unfilled(at[None])[0]
        return channels_of(inputs, self.model.weights)

    def _sources(self, history: History, positions: np.ndarray) -> np.ndarray:
        """For each scenario, where in the climate each position's weather is: whole years and a few days off."""
        day, count = history.task.day_steps, len(self.model.weights["climate"])
        at = positions - history.position(pd.Timestamp(int(self.model.weights["climate_start"]), unit="s", tz="UTC"))
        if count < (YEAR - 2 * _SHIFT_DAYS) * day:  # no earlier year has these dates, so the latest weeks stand in
            days = min(count // day, 28)
            return count - days * day + (at - count + day * np.arange(days)[:, None]) % (days * day)
        years = max(1, round(count / day / YEAR))
        shifts = np.unique(np.linspace(-_SHIFT_DAYS, _SHIFT_DAYS, max(3, _MOST_SCENARIOS // years)).round()).astype(int)
        shifted = (at + day * shifts[:, None])[None]
        back = np.floor((shifted - count) / day / YEAR) + 1 + np.arange(years)[:, None, None]
        sources = shifted - day * np.round(back * YEAR).astype(int)
        sources = np.where(sources < 0, sources + day * round(max(years - 1, 1) * YEAR), sources)
        return np.where(sources >= count, count - day + (sources - count) % day, sources).reshape(-1, len(at))

    def _changed(self, channels: np.ndarray, in_horizon: np.ndarray) -> np.ndarray:
        """Under the settings of a what-if."""
        if self.held is None:
            return channels
        center, mix = self.model.weights["center"], self.model.weights["mix"]
        inputs = center + channels @ np.linalg.pinv(mix)
        changed = np.where(np.isnan(self.held), inputs + self.added, self.held)
        return channels + ((changed - inputs) @ mix) * in_horizon[:, None]


def _means_before(sums: np.ndarray, ends: np.ndarray, steps: int) -> np.ndarray:
    return (sums[:, ends] - sums[:, ends - steps]) / steps


def _joined(known: np.ndarray, scenarios: np.ndarray, history: History) -> np.ndarray:
    """What is known, and after it each scenario, starting from where the known weather left off."""
    day, steps, is_known = history.task.day_steps, np.arange(len(known))[:, None], ~np.isnan(known)
    last = np.where(is_known, steps, -1).max(axis=0)
    latest = is_known & (steps > last - day)
    lead = np.where(latest, known - scenarios, 0).sum(axis=1) / np.maximum(latest.sum(axis=0), 1)
    fading = np.exp(-np.maximum(steps - last, 0) / (_MEMORY_DAYS * day)) * (steps > last)
    return np.where(is_known, known, scenarios + lead[:, None] * fading)
