"""From the search's best networks to a Model: stop early, weigh and calibrate on validation, then refit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.core.workers import Failure, Job, succeeded
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.verdict import beats_baselines, wins_most_days
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History, build_history, history_to_fit
from evoload.features.windows import sample_windows
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.blend import NAME
from evoload.models.fallback import weather_notes
from evoload.models.learners import blend_learners, learner_of
from evoload.models.learners.base import BlendLearner, BlendMember, Files, Fitted
from evoload.models.learners.seasonal import SeasonalLearner
from evoload.models.manifest import Manifest
from evoload.models.model import Model
from evoload.models.pretrained.forecaster import CHRONOS
from evoload.models.pretrained.member import wanted_weights, weigh_pretrained
from evoload.models.running import run_on
from evoload.training.calibrating import facts_of, manifest_of, with_error_ratios
from evoload.training.late import LateJob
from evoload.training.long_range import fit_long_range
from evoload.training.weighing import weigh

_BASELINE_ROWS = 60_000
_NEAR = 1.05
"""A long range is validated on few independent periods, by fits with less history, so a near miss is no verdict."""


def baseline_model(meter: Meter, settings: Settings, reason: str, name: str | None = None) -> Model:
    """A naive forecast under its own name, with intervals. By default, the best on the last four fifths of history."""
    history = history_to_fit(meter, settings.forecast)
    backtest = _naive_backtest(history)
    name = name or backtest.best_baseline
    note = f"The {name} baseline serves, because {reason}."
    return with_late_model(
        manifest_of(meter, backtest, name).model_copy(update={"notes": (note,)}), {}, history, settings
    )


def model_without_networks(meter: Meter, settings: Settings, reason: str, progress: Progress) -> Model:
    """The long-range model; or the best baseline, with a pretrained forecaster if one is asked for and helps."""
    if (history := history_to_fit(meter, settings.forecast)).task.is_long_range:
        return _long_range_model(meter, history, settings, progress)
    model = baseline_model(meter, settings, reason)
    source, notes = wanted_weights(settings, history.task, progress)
    facts: dict[str, object] = {"notes": (*model.notes, *notes)}
    if source is not None:
        member, sample = weigh_pretrained(source, _naive_backtest(history), model.name, progress, is_baseline=True)
        if sample.gain(CHRONOS, over=model.name).share > 0:
            note = f"Chronos-2 serves, with some of the {model.name} baseline, because {reason}."
            facts = {"name": CHRONOS, "pretrained": member, "validation": sample.scores(), "notes": (note,)}
        else:
            facts = {"notes": (*model.notes, "Chronos-2 did no better on validation.")}
    return Model(model.manifest.model_copy(update=facts), model.files)


def _long_range_model(meter: Meter, history: History, settings: Settings, progress: Progress) -> Model:
    model, validation = fit_long_range(meter, history, progress)
    verdict = beats_baselines(validation, NAME, settings.promotion.min_gain)
    if verdict.passed:
        return model
    if wins_most_days(validation, NAME) or validation.rmse(NAME) <= _NEAR * validation.rmse(validation.best_baseline):
        notes = (*model.notes, f"On validation the model was no clear gain: {verdict.reason}.")
        return Model(model.manifest.model_copy(update={"notes": notes}), model.files)
    return baseline_model(
        meter, settings, f"the model showed no skill on validation: {verdict.reason}", validation.best_baseline
    )


def _naive_backtest(history: History) -> Backtest:
    present = ~np.isnan(history.scored)
    allowed = np.cumsum(present) > np.sum(present) // 5
    return beside_baselines(sample_windows(history, allowed, _BASELINE_ROWS, seed=0), allowed, {})


@dataclass(frozen=True)
class NoSkill:
    """The blend did not beat the baselines on validation."""

    reason: str


def train_model(meter: Meter, networks: Sequence[Architecture], settings: Settings, progress: Progress) -> Model:
    """The blend of every kind of learner, with the search's best `networks`; or a baseline, if it has no skill."""
    history = history_to_fit(meter, settings.forecast)
    source, unfetched = wanted_weights(settings, history.task, progress)
    spec = DatasetSpec(history, settings.train_budget.rows, settings.forecast.seed, spread=settings.split.spread)
    learners = [each for kind in blend_learners() for each in kind.propose(spec, networks, settings)]
    trained, no_weather, failures = _fit_with_early_stopping(learners, settings, progress)
    members, validation = weigh(trained, spec)
    manifest = check_skill(meter, members, validation, settings)
    if isinstance(manifest, NoSkill):
        return model_without_networks(meter, settings, manifest.reason, progress)
    pretrained = source and weigh_pretrained(source, validation, NAME, progress)[0]
    notes = (*manifest.notes, *failures, *unfetched)
    manifest = manifest.model_copy(update={"no_weather_model": no_weather, "pretrained": pretrained, "notes": notes})
    model = refit(manifest, meter, settings, progress, history)
    return with_error_ratios(model, validation)


def _fit_with_early_stopping(
    learners: Sequence[BlendLearner], settings: Settings, progress: Progress
) -> tuple[list[tuple[BlendLearner, Fitted]], BlendMember | None, list[str]]:
    """The learners that did not fail, with their fits; the no-weather model; and a note for each failure."""
    learners, label = sorted(learners, key=lambda each: each.is_no_weather_model), "training with early stopping"
    outcomes = run_on(
        learners[0].dataset_spec.history, learners, settings.workers, settings.fit_seconds, label, progress
    )
    no_weather = (
        learners.pop().member(succeeded(outcomes.pop()), weight=1) if learners[-1].is_no_weather_model else None
    )
    trained = [(each, out) for each, out in zip(learners, outcomes, strict=True) if not isinstance(out, Failure)]
    failures = [out.reason for out in outcomes if isinstance(out, Failure)]
    notes = [f"A learner failed, and is left out of the blend: {why}" for why in failures]
    return trained or [(learners[0], succeeded(outcomes[0]))], no_weather, notes


def check_skill(
    meter: Meter, members: tuple[BlendMember, ...], validation: Backtest, settings: Settings
) -> Manifest | NoSkill:
    """The manifest of a blend that beats the baselines on validation."""
    verdict = beats_baselines(validation, NAME, settings.promotion.min_gain)
    notes = weather_notes(validation.windows.history.task, validation.windows.kept_share)
    if not verdict.passed and wins_most_days(validation, NAME):
        notes += (f"On validation the model beat the baselines on most days, but {verdict.reason}.",)
    elif not verdict.passed:
        return NoSkill(f"the networks showed no skill on validation: {verdict.reason.replace('its', 'their', 1)}")
    return manifest_of(meter, validation, NAME).model_copy(update={"members": members, "notes": notes})


def refit(
    manifest: Manifest, meter: Meter, settings: Settings, progress: Progress, history: History | None = None
) -> Model:
    """Fit the same members on all of `meter`. Steps, weights and interval widths stay as validation chose them."""
    if history is None:  # a caller that has laid the meter out already saves a copy
        history = build_history(meter, manifest.task, hindsight=True)
    spec = DatasetSpec(history, settings.train_budget.rows, settings.forecast.seed, validate=False)
    learners = [learner_for(member, spec) for member in manifest.learners]
    return fit_members(manifest, meter, spec, learners, settings, "refitting", progress)


def fit_members(
    manifest: Manifest,
    meter: Meter,
    dataset_spec: DatasetSpec,
    jobs: Sequence[BlendLearner],
    settings: Settings,
    label: str,
    progress: Progress,
) -> Model:
    """Fit one learner for each of the manifest's members, and put the results together."""
    facts = facts_of(meter, dataset_spec.history)
    if manifest.name != NAME:
        return with_late_model(manifest.model_copy(update=facts), {}, dataset_spec.history, settings)
    every: list[Job[Any]] = [LateJob.of(manifest, dataset_spec, settings), *jobs]
    outcomes = run_on(dataset_spec.history, every, settings.workers, settings.fit_seconds, label, progress)
    (late, late_files), *fitted = [succeeded(outcome) for outcome in outcomes]
    regression = (fitted[0] if fitted else SeasonalLearner(dataset_spec).fit()).regression
    manifest = manifest.model_copy(update=facts | {"regression": regression, "late": late})
    return Model(manifest, files_of(manifest.learners, fitted) | late_files)


def with_late_model(manifest: Manifest, files: dict[str, bytes], history: History, settings: Settings) -> Model:
    """A model that also forecasts at other gaps, by a regression or a baseline, which need no worker."""
    spec = DatasetSpec(history, settings.train_budget.rows, settings.forecast.seed)
    late, _ = replace(LateJob.of(manifest, spec, settings), trees=0).run()
    return Model(manifest.model_copy(update={"late": late}), files)


def files_of(members: Sequence[BlendMember], fitted: Sequence[Fitted]) -> dict[str, bytes]:
    saved = [learner_of(member.kind).save(member, each) for member, each in zip(members, fitted, strict=True)]
    return {name: content for files in saved for name, content in files.items()}


def learner_for(part: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> BlendLearner:
    """The learner that fits a member again: for the steps that validation chose, or on from its `files`."""
    learner: BlendLearner = learner_of(part.kind).for_refit(part, dataset_spec, files)
    return learner
