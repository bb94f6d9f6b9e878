"""All the analyses on one meter. Only the last of them is given the test period."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np
import pandas as pd

from evoload.analysis.ablation import checked_groups, sensor_ablation
from evoload.analysis.curves import learning_curve
from evoload.analysis.fitting import changed, in_workers, validation_start
from evoload.analysis.selection import eliminate_features, tree_importances
from evoload.analysis.stationarity import adf, pacf_table
from evoload.analysis.windows import window_sweep
from evoload.core.config.models import INPUT_GROUPS, ModelSpec
from evoload.core.config.presets import Preset
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, succeeded
from evoload.evaluation.backtest import Backtest, run_backtest
from evoload.evaluation.breakdown import By, scores_by
from evoload.features.history import History, build_history, history_to_fit
from evoload.features.splits import split_periods
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter
from evoload.models.named.job import FitAll, NamedFit, NamedLearner

ANALYSES = ("stationarity", "lags", "importances", "elimination", "windows", "ablation", "learning", "scores")
TABLES = (*ANALYSES, *(f"scores_by_{by}" for by in get_args(By)))

_NEED_A_TABLE = ("importances", "elimination", "windows", "ablation")
_LONGEST_LAG = 1500
_ROWS = {"quick": 10_000, "standard": 50_000, "thorough": 200_000}
_FOREST = {"n_estimators": 30, "max_features": 0.33}
_QUICK_TREES: dict[str, dict[str, float]] = {
    "extra_trees": _FOREST,
    "random_forest": _FOREST | {"max_features": 0.15},
    "gradient_boosting": {"n_estimators": 60, "learning_rate": 0.15, "max_features": 0.2},
}
_MOST_LAG_COLUMNS = 100


@dataclass(frozen=True)
class Survey:
    task: ForecastTask
    """The forecasting task: step, horizon, calendar and inputs."""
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
    early, seed = history_to_fit(meter.head(max(end, 1)), settings.forecast), settings.forecast.seed
    survey = Survey(early.task, spec, validation_start(early, end), end)
    wanted, tables, fits = _applicable(survey, only, groups), survey.tables, _Fits(settings, progress, survey.notes)
    if "stationarity" in wanted:
        progress("stationarity", 0, 1)
        tables["stationarity"] = adf(early.actual)
        progress("stationarity", 1, 1)
    if "lags" in wanted:
        progress("lags", 0, 1)
        day = early.task.day_steps
        tables["lags"] = pacf_table(early.actual, min(max(7 * day + day // 6, 35), _LONGEST_LAG, max(end // 10, 1)))
        progress("lags", 1, 1)
    if "importances" in wanted:
        tables["importances"] = tree_importances(early, spec, end, fits.shown_as("importances"), seed)
    if "elimination" in wanted:
        one_by_one = fits.shown_as("feature elimination", quietly=True)
        tables["elimination"] = eliminate_features(early, spec, end, one_by_one, seed, progress=progress)
    if "windows" in wanted:
        tables["windows"] = window_sweep(early, spec, end, None, fits.shown_as("window sweep"), seed)
    if "ablation" in wanted:
        tables["ablation"] = sensor_ablation(early, spec, end, groups, fits.shown_as("ablation"), seed)
    if "learning" in wanted:
        tables["learning"] = learning_curve(early, spec, end, fit_all=fits.shown_as("learning curve"), seed=seed)
    if "scores" in wanted:
        _score(survey, meter, early, fits.shown_as("models to test"), seed)
    return survey


def sized_for(spec: ModelSpec, meter: Meter, preset: Preset) -> ModelSpec:
    """The model with every input, and small enough to fit some thirty times. Each sensor has lags of its own."""
    usual = spec.with_defaults(1)
    window = usual.window and min(usual.window, max(4, _MOST_LAG_COLUMNS // (1 + meter.sensors.shape[1])))
    rows = min(_ROWS[preset], usual.rows or _ROWS[preset])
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


def backtest_fits(history: History, fits: Mapping[str, NamedFit], start: int) -> Backtest:
    """Forecast from `start` to the last reading with each fit, under the given names."""
    naive = run_backtest(history, [], start, len(history))
    forecasts: dict[str, np.ndarray] = {name: fit.forecaster.predict(naive.windows) for name, fit in fits.items()}
    return Backtest(naive.windows, naive.actual, forecasts | naive.forecasts)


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
    outcomes = fit_all([NamedLearner(early, each, seed, survey.test, refit=True) for each in specs.values()])
    fits = dict(zip(specs, map(succeeded, outcomes), strict=True))
    backtest = backtest_fits(build_history(meter, early.task), fits, survey.test)
    tables["scores"] = score_table(backtest)
    for by in get_args(By):
        tables[f"scores_by_{by}"] = scores_by(backtest, by, pd.DatetimeIndex(meter.load.index))


@dataclass
class _Fits:
    """Runs jobs in workers, each once, and passes on their failures and what the model as given has to say."""

    settings: Settings
    progress: Progress
    notes: list[str]
    done: dict[object, NamedFit | Failure] = field(default_factory=dict)

    def shown_as(self, label: str, quietly: bool = False) -> FitAll:
        def fit_all(jobs: list[NamedLearner]) -> list[NamedFit | Failure]:
            keys = [(j.spec, j.end, j.refit, None if j.allowed is None else int(np.sum(j.allowed))) for j in jobs]
            new = {key: job for key, job in zip(keys, jobs, strict=True) if key not in self.done}
            run = in_workers(
                self.settings.workers, self.settings.fit_seconds, silent if quietly else self.progress, label
            )
            for key, outcome in zip(new, run(list(new.values())) if new else [], strict=True):
                if isinstance(outcome, Failure):
                    self.notes.append(f"A fit for the {label} failed: {outcome.reason}")
                elif not self.done:
                    self.notes.extend(note.replace("`model.rows`", "--preset") for note in outcome.notes)
                self.done[key] = outcome
            return [self.done[key] for key in keys]

        return fit_all
