"""Tuning any model's settings: a genetic algorithm and a grid over named options."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from random import Random
from typing import Any

from evoload.core.config.search import GeneticSettings
from evoload.core.errors import SettingsError
from evoload.training.search.genetic import run_generations
from evoload.training.search.operators import Operators
from evoload.training.search.space import Genes, Genome

Score = Callable[[list[dict[str, Any]]], list[float]]
"""Scores a batch of candidates. Lower is better; infinity or NaN is a failure."""


@dataclass(frozen=True)
class Tried:
    values: dict[str, Any]
    score: float
    generation: int


def evolve(
    genes: Genes, score: Score, ga: GeneticSettings, population: int, generations: int, seed: int
) -> list[Tried]:
    """Each candidate once, in the order tried. Generations count from 0, and the same seed gives the same search."""
    sizes, random = _sizes(genes), Random(seed)
    tried: dict[tuple[int, ...], Tried] = {}

    def assess(genomes: list[Genome], generation: int) -> list[float]:
        new = [genome for genome in dict.fromkeys(map(tuple, genomes)) if genome not in tried]
        tried.update(zip(new, _try(genes, new, score, generation), strict=True))
        return [tried[tuple(genome)].score for genome in genomes]

    first: list[Genome] = [[random.randrange(size) for size in sizes] for _ in range(population)]
    run_generations(Operators(ga, sizes, random), first, range(generations), assess, tuple, tried.__contains__)
    return list(tried.values())


def grid(genes: Genes, score: Score) -> list[Tried]:
    """Every combination, in one batch. The last gene changes fastest."""
    return _try(genes, list(product(*map(range, _sizes(genes)))), score, 0)


def _sizes(genes: Genes) -> list[int]:
    for name, options in genes.items():
        if not len(options):
            raise SettingsError(f"There are no values to try for {name}. Give at least one.")
    return [len(options) for options in genes.values()]


def _try(genes: Genes, genomes: Sequence[Genome], score: Score, generation: int) -> list[Tried]:
    candidates = [{name: genes[name][at] for name, at in zip(genes, genome, strict=True)} for genome in genomes]
    scores = score([dict(each) for each in candidates]) if candidates else []
    return [
        Tried(values, math.inf if math.isnan(found) else float(found), generation)
        for values, found in zip(candidates, scores, strict=True)
    ]
