"""A task's `analyses`, which fit one of its models again: on other inputs, other stretches, or other kinds of day."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.analysis.ablation import checked_groups, sensor_ablation
from evoload.analysis.curves import learning_curve
from evoload.analysis.findings import finding
from evoload.analysis.fitting import FitJob, changed
from evoload.analysis.selection import tree_importances
from evoload.analysis.studies.case import Case, history_of
from evoload.core.config.models import ModelSpec
from evoload.core.workers import Failure
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.breakdown import SEASONS, season_of
from evoload.evaluation.metrics import cv_pct, mae, rmse
from evoload.features.windows import whole_horizon
from evoload.models.named.job import NamedLearner
from evoload.report.panels import Block, Panel
from evoload.report.plots import box_chart

_FEWEST_IN_SUBSET = 40
_CONTROL_ORIGINS = 2000
"""Enough forecasts for a steady mean under each setting of the sensors."""


def run_analysis(kind: str, case: Case, label: str, spec: ModelSpec) -> list[Block]:
    """`spec` is what the row `label` chose."""
    return [_ANALYSES[kind](case, label, limited_for(kind, case, label, spec))]


def limited_for(kind: str, case: Case, label: str, spec: ModelSpec) -> ModelSpec:
    """The model within the budget. Where its errors are shown, it is trained as fully as its row was."""
    return case.limited(spec, label, trial=kind == "importances")


def _importances(case: Case, label: str, spec: ModelSpec) -> Block:
    history, fit_all = case.before_test(spec, "importances")
    table = tree_importances(history, spec, None, fit_all, case.settings.seed)
    return replace(finding("importances", table, case.unit), title=f"{label}: the columns' importances")


def _learning_curve(case: Case, label: str, spec: ModelSpec) -> Block:
    history, fit_all = case.before_test(spec, "learning curve")
    table = learning_curve(history, spec, None, fit_all=fit_all, seed=case.settings.seed)
    caption = f"Rows fitted on at each point: {', '.join(f'{rows:,}' for rows in table['rows'])}."
    return Panel(f"{label}: the learning curve", caption, finding("learning", table, case.unit).chart)


def _ablation(case: Case, label: str, spec: ModelSpec) -> Block:
    history, fit_all = case.before_test(changed(spec, inputs=None), "sensor groups")
    groups = list(checked_groups(history.task, case.site.sensor_groups(history.task.sensors)).items())
    groups = groups[: case.cuts.limit("groups left out in turn", len(groups), case.cuts.budget.grid, label)]
    spec = changed(spec, inputs=spec.inputs or ())
    table = sensor_ablation(history, spec, None, dict(groups), fit_all, case.settings.seed)
    panel = finding("ablation", table, case.unit)
    caveat = "Each row is one fit, so a change also holds the chance of training, which p does not allow for."
    return replace(panel, title=f"{label}: each group of sensors left out", caption=f"{panel.caption} {caveat}")


def _scores_on(
    case: Case, spec: ModelSpec, label: str, stretches: list[tuple[np.ndarray, np.ndarray | None]]
) -> pd.DataFrame:
    """Each stretch is the positions to forecast, and a mask of the earlier targets to fit on, or None for all of them.

    The result has a row for each, with the scores of the model and of persistence. It is empty if the fit failed.
    """
    history, most = case.load_history, case.cuts.budget.fold_rows
    jobs, all_windows = [], []
    for positions, allowed in stretches:
        origins = positions[:: history.task.horizon_steps]
        if most and len(origins) > most:
            case.cuts.add("forecasts scored in a fold or a season", "all", f"{most:,}, evenly spaced", case.name)
            origins = origins[np.linspace(0, len(origins) - 1, most).astype(int)]
        jobs.append(case.job(spec, int(origins[0]), origins, allowed))
        all_windows.append(whole_horizon(history, origins))
    table = pd.DataFrame(np.nan, range(len(jobs)), ["RMSE", "MAE", "CV %", "persistence RMSE", "persistence CV %"])
    for at, (windows, outcome) in enumerate(zip(all_windows, case.run(jobs, label), strict=True)):
        if not isinstance(outcome, Failure):
            actual, ours = case.unit.of(windows.actual), case.unit.of(outcome.forecast)
            held = case.unit.of(BASELINES["persistence"].predict(windows))
            scores = rmse(actual, ours), mae(actual, ours), cv_pct(actual, ours)
            table.loc[at] = np.array([*scores, rmse(actual, held), cv_pct(actual, held)], float)
    return table


def _folds(case: Case, label: str, spec: ModelSpec) -> Block:
    count = case.cuts.limit("folds", case.task.folds, case.cuts.budget.folds, label)
    present = np.flatnonzero(~np.isnan(case.load_history.actual))
    edges = np.unique(np.linspace(0, len(present), count + 2).astype(int))[1:]
    folds = [present[low:high] for low, high in pairwise(edges)]
    scores = _scores_on(case, spec, "folds", [(fold, None) for fold in folds])
    if scores["RMSE"].isna().all():
        return f"{label} failed in every fold."
    table = pd.concat([scores, scores.agg(["mean", "std"])], ignore_index=True)
    table.insert(0, "from", [*(f"{case.stamps[fold[0]]:%Y-%m-%d}" for fold in folds), "", ""])
    table.insert(0, "fold", [*map(str, range(1, len(folds) + 1)), "mean", "SD"])
    caption = (
        f"In {case.unit.name}. Each fold is forecast by a fit on what came before it; an empty row is a fit that "
        "failed. The model's settings were chosen before the test period, which includes the earlier folds."
    )
    spread = {label: scores["CV %"].to_numpy(), "persistence": scores["persistence CV %"].to_numpy()}
    return Panel(f"{label}: time-series cross-validation", caption, box_chart(spread, "", "CV(RMSE), %"), table)


def _subsets(case: Case, title: str, spec: ModelSpec, masks: dict[str, np.ndarray]) -> Block:
    """Split each subset's readings in time, and score two fits on its last part: on the subset, and on everything."""
    tests = {}
    for name, mask in masks.items():
        positions = np.flatnonzero(mask & ~np.isnan(case.load_history.actual))
        if len(positions) >= _FEWEST_IN_SUBSET:
            tests[name] = positions[int(len(positions) * (1 - case.task.test)) :]
    if not tests:
        return f"{title}: there are too few readings."
    on_subset = _scores_on(case, spec, "subsets", [(positions, masks[name]) for name, positions in tests.items()])
    on_all = _scores_on(case, spec, "all readings", [(positions, None) for positions in tests.values()])
    columns = {
        "scored on": list(tests),
        "fitted on the same": on_subset["CV %"],
        "fitted on all before": on_all["CV %"],
    }
    caption = f"CV(RMSE) in percent, on the last {case.task.test:.0%} of each row's readings."
    return Panel(title, caption, table=pd.DataFrame(columns | {"persistence": on_all["persistence CV %"]}))


def _seasons(case: Case, label: str, spec: ModelSpec) -> Block:
    seasons = season_of(case.stamps, case.meter.timezone)
    masks = {name: seasons == at for at, name in enumerate(SEASONS)}
    return _subsets(case, f"{label}: by season, and cumulative", spec, masks)


def _weekdays(case: Case, label: str, spec: ModelSpec) -> Block:
    working = case.load_history.calendar.off[: len(case.meter)] < 1
    return _subsets(case, f"{label}: without weekends and holidays", spec, {"working days": working})


def _corrupted_day(case: Case, label: str, spec: ModelSpec) -> Block:
    """The last four weeks before the test: 20 days to fit on, with the tenth corrupted or restored, and 8 to score."""
    task = case.load_history.task
    day = task.day_steps
    if case.split < 28 * day:
        return f"{label}: the trial of a corrupted day needs four weeks before the test period."
    sound = case.meter_for(spec).between(case.split - 28 * day, case.split)
    load = sound.load.copy()
    load.iloc[9 * day : 10 * day] = np.random.default_rng(0).uniform(load.min(), load.max(), day)
    origins = np.arange(20 * day, len(sound), task.horizon_steps)
    corrupted = whole_horizon(history_of(replace(sound, load=load), case.settings), origins)
    restored = whole_horizon(history_of(sound, case.settings), origins)
    trials = {"with the corrupted day": corrupted, "retrained with it restored": restored}
    jobs = [FitJob(NamedLearner(each.history, spec, case.settings.seed, 20 * day), each) for each in trials.values()]
    outcomes = zip(trials, case.run(jobs, "a corrupted day"), strict=True)
    forecasts = {name: outcome.forecast for name, outcome in outcomes if not isinstance(outcome, Failure)}
    forecasts["persistence"] = BASELINES["persistence"].predict(restored)
    table = pd.DataFrame({"model": list(forecasts)})
    for title, measure in (("RMSE", rmse), ("MAE", mae)):
        table[title] = [case.unit.of(measure(restored.actual, forecast)) for forecast in forecasts.values()]
    caption = f"In {case.unit.name}. The corrupted day's readings are drawn at random over the load's range. One seed."
    return Panel(f"{label}: retraining after a corrupted day", caption, table=table)


def _controls(case: Case, label: str, spec: ModelSpec) -> Block:
    """The test period's forecasts, with each group of sensors one standard deviation lower and higher."""
    job = case.job(spec, case.split, case.origins[:: 1 + len(case.origins) // _CONTROL_ORIGINS])
    history = job.learner.history
    sensors = history.task.sensors
    groups = case.site.sensor_groups(sensors) or {name: [name] for name in sensors}
    names = list(groups)[: case.cuts.limit("groups under other settings", len(groups), case.cuts.budget.grid, label)]
    if not names:
        return f"{label}: there are no sensors to set."
    spread = np.nan_to_num(pd.DataFrame(history.sensors[: job.learner.end]).std().to_numpy())
    shifts = [side * spread * np.isin(sensors, groups[name]) for name in names for side in (-1, 1)]
    (outcome,) = case.run([replace(job, sensor_shifts=np.array([0 * spread, *shifts]))], "other settings")
    if isinstance(outcome, Failure):
        return f"{label} failed under other settings: {outcome.reason}"
    means = outcome.forecast.mean(axis=(1, 2))
    table = pd.DataFrame(100 * (means[1:] / means[0] - 1).reshape(-1, 2), columns=["lower, %", "higher, %"])
    table.insert(0, "sensors", names)
    caption = "The mean forecast, with each group moved by a standard deviation. It shows association, not cause."
    return Panel(f"{label}: forecasts under other settings", caption, table=table)


_ANALYSES = {
    "importances": _importances,
    "learning_curve": _learning_curve,
    "ablation": _ablation,
    "folds": _folds,
    "seasons": _seasons,
    "weekdays": _weekdays,
    "corrupted_day": _corrupted_day,
    "controls": _controls,
}
