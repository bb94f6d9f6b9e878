"""What a search leaves behind."""

import json
import math
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from statistics import pstdev
from typing import Literal

import pandas as pd
from pydantic import BaseModel, TypeAdapter

from evoload.core.durations import HOUR
from evoload.core.files import write_text
from evoload.features.columns import GROUPS
from evoload.features.evolved.grammar import EvolvedInput
from evoload.migrations.search import upgrade_search
from evoload.models.architecture import Architecture

_LEAST_NOISE = 0.005
"""Two trainings of one network differ by about this much."""
_EFFORT = 3
"""After a real gain, the final fit may take this many times the steps and the trees."""


class Trial(BaseModel, frozen=True):
    """One network, trained and scored on validation."""

    architecture: Architecture
    generation: int
    long: bool
    steps: int
    """The training steps that it was allowed, which is what a strategy's budget is charged."""
    cost: int
    """Multiply-adds of one forward pass."""
    rmse: float | None = None
    """The RMSE of the blend that it would be part of; with `search.fitness: alone`, its own."""
    fitness: float | None = None
    """The RMSE with a price on size. Lower is better."""
    failure: str | None = None
    periods: tuple[float, ...] = ()
    """The squared error in each period of validation."""

    def gain(self, over: "Trial") -> tuple[float, float]:
        """The share by which its RMSE is lower, and the noise in that: two standard errors across the periods."""
        if not over.rmse or self.rmse is None or len(self.periods) != len(over.periods) or len(self.periods) < 2:
            return (math.inf if over.rmse is None and self.rmse is not None else 0.0), _LEAST_NOISE
        pairs = zip(self.periods, over.periods, strict=True)
        drops = [(theirs - ours) / (theirs + ours) for ours, theirs in pairs if ours + theirs] or [0, 0]
        return 1 - self.rmse / over.rmse, max(2 * pstdev(drops) / math.sqrt(max(len(drops) - 1, 1)), _LEAST_NOISE)

    def beats(self, other: "Trial") -> bool:
        """Whether its RMSE is lower than the other's by more than noise."""
        gain, noise = self.gain(other)
        return gain > noise

    @property
    def work(self) -> int:
        """The arithmetic that it was allowed, by which strategies are compared."""
        return self.steps * self.cost

    @property
    def score(self) -> float:
        return math.inf if self.fitness is None else self.fitness


class SearchResult(BaseModel, frozen=True):
    """The trials of one strategy, in order."""

    format_version: Literal[3] = 3
    strategy: str
    trials: tuple[Trial, ...]
    default: Architecture | None = None
    """The network that a winner must beat by more than noise, if any."""
    stopped_early: bool = False
    logbook: tuple[dict[str, float | None], ...] = ()
    """DEAP's record of the GA: for each generation `gen`, `nevals`, and the `min`, `avg` and `std` of its fitness."""
    evolved: tuple[EvolvedInput, ...] = ()
    """The inputs that it added, which every trial had."""
    screened: int = 0
    """How many candidates for those it tried."""
    step: timedelta = HOUR

    @property
    def inputs(self) -> pd.DataFrame:
        """The inputs that were added or dropped: each `input` in plain words, and its `gain` on validation.

        A gain is the share by which the RMSE fell. A group that was dropped has that of the network without it.
        """
        rows = [(each.in_words(self.step), each.gain) for each in self.evolved]
        gain, kept = (self.against_default or (math.nan,))[0], self.networks(1)[0].inputs
        rows += [(f"the network does without {title}", gain) for group, title in GROUPS.items() if group not in kept]
        return pd.DataFrame(rows, columns=["input", "gain"]).astype({"input": str, "gain": float})

    @property
    def work(self) -> int:
        return sum(trial.work for trial in self.trials)

    @property
    def against_default(self) -> tuple[float, float] | None:
        """The winner's gain over the default network after trials of one length, and the noise in it."""
        best = self.ranking[0]
        default = next((t for t in self.trials if t.architecture == self.default and t.long == best.long), None)
        return None if default is None else best.gain(default)

    @property
    def keeps_default(self) -> bool:
        return (found := self.against_default) is not None and found[0] <= found[1]

    @property
    def winner(self) -> Trial:
        """The trial of the network that is trained: the best one, or the default's where that is kept."""
        best = self.ranking[0]
        if not self.keeps_default:
            return best
        return next(t for t in self.trials if t.architecture == self.default and t.long == best.long)

    def networks(self, count: int) -> list[Architecture]:
        """What to train. A real gain shows that there is more to learn, so the final fit may then go on longer.

        Not beside a kernel regression, which leaves the networks and the trees too little weight for that to pay.
        """
        if self.default is not None and self.keeps_default:
            return [self.default] * count
        effort = 1 if self.against_default is None or self.population[0].partners.kernel != "none" else _EFFORT
        return [each.model_copy(update={"effort": effort}) for each in self.population[:count]]

    def verdict(self) -> str | None:
        """What the search found, and whether it paid."""
        added = [f"{each.in_words(self.step)} ({each.gain:.1%} off the validation RMSE)" for each in self.evolved]
        of_inputs = f"Of {self.screened:,} inputs tried, it added: {'; '.join(added)}." if added else None
        return " ".join(filter(None, [of_inputs, self.verdict_on_networks()])) or None

    def verdict_on_networks(self) -> str | None:
        if (found := self.against_default) is None or math.isinf(found[0]):
            return None
        gain, noise = found
        if not self.stopped_early:
            stopped = ""
        elif max(trial.generation for trial in self.trials) == 0:
            stopped = "The search for networks stopped after its first generation. "
        else:
            stopped = "The search for networks stopped early, as its gains had ended. "
        if self.keeps_default:
            return f"{stopped}No network won by more than noise ({noise:.1%}), so the default network is kept."
        return f"{stopped}Its best network lowered the validation RMSE by {gain:.1%}, where noise is {noise:.1%}."

    @property
    def ranking(self) -> list[Trial]:
        """Each network that trained, once, best first. Those that had a long trial lead."""
        ordered = sorted((t for t in self.trials if t.failure is None), key=lambda t: (not t.long, t.score))
        first: dict[Architecture, Trial] = {}
        for trial in ordered:
            first.setdefault(trial.architecture, trial)
        return list(first.values())

    @property
    def population(self) -> list[Architecture]:
        """The networks, best first: what a later search can start from."""
        return [trial.architecture for trial in self.ranking]

    @property
    def front(self) -> list[Trial]:
        """The short trials that no cheaper network matched, cheapest first."""
        front: list[Trial] = []
        for trial in sorted((t for t in self.trials if not t.long), key=lambda t: (t.cost, t.score)):
            if trial.rmse is not None and all(trial.rmse < (kept.rmse or 0.0) for kept in front):
                front.append(trial)
        return front


def save_searches(path: Path, results: Sequence[SearchResult]) -> None:
    write_text(path, TypeAdapter(list[SearchResult]).dump_json(list(results)).decode())


def load_searches(path: Path) -> list[SearchResult]:
    """What `save_searches` wrote, in any release."""
    return [SearchResult.model_validate(upgrade_search(each)) for each in json.loads(path.read_bytes())]
