"""The one fitness: validation RMSE after a short or a long trial, with a price on size."""

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from evoload import __version__
from evoload.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.models.learners.network import NetworkLearner
from evoload.progress import Progress, silent
from evoload.search.journal import Journal
from evoload.search.trials import Trial
from evoload.workers import Failure, run_jobs

_TYPICAL_COLUMNS, _TYPICAL_LEADS = 50, 12
_REFERENCE_COST = 100_000


@dataclass
class Fitness:
    """Scores networks for one strategy, never the same one twice, and keeps account of the work."""

    recipe: DatasetSpec
    """How the data set is built."""
    settings: Settings
    journal: Journal = field(default_factory=Journal)
    label: str = "search"
    progress: Progress = silent
    on_trial: Callable[[Trial], None] | None = None
    trials: dict[tuple[Architecture, bool], Trial] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.budget = self.settings.search_budget
        self._started = time.monotonic()
        self._task = f"{__version__} {self.recipe.fingerprint()} {self.budget.short_steps}"

    @property
    def spent(self) -> int:
        """Training steps charged so far. A score from the journal is charged too, so a resumed search ends alike."""
        return sum(trial.steps for trial in self.trials.values())

    @property
    def out_of_time(self) -> bool:
        limit = self.settings.search.max_seconds
        return limit is not None and bool(self.trials) and time.monotonic() - self._started > limit

    def has_tried(self, architecture: Architecture) -> bool:
        return (architecture, False) in self.trials

    def score(self, architectures: Sequence[Architecture], generation: int, long: bool = False) -> list[Trial]:
        """The trial of each network. New ones run side by side, and are recorded in the order given."""
        new = [each for each in dict.fromkeys(architectures) if (each, long) not in self.trials]
        steps = self.budget.long_steps if long else self.budget.short_steps
        for architecture, outcome in zip(new, self._outcomes(new, steps), strict=True):
            trial = self._trial(architecture, outcome, generation, long, steps)
            self.trials[architecture, long] = trial
            if self.on_trial is not None:
                self.on_trial(trial)
        return [self.trials[architecture, long] for architecture in architectures]

    def _outcomes(self, architectures: list[Architecture], steps: int) -> list[float | Failure]:
        keys = [
            hashlib.sha256(f"{self._task} {steps} {a.model_dump_json()}".encode()).hexdigest() for a in architectures
        ]
        found: dict[str, float | Failure] = {key: rmse for key in keys if (rmse := self.journal.get(key)) is not None}
        waiting = [(key, each) for key, each in zip(keys, architectures, strict=True) if key not in found]
        waiting.sort(key=lambda item: -self._cost(item[1]))  # the slowest first, so that the workers end together
        # One seed for all: candidates see the same batches, so their scores differ by design and not by luck.
        jobs = [
            NetworkLearner(self.recipe, each, steps, self.recipe.seed, self.budget.short_steps) for _, each in waiting
        ]
        workers = self.recipe.workers(self.settings.workers)
        for index, outcome in run_jobs(jobs, workers, self.settings.search.trial_seconds):
            key = waiting[index][0]
            if isinstance(outcome, Failure):
                found[key] = outcome
            elif outcome.rmse is None or not math.isfinite(outcome.rmse):
                found[key] = Failure("its error is not finite")
            else:
                found[key] = outcome.rmse
                self.journal.record(key, outcome.rmse)
            self.progress(self.label, min(self.spent + steps * len(found), self.budget.steps - 1), self.budget.steps)
        return [found[key] for key in keys]

    def _cost(self, architecture: Architecture) -> int:
        return architecture.cost(_TYPICAL_COLUMNS, min(_TYPICAL_LEADS, self.recipe.history.frame.horizon_steps))

    def _trial(
        self, architecture: Architecture, outcome: float | Failure, generation: int, long: bool, steps: int
    ) -> Trial:
        cost = self._cost(architecture)
        trial = Trial(architecture=architecture, generation=generation, long=long, steps=steps, cost=cost)
        if isinstance(outcome, Failure):
            return trial.model_copy(update={"failure": outcome.reason})
        price = (1 + self.settings.search.size_price) ** math.log2(cost / _REFERENCE_COST)
        return trial.model_copy(update={"rmse": outcome, "fitness": outcome * price})

    def give_long_trials(self) -> None:
        """Train the best of the short trials for longer."""
        short = sorted((t for t in self.trials.values() if not t.long and t.failure is None), key=lambda t: t.score)
        generation = 1 + max(trial.generation for trial in self.trials.values())
        self.score([trial.architecture for trial in short[: self.budget.survivors]], generation, long=True)
