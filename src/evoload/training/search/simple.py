"""The strategies that learn nothing from earlier trials."""

from collections.abc import Sequence
from random import Random

import numpy as np

from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.space import Space


def random_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """As many random candidates as the GA breeds, with as many survivors."""
    budget = fitness.budget
    genomes = [space.encode(start) for start in starts[: budget.population]]
    genomes += [space.sample(random) for _ in range(budget.population * budget.generations - len(genomes))]
    _try_in_turn([space.decode(genome) for genome in genomes], fitness)


def window_sweep(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """The first network, at windows spread evenly over the range."""
    budget = fitness.budget
    network = space.decode(space.encode(starts[0]))
    windows = np.unique(np.linspace(*budget.window, budget.population * budget.generations).round().astype(int))
    _try_in_turn([network.model_copy(update={"window": window}) for window in windows.tolist()], fitness, is_whole=True)


def _try_in_turn(candidates: list[Architecture], fitness: Fitness, is_whole: bool = False) -> None:
    """A sweep is worth seeing whole, whatever it gains."""
    size = fitness.budget.population
    for generation, at in enumerate(range(0, len(candidates), size)):
        if not (fitness.out_of_time if is_whole else fitness.should_stop()):
            fitness.score(candidates[at : at + size], generation)
    fitness.give_long_trials()
