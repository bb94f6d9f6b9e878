"""A case is one task of a study on one meter: its readings, its test period, and the fits that it can ask for."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.fitting import FitAll, FitJob, Fitter, Outcome
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.schema import Task
from evoload.analysis.studies.sources import StudySite
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest, beside_baselines, daily_windows
from evoload.features.history import LONG_HISTORY, History, build_history
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.meter.coarser import coarser
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.named.job import NamedLearner
from evoload.report.units import Unit

_FEWEST_TO_FIT = 6
_FEWEST_DAYS_OF_A_MONTH = 14


@dataclass
class Case:
    name: str
    task: Task
    site: StudySite
    fitter: Fitter
    cuts: Cuts
    settings: ForecastSettings
    meter: Meter
    """What the paper's models see. In a monthly task each of its steps is a month."""
    stamps: pd.DatetimeIndex
    """The real start of each of those steps."""
    split: int
    """The position at which the test period starts."""
    baselines: Backtest
    """Their forecasts of the test period. Every other row is scored on the same windows and readings."""
    unit: Unit
    days: Meter | None = None
    """The daily readings behind a monthly task."""
    _last_history: tuple[object, History] | None = field(default=None, repr=False)

    @property
    def origins(self) -> np.ndarray:
        return self.baselines.windows.origins

    @property
    def load_history(self) -> History:
        """The whole load, without weather or sensors."""
        return self.baselines.windows.history

    def limited(self, spec: ModelSpec, label: str, trial: bool = False) -> ModelSpec:
        """The model within the budget. A `trial` is one fit of a search or an analysis."""
        pairs = (self.split - self.fit_start(self.split)) * self.load_history.task.horizon_steps
        return self.cuts.model(spec, pairs, label, trial)

    def fit_start(self, end: int) -> int:
        """The first position that the budget lets a fit read, if it ends at `end`."""
        return max(0, end - (self.cuts.budget.stretch or end))

    def job(self, spec: ModelSpec, end: int, origins: np.ndarray, allowed: np.ndarray | None = None) -> FitJob:
        """Fit on the `allowed` targets before position `end`, and forecast from `origins`."""
        start = self.fit_start(end)
        stop = min(len(self.meter), int(origins[-1]) + self.load_history.task.horizon_steps)
        history = self._history(spec, start, stop)
        mask = None if allowed is None else allowed[start:stop]
        learner = NamedLearner(history, spec, self.settings.seed, end - start, mask, refit=not spec.is_network)
        return FitJob(learner, whole_horizon(history, origins - start))

    def run(self, jobs: list[FitJob], label: str) -> list[Outcome]:
        return self.fitter.run([replace(job, fails_alone=True) for job in jobs], f"{self.name}: {label}")

    def before_test(self, spec: ModelSpec, label: str) -> tuple[History, FitAll]:
        """What an analysis or a search needs: a history that ends before the test period, and a runner of its fits."""
        return self._history(spec, self.fit_start(self.split), self.split), lambda jobs: self.run(jobs, label)

    def meter_for(self, spec: ModelSpec) -> Meter:
        """Without the weather and the sensors, if the model reads none."""
        reads_none = spec.inputs is not None and set(spec.inputs) <= {"calendar", "seasonal"}
        return self.meter.load_only() if reads_none else self.meter

    def forget(self) -> None:
        """Free the arrays that can be worked out again."""
        self._last_history = None
        windows = replace(self.baselines.windows, history=replace(self.load_history))
        self.baselines = replace(self.baselines, windows=windows)

    def _history(self, spec: ModelSpec, start: int, end: int) -> History:
        """The last one is kept, as most fits in a row ask for the same."""
        meter = self.meter_for(spec)
        key = start, end, meter is self.meter
        if self._last_history is None or self._last_history[0] != key:
            self._last_history = key, history_of(meter.between(start, end), self.settings)
        return self._last_history[1]


def history_of(meter: Meter, settings: ForecastSettings) -> History:
    """Each value in it depends only on what came before."""
    return build_history(meter, task_for(meter, settings))


def load_case(
    name: str, task: Task, step: timedelta, site: StudySite, fitter: Fitter, cuts: Cuts, settings: ForecastSettings
) -> Case:
    """The case of a task that forecasts the load itself, at `step`."""
    meter, budget = site.meter, cuts.budget
    if site.dataset and site.dataset.zeros_missing and not task.keep_zeros:
        meter = replace(meter, load=meter.load.where(meter.load != 0))
    meter = coarser(meter, step)
    columns = 1 + meter.known_ahead.shape[1] + meter.sensors.shape[1]
    most = cuts.limit("latest readings used", len(meter), budget.values and budget.values // columns, name)
    meter = meter.between(len(meter) - cuts.limit("latest readings used", most, budget.readings, name))
    days = meter if task.monthly else None
    meter, stamps = monthly_means(meter) if task.monthly else (meter, meter.load.index)
    split = task.test_start(len(meter), step)
    if meter.load.iloc[:split].count() < _FEWEST_TO_FIT or not meter.load.iloc[split:].count():
        raise NotEnoughHistoryError("too few readings lie before or in the test period. Add more history.")
    country = "none" if task.monthly else site.country
    settings = ForecastSettings.parse(settings.model_dump() | {"horizon": task.horizon or step, "country": country})
    baselines = _baselines(task, history_of(meter.load_only(), settings), split)
    if budget.lean and len(meter) > LONG_HISTORY:
        fitter = replace(fitter, workers=1)
    return Case(name, task, site, fitter, cuts, settings, meter, stamps, split, baselines, site.unit(step), days)


def monthly_means(days: Meter) -> tuple[Meter, pd.DatetimeIndex]:
    """The means, and the start of each month. A meter's step is at most a day, so each month is laid out as one day."""
    months = days.load.tz_convert(days.timezone).resample("MS")
    means = months.mean().where(months.count() >= _FEWEST_DAYS_OF_A_MONTH)
    if means.isna().all():
        raise NotEnoughHistoryError(f"no month has {_FEWEST_DAYS_OF_A_MONTH} days of readings. Add more history.")
    means = means.loc[means.first_valid_index() : means.last_valid_index()]
    grid = make_grid(pd.Timestamp("2001-01-01", tz="UTC"), len(means), DAY, "UTC")
    meter = Meter(pd.Series(means.to_numpy(), grid, name="load_kw"), DAY, name=days.name, keep_faults=True)
    return meter, means.index.tz_convert("UTC")


def _baselines(task: Task, history: History, split: int) -> Backtest:
    if task.horizon:  # forecasts then start at midnight
        return beside_baselines(*daily_windows(history, split, len(history)), {})
    positions = np.arange(len(history))
    backtest = beside_baselines(whole_horizon(history, positions[split:]), positions >= split, {})
    if not task.monthly:
        return backtest
    forecasts = {"persistence": backtest.forecasts["persistence"]}
    if split >= 12:  # the same month a year earlier
        forecasts["seasonal_naive"] = history.filled[backtest.windows.targets - 12]
    return replace(backtest, forecasts=forecasts)
