"""A named model as a Model: fitted, calibrated on the last fifth of the readings, and fitted again on them all."""

from typing import Any

import numpy as np

from evoload.core.config.models import ModelSpec
from evoload.core.config.search import GeneticSettings
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure, succeeded
from evoload.evaluation.backtest import beside_baselines
from evoload.evaluation.verdict import beats_baselines
from evoload.features.enough import why_no_network
from evoload.features.task import ForecastTask
from evoload.models.fallback import weather_notes
from evoload.models.manifest import NamedModelRecord
from evoload.models.model import Model
from evoload.models.named.forecaster import NamedRecord
from evoload.models.named.job import NamedLearner
from evoload.models.named.table import choose_inputs
from evoload.training.common import FitInput, amended, with_error_ratios
from evoload.training.late import with_late_model
from evoload.training.search.tuning import evolve

_ANN_GENES = {
    "window": (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64),
    "first": (4, 8, 12, 16, 24, 32, 48, 64, 96, 128),
    "second": (0, 4, 8, 16, 32, 64),
}


def task_of_named(spec: ModelSpec, task: ForecastTask) -> ForecastTask:
    """The task with only the weather and the sensors that this model reads."""
    if task.is_long_range:
        raise SettingsError(f"{spec.name} forecasts up to 7d. Use a shorter horizon, or the model `evoload`.")
    used = choose_inputs(spec.with_defaults(task.horizon_steps).inputs or (), task)
    return task.model_copy(update={"known_ahead": used.weather, "sensors": used.sensors})


def fit_named(work: FitInput) -> Model:
    """The model that the settings name, whether or not it beats the baselines. A note says so if it does not."""
    history, spec, seed = work.history, work.settings.model, work.settings.forecast.seed
    doubt = why_no_network(history)
    if spec.name == "ga_ann" and spec.layers is None:
        spec = _tune_ann(work, spec)
    job = NamedLearner(history, spec, seed, refit=True)
    fit = succeeded(work.run([job], f"fitting {spec.name}")[0])
    backtest = beside_baselines(job.validation_windows()[0], job.masks()[1], {spec.name: fit.validation})
    notes = list(fit.notes)
    if doubt:
        notes.append(f"Expect little of {spec.name}: {doubt}.")
    if not (verdict := beats_baselines(backtest, spec.name, work.settings.promotion.min_gain)).passed:
        notes.append(f"On validation {spec.name} did not beat the baselines: {verdict.reason}.")
    record, of_weather = NamedModelRecord(named=fit.record), weather_notes(history.task, backtest.windows.kept_share)
    manifest = work.manifest(spec.name, backtest, forecaster=record, notes=notes, weather_notes=of_weather)
    return with_error_ratios(with_late_model(work, Model(manifest, fit.files)), backtest.windows, backtest.actual)


def refit_named(work: FitInput, model: Model, named: NamedRecord) -> Model:
    """Its interval widths stay as validation chose them."""
    job = NamedLearner(work.history, named.spec, work.settings.forecast.seed, refit=True)
    fit = succeeded(work.run([job], f"refitting {model.name}")[0])
    notes = (*fit.notes, *(note for note in model.manifest.notes if note not in named.notes))
    fields = {"forecaster": NamedModelRecord(named=fit.record), "notes": notes} | work.facts()
    return with_late_model(work, amended(Model(model.manifest, fit.files), **fields))


def _tune_ann(work: FitInput, spec: ModelSpec) -> ModelSpec:
    """The spec with the window and the one or two hidden layers that a genetic algorithm finds best on validation.

    A window or lags that the spec gives are kept.
    """
    options, seed = spec.with_defaults(1).options, work.settings.forecast.seed
    population, generations = options["population"], options["generations"]
    if not (isinstance(population, int) and isinstance(generations, int) and population >= 2 and generations >= 1):
        raise SettingsError("model.options: population must be a whole number from 2, and generations one from 1.")
    genes = {name: values for name, values in _ANN_GENES.items() if name != "window" or not (spec.window or spec.lags)}

    def candidate(values: dict[str, Any]) -> ModelSpec:
        layers = tuple(f"dense {values[gene]}" for gene in ("first", "second") if values[gene])
        return spec.model_copy(update={"layers": layers, "window": values.get("window", spec.window)})

    def score(batch: list[dict[str, Any]]) -> list[float]:
        outcomes = work.run(
            [NamedLearner(work.history, candidate(values), seed) for values in batch], "evolving ga_ann"
        )
        return [np.inf if isinstance(outcome, Failure) else outcome.validation_rmse for outcome in outcomes]

    tried = evolve(genes, score, GeneticSettings(elites=1), population, generations, seed)
    return candidate(min(tried, key=lambda each: each.score).values)
