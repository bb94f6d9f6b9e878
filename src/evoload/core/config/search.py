"""Settings of the search. A value left empty comes from the preset."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveInt, model_validator

from evoload.core.config.base import Section

Strategy = Literal["ga", "optuna", "random", "sweep", "none"]
TITLES = {"ga": "GA", "optuna": "Optuna", "random": "random search", "sweep": "window sweep"}
Cell = Literal["lstm", "gru", "conv_lstm"]


def _ordered(bounds: tuple[int, int]) -> tuple[int, int]:
    if not bounds[0] <= bounds[1] <= 2048:
        raise ValueError(f"give [smallest, largest], both at most 2048, not {list(bounds)}.")
    return bounds


Bounds = Annotated[tuple[PositiveInt, PositiveInt], AfterValidator(_ordered)]


class SpaceSettings(Section):
    """Which networks may be tried."""

    window: Bounds | None = Field(default=None, description="Steps that the recurrent layers read.")
    units: Bounds | None = Field(default=None, description="Units of each recurrent layer.")
    layers: Bounds | None = Field(default=None, description="Number of recurrent layers.")
    cells: tuple[Cell, ...] = Field(default=("lstm", "gru", "conv_lstm"), min_length=1, description="Kinds of encoder.")
    inputs: bool = Field(default=True, description="Whether to evolve inputs, and to choose among their groups.")
    training: bool = Field(
        default=True, description="Whether to choose the head, the training and the other learners too."
    )


class GeneticSettings(Section):
    """The variants of the genetic algorithm."""

    encoding: Literal["integer", "binary"] = Field(
        default="integer", description="An index a gene, or a string of bits."
    )
    selection: Literal["tournament", "roulette"] = Field(default="tournament", description="How parents are drawn.")
    crossover: Literal["uniform", "one_point", "two_point"] = Field(
        default="uniform", description="How parents are mixed."
    )
    crossover_rate: float = Field(default=0.7, ge=0, le=1, description="The chance that a pair is crossed.")
    mutation_rate: float = Field(default=0.15, ge=0, le=1, description="The chance that a gene, or a bit, changes.")
    elites: int = Field(default=3, ge=0, description="How many of the best pass on unchanged.")
    novel: bool = Field(default=True, description="Mutate a child again until it is one that has not been tried.")
    staged: bool = Field(default=False, description="Search one layer at a time, and stop when a layer does not help.")


class SearchSettings(Section):
    """The `search` block of params.yaml."""

    strategy: Strategy = Field(
        default="ga", description="The strategy whose winner is trained; `none` takes the default network."
    )
    compare: tuple[Strategy, ...] = Field(
        default=("optuna",), description="Strategies that the pipeline runs beside it."
    )
    population: int | None = Field(default=None, ge=2, le=1000, description="Candidates in a generation.")
    generations: int | None = Field(default=None, ge=1, le=1000, description="Generations, the first included.")
    survivors: PositiveInt | None = Field(default=None, description="Candidates that get a long trial.")
    short_steps: PositiveInt | None = Field(default=None, description="Training steps of the trial that all get.")
    long_steps: PositiveInt | None = Field(default=None, description="Most training steps of a survivor's trial.")
    rows: int | None = Field(default=None, ge=200, description="Most origin-lead pairs sampled to train on.")
    size_price: float = Field(default=0.004, ge=0, description="The share of error that a doubling of cost must save.")
    trial_seconds: float = Field(default=600, gt=0, description="A candidate that takes longer fails.")
    max_seconds: float | None = Field(
        default=None, gt=0, description="Stop breeding after this long; not reproducible."
    )
    fitness: Literal["blend", "alone"] = Field(
        default="blend", description="Score a network in the blend, or by itself."
    )
    stop_early: bool = Field(
        default=True, description="Stop, and keep the default network, where gains are within noise."
    )
    space: SpaceSettings = SpaceSettings()
    ga: GeneticSettings = GeneticSettings()

    @model_validator(mode="after")
    def _long_is_no_shorter(self) -> Self:
        if self.short_steps and self.long_steps and self.long_steps < self.short_steps:
            raise ValueError("long_steps must be at least short_steps.")
        return self
