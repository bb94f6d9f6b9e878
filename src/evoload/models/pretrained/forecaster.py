"""Chronos-2 as a forecaster of a meter: it reads the latest load, with the days off and the weather as covariates."""

import hashlib
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from evoload.features.history import known
from evoload.features.windows import Windows
from evoload.models.pretrained.chronos import Chronos

CHRONOS = "chronos-2"
_CONTEXT_DAYS, _CONTEXT_STEPS = 32, (512, 2048)
_MOST_COVARIATES = 3
_MOST_KEPT_NUMBERS = 4_000_000

_kept: OrderedDict[tuple[Chronos, bytes], np.ndarray] = OrderedDict()
"""Recent forecasts, by their inputs. A run asks for each several times, and one takes a good part of a second."""


@dataclass(frozen=True)
class PretrainedForecaster:
    network: Chronos
    name: str = CHRONOS

    def reaches(self, windows: Windows) -> np.ndarray:
        """Which leads it can forecast."""
        return windows.leads < self.network.longest_horizon

    def predict(self, windows: Windows) -> np.ndarray:
        """The median of its forecast."""
        return self.quantiles(windows)[..., np.abs(self.network.levels - 0.5).argmin()]

    def quantiles(self, windows: Windows) -> np.ndarray:
        """At the network's own levels: (origins, leads, levels). A lead out of reach gets the last one in reach."""
        leads = np.minimum(windows.leads, self.network.longest_horizon - 1)
        return np.stack([self._from(one)[each] for one, each in zip(windows.singly(), leads, strict=True)])

    def _from(self, one: Windows) -> np.ndarray:
        past, future = self._inputs(one)
        key = self.network, hashlib.sha256(past.tobytes() + b"|" + future.tobytes()).digest()
        if (found := _kept.get(key)) is None:
            found = _kept[key] = np.sort(self.network.quantiles(past[None], future[None])[0], axis=-1)
            while len(_kept) * found.size > _MOST_KEPT_NUMBERS:
                _kept.popitem(last=False)
        return found

    def _inputs(self, one: Windows) -> tuple[np.ndarray, np.ndarray]:
        """The series before and after one origin. Its tokens see one another, so it always covers the whole horizon."""
        history, origin, task = one.history, int(one.origins[0]), one.history.task
        wanted = int(np.clip(_CONTEXT_DAYS * task.day_steps, *_CONTEXT_STEPS))
        context = min(wanted, self.network.longest_context, origin)
        steps = min(max(int(one.leads.max()), int(task.leads[-1])) + 1, self.network.longest_horizon)
        times = np.arange(origin - context, origin + steps)[None]
        series = [known(history.actual, times, np.array(origin)), history.off_at(times, np.array(origin))]
        for column in range(min(len(task.known_ahead), _MOST_COVARIATES)):
            as_known = history.as_known(column, one.origins, one.as_of)
            values = as_known.unfilled(times) if as_known else history.known_ahead[times, column]
            if not one.blind and not np.isnan(values[0, :context]).all() and not np.isnan(values[0, context:]).all():
                series.append(values)
        table = np.concatenate(series, dtype=np.float64)
        return table[:, :context], table[:, context:]
