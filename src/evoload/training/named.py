"""A named model as a Model: fitted, calibrated on the last fifth of the readings, and fitted again on them all."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from evoload import __version__
from evoload.core.config.models import ModelSpec
from evoload.core.config.search import GeneticSettings
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress
from evoload.core.workers import Failure, succeeded
from evoload.evaluation.backtest import beside_baselines, run_backtest
from evoload.evaluation.verdict import beats_baselines
from evoload.features.enough import why_no_network
from evoload.features.history import History, build_history
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.models.fallback import weather_notes
from evoload.models.manifest import Manifest
from evoload.models.model import Model
from evoload.models.named.job import FitAll, NamedFit, NamedLearner
from evoload.models.named.table import choose_inputs
from evoload.models.running import run_on
from evoload.training.calibrating import facts_of, manifest_of, with_error_ratios
from evoload.training.cross_validation import Fold, fold_spans
from evoload.training.search.tuning import evolve
from evoload.training.steps import with_late_model

_ANN_GENES = {
    "window": (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64),
    "first": (4, 8, 12, 16, 24, 32, 48, 64, 96, 128),
    "second": (0, 4, 8, 16, 32, 64),
}


def fit_named(meter: Meter, settings: Settings, progress: Progress) -> Model:
    """The model that the settings name, whether or not it beats the baselines. A note says so if it does not."""
    spec, seed, task = settings.model, settings.forecast.seed, task_for(meter, settings.forecast)
    if task.is_long_range:
        raise SettingsError(f"{spec.name} forecasts up to 7d. Use a shorter horizon, or the model `evoload`.")
    full = spec.with_defaults(task.horizon_steps)
    used = choose_inputs(full.inputs or (), task)
    task = task.model_copy(update={"known_ahead": used.weather, "sensors": used.sensors})
    history = build_history(meter, task, hindsight=True)
    doubt = why_no_network(history)
    if spec.name == "ga_ann" and spec.layers is None:
        fit_all = partial(_run, settings=settings, label="evolving ga_ann", progress=progress)
        spec = tune_ann(history, spec, None, fit_all, full.options["population"], full.options["generations"], seed)
    job = NamedLearner(history, spec, seed, refit=True)
    fit = succeeded(_run([job], settings, f"fitting {spec.name}", progress)[0])
    backtest = beside_baselines(job.validation_windows()[0], job.masks()[1], {spec.name: fit.validation})
    verdict = beats_baselines(backtest, spec.name, settings.promotion.min_gain)
    notes = weather_notes(task, backtest.windows.kept_share) + (
        (f"Expect little of {spec.name}: {doubt}.",) if doubt else ()
    )
    if not verdict.passed:
        notes += (f"On validation {spec.name} did not beat the baselines: {verdict.reason}.",)
    manifest = manifest_of(meter, backtest, spec.name).model_copy(update={"notes": notes})
    return with_error_ratios(_with_fit(manifest, fit, history, settings), backtest)


def refit_named(manifest: Manifest, meter: Meter, settings: Settings, progress: Progress) -> Model:
    """Fit the same model on all of `meter`. Its interval widths stay as validation chose them."""
    assert manifest.named is not None
    history = build_history(meter, manifest.task, hindsight=True)
    job = NamedLearner(history, manifest.named.spec, settings.forecast.seed, refit=True)
    fit = succeeded(_run([job], settings, f"refitting {manifest.name}", progress)[0])
    notes = tuple(note for note in manifest.notes if note not in manifest.named.notes)
    facts = facts_of(meter, history) | {"evoload_version": __version__, "files": {}, "notes": notes}
    return _with_fit(manifest.model_copy(update=facts), fit, history, settings)


def cross_validate_named(history: History, spec: ModelSpec, settings: Settings, progress: Progress) -> list[Fold]:
    """Forecast each fold by the model as fitted on what precedes it. A network keeps a fifth of that to stop early."""
    spans, job = fold_spans(history, settings.train.folds), NamedLearner(history, spec, settings.forecast.seed)
    jobs = [replace(job, end=start, refit=not spec.is_network) for start, _ in spans]
    return [
        Fold(start, end, run_backtest(history, [succeeded(outcome).forecaster], start, end).scores())
        for (start, end), outcome in zip(spans, _run(jobs, settings, "cross-validation", progress), strict=True)
    ]


def tune_ann(
    history: History, spec: ModelSpec, end: int | None, fit_all: FitAll, population: int, generations: int, seed: int
) -> ModelSpec:
    """The spec with the window and the one or two hidden layers that a genetic algorithm finds best on validation.

    A window or lags that the spec gives are kept.
    """
    if not (isinstance(population, int) and isinstance(generations, int) and population >= 2 and generations >= 1):
        raise SettingsError("model.options: population must be a whole number from 2, and generations one from 1.")
    genes = {name: values for name, values in _ANN_GENES.items() if name != "window" or not (spec.window or spec.lags)}

    def candidate(values: dict[str, Any]) -> ModelSpec:
        layers = tuple(f"dense {values[gene]}" for gene in ("first", "second") if values[gene])
        return spec.model_copy(update={"layers": layers, "window": values.get("window", spec.window)})

    def score(batch: list[dict[str, Any]]) -> list[float]:
        outcomes = fit_all([NamedLearner(history, candidate(values), seed, end) for values in batch])
        return [np.inf if isinstance(outcome, Failure) else outcome.validation_rmse for outcome in outcomes]

    tried = evolve(genes, score, GeneticSettings(elites=1), population, generations, seed)
    return candidate(min(tried, key=lambda each: each.score).values)


def _run(jobs: list[NamedLearner], settings: Settings, label: str, progress: Progress) -> list[NamedFit | Failure]:
    return run_on(jobs[0].history, jobs, settings.workers, settings.fit_seconds, label, progress)


def _with_fit(manifest: Manifest, fit: NamedFit, history: History, settings: Settings) -> Model:
    manifest = manifest.model_copy(update={"named": fit.record, "notes": (*fit.notes, *manifest.notes)})
    return with_late_model(manifest, NamedLearner.save(fit.record, fit), history, settings)
