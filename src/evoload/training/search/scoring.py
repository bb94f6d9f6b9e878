"""What a candidate network is worth: the error of the blend that it would be part of, in each period of validation."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from evoload import __version__
from evoload.core.config.settings import Settings
from evoload.core.workers import Failure, run_jobs
from evoload.features.dataset import DatasetSpec, Rows
from evoload.models.architecture import Architecture
from evoload.models.learners.base import BlendMember
from evoload.training.members import Fitted, MemberJob, network_member, partners_of
from evoload.training.weighing import blend_weights

Outcome = list[float] | Failure
"""The mean squared error of each period in kW², scaled so that their mean is that of all the rows."""

_MOST_PERIODS = 24
_LEAST_PERIOD_DAYS = 3
"""Errors within a few days go together, so shorter periods would understate the noise."""


class Scorer:
    """Trains candidates in workers. It keeps the other members' fits, as most candidates share them.

    Each score is appended to the `journal` as a line of JSON. A search is deterministic, so replaying it against its
    journal resumes it.
    """

    def __init__(self, dataset_spec: DatasetSpec, settings: Settings, journal: Path | None = None) -> None:
        self._spec, self._settings, self._journal = dataset_spec, settings, journal
        budgets = settings.search_budget.short_steps, settings.search.fitness, settings.train_budget.trees
        self._task = f"{__version__} {dataset_spec.fingerprint()} {budgets}"
        self._partners: dict[BlendMember, Fitted | Failure] = {}
        self._held: Rows | None = None
        self._recorded: dict[str, list[float]] = {}
        for line in journal.read_text(errors="replace").splitlines() if journal and journal.exists() else ():
            with suppress(ValueError, KeyError, TypeError):  # the line that was being written as the search was killed
                entry = json.loads(line)
                self._recorded[entry["key"]] = list(map(float, entry["periods"]))

    def __call__(self, networks: Sequence[Architecture], steps: int) -> Iterator[tuple[Architecture, Outcome]]:
        """Each network with its outcome after so many steps, as they end."""
        keys = {each: hashlib.sha256(f"{self._task} {steps} {each!r}".encode()).hexdigest() for each in networks}
        yield from ((each, self._recorded[key]) for each, key in keys.items() if key in self._recorded)
        waiting = [each for each, key in keys.items() if key not in self._recorded]
        for network, fit in self._train(waiting, steps):
            outcome = fit if isinstance(fit, Failure) else self._errors(network, fit)
            if self._journal and not isinstance(outcome, Failure):
                self._journal.parent.mkdir(parents=True, exist_ok=True)
                with self._journal.open("a") as file:
                    file.write("\n" + json.dumps({"key": keys[network], "periods": outcome}))
            yield network, outcome

    def _train(self, networks: Sequence[Architecture], steps: int) -> Iterator[tuple[Architecture, Fitted | Failure]]:
        """A network is held back until all the new partners are fitted."""
        spec, settings = self._spec, self._settings
        wanted = dict.fromkeys(member for network in networks for member in self._partners_of(network))
        new = [member for member in wanted if member not in self._partners]
        jobs = [MemberJob(member, spec, keep_files=False) for member in new]
        # One seed for all: candidates see the same batches, so their scores differ by design and not by luck.
        members = [network_member(each, steps, spec.seed) for each in networks]
        every = settings.search_budget.short_steps
        jobs += [MemberJob(member, spec, keep_files=False, check_every=every) for member in members]
        workers = 1 if spec.history.is_long else settings.workers
        ended = []
        for index, fit in run_jobs(jobs, workers, settings.search.trial_seconds):
            if index < len(new):
                self._partners[new[index]] = fit
            else:
                ended.append((networks[index - len(new)], fit))
            while ended and self._partners.keys() >= set(new):
                yield ended.pop()

    def _partners_of(self, network: Architecture) -> list[BlendMember]:
        is_alone = self._settings.search.fitness == "alone"
        return [] if is_alone else partners_of(network, self._spec.history, self._settings)

    def _errors(self, network: Architecture, fit: Fitted) -> Outcome:
        held = self._held = self._held or self._spec.validation_rows(fit.regression)
        partners = [self._partners[member] for member in self._partners_of(network)]
        fits, used = [fit, *(each for each in partners if isinstance(each, Fitted))], np.isfinite(held.target)
        table = np.column_stack([np.asarray(each.validation)[used] for each in fits])
        if not np.isfinite(table).all():
            return Failure("its error is not finite")
        weights = blend_weights([each.member for each in fits], table, held) if len(fits) > 1 else np.ones(1)
        squares = ((held.target[used] - table @ weights) * fit.regression.residual_scale) ** 2
        target_days = held.batch.windows.targets[used] // self._spec.history.task.day_steps
        days, numbers = np.unique(target_days, return_inverse=True)
        periods = int(np.clip(len(days) // _LEAST_PERIOD_DAYS, min(2, len(days)), _MOST_PERIODS))
        sums = np.bincount(numbers * periods // len(days), squares)
        return [float(each) for each in sums * len(sums) / len(squares)]
