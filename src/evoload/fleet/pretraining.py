"""Learning from the fleet: search on a few meters, then pre-train the winner, and trees, on rows from many."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from evoload.config.settings import Settings
from evoload.errors import EvoloadError, TrainingError
from evoload.features.dataset import DatasetSpec
from evoload.features.enough import why_no_network
from evoload.features.history import History, history_to_fit
from evoload.features.seasonal import SeasonalRegression
from evoload.features.task import ForecastTask
from evoload.fleet.global_model import LEAST_DAYS, MOST_DONORS, GlobalModel, GlobalModels, before_test, typical_scaler
from evoload.fleet.pool import Pool, PoolNetworkJob, PoolTreesJob, Sample
from evoload.meter.meter import Meter
from evoload.models.architecture import KERNEL, Architecture
from evoload.progress import Progress
from evoload.search.run import run_search
from evoload.workers import Job, run_all, succeeded

_SEARCHED = {"quick": 2, "standard": 4, "thorough": 8}
_POOL_ROWS, _POOL_STEPS = 2, 3
"""The pool's rows and training steps, as multiples of one meter's budget."""
_HEAD = 96


class TrainingMeter(Protocol):
    def read(self) -> Meter: ...

    def settings(self, fleet: Settings) -> Settings: ...


@dataclass(frozen=True)
class TrainingRows:
    """What one meter gives to the pool."""

    frame: ForecastTask
    scaler: SeasonalRegression
    fit: Sample
    validation: Sample | None
    """None from a meter too short for a network of its own, which has no days to spare."""


@dataclass(frozen=True)
class TrainingRowsJob:
    donor: TrainingMeter
    settings: Settings
    rows: int

    def prepare(self) -> None:
        pass

    def run(self) -> TrainingRows | None:
        """Nothing from a meter that is unreadable, brief or constant. Its own turn gives the reason."""
        try:
            history = _history_of(self.donor, self.settings)
            readings = history.actual[~np.isnan(history.actual)]
            if len(readings) < LEAST_DAYS * history.frame.day_steps or np.ptp(readings) == 0:
                return None
            validate = why_no_network(history) is None
            dataset = DatasetSpec(
                history, self.rows, self.settings.forecast.seed, validate, self.settings.split.spread
            ).build()
        except EvoloadError:
            return None
        steps = max(self.settings.search_budget.window[1], Architecture().window) + KERNEL
        validation = Sample.of(dataset.validation, steps) if dataset.validation else None
        return TrainingRows(history.frame, dataset.fit.batch.scaler, Sample.of(dataset.fit, steps), validation)


def choose_training_meters(names: Sequence[str]) -> list[str]:
    """A fixed draw by name, so that it hardly changes as meters come and go."""
    return sorted(names, key=lambda name: hashlib.sha256(name.encode(errors="replace")).digest())[:MOST_DONORS]


def fit_global_models(donors: Sequence[TrainingMeter], settings: Settings, progress: Progress) -> GlobalModels:
    """A prior for each step that the donors have. No donor's test period is used."""
    priors = GlobalModels(offered=len(donors))
    if settings.model.is_named or not donors:
        return priors
    budget = settings.train_budget.rows
    rows = max(200, min(budget, _POOL_ROWS * budget // len(donors)))
    jobs = [TrainingRowsJob(donor, settings, rows) for donor in donors]
    gifts = run_all(jobs, settings.workers, settings.fit_seconds, "sampling the fleet", progress)
    groups: dict[int, list[tuple[TrainingMeter, TrainingRows]]] = defaultdict(list)
    for donor, gift in zip(donors, gifts, strict=True):
        if isinstance(gift, TrainingRows):
            groups[gift.frame.step_seconds].append((donor, gift))
    for _, group in sorted(groups.items()):
        long = [donor for donor, gift in group if gift.validation]
        if long or len(group) > 1:
            encoder = search_on(long, settings, progress)[0]
            priors = _pretrain(priors, encoder, [gift for _, gift in group], settings, progress)
    return priors


def search_on(donors: Sequence[TrainingMeter], settings: Settings, progress: Progress) -> Sequence[Architecture]:
    """Evolve the recurrent encoder on the first few. Each half-length search goes on from the population before it."""
    budget = settings.search_budget
    space = settings.search.space.model_copy(update={"inputs": False, "training": False})
    shorter = {"generations": -(-budget.generations // 2), "survivors": -(-budget.survivors // 2), "space": space}
    shorter["rows"] = max(200, budget.rows // 2)
    settings = settings.model_copy(update={"search": settings.search.model_copy(update=shorter)})
    population: Sequence[Architecture] = [Architecture()]
    for number, donor in enumerate(donors[: _SEARCHED[settings.forecast.preset]], 1):
        with suppress(EvoloadError, TrainingError):  # one donor's trouble is not the fleet's
            history = _history_of(donor, settings)
            population = run_search(
                history, settings, starts=population, progress=_on_meter(number, progress)
            ).population
    return population


def _on_meter(number: int, progress: Progress) -> Progress:
    """Under one label, the count would seem to run backwards as each search starts."""
    return lambda label, done, total: progress(f"meter {number}, {label}", done, total)


def _history_of(donor: TrainingMeter, settings: Settings) -> History:
    """The readings before the test period, without the inputs that only this meter has."""
    past = before_test(donor.read(), settings.split)
    return history_to_fit(past.load_only(), donor.settings(settings).forecast)


def _pretrain(
    priors: GlobalModels, encoder: Architecture, gifts: Sequence[TrainingRows], settings: Settings, progress: Progress
) -> GlobalModels:
    budget, frame = settings.train_budget, gifts[0].frame
    fit, held = [gift.fit for gift in gifts], [gift.validation for gift in gifts if gift.validation]
    if not held:  # where all are short, every fifth meter is the validation
        held = fit[::5]
        del fit[::5]
    pool = Pool(Sample.joined(fit), Sample.joined(held), frame.close_up, settings.forecast.seed)
    rein = len(gifts) ** -0.5  # more meters need less regularisation
    own = Architecture()
    network = Architecture(
        **encoder.model_dump(include={"cell", "window", "units"}),
        head=_HEAD,
        weight_decay=round(own.weight_decay * rein, 3),
        dropout=round(max(0.1, own.dropout * rein), 3),
    )
    jobs: list[Job[Any]] = [
        PoolNetworkJob(pool, network, _POOL_STEPS * budget.max_steps, settings.train.patience),
        PoolTreesJob(pool, max(1, budget.trees)),
    ]
    outcomes = run_all(jobs, settings.workers, settings.fit_seconds, "pre-training on the fleet", progress)
    weights, (graph, trees) = map(succeeded, outcomes)
    prior = GlobalModel(
        step_seconds=frame.step_seconds,
        horizon_steps=frame.horizon_steps,
        donors=len(gifts),
        architecture=network,
        trees=trees,
        scaler=typical_scaler([gift.scaler for gift in gifts]),
    )
    return priors.including(prior, weights, graph)
