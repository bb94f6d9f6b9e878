"""`evoload analyse`: all the analyses on one meter. Only the last, `scores`, sees the test period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import get_args

import pandas as pd

from evoload.analysis.ablation import checked_groups, sensor_ablation
from evoload.analysis.curves import learning_curve
from evoload.analysis.fitting import FitAll, FitJob, Fitter, Outcome, changed, validation_start
from evoload.analysis.selection import SMALL_FOREST, eliminate_features, tree_importances
from evoload.analysis.stationarity import adf, pacf_table
from evoload.analysis.windows import window_sweep
from evoload.core.config.models import INPUT_GROUPS, ModelSpec
from evoload.core.config.presets import Preset
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, succeeded
from evoload.evaluation.backtest import Backtest, beside_baselines, daily_windows
from evoload.evaluation.breakdown import By, scores_by
from evoload.features.history import History, build_history, history_to_fit
from evoload.features.splits import split_periods
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.models.named.job import NamedLearner

ANALYSES = ("stationarity", "lags", "importances", "elimination", "windows", "ablation", "learning", "scores")
TABLES = (*ANALYSES, *(f"scores_by_{by}" for by in get_args(By)))

_NEED_A_TABLE = ("importances", "elimination", "windows", "ablation")
_LONGEST_PACF_LAG = 1500
_ROWS = {"quick": 10_000, "standard": 50_000, "thorough": 200_000}
_QUICK_TREES: dict[str, dict[str, float]] = {
    "extra_trees": SMALL_FOREST,
    "random_forest": SMALL_FOREST | {"max_features": 0.15},
    "gradient_boosting": {"n_estimators": 60, "learning_rate": 0.15, "max_features": 0.2},
}
_MOST_LAG_COLUMNS = 100


@dataclass(frozen=True)
class Survey:
    task: ForecastTask
    spec: ModelSpec
    validation: int
    """The position at which validation starts. It runs to `test`."""
    test: int
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Those of TABLES that were made."""
    notes: list[str] = field(default_factory=list)


def survey_meter(
    meter: Meter,
    settings: Settings,
    spec: ModelSpec,
    only: Collection[str] = (),
    groups: Mapping[str, Sequence[str]] | None = None,
    progress: Progress = silent,
) -> Survey:
    """Run the analyses in `only`, or all that apply, holding out the last `settings.split.test` of the readings."""
    check_choice(spec, only)
    end = split_periods(meter, settings.split).test
    early = history_to_fit(meter.head(max(end, 1)), settings.forecast)
    survey = Survey(early.task, spec, validation_start(early, end), end)
    wanted = _applicable(survey, only, groups)
    tables, seed = survey.tables, settings.forecast.seed
    fitter = Fitter(settings.workers, settings.fit_seconds, progress)

    def fits(label: str, fitter: Fitter = fitter) -> FitAll:
        return partial(_run_and_note, fitter, label, survey.notes)

    if "stationarity" in wanted:
        progress("stationarity", 0, 1)
        tables["stationarity"] = adf(early.actual)
        progress("stationarity", 1, 1)
    if "lags" in wanted:
        progress("lags", 0, 1)
        day = early.task.day_steps
        longest_lag = min(max(7 * day + day // 6, 35), _LONGEST_PACF_LAG, max(end // 10, 1))
        tables["lags"] = pacf_table(early.actual, longest_lag)
        progress("lags", 1, 1)
    if "importances" in wanted:
        tables["importances"] = tree_importances(early, spec, end, fits("importances"), seed)
    if "elimination" in wanted:
        one_by_one = fits("feature elimination", replace(fitter, progress=silent))  # it shows its own progress
        tables["elimination"] = eliminate_features(early, spec, end, one_by_one, seed, progress=progress)
    if "windows" in wanted:
        tables["windows"] = window_sweep(early, spec, end, None, fits("window sweep"), seed)
    if "ablation" in wanted:
        tables["ablation"] = sensor_ablation(early, spec, end, groups, fits("ablation"), seed)
    if "learning" in wanted:
        tables["learning"] = learning_curve(early, spec, end, fit_all=fits("learning curve"), seed=seed)
    if "scores" in wanted:
        _score(survey, meter, early, fits("models to test"), seed)
    return survey


def sized_for(spec: ModelSpec, meter: Meter, preset: Preset) -> ModelSpec:
    """The model with every input, and small enough to fit some thirty times. Each sensor has lags of its own."""
    default = spec.with_defaults(1)
    window = default.window and min(default.window, max(4, _MOST_LAG_COLUMNS // (1 + meter.sensors.shape[1])))
    rows = min(_ROWS[preset], default.rows or _ROWS[preset])
    options = _QUICK_TREES.get(spec.name, {}) if preset == "quick" else {}
    return changed(spec, inputs=INPUT_GROUPS, window=window, rows=rows, options=options)


def check_choice(spec: ModelSpec, only: Collection[str]) -> None:
    """Refuse what cannot be run, whatever the meter."""
    if unknown := [name for name in only if name not in ANALYSES]:
        raise SettingsError(f"There is no analysis called {unknown[0]!r}. Choose from: {', '.join(ANALYSES)}.")
    if spec.name == "ga_ann":
        raise SettingsError("ga_ann evolves its own window and layers. Analyse mlp, the network that it tunes.")
    if spec.name == "evoload":
        raise SettingsError(
            "evoload's own model searches its window and inputs itself; `evoload forecast --report` shows how. "
            "Analyse a named model, such as extra_trees or ridge."
        )


def score_table(backtest: Backtest) -> pd.DataFrame:
    """Score each model of a backtest.

    Args:
        backtest: The models' forecasts, beside the baselines'.

    Returns:
        A row for each: every measure, and its Diebold-Mariano test against the best baseline, which `against` names.
    """
    best, rows = backtest.best_baseline, []
    for name, measures in backtest.all_scores().items():
        row = {"model": name, **measures}
        if name != best:
            test = backtest.significance(name, over=best)
            row |= {"against": best, "dm_statistic": test.statistic, "dm_p_value": test.p_value}
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.astype(dict.fromkeys(table.columns.drop(["model", "against"]), float))


def _applicable(survey: Survey, only: Collection[str], groups: Mapping[str, Sequence[str]] | None) -> set[str]:
    wanted, task = set(only or ANALYSES), survey.task
    if survey.spec.name == "arima" and wanted.intersection(_NEED_A_TABLE):
        reason = f"ARIMA has no window or inputs to choose, so it has no {', '.join(_NEED_A_TABLE)}."
        if only:
            raise SettingsError(f"{reason} Choose another model.")
        survey.notes.append(reason)
        wanted -= set(_NEED_A_TABLE)
    if groups or "ablation" in only:
        checked_groups(task, groups)
    elif "ablation" in wanted and not (task.known_ahead or task.sensors):
        survey.notes.append("There is no ablation, as there is no weather or sensor column. See --weather, --sensors.")
        wanted.remove("ablation")
    if task.known_ahead and wanted - {"stationarity", "lags"}:
        survey.notes.append("Recorded weather or schedules stand in for their forecasts, which flatters the scores.")
    return wanted


def _score(survey: Survey, meter: Meter, early: History, fit_all: FitAll, seed: int) -> None:
    """Test the model as given, and as the elimination and the sweep would have it."""
    spec, tables = survey.spec, survey.tables
    specs: dict[str, ModelSpec] = {spec.name: spec}
    if "elimination" in tables:
        best = tables["elimination"].query("best").iloc[0]
        if best["without"] != tuple(spec.without or ()):
            specs[f"{spec.name}, best {best['columns']} of its columns"] = changed(spec, without=best["without"])
    if "windows" in tables:
        window = int(tables["windows"].query("best")["window"].iloc[0])
        if window != spec.window:
            specs[f"{spec.name}, window {window}"] = changed(spec, window=window, lags=None)
    baselines = beside_baselines(*daily_windows(build_history(meter, early.task), survey.test, len(meter)), {})
    learners = [NamedLearner(early, each, seed, survey.test, refit=True) for each in specs.values()]
    outcomes = fit_all([FitJob(learner, baselines.windows) for learner in learners])
    forecasts = {name: succeeded(outcome).forecast for name, outcome in zip(specs, outcomes, strict=True)}
    backtest = replace(baselines, forecasts=forecasts | baselines.forecasts)
    tables["scores"] = score_table(backtest)
    for by in get_args(By):
        tables[f"scores_by_{by}"] = scores_by(backtest, by, pd.DatetimeIndex(meter.load.index))


def _run_and_note(fitter: Fitter, label: str, notes: list[str], jobs: list[FitJob]) -> list[Outcome]:
    """Note each failure, and the notes of the survey's first fit. Those of later fits would only repeat them."""
    is_first = not fitter.cache
    outcomes = fitter.run(jobs, label)
    if is_first and not isinstance(outcomes[0], Failure):
        notes += [note.replace("`model.rows`", "--preset") for note in outcomes[0].notes]
    notes += [f"A fit for the {label} failed: {each.reason}" for each in outcomes if isinstance(each, Failure)]
    return outcomes
