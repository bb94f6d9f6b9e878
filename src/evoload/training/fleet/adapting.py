"""One meter's model from the fleet's: fine-tuned where it has the history for that, and else taken as it is."""

from dataclasses import replace

import numpy as np

from evoload.core.config.settings import Settings
from evoload.core.workers import run_here, succeeded
from evoload.evaluation.backtest import beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch, within
from evoload.meter.meter import Meter
from evoload.models.blend import NAME
from evoload.models.learners.base import BlendLearner, Fitted, dataset_of
from evoload.models.learners.graph import GivenLearner, OnnxGraph
from evoload.models.learners.network import NetworkLearner
from evoload.models.learners.trees import TreesLearner
from evoload.models.model import Model
from evoload.models.onnx_export import network_to_onnx
from evoload.training.calibrating import facts_of, manifest_of, with_error_ratios
from evoload.training.fleet.global_model import GlobalModel, GlobalModels, fleet_history, sized
from evoload.training.late import LateJob
from evoload.training.steps import NoSkill, baseline_model, check_skill, files_of, learner_for, with_late_model
from evoload.training.weighing import weigh

_ROW_SHARE, _FEWEST_ROWS = 0.16, 8000
_STEP_SHARE = 0.5
_BIN_ROWS = 4000
_TUNING = {"learning_rate": 0.001, "dropout": 0.2}
_DAYS_TO_JUDGE, _FAR_BETTER = 3, 0.8
_COLD_START_STEPS = 100
"""What a later warm start may spend on the network of a cold start."""


def fine_tune(
    past: Meter, meter: Meter, priors: GlobalModels, prior: GlobalModel, settings: Settings
) -> tuple[Model, Model]:
    """A model of `past`, chosen on its validation weeks, and the same members fitted on all of `meter`.

    The members are the fleet's network trained on, the fleet's trees as they are, and trees of the meter's own.
    """
    budget, seed = settings.train_budget, settings.forecast.seed
    spec = _dataset_spec(fleet_history(past, settings.forecast), settings)
    regression, network = dataset_of(spec).fit.batch.regression, prior.architecture.model_copy(update=_TUNING)
    start, trees = priors.network_for(prior, regression), priors.trees_for(prior, regression)
    steps = max(1, round(_STEP_SHARE * budget.max_steps))
    jobs: list[BlendLearner] = [
        NetworkLearner(spec, network, steps, seed, max(1, steps // 8), patience=1, export=True, start=start)
    ]
    own = TreesLearner(spec, budget.trees, seed, export=True, bin_rows=_BIN_ROWS)
    jobs += [own, GivenLearner(spec, trees, prior.trees, seed)] if budget.trees else []
    fitted, has_weather = _run(jobs), bool(spec.history.task.known_ahead)
    odds = np.array([1, 1, not has_weather])  # blind to the weather, the fleet's trees must earn their weight
    members, validation = weigh(list(zip(jobs, fitted, strict=True)), spec, odds[: len(jobs)])
    manifest = check_skill(past, members, validation, settings)
    if isinstance(manifest, NoSkill):
        tested = baseline_model(past, settings, manifest.reason)
        return tested, baseline_model(meter, settings, manifest.reason, tested.name)
    manifest, files = manifest.model_copy(update={"regression": regression}), files_of(members[:-1], fitted)
    if has_weather and budget.trees:
        (blind,) = _run([replace(own, weather=False)])
        no_weather = replace(own, weather=False).member(blind, weight=1)
        manifest, files = (
            manifest.model_copy(update={"no_weather_model": no_weather}),
            files | files_of([no_weather], [blind]),
        )

    spec = replace(_dataset_spec(fleet_history(meter, settings.forecast), settings), validate=False)
    again = [member for member in manifest.learners if not member.shared]
    plain = [learner_for(member, spec) for member in again]
    refitted = _run(
        [
            replace(job, start=start)
            if isinstance(job, NetworkLearner)
            else replace(job, bin_rows=_BIN_ROWS)
            if isinstance(job, TreesLearner)
            else job
            for job in plain
        ]
    )
    facts = facts_of(meter, spec.history) | {"regression": dataset_of(spec).fit.batch.regression}
    kept = {f"{member.name}.onnx": trees for member in manifest.learners if member.shared}
    late, late_files = succeeded(run_here(LateJob.of(manifest, spec, settings)))
    served = Model(manifest.model_copy(update=facts | {"late": late}), kept | files_of(again, refitted) | late_files)
    return Model(manifest, files), with_error_ratios(served, validation)


def cold_start(meter: Meter, priors: GlobalModels, prior: GlobalModel, settings: Settings) -> Model:
    """The fleet's network, trees and regression as they are. The meter gives its size and its intervals' widths.

    A few days cannot show a small gain, so a baseline serves only if it has done far better since the first week.
    """
    history, seed = fleet_history(meter.load_only(), settings.forecast), settings.forecast.seed
    spec = replace(_dataset_spec(history, settings), validate=False)
    batch = _scaled_as_the_fleet(spec.build().fit.batch, prior.regression)
    windows, regression = batch.windows, batch.regression
    network, weights = prior.architecture.model_copy(update=_TUNING), priors.network_for(prior, regression)
    jobs = [
        GivenLearner(spec, network_to_onnx(network, weights, regression), _COLD_START_STEPS, seed, network, weights)
    ]
    if settings.train_budget.trees:
        jobs.append(GivenLearner(spec, priors.trees_for(prior, regression), prior.trees, seed))
    forecasts = [batch.to_kw(OnnxGraph(job.graph).correction(batch)) for job in jobs]
    fitted = [
        Fitted(regression, job.steps, rmse(windows.actual, forecast), onnx=job.graph, weights=job.weights)
        for job, forecast in zip(jobs, forecasts, strict=True)
    ]
    members = tuple(job.member(each, 1 / len(jobs)) for job, each in zip(jobs, fitted, strict=True))
    present, blend, day = ~np.isnan(history.actual), {NAME: np.mean(forecasts, axis=0)}, history.task.day_steps
    lately = present & (np.cumsum(present) > 7 * day)
    if within(windows, lately).any() and lately.sum() >= _DAYS_TO_JUDGE * day:
        since = beside_baselines(windows, lately, blend)
        if since.rmse(since.best_baseline) < _FAR_BETTER * since.rmse(NAME):
            reason = "it has done far better on this meter's few readings than the model of its fleet"
            return baseline_model(meter, settings, reason, since.best_baseline)
    note = f"With {present.sum() / day:.0f} days of readings, this meter uses the global model of its fleet."
    manifest = manifest_of(meter, beside_baselines(windows, present, blend), NAME)
    manifest = manifest.model_copy(update={"members": members, "regression": regression, "notes": (note,)})
    return with_late_model(manifest, files_of(members, fitted), history, settings)


def _scaled_as_the_fleet(own: Batch, typical: SeasonalRegression) -> Batch:
    """The fleet's regression at this meter's size. What describes the latest readings has a unit, and keeps its own."""
    error = own.windows.actual - own.windows.scaled(typical).baseline
    regression = sized(typical, max(float(np.nanstd(error)), own.regression.residual_scale))
    kept = (np.array(regression.groups) == "recent") & ~np.array(regression.is_load)
    mixed = {
        name: tuple(np.where(kept, getattr(own.regression, name), getattr(regression, name)).tolist())
        for name in ("center", "scale")
    }
    return own.windows.scaled(regression.model_copy(update=mixed | {"load_scale": own.regression.load_scale}))


def _dataset_spec(history: History, settings: Settings) -> DatasetSpec:
    rows = settings.train_budget.rows
    rows = max(round(_ROW_SHARE * rows), min(rows, _FEWEST_ROWS))
    return DatasetSpec(history, rows, settings.forecast.seed, spread=settings.split.spread)


def _run(jobs: list[BlendLearner]) -> list[Fitted]:
    return [succeeded(run_here(job)) for job in jobs]
