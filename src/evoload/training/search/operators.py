"""DEAP's toolbox behind one typed module, drawing from a random stream of their own."""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from deap import base, tools

from evoload.core.config.search import GeneticSettings
from evoload.training.search.space import Genome

_TOURNAMENT = 3
_global_random = threading.Lock()


class _Merit(base.Fitness):
    weights = (1.0, -1.0)  # the inverse of the error is maximised, as DEAP's roulette needs, and the cost minimised


class Individual(list[int]):
    """A chromosome: an index for each gene, or the bits of those indices."""

    def __init__(self, values: Sequence[int]) -> None:
        super().__init__(values)
        self.fitness = _Merit()

    def set_score(self, score: float, cost: float = 0.0) -> None:
        """Lower is better, and a failure is infinite."""
        self.score, self.fitness.values = score, (1 / max(score, 1e-12) + 1e-300, cost)


class Operators:
    def __init__(self, settings: GeneticSettings, sizes: list[int], stream: random.Random) -> None:
        self.settings, self._sizes, self._stream = settings, sizes, stream
        self._binary = settings.encoding == "binary"
        self._bits = [(size - 1).bit_length() for size in sizes]
        self.toolbox = toolbox = base.Toolbox()
        if settings.selection == "roulette":
            toolbox.register("select", tools.selRoulette)
        else:
            toolbox.register("select", tools.selTournament, tournsize=_TOURNAMENT)
        if settings.crossover == "uniform":
            toolbox.register("mate", tools.cxUniform, indpb=0.5)
        else:
            toolbox.register("mate", tools.cxOnePoint if settings.crossover == "one_point" else tools.cxTwoPoint)
        if self._binary:
            toolbox.register("mutate", tools.mutFlipBit, indpb=settings.mutation_rate)
        else:
            toolbox.register(
                "mutate", tools.mutUniformInt, low=0, up=[n - 1 for n in sizes], indpb=settings.mutation_rate
            )

    def chromosome(self, genome: Genome) -> Individual:
        if not self._binary:
            return Individual(genome)
        codes = [-(-index * 2**n // size) for index, size, n in zip(genome, self._sizes, self._bits, strict=True)]
        return Individual([code >> at & 1 for code, n in zip(codes, self._bits, strict=True) for at in range(n)[::-1]])

    def genome(self, individual: Individual) -> list[int]:
        if not self._binary:
            return list(individual)
        bits = iter(individual)
        codes = [sum(next(bits) << at for at in range(n)[::-1]) for n in self._bits]
        return [code * size // 2**n for code, size, n in zip(codes, self._sizes, self._bits, strict=True)]

    def offspring(self, population: list[Individual], count: int) -> list[Individual]:
        """Select parents, cross them in pairs, and mutate the children."""
        with self._own_stream():
            children = [Individual(parent) for parent in self.toolbox.select(population, count + count % 2)]
            for first, second in zip(children[::2], children[1::2], strict=False):
                if len(first) > 1 and random.random() < self.settings.crossover_rate:
                    self.toolbox.mate(first, second)
        for child in children[:count]:
            self.mutate(child)
        return children[:count]

    def mutate(self, individual: Individual) -> None:
        with self._own_stream():
            self.toolbox.mutate(individual)

    @contextmanager
    def _own_stream(self) -> Iterator[None]:
        """DEAP draws from Python's global generator, which other code (Keras, for one) reseeds. Lend it ours."""
        with _global_random:
            theirs = random.getstate()
            random.setstate(self._stream.getstate())
            try:
                yield
            finally:
                self._stream.setstate(random.getstate())
                random.setstate(theirs)
