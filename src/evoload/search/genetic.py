"""The genetic algorithm."""

from collections.abc import Sequence
from random import Random

from evoload.models.architecture import Architecture
from evoload.search.fitness import Fitness
from evoload.search.operators import Individual, Operators
from evoload.search.space import Space
from evoload.search.trials import Trial

_TRIES_FOR_NOVELTY = 30


def genetic_search(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """Evolve on short trials, then give long ones to the survivors."""
    if fitness.settings.search.ga.staged:
        _evolve_by_layer(space, fitness, starts, random)
    else:
        _evolve(space, fitness, starts, random)
    fitness.give_long_trials()


def _evolve_by_layer(space: Space, fitness: Fitness, starts: Sequence[Architecture], random: Random) -> None:
    """Settle the shallowest network, keep it, then search the units of one more layer for as long as that helps."""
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
    operators = Operators(settings, space.sizes, random)
    first = 1 + max((trial.generation for trial in fitness.trials.values()), default=-1)
    seen: list[Trial] = []

    def decode(individual: Individual) -> Architecture:
        return space.decode(operators.genome(individual))

    def assess(individuals: list[Individual], generation: int) -> list[Individual]:
        trials = fitness.score([decode(individual) for individual in individuals], generation)
        for individual, trial in zip(individuals, trials, strict=True):
            individual.set_score(trial.score)
        seen.extend(trials)
        return individuals

    def make_novel(children: list[Individual]) -> list[Individual]:
        """Mutate again a child that has been tried, so that no place in a generation is wasted."""
        taken: set[Architecture] = set()
        for child in children:
            for _ in range(_TRIES_FOR_NOVELTY if settings.novel else 0):
                if decode(child) not in taken and not fitness.has_tried(decode(child)):
                    break
                operators.mutate(child)
            taken.add(decode(child))
        return children

    genomes = [space.encode(start) for start in starts[: budget.population]]
    genomes += [space.sample(random) for _ in range(budget.population - len(genomes))]
    population = assess([operators.chromosome(genome) for genome in genomes], first)
    for generation in range(first + 1, first + budget.generations):
        if fitness.out_of_time:
            break
        children = assess(make_novel(operators.offspring(population, budget.population)), generation)
        pool = children + operators.elites(population, settings.elites)
        population = operators.elites(pool, budget.population)  # an elite stays only in the place of a worse child
    return min(seen, key=lambda trial: trial.score)
