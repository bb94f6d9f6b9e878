"""Time-series cross-validation: each fold is forecast by a network and a regression fitted on what came before it."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.core.workers import succeeded
from evoload.evaluation.backtest import run_backtest
from evoload.evaluation.metrics import Scores
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.meter.meter import Meter
from evoload.models.blend import Blend
from evoload.models.learners.graph import OnnxGraph
from evoload.models.learners.network import NetworkLearner
from evoload.models.model import Model
from evoload.models.running import run_on


@dataclass(frozen=True)
class Fold:
    start: int
    end: int
    scores: dict[str, Scores]


def fold_spans(history: History, folds: int) -> list[tuple[int, int]]:
    """Each fold's start and end. Folds hold equal numbers of readings, and leave some weeks before the first."""
    present = np.flatnonzero(~np.isnan(history.scored))
    first = max(len(present) // (folds + 1), min(len(present) * 2 // 3, max(28 * history.task.day_steps, 56)))
    edges = np.unique(np.append(present[np.linspace(first, len(present), folds + 1)[:-1].astype(int)], len(history)))
    return list(pairwise(edges.tolist()))


def _cross_validate_network(
    job: NetworkLearner, folds: int, workers: int, seconds: float, progress: Progress
) -> list[Fold]:
    """Repeat `job` on a growing history."""
    history = job.dataset_spec.history
    spans = fold_spans(history, folds)
    jobs = [
        replace(job, dataset_spec=replace(job.dataset_spec, validate=False, end=start), export=True)
        for start, _ in spans
    ]
    outcomes = run_on(history, jobs, workers, seconds, "cross-validation", progress)
    results = []
    for (start, end), outcome in zip(spans, outcomes, strict=True):
        fitted = succeeded(outcome)
        network = Blend(fitted.regression, [(1.0, OnnxGraph(fitted.onnx))], name="network")
        results.append(Fold(start, end, run_backtest(history, [network], start, end).scores()))
    return results


def cross_validate(model: Model, meter: Meter, settings: Settings, progress: Progress, *old) -> list[Fold]:
    """Refit the winning network, or the named model, on each fold."""
    from evoload.training.named import cross_validate_named

    if old:
        return _cross_validate_network(model, meter, settings, progress, *old)
    manifest, history = model.manifest, model.prepare(meter)[1]
    if manifest.named is not None:
        return cross_validate_named(history, manifest.named.spec, settings, progress)
    if winner := next((member for member in manifest.members if member.architecture), None):
        spec = DatasetSpec(history, settings.train_budget.rows, settings.forecast.seed)
        budget = settings.train.folds, settings.workers, settings.fit_seconds
        return _cross_validate_network(NetworkLearner.for_refit(winner, spec), *budget, progress)
    return []
