"""Experiments that fit one of a task's models again: on other inputs, other stretches, or other kinds of day."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.analysis.ablation import checked_groups, sensor_ablation
from evoload.analysis.analysis_charts import ablation_chart, importances_chart, learning_chart
from evoload.analysis.curves import learning_curve
from evoload.analysis.fitting import changed
from evoload.analysis.selection import tree_importances
from evoload.analysis.studies.blocks import in_unit
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.fitting import Fitter, ForecastJob, uses_inputs
from evoload.analysis.studies.study_page import Block, Figure, PageTable, Remark
from evoload.core.config.models import ModelSpec
from evoload.core.workers import Failure
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.breakdown import SEASONS, season_of
from evoload.evaluation.metrics import cv_pct, mae, rmse
from evoload.features.history import build_history
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.models.named.job import NamedLearner
from evoload.report.plots import box_chart

_FEWEST_IN_SUBSET = 40
_CONTROL_ORIGINS = 2000


def _importances(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    job, _, fit_all = fitter.before_test(case, spec, f"{case.name}: importances")
    table = tree_importances(job.history, spec, None, fit_all, job.seed)
    return [Figure(f"{label}: the columns' importances", importances_chart(table))]


def _learning_curve(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    job, _, fit_all = fitter.before_test(case, spec, f"{case.name}: learning curve")
    table = learning_curve(job.history, spec, None, fit_all=fit_all, seed=job.seed)
    caption = f"Rows fitted on at each point: {', '.join(f'{rows:,}' for rows in table['rows'])}."
    return [Figure(f"{label}: the learning curve", learning_chart(in_unit(table, case), case.unit), caption)]


def _ablation(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    job, _, fit_all = fitter.before_test(case, changed(spec, inputs=None), f"{case.name}: sensor groups")
    task, layout = job.history.task, case.site.layout
    named = {
        name: [n for n in group if n in task.sensors] for name, group in (layout.sensors if layout else {}).items()
    }
    groups = list(checked_groups(task, {name: group for name, group in named.items() if group} or None).items())
    groups = groups[: fitter.cuts.limit("groups left out in turn", len(groups), fitter.budget.grid, label)]
    spec = changed(spec, inputs=spec.inputs or ())
    found = in_unit(sensor_ablation(job.history, spec, None, dict(groups), fit_all, job.seed), case)
    table = pd.DataFrame({"left out": found["left_out"], "columns": found["columns"].map(len)})
    table = table.assign(**{"validation RMSE": found["validation_rmse"], "change %": found["change_pct"]})
    table["p"] = found["p_value"].map(lambda value: "" if pd.isna(value) else f"{value:.3f}")
    caption = (
        f"In {case.unit}; the best baseline, {found['baseline'][0]}, has {found['baseline_rmse'][0]:.4g}. Each row is "
        "one fit, so a change also holds the chance of training, which p does not allow for."
    )
    return [
        PageTable(f"{label}: each group of sensors left out", table, caption),
        Figure("The same", ablation_chart(found)),
    ]


def _trials(
    case: Case, spec: ModelSpec, fitter: Fitter, label: str, asks: list[tuple[int, np.ndarray, np.ndarray | None]]
) -> list[dict[str, float | None]]:
    """For each end of fitting, origins and allowed targets: the scores of the model and of persistence."""
    history, most = case.naive.windows.history, fitter.budget.fold_rows
    jobs, found = [], []
    for end, origins, allowed in asks:
        origins = origins[:: history.task.horizon_steps]
        if most and len(origins) > most:
            fitter.cuts.add("forecasts scored in a fold or a season", "all", f"{most:,}, evenly spaced", case.name)
            origins = origins[np.linspace(0, len(origins) - 1, most).astype(int)]
        jobs.append((origins, fitter.job(case, spec, end, origins, allowed)))
    outcomes = fitter.run([job for _, job in jobs], f"{case.name}: {label}")
    for (origins, _), outcome in zip(jobs, outcomes, strict=True):
        windows = whole_horizon(history, origins)
        actual, scores = case.scale * windows.actual, {}
        if not isinstance(outcome, Failure):
            forecast, held = case.scale * outcome.forecast, case.scale * BASELINES["persistence"].predict(windows)
            scores = {"RMSE": rmse(actual, forecast), "MAE": mae(actual, forecast), "CV %": cv_pct(actual, forecast)}
            scores |= {"persistence RMSE": rmse(actual, held), "persistence CV %": cv_pct(actual, held)}
        found.append(scores)
    return found


def _folds(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    count = fitter.cuts.limit("folds", case.task.folds, fitter.budget.folds, label)
    present = np.flatnonzero(~np.isnan(case.naive.windows.history.actual))
    edges = np.unique(np.linspace(0, len(present), count + 2).astype(int))[1:]
    spans = [present[low:high] for low, high in pairwise(edges)]
    scores = pd.DataFrame(
        _trials(case, spec, fitter, "folds", [(int(each[0]), each, None) for each in spans]), dtype=float
    )
    if scores.empty:
        return [Remark(f"{label} failed in every fold.")]
    table = pd.concat([scores, scores.agg(["mean", "std"])], ignore_index=True)
    table.insert(0, "from", [*(f"{case.stamps[each[0]]:%Y-%m-%d}" for each in spans), "", ""])
    table.insert(0, "fold", [*map(str, range(1, len(spans) + 1)), "mean", "SD"])
    caption = (
        f"In {case.unit}. Each fold is forecast by a fit on what came before it; an empty row is a fit that failed. "
        "The model's settings were chosen before the test period, which includes the earlier folds."
    )
    spread = {label: scores["CV %"].to_numpy(), "persistence": scores["persistence CV %"].to_numpy()}
    return [
        PageTable(f"{label}: time-series cross-validation", table, caption),
        Figure("The folds' errors", box_chart(spread, "", "CV(RMSE), %")),
    ]


def _subsets(case: Case, title: str, spec: ModelSpec, fitter: Fitter, masks: dict[str, np.ndarray]) -> list[Block]:
    """Split each subset's readings in time, and score two fits on its last part: on the subset, and on everything."""
    present = ~np.isnan(case.naive.windows.history.actual)
    places = {
        name: at for name, mask in masks.items() if len(at := np.flatnonzero(mask & present)) >= _FEWEST_IN_SUBSET
    }
    tests = {name: at[int(len(at) * (1 - case.task.test)) :] for name, at in places.items()}
    asks = [(int(at[0]), at, allowed) for name, at in tests.items() for allowed in (masks[name], None)]
    found = _trials(case, spec, fitter, "subsets", asks)
    rows = [
        {"scored on": name, "fitted on the same": own.get("CV %"), "fitted on all before": whole.get("CV %")}
        | {"persistence": whole.get("persistence CV %")}
        for name, own, whole in zip(tests, found[::2], found[1::2], strict=True)
    ]
    caption = f"CV(RMSE) in percent, on the last {case.task.test:.0%} of each row's readings."
    return (
        [PageTable(title, pd.DataFrame(rows), caption)] if rows else [Remark(f"{title}: there are too few readings.")]
    )


def _seasons(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    seasons = season_of(case.stamps, case.meter.timezone)
    masks = {name: seasons == at for at, name in enumerate(SEASONS)}
    return _subsets(case, f"{label}: by season, and cumulative", spec, fitter, masks)


def _weekdays(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    working = case.naive.windows.history.calendar.off[: len(case.meter)] < 1
    return _subsets(case, f"{label}: without weekends and holidays", spec, fitter, {"working days": working})


def _corrupted_day(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    """The last four weeks before the test: 20 days to fit on, with the tenth corrupted or restored, and 8 to score."""
    day = case.naive.windows.history.task.day_steps
    if case.split < 28 * day:
        return [Remark(f"{label}: the trial of a corrupted day needs four weeks before the test period.")]
    sound = (case.meter if uses_inputs(spec) else case.meter.load_only()).between(case.split - 28 * day, case.split)
    values = sound.load.to_numpy().copy()
    values[9 * day : 10 * day] = np.random.default_rng(0).uniform(np.nanmin(values), np.nanmax(values), day)
    meters = {
        "with the corrupted day": replace(sound, load=pd.Series(values, sound.load.index)),
        "retrained with it restored": sound,
    }
    histories = [build_history(each, task_for(each, case.forecast)) for each in meters.values()]
    origins = np.arange(20 * day, len(sound), histories[0].task.horizon_steps)
    jobs = [
        ForecastJob(NamedLearner(each, spec, fitter.seed, 20 * day), whole_horizon(each, origins)) for each in histories
    ]
    outcomes, windows = fitter.run(jobs, f"{case.name}: a corrupted day"), whole_horizon(histories[1], origins)
    found = {name: out.forecast for name, out in zip(meters, outcomes, strict=True) if not isinstance(out, Failure)}
    rows = [
        {"model": name}
        | {title: case.scale * measure(windows.actual, forecast) for title, measure in (("RMSE", rmse), ("MAE", mae))}
        for name, forecast in (found | {"persistence": BASELINES["persistence"].predict(windows)}).items()
    ]
    caption = f"In {case.unit}. The corrupted day's readings are drawn at random over the load's range. One seed."
    return [PageTable(f"{label}: retraining after a corrupted day", pd.DataFrame(rows), caption)]


def _controls(case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    """The test period's forecasts, with each group of sensors one standard deviation lower and higher."""
    job = fitter.job(case, spec, case.split, case.origins[:: 1 + len(case.origins) // _CONTROL_ORIGINS])
    task, layout = job.job.history.task, case.site.layout
    groups = {
        name: [n for n in group if n in task.sensors] for name, group in (layout.sensors if layout else {}).items()
    }
    groups = {name: group for name, group in groups.items() if group} or {name: [name] for name in task.sensors}
    names = list(groups)[: fitter.cuts.limit("groups under other settings", len(groups), fitter.budget.grid, label)]
    if not names:
        return [Remark(f"{label}: there are no sensors to set.")]
    spread = np.nan_to_num(pd.DataFrame(job.job.history.sensors[: job.job.end]).std().to_numpy())
    shifts = [side * spread * np.isin(task.sensors, groups[name]) for name in names for side in (-1, 1)]
    (outcome,) = fitter.run([replace(job, shifts=np.array([0 * spread, *shifts]))], f"{case.name}: other settings")
    if isinstance(outcome, Failure):
        return [Remark(f"{label} failed under other settings: {outcome.reason}")]
    means = outcome.forecast.mean(axis=(1, 2))
    table = pd.DataFrame(100 * (means[1:] / means[0] - 1).reshape(-1, 2), columns=["lower, %", "higher, %"])
    table.insert(0, "sensors", names)
    caption = "The mean forecast, with each group moved by a standard deviation. It shows association, not cause."
    return [PageTable(f"{label}: forecasts under other settings", table, caption)]


_ANALYSES: dict[str, Callable[[Case, str, ModelSpec, Fitter], list[Block]]] = {
    "importances": _importances, "learning_curve": _learning_curve, "ablation": _ablation, "folds": _folds,
    "seasons": _seasons, "weekdays": _weekdays, "corrupted_day": _corrupted_day, "controls": _controls,
}  # fmt: skip


def analyse(kind: str, case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> list[Block]:
    return _ANALYSES[kind](case, label, analysed(kind, case, label, spec, fitter), fitter)


def analysed(kind: str, case: Case, label: str, spec: ModelSpec, fitter: Fitter) -> ModelSpec:
    """The model within the budget. Where its errors are shown, it is trained as fully as its row was."""
    return fitter.limited(case, spec, label, trial=kind == "importances")
