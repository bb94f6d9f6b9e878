"""One meter's model from the fleet's: fine-tuned where it has the history for that, and else taken as it is."""

from dataclasses import replace

import numpy as np

from evoload.evaluation.backtest import beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.dataset import DatasetSpec
from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch, within
from evoload.models.architecture import weights_to_bytes
from evoload.models.blend import NAME
from evoload.models.learners import load_member
from evoload.models.learners.base import BlendMember
from evoload.models.manifest import BlendRecord
from evoload.models.model import Model
from evoload.training.baseline import fit_baseline
from evoload.training.blend import refit_blend, refit_jobs, share_of
from evoload.training.common import FitInput, with_error_ratios
from evoload.training.fleet.global_model import GlobalModel, can_share, sized
from evoload.training.late import with_late_model
from evoload.training.members import MemberJob, dataset_of, network_member

_ROW_SHARE, _FEWEST_ROWS = 0.16, 8000
_STEP_SHARE = 0.5
"""Fine-tuning gets these shares of the rows and the steps of a meter that is fitted alone."""
_BIN_ROWS = 4000
_TUNING = {"learning_rate": 0.001, "dropout": 0.2}
_DAYS_TO_JUDGE, _FAR_BETTER = 3, 0.8
_COLD_START_STEPS = 100
"""What a later warm start may spend on the network of a cold start."""


def propose_fine_tuning(work: FitInput, shared: GlobalModel) -> tuple[list[MemberJob], list[float]]:
    """Jobs for the fleet's network trained on, trees of the meter's own, and the fleet's trees; and their shares."""
    budget, seed, spec = work.settings.train_budget, work.settings.forecast.seed, _dataset_spec(work)
    regression, steps = dataset_of(spec).fit.batch.regression, max(1, round(_STEP_SHARE * budget.max_steps))
    network = network_member(shared.architecture.model_copy(update=_TUNING), steps, seed)
    start = shared.network_for(regression)
    jobs = [MemberJob(network, spec, check_every=max(1, steps // 8), patience=1, start=start)]
    if not budget.trees:
        return jobs, [1.0]
    trees = BlendMember(name="boosting", kind="boosting", steps=budget.trees, seed=seed)
    jobs.append(MemberJob(trees, spec, bin_rows=_BIN_ROWS))
    jobs.append(MemberJob(_fleet_trees(shared), spec, given=shared.trees_for(regression)))
    # The fleet's trees know nothing of weather, so where there is some, only validation can give them weight.
    return jobs, [1.0, 1.0, 0.0 if work.history.task.known_ahead else 1.0]


def refit_fine_tuned(work: FitInput, tested: Model, shared: GlobalModel) -> Model:
    """The members that `tested` has, on all the readings. The network starts from the fleet's again."""
    spec = _dataset_spec(work)
    record = tested.manifest.forecaster
    assert isinstance(record, BlendRecord)
    start, every_row = shared.network_for(record.regression), replace(spec, validate=False)
    jobs = [replace(job, start=start, bin_rows=_BIN_ROWS) for job in refit_jobs(tested, every_row)]
    model = refit_blend(work, tested, every_row, jobs, "refitting")
    windows, used = replace(spec, end=work.meter.position(tested.manifest.fitted_until)).validation_windows()
    return with_error_ratios(model, windows, np.where(used, windows.actual, np.nan))


def can_cold_start(work: FitInput, shared: GlobalModel) -> bool:
    """Whether the meter can use the global model as it is. One that learned from a single meter says too little."""
    return shared.meters > 1 and can_share(work.history)


def cold_start(work: FitInput, shared: GlobalModel) -> Model:
    """The fleet's network, trees and regression as they are. The meter gives its size and its intervals' widths.

    A few days cannot show a small gain, so a baseline serves only if it has done far better since the first week.
    """
    from evoload.models.onnx_export import network_to_onnx

    task = work.history.task.model_copy(update={"known_ahead": (), "sensors": ()})
    work = FitInput.of(work.meter, task, work.settings, work.progress)
    batch = _scaled_as_the_fleet(replace(_dataset_spec(work), validate=False).build().fit.batch, shared.regression)
    windows, regression = batch.windows, batch.regression
    architecture, weights = shared.architecture.model_copy(update=_TUNING), shared.network_for(regression)
    members = [network_member(architecture, _COLD_START_STEPS, work.settings.forecast.seed)]
    files = {members[0].file: network_to_onnx(architecture, weights, regression)}
    files[members[0].start_file] = weights_to_bytes(weights)
    if work.settings.train_budget.trees:
        members.append(_fleet_trees(shared))
        files[members[1].file] = shared.trees_for(regression)
    forecasts = [batch.to_kw(load_member(member, files).correction(batch)) for member in members]
    members = [
        member.model_copy(update={"weight": 1 / len(members), "validation_rmse": rmse(windows.actual, forecast)})
        for member, forecast in zip(members, forecasts, strict=True)
    ]

    present, blend = ~np.isnan(work.history.actual), {NAME: np.mean(forecasts, axis=0)}
    lately = present & (np.cumsum(present) > 7 * task.day_steps)
    if within(windows, lately).any() and lately.sum() >= _DAYS_TO_JUDGE * task.day_steps:
        since = beside_baselines(windows, lately, blend)
        if since.rmse(since.best_baseline) < _FAR_BETTER * since.rmse(NAME):
            reason = "it has done far better on this meter's few readings than the model of its fleet"
            return fit_baseline(work, reason, since.best_baseline)
    note = f"With {present.sum() / task.day_steps:.0f} days of readings, this meter uses the global model of its fleet."
    record = BlendRecord(regression=regression, members=tuple(members))
    backtest = beside_baselines(windows, present, blend)
    manifest = work.manifest(NAME, backtest, forecaster=record, notes=[note], from_fleet="borrowed")
    return with_late_model(work, Model(manifest, files))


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


def _fleet_trees(shared: GlobalModel) -> BlendMember:
    return BlendMember(name="fleet_trees", kind="boosting", steps=shared.trees, weather=False, shared=True)


def _dataset_spec(work: FitInput) -> DatasetSpec:
    return work.dataset_spec(share_of(work.settings.train_budget.rows, _ROW_SHARE, _FEWEST_ROWS))
