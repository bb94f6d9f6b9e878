"""Running a search by the name of its strategy, and the two strategies that learn nothing from earlier trials."""

from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random

import numpy as np

from evoload.core.config.search import TITLES, Strategy
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError, TrainingError
from evoload.core.progress import Progress, silent
from evoload.core.workers.cluster import spread_over
from evoload.core.workers.job import TimedOut
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.genetic import genetic_search
from evoload.training.search.inputs.evolving import evolve_inputs
from evoload.training.search.scoring import Scorer
from evoload.training.search.space import Space, build_space
from evoload.training.search.trials import SearchResult, Trial


def run_search(
    history: History,
    settings: Settings,
    strategy: Strategy | None = None,
    *,
    starts: Sequence[Architecture] = (),
    journal: Path | None = None,
    progress: Progress = silent,
    on_trial: Callable[[Trial], None] | None = None,
) -> SearchResult:
    """Search on all of `history`, so cut the test period off first.

    Inputs are evolved first, and then the networks that read them, beginning with `starts` or a sound default.
    """
    strategy = strategy or settings.search.strategy
    if strategy == "none":
        raise SettingsError("The strategy `none` runs no search. Name another, such as ga.")
    budget, seed, label = settings.search_budget, settings.forecast.seed, f"{TITLES[strategy]}, training steps"

    def show(spent: int) -> None:
        progress(label, min(spent, budget.steps - 1), budget.steps)

    inputs, screened = evolve_inputs(history, settings, strategy, progress)
    history = history.with_evolved(inputs)
    scorer = Scorer(DatasetSpec(history, budget.rows, seed, spread=settings.split.spread), settings, journal)
    fitness = Fitness(scorer, settings, history.task.horizon_steps, show, on_trial)
    show(0)
    with spread_over(settings.scheduler):
        result = explore(strategy, build_space(settings, history), fitness, starts or [Architecture()], Random(seed))
    progress(label, budget.steps, budget.steps)
    if not result.ranking:
        first = fitness.failures[0]
        if isinstance(first, TimedOut):
            raise SettingsError(
                f"Every candidate {first.reason}. Raise search.trial_seconds, or allow smaller networks."
            )
        raise TrainingError(f"Every candidate failed. The first: {first.reason}")
    return result.model_copy(update={"evolved": inputs, "screened": screened, "step": history.task.step})


def explore(
    strategy: Strategy, space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random
) -> SearchResult:
    """Short trials of what the strategy proposes, and long ones of the best."""
    if strategy == "optuna":  # it takes a second to import
        from evoload.training.search.tpe import optuna_search

        optuna_search(space, fitness, starts, random)
    elif strategy == "sweep":
        _window_sweep(space, fitness, starts[0])
    elif strategy == "random":
        _random_search(space, fitness, starts, random)
    else:
        genetic_search(space, fitness, starts, random)
    fitness.give_long_trials()
    return SearchResult(
        strategy=strategy,
        trials=tuple(fitness.trials.values()),
        default=fitness.default,
        stopped_early=fitness.stopped_early,
        logbook=tuple(fitness.logbook),
    )


def _random_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """As many random candidates as the GA breeds."""
    size = fitness.budget.population
    for generation in fitness.generations():
        genomes = space.filled(starts if generation == 0 else (), size, random)
        fitness.score([space.decode(genome) for genome in genomes], generation)


def _window_sweep(space: Space, fitness: Fitness, first: Architecture) -> None:
    """Try the first network at windows spread evenly over the range. The whole curve is wanted, whatever it gains."""
    budget, network = fitness.budget, space.decode(space.encode(first))
    windows = np.unique(np.linspace(*budget.window, budget.population * budget.generations).round().astype(int))
    candidates = [network.model_copy(update={"window": window}) for window in windows.tolist()]
    for generation, at in enumerate(range(0, len(candidates), budget.population)):
        if not fitness.out_of_time:
            fitness.score(candidates[at : at + budget.population], generation)
