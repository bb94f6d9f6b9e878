"""Running the papers' models in workers, through the cache. One that fails, fails alone."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from evoload.analysis.fitting import Validation
from evoload.analysis.studies.budget import StudyBudget
from evoload.analysis.studies.cache import Cache, Record, key_of
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.cuts import Cuts, limited
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress
from evoload.core.workers import Failure, run_jobs
from evoload.features.windows import Windows, whole_horizon
from evoload.models.named.forecaster import NamedForecaster
from evoload.models.named.job import FitAll, NamedFit, NamedLearner

_NO_LIMIT = 30 * 86400
_FACTS = ("validation_rmse", "fit_rmse", "rows_used", "notes", "columns", "importances")


@dataclass(frozen=True)
class ForecastJob:
    """Fit, and forecast in the worker, so that only numbers come back."""

    job: NamedLearner
    windows: Windows | None
    """None stands for the job's own validation."""
    shifts: np.ndarray | None = None
    """Forecast once for each of its rows, which are added to the sensors."""

    def prepare(self) -> None:
        self.job.prepare()

    def run(self) -> Record | Failure:
        began = time.perf_counter()
        try:
            fit = self.job.run()
            fitted = time.perf_counter()
            forecast = fit.validation if self.windows is None else fit.forecaster.predict(self.windows)
            if self.windows is not None and self.shifts is not None:
                history = self.windows.history
                changed = (replace(history, sensors=history.sensors + shift) for shift in self.shifts)
                forecast = np.stack([fit.forecaster.predict(replace(self.windows, history=each)) for each in changed])
        except EvoloadError as error:
            return Failure(str(error))
        if not np.isfinite(forecast).all():
            return Failure("its forecasts are not all finite")
        times = {"seconds": fitted - began, "forecast_seconds": time.perf_counter() - fitted}
        return Record({name: getattr(fit, name) for name in _FACTS} | times, forecast)

    def key(self) -> str:
        job, history = self.job, self.job.history
        calendar, end = history.calendar, history.horizon_end
        data = history.task.model_dump_json(), history.actual, history.known_ahead[:end], history.sensors
        dates = calendar.holiday[:end], calendar.weekday[:end], calendar.day_fraction[:end]
        asked = job.seed, job.end, job.allowed, job.refit, self.windows and self.windows.origins
        return key_of(
            job.spec.name,
            job.spec.model_dump_json(),
            *data,
            *dates,
            *asked,
            *([] if self.shifts is None else [self.shifts]),
        )


@dataclass(frozen=True)
class _Recorded:
    """A forecaster that knows only the windows that its job was given."""

    name: str
    origins: np.ndarray
    forecast: np.ndarray

    def predict(self, windows: Windows) -> np.ndarray:
        if not np.array_equal(windows.origins, self.origins):
            raise RuntimeError("a study's fit was asked for forecasts that it did not record")
        return self.forecast


@dataclass(frozen=True)
class Fitter:
    cache: Cache
    budget: StudyBudget
    seed: int
    workers: int
    progress: Progress
    cuts: Cuts = field(default_factory=Cuts)

    def run(self, jobs: Sequence[ForecastJob], label: str) -> list[Record | Failure]:
        keys = [job.key() for job in jobs]
        done: dict[str, Record | Failure] = {key: record for key in keys if (record := self.cache.get(key))}
        left = list({key: job for key, job in zip(keys, jobs, strict=True) if key not in done}.items())
        total = len(done) + len(left)
        if left:
            self.progress(label, len(done), total)
        for at, outcome in run_jobs([job for _, job in left], self.workers, self.budget.seconds or _NO_LIMIT):
            done[left[at][0]] = outcome
            if isinstance(outcome, Record):
                self.cache.put(left[at][0], outcome)
            self.progress(label, len(done), total)
        return [done[key] for key in keys]

    def job(
        self, case: Case, spec: ModelSpec, end: int, origins: np.ndarray, allowed: np.ndarray | None = None
    ) -> ForecastJob:
        """Fit on targets before position `end` of the case's meter, and forecast from `origins`."""
        start, ahead = self.stretch_start(end), case.naive.windows.leads.shape[1]
        stop = min(len(case.meter), int(origins[-1]) + ahead)
        history = case.history(start, stop, inputs=uses_inputs(spec))
        mask = None if allowed is None else allowed[start:stop]
        job = NamedLearner(history, spec, self.seed, end - start, mask, refit=not spec.is_network)
        return ForecastJob(job, whole_horizon(history, origins - start))

    def before_test(self, case: Case, spec: ModelSpec, label: str) -> tuple[NamedLearner, Validation, FitAll]:
        """What a choice is made with. The history ends where the test period starts."""
        history = case.history(self.stretch_start(case.split), case.split, inputs=uses_inputs(spec))
        validation = Validation.before(history, None)
        windows = validation.naive.windows

        def fit_all(jobs: list[NamedLearner]) -> list[NamedFit | Failure]:
            outcomes = self.run([ForecastJob(job, None if job.end is None else windows) for job in jobs], label)
            pairs = zip(jobs, outcomes, strict=True)
            return [out if isinstance(out, Failure) else _as_fit(out, job.spec, windows) for job, out in pairs]

        return NamedLearner(history, spec, self.seed), validation, fit_all

    def limited(self, case: Case, spec: ModelSpec, label: str, trial: bool = False) -> ModelSpec:
        pairs = (case.split - self.stretch_start(case.split)) * case.naive.windows.leads.shape[1]
        return limited(spec, pairs, self.budget, self.cuts, label, trial)

    def stretch_start(self, end: int) -> int:
        return max(0, end - (self.budget.stretch or end))


def uses_inputs(spec: ModelSpec) -> bool:
    return spec.inputs is None or bool(set(spec.inputs) - {"calendar", "seasonal"})


def _as_fit(record: Record, spec: ModelSpec, windows: Windows) -> NamedFit:
    forecaster = cast(NamedForecaster, _Recorded(spec.name, windows.origins, record.forecast))
    return NamedFit(
        forecaster, spec, curve=(), validation=record.forecast, **{name: record.facts[name] for name in _FACTS}
    )
