"""Learning from the fleet: search on a few meters, then pre-train the winner, and trees, on rows from many."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.progress import Progress
from evoload.core.workers import run_all, succeeded
from evoload.features.dataset import DatasetSpec
from evoload.features.enough import why_no_network
from evoload.features.history import History, build_history
from evoload.features.seasonal import SeasonalRegression
from evoload.features.task import ForecastTask, task_for
from evoload.meter.meter import Meter
from evoload.models.architecture import KERNEL, Architecture
from evoload.models.learners.base import BlendMember
from evoload.training.fleet.global_model import (
    MOST_TRAINING_METERS,
    GlobalModel,
    GlobalModels,
    before_test,
    can_share,
    fleet_task,
    typical_regression,
)
from evoload.training.fleet.pool import PoolJob, Sample
from evoload.training.members import network_member
from evoload.training.search.run import run_search

_SEARCHED_METERS = {"quick": 2, "standard": 4, "thorough": 8}
_POOL_ROWS, _POOL_STEPS = 2, 3
"""The pool's rows and training steps, as multiples of one meter's budget."""
_HEAD = 96
"""The units of the network's head. Rows from many meters support a wider head than one meter's do."""


class TrainingMeter(Protocol):
    def load(self, settings: Settings, /) -> tuple[Meter, Settings]:
        """The readings, and the fleet's settings with this meter's country and gap."""


@dataclass(frozen=True)
class TrainingRows:
    """What one meter gives to the pool."""

    task: ForecastTask
    regression: SeasonalRegression
    fit: Sample
    validation: Sample | None
    """None from a meter too short for a network of its own, which has no days to spare."""


@dataclass(frozen=True)
class TrainingRowsJob:
    meter: TrainingMeter
    settings: Settings
    rows: int

    def prepare(self) -> None:
        pass

    def run(self) -> TrainingRows | None:
        """Give None for a meter that is unreadable, brief or constant. The meter's own fit reports the reason."""
        try:
            history = _history_of(self.meter, self.settings)
            if not can_share(history):
                return None
            validate = why_no_network(history) is None
            spec = DatasetSpec(history, self.rows, self.settings.forecast.seed, validate, self.settings.split.spread)
            dataset = spec.build()
        except EvoloadError:
            return None
        steps = max(self.settings.search_budget.window[1], Architecture().window) + KERNEL
        validation = Sample.of(dataset.validation, steps) if dataset.validation else None
        return TrainingRows(history.task, dataset.fit.batch.regression, Sample.of(dataset.fit, steps), validation)


def choose_training_meters(names: Sequence[str]) -> list[str]:
    """A fixed draw by name, so that it hardly changes as meters come and go."""
    return sorted(names, key=lambda name: hashlib.sha256(name.encode(errors="replace")).digest())[:MOST_TRAINING_METERS]


def fit_global_models(meters: Sequence[TrainingMeter], settings: Settings, progress: Progress) -> GlobalModels:
    """A global model for each step and gap that the training meters have. None of their test periods is used."""
    if not settings.is_blend or not meters:
        return GlobalModels(offered=len(meters))
    budget = settings.train_budget.rows
    rows = max(200, min(budget, _POOL_ROWS * budget // len(meters)))
    jobs = [TrainingRowsJob(source, settings, rows) for source in meters]
    samples = run_all(jobs, settings.workers, settings.fit_seconds, "sampling the fleet", progress)
    groups: dict[tuple[int, int], list[tuple[TrainingMeter, TrainingRows]]] = defaultdict(list)
    for source, sample in zip(meters, samples, strict=True):
        if isinstance(sample, TrainingRows):
            groups[sample.task.step_seconds, sample.task.gap_steps].append((source, sample))
    models = []
    encoders: dict[int, Architecture] = {}  # one search for each step, on the largest group
    for (step, _), group in sorted(groups.items(), key=lambda item: (item[0][0], -len(item[1]), item[0][1])):
        long = [source for source, sample in group if sample.validation]
        if long or len(group) > 1:
            if step not in encoders:
                encoders[step] = _search_on(long, settings, progress)[0]
            models.append(_pretrain(encoders[step], [sample for _, sample in group], settings, progress))
    return GlobalModels(tuple(models), offered=len(meters))


def _search_on(meters: Sequence[TrainingMeter], settings: Settings, progress: Progress) -> Sequence[Architecture]:
    """Evolve the recurrent encoder on the first few. Each half-length search goes on from the population before it."""
    budget = settings.search_budget
    space = settings.search.space.model_copy(update={"inputs": False, "training": False})
    shorter = {"generations": -(-budget.generations // 2), "survivors": -(-budget.survivors // 2), "space": space}
    shorter["rows"] = max(200, budget.rows // 2)
    settings = settings.model_copy(update={"search": settings.search.model_copy(update=shorter)})
    population: Sequence[Architecture] = [Architecture()]
    for number, source in enumerate(meters[: _SEARCHED_METERS[settings.forecast.preset]], 1):
        with suppress(EvoloadError, TrainingError):  # one meter's trouble is not the fleet's
            history = _history_of(source, settings)
            result = run_search(history, settings, starts=population, progress=_on_meter(number, progress))
            population = result.population
    return population


def _on_meter(number: int, progress: Progress) -> Progress:
    """Under one label, the count would seem to run backwards as each search starts."""
    return lambda label, done, total: progress(f"meter {number}, {label}", done, total)


def _history_of(source: TrainingMeter, settings: Settings) -> History:
    """The readings before the test period, without the inputs that only this meter has."""
    meter, own = source.load(settings)
    past = before_test(meter, settings.split).load_only()
    return build_history(past, fleet_task(task_for(past, own.forecast)), hindsight=True)


def _pretrain(
    encoder: Architecture, samples: Sequence[TrainingRows], settings: Settings, progress: Progress
) -> GlobalModel:
    budget, task = settings.train_budget, samples[0].task
    fit, held = [sample.fit for sample in samples], [sample.validation for sample in samples if sample.validation]
    if not held:  # where all are short, every fifth meter is the validation
        held = fit[::5]
        del fit[::5]
    regularisation = len(samples) ** -0.5  # more meters need less regularisation
    own = Architecture()
    network = Architecture(
        **encoder.model_dump(include={"cell", "window", "units"}),
        head=_HEAD,
        weight_decay=round(own.weight_decay * regularisation, 3),
        dropout=round(max(0.1, own.dropout * regularisation), 3),
    )
    members = (
        network_member(network, _POOL_STEPS * budget.max_steps, settings.forecast.seed),
        BlendMember(name="boosting", kind="boosting", steps=max(1, budget.trees), seed=settings.forecast.seed),
    )
    pool = Sample.joined(fit), Sample.joined(held)
    jobs = [PoolJob(member, *pool, task.short_horizon, settings.train.patience) for member in members]
    outcomes = run_all(jobs, settings.workers, settings.fit_seconds, "pre-training on the fleet", progress)
    (_, weights), (trees, graph) = map(succeeded, outcomes)
    return GlobalModel(
        step_seconds=task.step_seconds,
        horizon_steps=task.horizon_steps,
        gap_steps=task.gap_steps,
        meters=len(samples),
        architecture=network,
        trees=trees,
        regression=typical_regression([sample.regression for sample in samples]),
        network=weights,
        graph=graph,
    )
