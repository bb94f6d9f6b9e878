"""Optuna's TPE, on the same space, fitness and budget as the GA."""

from collections.abc import Callable, Iterable, Sequence
from math import isfinite
from random import Random

import optuna

from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.space import Genes, Genome, Space


def optuna_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """It starts from the GA's first generation, and suggests as many networks at a time."""

    def assess(genomes: list[Genome], batch: int) -> list[float]:
        return [trial.score for trial in fitness.score([space.decode(genome) for genome in genomes], batch)]

    first = space.filled(starts, fitness.budget.population, random)
    run_batches(space.genes, first, fitness.generations(), assess, random)


def run_batches(
    genes: Genes,
    first: list[Genome],
    batches: Iterable[int],
    assess: Callable[[list[Genome], int], list[float]],
    random: Random,
) -> None:
    """Score the `first` genomes, and then batches of as many suggestions. Lower is better."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=random.randrange(2**31), n_startup_trials=len(first))
        study = optuna.create_study(study_name="evoload", sampler=sampler)
        for genome in first:
            study.enqueue_trial(dict(zip(genes, genome, strict=True)))
        for batch in batches:
            asked = [study.ask() for _ in first]
            for trial, score in zip(asked, assess([_suggest(each, genes) for each in asked], batch), strict=True):
                if isfinite(score):
                    study.tell(trial, score)
                else:
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
    finally:
        optuna.logging.set_verbosity(verbosity)


def _suggest(trial: optuna.Trial, genes: Genes) -> Genome:
    """Ask for a genome. Only a gene whose options are numbers has an order."""
    return [
        trial.suggest_int(name, 0, len(options) - 1)
        if isinstance(options[0], int | float)
        else trial.suggest_categorical(name, list(range(len(options))))
        for name, options in genes.items()
    ]
