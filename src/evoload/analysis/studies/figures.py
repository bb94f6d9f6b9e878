"""What the papers show of their data and their forecasts. None of it fits a model, or affects a choice."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from evoload.analysis.findings import finding
from evoload.analysis.stationarity import adf, pacf_table
from evoload.analysis.studies.case import Case
from evoload.core.durations import DAY
from evoload.evaluation.breakdown import By, scores_by
from evoload.evaluation.metrics import rmse
from evoload.report.error_charts import breakdown_chart
from evoload.report.panels import Block, Panel
from evoload.report.plots import READINGS, box_chart, heat_map_chart, lines_chart, scatter_chart

Forecasts = dict[str, np.ndarray]

# As much as a chart can show and still be read.
_MOST_MODELS = 5
_OVERLAY_STEPS = 150
_RESIDUAL_STEPS = 500
_PERIOD_DAYS = (2, 14, 60, 120)
"""Bouktif and others' short and medium terms."""


def _load(case: Case) -> pd.Series:
    return case.unit.of(case.meter.load.tz_convert(case.meter.timezone))


def _summary(case: Case) -> list[Block]:
    load = _load(case)
    low, middle, high = load.quantile([0.25, 0.5, 0.75])
    outliers = int(((load < low - 1.5 * (high - low)) | (load > high + 1.5 * (high - low))).sum())
    facts = {"readings": load.count(), "missing": int(load.isna().sum()), "least": load.min(), "median": middle}
    facts |= {"mean": load.mean(), "most": load.max(), "standard deviation": load.std(), "outliers": outliers}
    rule = "An outlier lies over 1.5 interquartile ranges outside the quartiles. None is removed."
    blocks: list[Block] = [Panel(f"The load, in {case.unit.name}", rule, table=pd.DataFrame([facts]))]
    if not (read := case.site.meter).sensors.empty:
        columns = read.load.to_frame("load, kW").join(read.sensors).describe().T.drop(columns="count")
        blocks.append(Panel("Each column, at the file's own step", table=columns.reset_index(names="column")))
    test = finding("stationarity", adf(load.to_numpy()[: case.split]), case.unit)
    return [*blocks, replace(test, title="Augmented Dickey-Fuller test, before the test period")]


def _daily(case: Case) -> list[Block]:
    means = _load(case).resample("D").mean().to_frame(READINGS)
    return [Panel("The mean load of each day", chart=lines_chart(means, case.meter.timezone, case.unit.name))]


def _heat_map(case: Case) -> list[Block]:
    if case.meter.step == DAY:
        return []
    load = _load(case).tz_localize(None)
    month = load[load.index < load.first_valid_index().normalize() + 31 * DAY]
    return [Panel("The first month, by hour and day", chart=heat_map_chart(month, case.meter.step, case.unit.name))]


def _boxes(case: Case) -> list[Block]:
    load = _load(case)
    kinds = np.where(load.index.day_of_week >= 5, "weekend", "weekday")
    blocks: list[Block] = []
    for by, keys in {"year": load.index.year, "quarter": load.index.quarter, "kind of day": kinds}.items():
        groups = {str(key): part.to_numpy() for key, part in load.groupby(keys)}
        blocks.append(Panel(f"The load by {by}", chart=box_chart(groups, by, case.unit.name)))
    return blocks


def _weather(case: Case) -> list[Block]:
    load, weather = _load(case), case.meter.known_ahead.reindex(case.meter.load.index)
    charts = {name: scatter_chart(weather[name], load, name, case.unit.name) for name in weather.columns[:3]}
    blocks: list[Block] = [Panel(f"The load against {name}", chart=chart) for name, chart in charts.items()]
    return blocks or ["There is no weather to set the load against. --weather adds a file of it."]


def _pacf(case: Case, _: Forecasts) -> list[Block]:
    table = pacf_table(case.load_history.actual[: case.split], case.task.pacf_lags)
    lags = ", ".join(map(str, table["lag"][table["chosen"]]))
    chart = finding("lags", table, case.unit).chart
    return [Panel("Partial autocorrelation, before the test period", f"At least 0.1: {lags}.", chart)]


def _leading(case: Case, forecasts: Forecasts) -> Forecasts:
    """evoload, then the paper's models with the lowest errors."""
    names = [name for name in forecasts if name not in case.baselines.forecasts]
    names.sort(key=lambda name: (name != "evoload", rmse(case.baselines.actual, forecasts[name])))
    return {name: forecasts[name] for name in names[:_MOST_MODELS]}


def _start_of_test(case: Case, forecasts: Forecasts, steps: int) -> pd.DataFrame:
    first = int(np.isfinite(case.baselines.actual).argmax())
    shown = slice(first, first + steps)
    targets = np.minimum(case.baselines.windows.targets.ravel()[shown], len(case.stamps) - 1)
    series = _leading(case, forecasts) | {READINGS: case.baselines.actual}
    return case.unit.of(
        pd.DataFrame({name: each.ravel()[shown] for name, each in series.items()}, case.stamps[targets])
    )


def _overlay(case: Case, forecasts: Forecasts) -> list[Block]:
    chart = lines_chart(_start_of_test(case, forecasts, _OVERLAY_STEPS), case.site.meter.timezone, case.unit.name)
    return [Panel("Forecasts at the start of the test period", chart=chart)]


def _residuals(case: Case, forecasts: Forecasts) -> list[Block]:
    table = _start_of_test(case, forecasts, _RESIDUAL_STEPS)
    errors = table.drop(columns=READINGS).rsub(table[READINGS], axis=0)
    title = f"reading less forecast, {case.unit.name}"
    spread = {name: case.unit.of(case.baselines.actual - forecast).ravel() for name, forecast in forecasts.items()}
    return [
        Panel("Residuals at the start of the test period", chart=lines_chart(errors, case.site.meter.timezone, title)),
        Panel("Residuals over the whole test period", chart=box_chart(spread, "", title)),
    ]


def _periods(case: Case, forecasts: Forecasts) -> list[Block]:
    age_days = (case.origins - case.origins[0]) / (DAY // case.meter.step)
    spans = {f"first {days} days": age_days < days for days in _PERIOD_DAYS if days < age_days[-1]}
    actual, table = case.baselines.actual, pd.DataFrame({"model": list(forecasts)})
    for name, rows in (spans | {"all": age_days >= 0}).items():
        if np.isfinite(actual[rows]).any():
            table[name] = [case.unit.of(rmse(actual[rows], each[rows])) for each in forecasts.values()]
    return [Panel(f"RMSE in {case.unit.name} over short and medium stretches of the test period", table=table)]


def _errors_by(by: By, case: Case, forecasts: Forecasts) -> list[Block]:
    shown = _leading(case, forecasts) | {"persistence": forecasts["persistence"]}
    table = scores_by(replace(case.baselines, forecasts=shown), by, case.stamps)
    return [Panel(f"Test error by {by}", chart=breakdown_chart(table, case.meter.step, case.unit))]


DATA_FIGURES = {"summary": _summary, "daily": _daily, "heat_map": _heat_map, "boxes": _boxes, "weather": _weather}
TASK_FIGURES: dict[str, Callable[[Case, Forecasts], list[Block]]] = {
    "pacf": _pacf,
    "overlay": _overlay,
    "residuals": _residuals,
    "periods": _periods,
    "season": partial(_errors_by, "season"),
    "weekday": partial(_errors_by, "weekday"),
    "lead": partial(_errors_by, "lead"),
}
