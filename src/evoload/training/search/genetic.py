"""The genetic algorithm."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from random import Random
from statistics import fmean, pstdev
from typing import TypeVar

from deap import tools

from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness, best_of
from evoload.training.search.operators import Individual, Operators
from evoload.training.search.space import Genome, Space
from evoload.training.search.trials import Trial

Candidate = TypeVar("Candidate", bound=Hashable)

_TRIES_FOR_NOVELTY = 30


def genetic_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """Evolve on short trials.

    A staged search settles the shallowest network, keeps it, and adds a layer at a time while that helps.
    """
    if not fitness.settings.search.ga.staged:
        _evolve(space, fitness, starts, random)
        return
    depths = space.genes["layers"]
    best = _evolve(space.with_options("layers", depths[0]), fitness, starts, random)
    for depth in depths[1:]:
        stage = space.holding(space.encode(best.architecture), but=f"units_{depth - 1}").with_options("layers", depth)
        deeper = _evolve(stage, fitness, (), random)
        if deeper.score >= best.score or fitness.out_of_time:
            return
        best = deeper


def _evolve(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> Trial:
    settings, budget = fitness.settings.search.ga, fitness.budget
    first = 1 + max((trial.generation for trial in fitness.trials.values()), default=-1)
    seen: list[Trial] = []

    def assess(genomes: list[Genome], generation: int) -> list[float]:
        trials = fitness.score([space.decode(genome) for genome in genomes], generation)
        seen.extend(trials)
        return [trial.score for trial in trials]

    def log_cost(network: Architecture) -> float:
        return math.log2(fitness.cost(network))

    genomes = space.filled(starts, budget.population, random)
    generations = fitness.generations(first)
    operators, cost = Operators(settings, space.sizes, random), log_cost if fitness.settings.search.size_price else None
    fitness.logbook += run_generations(operators, genomes, generations, assess, space.decode, fitness.has_tried, cost)
    return best_of(seen)


def run_generations(
    operators: Operators,
    first: list[Genome],
    generations: Iterable[int],
    assess: Callable[[list[Genome], int], list[float]],
    decode: Callable[[Genome], Candidate],
    has_tried: Callable[[Candidate], bool],
    cost: Callable[[Candidate], float] | None = None,
) -> list[dict[str, float | None]]:
    """Breed from the `first` generation, and return DEAP's logbook. `assess` scores genomes, lower being better.

    With a `cost`, NSGA-II picks the survivors from the children and the parents, by error and by cost.
    """
    statistics, logbook = tools.Statistics(lambda individual: individual.score), tools.Logbook()
    for name, function in {"min": min, "avg": fmean, "std": pstdev}.items():
        statistics.register(name, _of_finite, function)
    settings = operators.settings
    hall_of_fame = tools.HallOfFame(max(settings.elites, 1))

    def make_novel(children: list[Individual]) -> list[Individual]:
        """Mutate again a child that has been tried, so that no place in a generation is wasted."""
        taken: set[Candidate] = set()
        for child in children:
            for _ in range(_TRIES_FOR_NOVELTY if settings.novel else 0):
                candidate = decode(operators.genome(child))
                if candidate not in taken and not has_tried(candidate):
                    break
                operators.mutate(child)
            taken.add(decode(operators.genome(child)))
        return children

    population: list[Individual] = []
    for generation in generations:
        if population:
            children = make_novel(operators.offspring(population, len(first)))
        else:
            children = [operators.chromosome(genome) for genome in first]
        scores = assess([operators.genome(child) for child in children], generation)
        for child, score in zip(children, scores, strict=True):
            child.set_score(score, cost(decode(operators.genome(child))) if cost else 0.0)
        if not population:
            population = children
        elif cost:
            population = tools.selNSGA2(children + population, len(first))
        else:  # an elite stays only in the place of a worse child
            population = tools.selBest(children + list(hall_of_fame)[: settings.elites], len(first))
        hall_of_fame.update(children)
        logbook.record(gen=generation, nevals=len(children), **statistics.compile(children))
    return list(logbook)


def _of_finite(function: Callable[[list[float]], float], scores: Iterable[float]) -> float | None:
    """A failed candidate has an infinite score."""
    finite = list(filter(math.isfinite, scores))
    return function(finite) if finite else None
