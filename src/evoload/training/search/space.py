"""The one space that every strategy explores: genes, and the network that a choice of them describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.columns import GROUPS
from evoload.features.history import History
from evoload.models.architecture import Architecture, Partners
from evoload.models.learners.additive import suits_additive
from evoload.models.learners.kernel import suits_kernel

Genes = Mapping[str, Sequence[Any]]
"""The options of each gene, by its name."""
Genome = Sequence[int]
"""For each gene, the index of one of its options."""

_TRAINING_GENES: dict[str, tuple[Any, ...]] = {
    "head": (32, 48, 64, 96),
    "learning_rate": (0.0015, 0.003, 0.005, 0.008),
    "weight_decay": (0.0, 0.1, 0.3, 1.0, 3.0),
    "dropout": (0.0, 0.1, 0.2, 0.3, 0.5),
    "huber": (0.5, 1.0, 1.0, 3.0),
}
_PARTNER_GENES: dict[str, tuple[Any, ...]] = {
    "leaves": (0.5, 1.0, 3.0),
    "stiffness": (0.3, 1.0, 6.0),
    "weather_smoothing": (0.6, 1.0, 1.8),
    "kernel_penalty": (0.3, 1.0, 4.0),
    "kernel_width": (0.6, 1.0, 1.6),
    "lag_days": (0, 1, 2),
}
"""Each new setting costs a fit of that learner. So all start at 1, and only a search that goes on mutates them."""
_SWITCH = (False, True, True, True)  # a group of inputs more often helps than not
_RUNGS = 8
"""How many sizes lie between the smallest and the largest."""


@dataclass(frozen=True)
class Space:
    genes: Genes

    @property
    def sizes(self) -> list[int]:
        return [len(options) for options in self.genes.values()]

    def filled(self, starts: Sequence[Architecture], size: int, random: Random) -> list[Genome]:
        """So many genomes: those of `starts` first, and then random ones."""
        genomes: list[Genome] = [self.encode(start) for start in starts[:size]]
        return genomes + [self._sample(random) for _ in range(size - len(genomes))]

    def _sample(self, random: Random) -> list[int]:
        genes = self.genes.items()
        return [
            _nearest(options, 1) if name in _PARTNER_GENES else random.randrange(len(options))
            for name, options in genes
        ]

    def decode(self, genome: Genome) -> Architecture:
        values = {name: options[index] for (name, options), index in zip(self.genes.items(), genome, strict=True)}
        return Architecture(
            units=tuple(values[f"units_{layer}"] for layer in range(values["layers"])),
            inputs=tuple(group for group in GROUPS if values.get(f"use_{group}", True)),
            partners=Partners(**{name: values[name] for name in Partners.model_fields if name in values}),
            **{name: values[name] for name in ("cell", "window", *_TRAINING_GENES) if name in values},
        )

    def encode(self, architecture: Architecture) -> list[int]:
        """The genome of the nearest network in this space."""
        wanted = vars(architecture) | vars(architecture.partners) | {"layers": len(architecture.units)}
        wanted |= {f"use_{group}": group in architecture.inputs for group in GROUPS}
        wanted |= {f"units_{layer}": units for layer, units in enumerate(architecture.units)}
        return [_nearest(options, wanted.get(name, options[0])) for name, options in self.genes.items()]

    def holding(self, genome: Genome, but: str) -> "Space":
        """The space in which every gene except one is fixed as in `genome`."""
        each = zip(self.genes.items(), genome, strict=True)
        return Space({name: options if name == but else (options[index],) for (name, options), index in each})

    def with_options(self, name: str, *options: Any) -> "Space":
        return Space({**self.genes, name: options})


def _nearest(options: Sequence[Any], value: Any) -> int:
    if value in options:
        return options.index(value)
    return 0 if isinstance(value, str) else int(np.argmin([abs(option - value) for option in options]))


def build_space(settings: Settings, history: History) -> Space:
    """Sizes climb a geometric ladder. A binary encoding offers each whole number, as the papers' bit strings do."""
    search, budget = settings.search, settings.search_budget

    def sizes(bounds: tuple[int, int]) -> tuple[int, ...]:
        if search.ga.encoding == "binary":
            return tuple(range(bounds[0], bounds[1] + 1))
        return tuple(sorted(set(np.geomspace(*bounds, _RUNGS).round().astype(int).tolist())))

    genes: dict[str, tuple[Any, ...]] = {
        "cell": search.space.cells,
        "window": sizes(budget.window),
        "layers": tuple(range(budget.layers[0], budget.layers[1] + 1)),
    }
    genes |= {f"units_{layer}": sizes(budget.units) for layer in range(budget.layers[1])}
    if search.space.training:
        genes |= _TRAINING_GENES
    if search.space.training and search.fitness == "blend":
        genes |= _partner_genes(history)
    if search.space.inputs:
        task = history.task
        absent = {"weather": not task.known_ahead, "sensors": not task.sensors}
        absent["year"] = len(history) < 378 * task.day_steps
        genes |= {f"use_{group}": _SWITCH for group in GROUPS if not absent.get(group)}
    return Space(genes)


def _partner_genes(history: History) -> dict[str, tuple[Any, ...]]:
    """Those of the learners that can take part on this history."""
    task, additive, kernel = history.task, suits_additive(history), suits_kernel(history)
    applies = {
        "leaves": True,
        "stiffness": additive,
        "weather_smoothing": additive and task.known_ahead,
        "kernel": kernel,
        "kernel_penalty": kernel,
        "kernel_width": kernel,
        "lag_days": kernel and task.short_horizon,
    }
    # Beyond a few steps, a kernel on the seasonal regression looks better on validation than it does later.
    genes = _PARTNER_GENES | {"kernel": ("none", "both" if task.short_horizon else "additive")}
    return {name: options for name, options in genes.items() if applies[name]}
