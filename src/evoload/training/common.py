"""What the steps of every kind of fit share: their input, their workers, and the manifest that validation gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evoload import __version__
from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.core.workers import Failure, Job, Result, release_memory, run_all, stop_idle_workers
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import mae
from evoload.features.dataset import DatasetSpec
from evoload.features.evolved.grammar import EvolvedInput
from evoload.features.history import History, build_history
from evoload.features.task import ForecastTask
from evoload.features.windows import Windows
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.distribution.intervals import calibrate
from evoload.models.input_ranges import input_ranges
from evoload.models.manifest import BaselineRecord, LateModel, Manifest
from evoload.models.model import Model


@dataclass(frozen=True)
class FitInput:
    meter: Meter
    history: History
    settings: Settings
    progress: Progress

    @classmethod
    def of(cls, meter: Meter, task: ForecastTask, settings: Settings, progress: Progress) -> "FitInput":
        return cls(meter, build_history(meter, task, hindsight=True), settings, progress)

    def with_evolved(self, inputs: Sequence[EvolvedInput]) -> "FitInput":
        return replace(self, history=self.history.with_evolved(inputs))

    def dataset_spec(self, rows: int | None = None, **choices: Any) -> DatasetSpec:
        """By default, with as many rows as the settings allow."""
        rows, seed = rows or self.settings.train_budget.rows, self.settings.forecast.seed
        return DatasetSpec(self.history, rows, seed, spread=self.settings.split.spread, **choices)

    def run(self, jobs: Sequence[Job[Result]], label: str) -> list[Result | Failure]:
        """Run jobs in workers. Each holds a copy of the history, so a long one gets a single worker.

        That worker starts without what the last step left in its memory, and does not linger.
        """
        if not self.history.is_long:
            return run_all(jobs, self.settings.workers, self.settings.fit_seconds, label, self.progress)
        stop_idle_workers()
        release_memory()
        try:
            return run_all(jobs, 1, self.settings.fit_seconds, label, self.progress)
        finally:
            stop_idle_workers()

    def facts(self) -> dict[str, Any]:
        """The fields of a manifest that each fit or refit sets anew."""
        return {
            "evoload_version": __version__,
            "fitted_until": self.meter.end.to_pydatetime(),
            "data_hash": self.meter.fingerprint(),
            "input_ranges": input_ranges(self.meter),
            "headings": self.meter.headings,
            "floor": 0.0 if np.nanmin(self.history.actual) >= 0 else None,
            "files": {},
        }

    def manifest(self, name: str, validation: Backtest, **fields: Any) -> Manifest:
        """A manifest with the scores and interval widths that the forecasts `name` had on validation.

        Last week's load stands in for the late model, until that is fitted.
        """
        errors = validation.actual - validation.forecasts[name]
        calibration = calibrate(validation.windows, errors, may_pull=name == NAME)
        late = LateModel(forecaster=BaselineRecord(name="seasonal_naive"), calibration=calibration)
        learned = {"task": self.history.task, "calibration": calibration, "validation": validation.scores()}
        return Manifest.model_validate({"name": name, "late": late} | learned | self.facts() | fields)


def amended(model: Model, *notes: str, **fields: Any) -> Model:
    """The same model with further notes, and with these fields of its manifest replaced."""
    manifest = model.manifest.model_copy(update={"notes": (*model.manifest.notes, *notes)} | fields)
    return Model(manifest, model.files, model.search)


def with_error_ratios(model: Model, windows: Windows, actual: np.ndarray) -> Model:
    """Measure how much smaller the errors on validation get once it is fitted on, and how much larger without weather.

    The model's intervals follow its recent errors, and need both ratios to tell what those mean.
    """
    manifest = model.manifest
    forecaster = manifest.forecaster.load(model.files, manifest.floor)
    seen = mae(actual, forecaster.predict(windows)) + 1e-12
    ratios = {"in_sample_ratio": float(np.clip((manifest.validation[model.name]["mae"] or 0.0) / seen, 1, 2))}
    if manifest.task.known_ahead:
        blind = mae(actual, forecaster.predict(replace(windows, blind=True)))
        ratios["without_weather"] = float(np.clip(blind / seen / ratios["in_sample_ratio"], 1, 10))
    return amended(model, calibration=manifest.calibration.model_copy(update=ratios))
