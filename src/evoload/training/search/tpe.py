"""Optuna's TPE with a pruner, on the same space, fitness and budget as the GA."""

from collections.abc import Sequence
from random import Random

import optuna

from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.space import Space
from evoload.training.search.trials import Trial

_BATCH = 4  # fixed, so that the number of workers cannot change what TPE has seen when it suggests


def optuna_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """Every suggestion gets a short trial, and a long one unless the pruner stops it."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        _search(space, fitness, starts, random)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _suggest(trial: optuna.Trial, space: Space) -> list[int]:
    """Ask for a genome. A gene whose options are names has no order."""
    return [
        trial.suggest_categorical(name, list(range(len(options))))
        if isinstance(options[0], str)
        else trial.suggest_int(name, 0, len(options) - 1)
        for name, options in space.genes.items()
    ]


def _search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    budget = fitness.budget
    candidates = budget.population * budget.generations
    study = optuna.create_study(
        study_name="evoload",
        sampler=optuna.samplers.TPESampler(seed=random.randrange(2**31), n_startup_trials=budget.population),
        # As many are expected to pass the pruner as the GA has survivors.
        pruner=optuna.pruners.SuccessiveHalvingPruner(1, max(2, candidates // budget.survivors)),
    )
    for genome in space.filled(starts, budget.population, random):  # as the GA's do, these share the other members
        study.enqueue_trial(dict(zip(space.genes, genome, strict=True)))

    def can_afford(long_trials: int) -> bool:
        return fitness.spent + long_trials * budget.long_steps <= budget.steps

    for batch in range(2 * candidates):  # bounded, for a space so small that all suggestions are repeats
        count = min(_BATCH, (budget.steps - fitness.spent) // budget.short_steps)
        if count < 1 or fitness.should_stop():
            return
        asked = [study.ask() for _ in range(count)]
        short = fitness.score([space.decode(_suggest(trial, space)) for trial in asked], batch)
        is_promising = fitness.default is None or any(
            each.beats(fitness.trials[fitness.default, False]) for each in short
        )
        passed: list[tuple[optuna.Trial, Trial]] = []
        for trial, result in sorted(zip(asked, short, strict=True), key=lambda pair: pair[1].score):
            if result.failure is not None:
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
                continue
            trial.report(result.score, 1)
            if not is_promising or trial.should_prune() or not can_afford(len(passed) + 1):
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            else:
                passed.append((trial, result))
        if passed and fitness.default is not None and can_afford(len(passed) + 1):
            fitness.score([fitness.default], batch, long=True)
        long = fitness.score([result.architecture for _, result in passed], batch, long=True)
        for (trial, result), final in zip(passed, long, strict=True):
            study.tell(trial, min(result.score, final.score))
