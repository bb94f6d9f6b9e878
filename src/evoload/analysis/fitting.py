"""Fitting variants of a model, and scoring them all on the same validation readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evoload.core.config.models import ModelSpec
from evoload.core.errors import NotEnoughHistoryError
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, run_all, succeeded
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.history import History
from evoload.models.named.job import FitAll, NamedFit, NamedLearner

_FEWEST_READINGS = 30


def in_workers(workers: int = 2, seconds: float = 3600, progress: Progress = silent, label: str = "fits") -> FitAll:
    return lambda jobs: run_all(jobs, workers, seconds, label, progress)


def changed(spec: ModelSpec, **values: object) -> ModelSpec:
    """A copy with other values, checked as the original was."""
    return ModelSpec.parse(spec.model_dump() | values)


def validation_start(history: History, end: int | None) -> int:
    """The position at which the last fifth of the readings before `end` starts."""
    present = np.flatnonzero(~np.isnan(history.actual[:end]))
    if len(present) < _FEWEST_READINGS:
        raise NotEnoughHistoryError(
            f"An analysis needs {_FEWEST_READINGS} readings before the test period, and has {len(present)}. Add data."
        )
    return int(present[-(len(present) // 5)])


@dataclass(frozen=True)
class Validation:
    """The forecasts that variants are compared on, and the baselines' answers to them."""

    naive: Backtest

    @classmethod
    def before(cls, history: History, end: int | None) -> "Validation":
        """Those on which every job that ends at `end` validates."""
        allowed = np.arange(len(history.actual[:end])) >= validation_start(history, end)
        return cls(beside_baselines(NamedLearner(history, ModelSpec(), end=end).validation_windows()[0], allowed, {}))

    def p_value(self, one: np.ndarray, other: np.ndarray) -> float | None:
        return replace(self.naive, forecasts={"one": one, "other": other}).significance("one", "other").p_value

    def table(self, outcomes: Sequence[NamedFit | Failure], predict: bool = False) -> pd.DataFrame:
        """A row for each fit: validation_rmse, fit_rmse, baseline, baseline_rmse, failure. One must have succeeded.

        `predict` is for fits that ended earlier, and so validated on other readings.
        """
        if all(isinstance(outcome, Failure) for outcome in outcomes):
            succeeded(outcomes[0])
        best, rows = self.naive.best_baseline, []
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                rows.append((np.nan, np.nan, outcome.reason))
            else:
                forecast = outcome.forecaster.predict(self.naive.windows) if predict else outcome.validation
                rows.append((rmse(self.naive.actual, forecast), outcome.fit_rmse, ""))
        table = pd.DataFrame(rows, columns=["validation_rmse", "fit_rmse", "failure"])
        table.insert(2, "baseline", best)
        table.insert(3, "baseline_rmse", self.naive.rmse(best))
        return table


def mark_best(table: pd.DataFrame) -> pd.DataFrame:
    """Add `best`, which is true in the first row with the lowest validation error."""
    return table.assign(best=table.index == table["validation_rmse"].idxmin())
