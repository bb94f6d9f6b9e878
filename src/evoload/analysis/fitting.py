"""Fitting many variants of a named model, each once, and comparing them on the same validation readings."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from evoload.analysis.cache import CachedFit, FolderCache, key_of
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, NotEnoughHistoryError, TrainingError
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, run_jobs, succeeded
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.models.named.job import NamedLearner

_FEWEST_READINGS = 30

Outcome = CachedFit | Failure


@dataclass(frozen=True)
class FitJob:
    """Fit a named model and forecast with it in a worker, so that only numbers come back."""

    learner: NamedLearner
    windows: Windows | None = None
    """What to forecast; by default the learner's own validation."""
    sensor_shifts: np.ndarray | None = None
    """If given, `windows` are forecast once for each of its rows, which is added to the sensors' readings."""
    fails_alone: bool = False
    """Whether settings that do not suit the data give a `Failure`. Otherwise they raise, and stop the other jobs."""

    def prepare(self) -> None:
        self.learner.prepare()

    def run(self) -> Outcome:
        began = time.perf_counter()
        try:
            fit = self.learner.run()
            ended = time.perf_counter()
            forecast = fit.validation if self.windows is None else self._forecast(fit.forecaster.predict, self.windows)
        except EvoloadError as error:
            if not self.fails_alone:
                raise
            return Failure(str(error))
        if not np.isfinite(forecast).all():
            return Failure("its forecasts are not all finite")
        names = ("notes", "validation_rmse", "fit_rmse", "rows_used", "columns", "importances")
        facts = {name: getattr(fit, name) for name in names}
        return CachedFit(forecast, fit_seconds=ended - began, forecast_seconds=time.perf_counter() - ended, **facts)

    def _forecast(self, predict: Callable[[Windows], np.ndarray], windows: Windows) -> np.ndarray:
        if self.sensor_shifts is None:
            return predict(windows)
        histories = (replace(windows.history, sensors=windows.history.sensors + row) for row in self.sensor_shifts)
        return np.stack([predict(replace(windows, history=history)) for history in histories])

    def key(self) -> str:
        learner, history = self.learner, self.learner.history
        calendar, end = history.calendar, history.horizon_end
        data = history.task.model_dump_json(), history.actual, history.known_ahead[:end], history.sensors
        dates = calendar.holiday[:end], calendar.weekday[:end], calendar.day_fraction[:end]
        fitting = learner.spec.model_dump_json(), learner.seed, learner.end, learner.allowed, learner.refit
        origins = None if self.windows is None else self.windows.origins
        return key_of(learner.spec.name, *data, *dates, *fitting, origins, self.sensor_shifts)


FitAll = Callable[[list[FitJob]], list[Outcome]]
"""Runs jobs, and gives their outcomes in the same order."""


@dataclass(frozen=True)
class Fitter:
    """Runs jobs in worker processes, except those whose results are in its cache."""

    workers: int = 2
    seconds: float = 3600
    """A fit that takes longer is taken to hang."""
    progress: Progress = silent
    cache: FolderCache | dict[str, CachedFit] = field(default_factory=dict)

    def run(self, jobs: Sequence[FitJob], label: str = "fits") -> list[Outcome]:
        keys = [job.key() for job in jobs]
        by_key = dict(zip(keys, jobs, strict=True))
        done: dict[str, Outcome] = {key: fitted for key in by_key if (fitted := self.cache.get(key))}
        left = [key for key in by_key if key not in done]
        if left:
            self.progress(label, len(done), len(by_key))
        for at, outcome in run_jobs([by_key[key] for key in left], self.workers, self.seconds):
            done[left[at]] = outcome
            if isinstance(outcome, CachedFit):
                self.cache[left[at]] = outcome
            self.progress(label, len(done), len(by_key))
        return [done[key] for key in keys]

    def cached(self, key: str, fit: Callable[[], CachedFit]) -> Outcome:
        """The same for a fit that starts its own workers, and so is called here."""
        if (fitted := self.cache.get(key)) is None:
            try:
                fitted = self.cache[key] = fit()
            except (EvoloadError, TrainingError) as error:
                return Failure(str(error))
        return fitted


def fit_specs(
    history: History, specs: Sequence[ModelSpec], end: int | None, fit_all: FitAll | None, seed: int
) -> list[Outcome]:
    """Fit each model on the readings before validation, and forecast the validation with it."""
    return (fit_all or Fitter().run)([FitJob(NamedLearner(history, spec, seed, end)) for spec in specs])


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


def validation_baselines(history: History, end: int | None) -> Backtest:
    """The baselines' backtest on the windows that every fit that stops at `end` validates on."""
    allowed = np.arange(len(history.actual[:end])) >= validation_start(history, end)
    return beside_baselines(NamedLearner(history, ModelSpec(), end=end).validation_windows()[0], allowed, {})


def validation_scores(baselines: Backtest, outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """A row for each fit: validation_rmse, fit_rmse, baseline, baseline_rmse, failure. It raises if all fits failed."""
    if all(isinstance(outcome, Failure) for outcome in outcomes):
        succeeded(outcomes[0])
    best = baselines.best_baseline, baselines.rmse(baselines.best_baseline)
    rows = [
        (np.nan, np.nan, *best, fit.reason)
        if isinstance(fit, Failure)
        else (rmse(baselines.actual, fit.forecast), fit.fit_rmse, *best, "")
        for fit in outcomes
    ]
    return pd.DataFrame(rows, columns=["validation_rmse", "fit_rmse", "baseline", "baseline_rmse", "failure"])


def mark_best(table: pd.DataFrame) -> pd.DataFrame:
    """Add `best`, which is true in the first row with the lowest validation error."""
    return table.assign(best=table.index == table["validation_rmse"].idxmin())
