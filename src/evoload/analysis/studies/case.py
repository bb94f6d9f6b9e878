"""One task on one meter: its readings, its split, and the timestamps that every row is scored on."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.analysis.studies.budget import StudyBudget
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.months import monthly_means
from evoload.analysis.studies.schema import Task, step_name
from evoload.analysis.studies.sources import StudySite
from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY, format_duration, parse_duration
from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest, beside_baselines, run_backtest
from evoload.features.history import History, build_history
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.meter.coarser import coarser
from evoload.meter.meter import Meter

_FEWEST_TO_FIT = 6


@dataclass
class Case:
    name: str
    task: Task
    site: StudySite
    meter: Meter
    """What the paper's models see. In a monthly task each of its steps is a month."""
    stamps: pd.DatetimeIndex
    split: int
    """The position at which the test period starts."""
    forecast: ForecastSettings
    naive: Backtest
    unit: str
    scale: float
    """How many of the unit a kW is."""
    days: Meter | None = None
    """The daily readings behind a monthly task."""
    _last: tuple[object, History] | None = field(default=None, repr=False)

    @property
    def origins(self) -> np.ndarray:
        return self.naive.windows.origins

    def history(self, start: int, end: int, inputs: bool) -> History:
        """A stretch of the meter, laid out. Each value in it depends only on what came before."""
        if self._last is None or self._last[0] != (start, end, inputs):
            meter = (self.meter if inputs else self.meter.load_only()).between(start, end)
            self._last = (start, end, inputs), build_history(meter, task_for(meter, self.forecast))
        return self._last[1]

    def forget(self) -> None:
        """Free the arrays that can be worked out again."""
        self._last = None
        windows = self.naive.windows
        self.naive = replace(self.naive, windows=replace(windows, history=replace(windows.history)))


def plan_tasks(tasks: tuple[Task, ...], site: StudySite) -> tuple[dict[str, tuple[Task, timedelta]], list[str]]:
    """The tasks that this meter allows, by name and with their steps, and why the others are skipped."""
    planned: dict[str, tuple[Task, timedelta]] = {}
    own, notes = site.meter.step, []
    for task in tasks:
        name, step = task.title, parse_duration(task.step)
        if task.keep_zeros and not (site.dataset and site.dataset.zeros_missing):
            continue
        if step % own:
            fits = task.or_own_step and not parse_duration(task.horizon or own) % own
            outcome = f"runs at {step_name(own)}" if fits else "is skipped"
            notes.append(f"The task {name} {outcome}, as the file's step is {format_duration(own)}.")
            if not fits:
                continue
            name, step = task.name or step_name(own), own
        if name in planned:  # an earlier task has come to this step, and takes on this one's analyses
            first = planned[name][0]
            more = {kind: label for kind, label in task.analyses.items() if label in first.models}
            task = first.model_copy(update={"analyses": first.analyses | more})
        planned[name] = task, step
    return planned, notes


def prepare(
    name: str, task: Task, step: timedelta, site: StudySite, seed: int, budget: StudyBudget, cuts: Cuts
) -> Case:
    meter, dataset = site.meter, site.dataset
    if dataset and dataset.zeros_missing and not task.keep_zeros:
        meter = replace(meter, load=meter.load.where(meter.load != 0))
    meter = coarser(meter, step)
    columns = 1 + meter.known_ahead.shape[1] + meter.sensors.shape[1]
    most = cuts.limit("latest readings used", len(meter), budget.values and budget.values // columns, name)
    meter = meter.between(len(meter) - cuts.limit("latest readings used", most, budget.readings, name))
    days, stamps, country = None, meter.load.index, site.country
    if task.monthly:
        days, (meter, stamps), country = meter, monthly_means(meter), "none"
    split = int(len(meter) * (1 - task.test) + 1e-9)
    if task.test_days and not task.monthly:
        split = max(split, len(meter) - task.test_days * (DAY // step))
    if meter.load.iloc[:split].count() < _FEWEST_TO_FIT or not meter.load.iloc[split:].count():
        raise NotEnoughHistoryError("too few readings lie before or in the test period. Add more history.")
    settings = ForecastSettings.parse({"horizon": task.horizon or step, "country": country, "seed": seed})
    bare = meter.load_only()
    history, positions = build_history(bare, task_for(bare, settings)), np.arange(len(meter))
    if task.horizon:
        naive = run_backtest(history, [], split, len(meter))
    else:  # from the split itself, where run_backtest would wait for midnight
        naive = beside_baselines(whole_horizon(history, positions[split:]), positions >= split, {})
    if task.monthly:
        naive = replace(naive, forecasts=_monthly_baselines(naive))
    return Case(name, task, site, meter, stamps, split, settings, naive, *site.unit(step), days)


def _monthly_baselines(naive: Backtest) -> dict[str, np.ndarray]:
    """Last month's mean, and that of the same month a year earlier where there is one."""
    targets, held = naive.windows.targets, naive.forecasts["persistence"]
    if targets.min() < 12:
        return {"persistence": held}
    return {"persistence": held, "seasonal_naive": naive.windows.history.filled[targets - 12]}
