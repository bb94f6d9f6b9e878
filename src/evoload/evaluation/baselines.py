"""The naive forecasts that every score stands beside."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evoload.evaluation.metrics import Scores
from evoload.evaluation.protocol import Forecaster
from evoload.features.history import known, weighted_mean
from evoload.features.windows import Windows


@dataclass(frozen=True)
class Persistence:
    """The last reading, held."""

    name: str = "persistence"

    def predict(self, windows: Windows) -> np.ndarray:
        return np.broadcast_to(windows.history.filled[windows.origins - 1, None], windows.leads.shape)


@dataclass(frozen=True)
class SameTime:
    """The mean load at the same local time in each of the last `count` periods of `days` days."""

    name: str
    days: int
    count: int
    short_of_history: Forecaster

    def predict(self, windows: Windows) -> np.ndarray:
        return np.concatenate([self._predict(chunk) for chunk in windows.chunks()])

    def _predict(self, windows: Windows) -> np.ndarray:
        history, origins = windows.history, windows.origins[:, None, None]
        first = windows.leads // (self.days * history.task.day_steps) + 1
        days_back = self.days * (first[..., None] + np.arange(self.count))
        earlier = history.days_before(windows.targets[..., None], days_back)
        guess = weighted_mean(known(history.lagged, earlier, origins), np.ones(self.count))
        return np.where(np.isnan(guess), self.short_of_history.predict(windows), guess)


_WEEK_MEAN = SameTime("week_mean", days=1, count=7, short_of_history=Persistence())
BASELINES: dict[str, Forecaster] = {
    baseline.name: baseline
    for baseline in (
        Persistence(),
        SameTime("yesterday", days=1, count=1, short_of_history=Persistence()),
        SameTime("seasonal_naive", days=7, count=1, short_of_history=_WEEK_MEAN),
        _WEEK_MEAN,
    )
}
"""Those that every score stands beside."""
ALL_BASELINES = BASELINES | {"last_year": SameTime("last_year", 364, 1, short_of_history=BASELINES["seasonal_naive"])}
"""A horizon of over a week has one more."""


def best_baseline(scores: Mapping[str, Scores]) -> str:
    """The baseline that has the lowest RMSE among these scores."""
    return min((name for name in ALL_BASELINES if name in scores), key=lambda name: scores[name]["rmse"] or 0.0)
