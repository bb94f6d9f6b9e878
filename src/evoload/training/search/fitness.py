"""The account that every strategy keeps: its trials, their cost, and whether to go on."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from statistics import fmean

from evoload.core.config.settings import Settings
from evoload.core.workers import Failure
from evoload.models.architecture import Architecture
from evoload.training.search.scoring import Outcome
from evoload.training.search.trials import Trial

_TYPICAL_COLUMNS, _TYPICAL_LEADS = 50, 12
_REFERENCE_COST = 100_000
"""A network that costs so many multiply-adds has a fitness equal to its RMSE."""
_PATIENCE_GENERATIONS = 2


@dataclass
class Fitness:
    """Scores networks by their validation RMSE with a price on size, and never the same one twice."""

    scorer: Callable[[Sequence[Architecture], int], Iterable[tuple[Architecture, Outcome]]]
    settings: Settings
    horizon_steps: int
    on_steps: Callable[[int], None] = lambda spent: None
    on_trial: Callable[[Trial], None] | None = None
    trials: dict[tuple[Architecture, bool], Trial] = field(default_factory=dict)
    """By network, and by whether the trial was long."""
    failures: list[Failure] = field(default_factory=list)
    logbook: list[dict[str, float | None]] = field(default_factory=list)
    stopped_early: bool = False

    def __post_init__(self) -> None:
        self.budget = self.settings.search_budget
        self._started = time.monotonic()

    @property
    def default(self) -> Architecture | None:
        """What every strategy tries first, if a winner must beat it by more than noise."""
        return self._short[0].architecture if self.settings.search.stop_early and self.trials else None

    @property
    def spent(self) -> int:
        """Training steps charged so far. A score from the journal is charged too, so a resumed search ends alike."""
        return sum(trial.steps for trial in self.trials.values())

    @property
    def out_of_time(self) -> bool:
        limit = self.settings.search.max_seconds
        return limit is not None and bool(self.trials) and time.monotonic() - self._started > limit

    def generations(self, first: int = 0) -> Iterator[int]:
        """The numbers of those that a strategy may run. Each is given out once the one before has been scored."""
        numbers = range(first, first + self.budget.generations)
        return takewhile(lambda number: number == first or not self.should_stop(), numbers)

    @property
    def _is_out_of_work(self) -> bool:
        """Each generation may do as much arithmetic as the first, which every strategy has in common."""
        short, size = self._short, self.budget.population
        allowed = self.budget.generations * sum(trial.work for trial in short[:size])
        done = sum(trial.work for trial in short)
        return not self.settings.search.ga.staged and len(short) > size and done >= allowed

    def should_stop(self) -> bool:
        """Whether time or work is used up, or the last two generations brought no gain beyond noise.

        The first generation alone must beat the default network.
        """
        short, size = self._short, self.budget.population
        if self.default is not None and len(short) >= size and not self.settings.search.ga.staged:
            before = short[: max(len(short) - _PATIENCE_GENERATIONS * size, 1)]
            self.stopped_early = not best_of(short).beats(best_of(before))
        return self.stopped_early or self.out_of_time or self._is_out_of_work

    def has_tried(self, network: Architecture) -> bool:
        return (network, False) in self.trials

    def cost(self, network: Architecture) -> int:
        return network.cost(_TYPICAL_COLUMNS, min(_TYPICAL_LEADS, self.horizon_steps))

    def score(self, networks: Sequence[Architecture], generation: int, long: bool = False) -> list[Trial]:
        """The trial of each network. New ones run side by side, and are recorded in the order given."""
        new = [each for each in dict.fromkeys(networks) if (each, long) not in self.trials]
        steps, outcomes = self.budget.long_steps if long else self.budget.short_steps, {}
        slowest_first = sorted(new, key=self.cost, reverse=True)  # so that the workers end together
        for network, outcome in self.scorer(slowest_first, steps):
            outcomes[network] = outcome
            self.on_steps(self.spent + steps * len(outcomes))
        for network in new:
            trial = Trial(architecture=network, generation=generation, long=long, steps=steps, cost=self.cost(network))
            self.trials[network, long] = self._with_outcome(trial, outcomes[network])
            if self.on_trial is not None:
                self.on_trial(self.trials[network, long])
        return [self.trials[network, long] for network in networks]

    def give_long_trials(self) -> None:
        """Train the best of the short trials for longer, and the default network beside them. Not if none beat it."""
        if self.default is not None and not best_of(self._short).beats(self._short[0]):
            return
        best = [t.architecture for t in sorted(self._short, key=lambda t: t.score) if t.failure is None]
        chosen = best[: self.budget.survivors]
        if self.default in best and self.default not in chosen and len(chosen) > 1:
            chosen[-1] = self.default
        self.score(chosen, 1 + max(trial.generation for trial in self.trials.values()), long=True)

    @property
    def _short(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if not trial.long]

    def _with_outcome(self, trial: Trial, outcome: Outcome) -> Trial:
        if isinstance(outcome, Failure):
            self.failures.append(outcome)
            return trial.model_copy(update={"failure": outcome.reason})
        price = (1 + self.settings.search.size_price) ** math.log2(trial.cost / _REFERENCE_COST)
        rmse = math.sqrt(fmean(outcome))
        return trial.model_copy(update={"rmse": rmse, "fitness": rmse * price, "periods": tuple(outcome)})


def best_of(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.score)
