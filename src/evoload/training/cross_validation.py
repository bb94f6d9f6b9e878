"""Time-series cross-validation: each fold is forecast by a model that was fitted on what came before it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.core.workers import succeeded
from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.evaluation.metrics import Scores
from evoload.evaluation.protocol import Forecaster
from evoload.features.history import History
from evoload.meter.meter import Meter
from evoload.models.blend import Blend
from evoload.models.learners import load_member
from evoload.models.manifest import NamedModelRecord
from evoload.models.model import Model
from evoload.models.named.job import NamedLearner
from evoload.training.common import FitInput
from evoload.training.members import MemberJob
from evoload.training.search.inputs.screen import refitted

_LABEL = "cross-validation"


@dataclass(frozen=True)
class Fold:
    start: int
    end: int
    scores: dict[str, Scores]


def cross_validate(model: Model, meter: Meter, settings: Settings, progress: Progress) -> list[Fold]:
    """Score a named model on each fold; of a blend, only its best network, as all would take too long.

    A baseline has nothing to fit, and the long-range model is validated in this way by its fit. They get no folds.
    """
    work = FitInput(*model.prepare(meter), settings, progress)
    spans, record = _fold_spans(work.history, settings.train.folds), model.manifest.forecaster
    positions, evolved = np.arange(len(work.history)), work.history.task.evolved
    works = [work.with_evolved(refitted(work.history, evolved, positions < start)) for start, _ in spans]
    forecasters: list[Forecaster] = []
    if isinstance(record, NamedModelRecord):  # a network keeps a fifth of its readings back, to stop early
        spec, seed = record.named.spec, settings.forecast.seed
        named = [NamedLearner(work.history, spec, seed, start, refit=not spec.is_network) for start, _ in spans]
        forecasters += [succeeded(outcome).forecaster for outcome in work.run(named, _LABEL)]
    elif best := next((member for member in model.manifest.members if member.kind == "network"), None):
        jobs = [
            MemberJob(best, each.dataset_spec(validate=False, end=start))
            for each, (start, _) in zip(works, spans, strict=True)
        ]
        for fit in map(succeeded, work.run(jobs, _LABEL)):
            forecasters.append(Blend(fit.regression, [(1.0, load_member(best, fit.files))], name="network"))
    folds = []
    for (start, end), each, forecaster in zip(spans, works, forecasters, strict=False):
        windows, allowed = daily_windows(each.history, start, end)
        backtest = beside_baselines(windows, allowed, {forecaster.name: forecaster.predict(windows)})
        folds.append(Fold(start, end, backtest.scores()))
    return folds


def _fold_spans(history: History, folds: int) -> list[tuple[int, int]]:
    """Each fold's start and end. Folds hold equal numbers of readings, and leave some weeks before the first."""
    present = np.flatnonzero(~np.isnan(history.scored))
    first = max(len(present) // (folds + 1), min(len(present) * 2 // 3, max(28 * history.task.day_steps, 56)))
    edges = np.unique(np.append(present[np.linspace(first, len(present), folds + 1)[:-1].astype(int)], len(history)))
    return list(pairwise(edges.tolist()))
