"""The steps of the blend: fit its members with early stopping, weigh them on validation, and fit them on all rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np

from evoload.core.workers import Failure, Job, succeeded
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.verdict import beats_baselines, wins_most_days
from evoload.features.dataset import DatasetSpec, Emphasis
from evoload.models.architecture import Architecture, weights_from_bytes
from evoload.models.blend import NAME
from evoload.models.fallback import weather_notes
from evoload.models.manifest import BlendRecord
from evoload.models.model import Model
from evoload.training.common import FitInput, amended
from evoload.training.late import LateJob
from evoload.training.members import MemberJob, files_of, network_member, partners_of
from evoload.training.own import for_worker
from evoload.training.search.inputs.screen import refitted
from evoload.training.weighing import weigh, weighed

_RECENT_DAYS = 28
_RECENT_EMPHASIS, _CHANGED_EMPHASIS = (0.25, 2), (0.5, 12)
"""In a warm start, the share of all rows that those readings get, and the most times that each is drawn."""
_WARM_ROW_SHARE, _FEWEST_WARM_ROWS = 0.3, 20_000
_WARM_STEP_SHARE, _FEWEST_WARM_STEPS = 1 / 3, 100


@dataclass(frozen=True)
class Validated:
    """A blend as early stopping left it. It has not seen the validation weeks."""

    model: Model
    backtest: Backtest
    no_skill: str | None
    """Why a baseline must serve in its place, if one must."""


def propose_members(work: FitInput, networks: Sequence[Architecture]) -> list[MemberJob]:
    """A job for each of the search's best networks, and for the members that go with the first."""
    settings, spec = work.settings, work.dataset_spec()
    budget, jobs = settings.train_budget, []
    for rank, network in enumerate(networks[: budget.networks]):
        member = network_member(network, budget.max_steps * network.effort, settings.forecast.seed + rank, rank + 1)
        every = budget.check_every * network.effort
        jobs.append(MemberJob(member, spec, keep_files=False, check_every=every, patience=settings.train.patience))
    jobs += [MemberJob(member, spec, keep_files=False) for member in partners_of(networks[0], work.history, settings)]
    return sorted(jobs, key=lambda job: job.member.kind != "boosting")  # the slowest starts first


def validate_blend(work: FitInput, jobs: Sequence[MemberJob], shares: Sequence[float] = ()) -> Validated:
    """Fit the members, weigh those that did not fail, and hold the blend against the baselines.

    Where there is weather, the trees are also fitted without it, to take over where it is missing.
    """
    trees = next((job for job in jobs if job.member.name == "boosting" and work.history.task.known_ahead), None)
    blind = {"name": "no_weather", "weather": False}
    extra = [replace(trees, member=trees.member.model_copy(update=blind))] if trees else []
    outcomes = work.run([*jobs, *extra], "training with early stopping")
    no_weather = [succeeded(outcomes.pop()) for _ in extra]
    failures = [(job, each) for job, each in zip(jobs, outcomes, strict=True) if isinstance(each, Failure)]
    notes = [f"{job.member.name} failed, and is left out of the blend: {each.reason}" for job, each in failures]
    fits = [each for each in outcomes if not isinstance(each, Failure)] or [succeeded(outcomes[0])]
    held = jobs[0].dataset_spec.validation_rows(fits[0].regression)
    members, backtest = weigh(fits, held, () if failures else shares)

    verdict, no_skill = beats_baselines(backtest, NAME, work.settings.promotion.min_gain), None
    if not verdict.passed and wins_most_days(backtest, NAME):
        notes.append(f"On validation the model beat the baselines on most days, but {verdict.reason}.")
    elif not verdict.passed:
        no_skill = f"the networks showed no skill on validation: {verdict.reason.replace('its', 'their', 1)}"
    no_weather_model = weighed(no_weather[0].member, 1, no_weather[0].validation, held) if no_weather else None
    record = BlendRecord(regression=fits[0].regression, members=members, no_weather_model=no_weather_model)
    of_weather = weather_notes(work.history.task, backtest.windows.kept_share)
    manifest = work.manifest(NAME, backtest, forecaster=record, notes=notes, weather_notes=of_weather)
    return Validated(Model(manifest, files_of([*fits, *no_weather])), backtest, no_skill)


def refit_jobs(model: Model, spec: DatasetSpec) -> list[MemberJob]:
    """A job for each member that has weight, for the steps that validation chose. A fleet's trees need none."""
    record = model.manifest.forecaster
    assert isinstance(record, BlendRecord)
    return [
        MemberJob(member, spec, given=for_worker(member, model.files) if member.kind == "own" else b"")
        for member in record.learners
        if not member.shared
    ]


def refit_blend(work: FitInput, model: Model, spec: DatasetSpec, jobs: Sequence[MemberJob], label: str) -> Model:
    """Run the jobs and fit the late model. Weights and interval widths stay as validation chose them."""
    manifest = model.manifest
    every: list[Job[Any]] = [LateJob.of(manifest, spec, work.settings), *jobs]
    (late, late_files), *fits = map(succeeded, work.run(every, label))
    regression = fits[0].regression if fits else spec.build().fit.batch.regression
    kept = [member.file for member in manifest.members if member.shared and member.is_learner]
    kept += [member.start_file for member in manifest.members if member.kind == "own"]
    files = {name: model.files[name] for name in kept} | files_of(fits) | late_files
    record = manifest.forecaster.model_copy(update={"regression": regression})
    return amended(Model(manifest, files, model.search), forecaster=record, late=late, **work.facts())


def refit_from_scratch(work: FitInput, model: Model) -> Model:
    every = np.ones(len(work.history), bool)
    work = work.with_evolved(refitted(work.history, work.history.task.evolved, every))
    spec, model = work.dataset_spec(validate=False), amended(model, task=work.history.task)
    return refit_blend(work, model, spec, refit_jobs(model, spec), "refitting")


def warm_start(work: FitInput, model: Model, changed: datetime | None) -> Model:
    """Refit on fewer rows, of which more are recent. Networks go on from their weights, for a share of their steps."""
    end, day = len(work.meter), work.history.task.day_steps
    age = 0 if changed is None else end - work.meter.position(changed)
    if age > day:  # the change's first days are not emphasised: their inputs still show the site as it was
        emphasis = Emphasis(end - age + max(day, age // 3), *_CHANGED_EMPHASIS)
    else:
        emphasis = Emphasis(end - _RECENT_DAYS * day, *_RECENT_EMPHASIS)
    rows = share_of(work.settings.train_budget.rows, _WARM_ROW_SHARE, _FEWEST_WARM_ROWS)
    spec, jobs = work.dataset_spec(rows, validate=False, emphasis=emphasis), []
    for job in refit_jobs(model, spec):
        if job.member.kind == "network":
            steps = share_of(job.member.steps, _WARM_STEP_SHARE, _FEWEST_WARM_STEPS)
            start = weights_from_bytes(model.files[job.member.start_file])
            jobs.append(replace(job, member=job.member.model_copy(update={"steps": steps}), start=start))
        else:
            jobs.append(job)
    return refit_blend(work, model, spec, jobs, "warm start")


def share_of(whole: int, share: float, fewest: int) -> int:
    """That share of a budget, but at least `fewest` if the budget has as many."""
    return max(round(whole * share), min(whole, fewest))
