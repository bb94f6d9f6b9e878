"""The one fitness: the validation RMSE of the blend, after a short or a long trial, with a price on size."""

import hashlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from evoload import __version__
from evoload.core.config.settings import Settings
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, run_jobs
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.models.learners.base import BlendLearner, Fitted
from evoload.models.learners.network import NetworkLearner
from evoload.training.search.blending import Blending
from evoload.training.search.journal import Journal
from evoload.training.search.trials import Trial

_TYPICAL_COLUMNS, _TYPICAL_LEADS = 50, 12
_REFERENCE_COST = 100_000
_PATIENCE = 2


@dataclass
class Fitness:
    """Scores networks for one strategy, never the same one twice, and keeps account of the work."""

    dataset_spec: DatasetSpec
    """How the data set is built."""
    settings: Settings
    journal: Journal = field(default_factory=Journal)
    label: str = "search"
    progress: Progress = silent
    on_trial: Callable[[Trial], None] | None = None
    trials: dict[tuple[Architecture, bool], Trial] = field(default_factory=dict)
    logbook: list[dict[str, float | None]] = field(default_factory=list)
    stopped_early: bool = False

    def __post_init__(self) -> None:
        self.budget = self.settings.search_budget
        self._started = time.monotonic()
        self._task = f"{__version__} {self.dataset_spec.fingerprint()} {self.budget.short_steps}"
        self._task += f" {self.settings.search.fitness} {self.settings.train_budget.trees}"
        self._blending = Blending(self.dataset_spec, self.settings)

    @property
    def default(self) -> Architecture | None:
        """What every strategy tries first, if a winner must beat it by more than noise."""
        return self._short[0].architecture if self.settings.search.stop_early and self.trials else None

    def should_stop(self) -> bool:
        """Whether time is up, or the latest candidates brought no gain beyond noise.

        Those are as many as two generations have. The first generation alone must beat the default network.
        """
        short, size = self._short, self.budget.population
        if self.default is not None and len(short) >= size and not self.settings.search.ga.staged:
            before = short[: max(len(short) - _PATIENCE * size, 1)]
            self.stopped_early = not self._best(short).beats(self._best(before))
        return self.stopped_early or self.out_of_time

    @property
    def _short(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if not trial.long]

    @staticmethod
    def _best(trials: Sequence[Trial]) -> Trial:
        return min(trials, key=lambda trial: trial.score)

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

    def _outcomes(self, architectures: list[Architecture], steps: int) -> list[list[float] | Failure]:
        keys = [
            hashlib.sha256(f"{self._task} {steps} {a.model_dump_json()}".encode()).hexdigest() for a in architectures
        ]
        found: dict[str, list[float] | Failure] = {key: kept for key in keys if (kept := self.journal.periods.get(key))}
        waiting = [(key, each) for key, each in zip(keys, architectures, strict=True) if key not in found]
        waiting.sort(key=lambda item: -self._cost(item[1]))  # the slowest first, so that the workers end together
        blending, trained = self._blending, {}
        others = {
            key: job for _, each in waiting for key, job in blending.partners(each).items() if key not in blending.fits
        }
        # One seed for all: candidates see the same batches, so their scores differ by design and not by luck.
        jobs: list[BlendLearner] = [*others.values()]
        jobs += [
            NetworkLearner(self.dataset_spec, each, steps, self.dataset_spec.seed, self.budget.short_steps)
            for _, each in waiting
        ]
        workers = self.dataset_spec.workers(self.settings.workers)
        for index, outcome in run_jobs(jobs, workers, self.settings.search.trial_seconds):
            if index < len(others):
                blending.fits[list(others)[index]] = None if isinstance(outcome, Failure) else outcome
            else:
                trained[index - len(others)] = outcome
            while trained and blending.fits.keys() >= others.keys():
                at, fitted = trained.popitem()
                found[waiting[at][0]] = self._scored(*waiting[at], fitted)
                self.progress(
                    self.label, min(self.spent + steps * len(found), self.budget.steps - 1), self.budget.steps
                )
        return [found[key] for key in keys]

    def _scored(self, key: str, architecture: Architecture, outcome: Fitted | Failure) -> list[float] | Failure:
        if isinstance(outcome, Failure):
            return outcome
        periods = self._blending.squared_errors(architecture, outcome)
        if not math.isfinite(sum(periods)):
            return Failure("its error is not finite")
        self.journal.record(key, math.sqrt(fmean(periods)), periods)
        return periods

    def _cost(self, architecture: Architecture) -> int:
        return architecture.cost(_TYPICAL_COLUMNS, min(_TYPICAL_LEADS, self.dataset_spec.history.task.horizon_steps))

    def _trial(
        self, architecture: Architecture, outcome: list[float] | Failure, generation: int, long: bool, steps: int
    ) -> Trial:
        cost = self._cost(architecture)
        trial = Trial(architecture=architecture, generation=generation, long=long, steps=steps, cost=cost)
        if isinstance(outcome, Failure):
            return trial.model_copy(update={"failure": outcome.reason})
        price = (1 + self.settings.search.size_price) ** math.log2(cost / _REFERENCE_COST)
        rmse = math.sqrt(fmean(outcome))
        return trial.model_copy(update={"rmse": rmse, "fitness": rmse * price, "periods": tuple(outcome)})

    def give_long_trials(self) -> None:
        """Train the best of the short trials for longer, and the default network beside them. Not if none beat it."""
        if self.default is not None and not self._best(self._short).beats(self._short[0]):
            return
        best = [t.architecture for t in sorted(self._short, key=lambda t: t.score) if t.failure is None]
        chosen = best[: self.budget.survivors]
        if self.default in best and self.default not in chosen and len(chosen) > 1:
            chosen[-1] = self.default
        self.score(chosen, 1 + max(trial.generation for trial in self.trials.values()), long=True)
