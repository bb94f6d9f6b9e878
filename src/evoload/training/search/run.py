"""Running a search by the name of its strategy."""

from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random

from evoload.core.config.search import Strategy
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError, TrainingError
from evoload.core.progress import Progress, silent
from evoload.core.workers.cluster import spread_over
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.genetic import genetic_search
from evoload.training.search.journal import Journal
from evoload.training.search.simple import random_search, window_sweep
from evoload.training.search.space import Space, build_space
from evoload.training.search.trials import SearchResult, Trial

Searcher = Callable[[Space, Fitness, Sequence[Architecture], Random], None]

TITLES = {"ga": "GA", "optuna": "Optuna", "random": "random search", "sweep": "window sweep"}


def run_search(
    history: History,
    settings: Settings,
    strategy: Strategy | None = None,
    *,
    starts: Sequence[Architecture] = (),
    journal: Path | Journal | None = None,
    progress: Progress = silent,
    on_trial: Callable[[Trial], None] | None = None,
) -> SearchResult:
    """Search on all of `history`, so cut the test period off first. It begins with `starts`, or a sound default."""
    strategy = strategy or settings.search.strategy
    budget, seed = settings.search_budget, settings.forecast.seed
    spec = DatasetSpec(history, budget.rows, seed, spread=settings.split.spread)
    if strategy == "none":
        raise SettingsError("The strategy `none` runs no search. Name another, such as ga.")
    search = settings.search
    space = build_space(search.space, budget, history, search.ga.encoding == "binary", search.fitness == "blend")
    label = f"{TITLES[strategy]}, training steps"
    fitness = Fitness(
        spec, settings, journal if isinstance(journal, Journal) else Journal(journal), label, progress, on_trial
    )
    progress(label, 0, budget.steps)
    with spread_over(settings.scheduler):
        _searcher(strategy)(space, fitness, list(starts) or [Architecture()], Random(seed))
    progress(label, budget.steps, budget.steps)
    result = SearchResult(
        strategy=strategy,
        trials=tuple(fitness.trials.values()),
        default=fitness.default,
        stopped_early=fitness.stopped_early,
        logbook=tuple(fitness.logbook),
    )
    if not result.ranking:
        reason = result.trials[0].failure or ""
        if reason.startswith("took longer"):
            raise SettingsError(f"Every candidate {reason}. Raise search.trial_seconds, or allow smaller networks.")
        raise TrainingError(f"Every candidate failed. The first: {reason}")
    return result


def networks_to_train(result: SearchResult | None, settings: Settings) -> list[Architecture]:
    """Without a search, the default network, once for each seed."""
    count = settings.train_budget.networks
    return result.networks(count) if result else [Architecture()] * count


def _searcher(strategy: Strategy) -> Searcher:
    if strategy == "optuna":
        from evoload.training.search.tpe import optuna_search

        return optuna_search
    searchers: dict[str, Searcher] = {"ga": genetic_search, "random": random_search, "sweep": window_sweep}
    return searchers[strategy]
