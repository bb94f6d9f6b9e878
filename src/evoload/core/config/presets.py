"""Budgets by preset. They are counted in work, not in seconds, so a result does not depend on the machine."""

from dataclasses import dataclass, fields, replace
from typing import Literal, TypeVar

from pydantic import BaseModel

Preset = Literal["quick", "standard", "thorough"]


@dataclass(frozen=True)
class SearchBudget:
    population: int
    generations: int
    survivors: int
    short_steps: int
    long_steps: int
    rows: int
    window: tuple[int, int]
    units: tuple[int, int]
    layers: tuple[int, int]

    @property
    def steps(self) -> int:
        """The training steps that a strategy may spend."""
        return self.population * self.generations * self.short_steps + self.survivors * self.long_steps


@dataclass(frozen=True)
class TrainBudget:
    networks: int
    max_steps: int
    trees: int
    rows: int

    @property
    def check_every(self) -> int:
        """Steps between two checks on validation."""
        return max(1, self.max_steps // 10)


SEARCH_BUDGETS = {
    "quick": SearchBudget(10, 4, 4, 150, 600, 100_000, (3, 36), (8, 40), (1, 2)),
    "standard": SearchBudget(16, 8, 8, 300, 1500, 300_000, (4, 96), (8, 96), (1, 3)),
    "thorough": SearchBudget(24, 12, 12, 600, 4000, 600_000, (4, 168), (8, 192), (1, 3)),
}
TRAIN_BUDGETS = {
    "quick": TrainBudget(3, 1500, 300, 150_000),
    "standard": TrainBudget(5, 5000, 800, 400_000),
    "thorough": TrainBudget(8, 15000, 2000, 1_000_000),
}

Budget = TypeVar("Budget", SearchBudget, TrainBudget)


def overridden(budget: Budget, *sections: BaseModel) -> Budget:
    """The preset's budget, with whatever the user has set in its place."""
    names = {field.name for field in fields(budget)}
    chosen = {name: value for section in sections for name, value in section if name in names and value is not None}
    return replace(budget, **chosen)
