"""What the papers show of their data and their forecasts. None of it fits a model, or reaches a choice."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.analysis.analysis_charts import breakdown_chart, pacf_chart
from evoload.analysis.stationarity import adf, pacf_table
from evoload.analysis.studies.blocks import in_unit
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.study_page import Block, Figure, PageTable, Remark
from evoload.core.durations import DAY
from evoload.evaluation.breakdown import By, scores_by
from evoload.evaluation.metrics import rmse
from evoload.report.plots import READINGS, box_chart, heat_map_chart, lines_chart, scatter_chart

Forecasts = dict[str, np.ndarray]

_SHOWN_STEPS, _MOST_MODELS, _MOST_RESIDUALS = 150, 5, 500
_PERIOD_DAYS = (2, 14, 60, 120)


def _load(case: Case) -> pd.Series:
    return case.scale * case.meter.load.tz_convert(case.meter.timezone).tz_localize(None)


def _summary(case: Case, _: Forecasts) -> list[Block]:
    load = _load(case)
    low, middle, high = load.quantile([0.25, 0.5, 0.75])
    outliers = int(((load < low - 1.5 * (high - low)) | (load > high + 1.5 * (high - low))).sum())
    facts = {"readings": load.count(), "missing": int(load.isna().sum()), "least": load.min(), "median": middle}
    facts |= {"mean": load.mean(), "most": load.max(), "standard deviation": load.std(), "outliers": outliers}
    test = adf(load.to_numpy()[: case.split]).iloc[0]
    outcome = {True: "rejected", False: "not rejected", None: "not tested"}[test["stationary"]]
    row = {"statistic": test["statistic"], "5% critical value": test["critical_5pct"]}
    row |= {"p": f"{test['p_value']:.2g}", "unit root": outcome}
    rule = "An outlier lies over 1.5 interquartile ranges outside the quartiles. None is removed."
    read = case.site.meter
    columns = (
        read.load.to_frame("load, kW").join(read.sensors.reindex(read.load.index)).describe().T.drop(columns="count")
    )
    return [
        PageTable(f"The load, in {case.unit}", pd.DataFrame([facts]), rule),
        *[PageTable("Each column, at the file's own step", columns.reset_index(names="column"))] * (len(columns) > 1),
        PageTable("Augmented Dickey-Fuller test, before the test period", pd.DataFrame([row]), test["note"]),
    ]


def _daily(case: Case, _: Forecasts) -> list[Block]:
    means = _load(case).resample("D").mean().to_frame(READINGS)
    return [Figure("The mean load of each day", lines_chart(means, "", case.unit))]


def _heat_map(case: Case, _: Forecasts) -> list[Block]:
    if case.meter.step == DAY:
        return []
    load = _load(case)
    first = load.first_valid_index().normalize()
    month = load[(load.index >= first) & (load.index < first + 31 * DAY)]
    cells = month.groupby([month.index.hour, month.index.date]).mean().unstack()
    return [Figure("The first month, by hour and day", heat_map_chart(cells, case.unit))]


def _boxes(case: Case, _: Forecasts) -> list[Block]:
    load = _load(case)
    keys = {"year": load.index.year, "quarter": load.index.quarter, "kind of day": load.index.day_of_week >= 5}
    blocks: list[Block] = []
    for by, key in keys.items():
        names = {False: "weekday", True: "weekend"} if key.dtype == bool else {}
        groups = {names.get(value, str(value)): part.to_numpy() for value, part in load.groupby(key)}
        blocks.append(Figure(f"The load by {by}", box_chart(groups, by, case.unit)))
    return blocks


def _weather(case: Case, _: Forecasts) -> list[Block]:
    load, weather = case.scale * case.meter.load, case.meter.known_ahead
    if not len(weather.columns):
        return [Remark("There is no weather to set the load against. --weather adds a file of it.")]
    columns = {name: weather[name].reindex(load.index) for name in weather.columns[:3]}
    return [Figure(f"The load against {n}", scatter_chart(each, load, n, case.unit)) for n, each in columns.items()]


def _pacf(case: Case, _: Forecasts) -> list[Block]:
    table = pacf_table(case.naive.windows.history.actual[: case.split], case.task.pacf_lags)
    lags = ", ".join(map(str, table["lag"][table["chosen"]]))
    return [Figure("Partial autocorrelation, before the test period", pacf_chart(table), f"At least 0.1: {lags}.")]


def _leading(case: Case, forecasts: Forecasts) -> list[str]:
    """evoload, then the paper's models with the lowest errors."""
    names = [name for name in forecasts if name not in case.naive.forecasts]
    return sorted(names, key=lambda name: (name != "evoload", rmse(case.naive.actual, forecasts[name])))[:_MOST_MODELS]


def _start_of_test(case: Case, forecasts: Forecasts, steps: int) -> pd.DataFrame:
    scored = np.flatnonzero(np.isfinite(case.naive.actual))
    shown = slice(scored[0], scored[0] + steps)
    targets = case.naive.windows.targets.ravel()[shown]
    series = {name: forecasts[name] for name in _leading(case, forecasts)} | {READINGS: case.naive.actual}
    stamps = case.stamps[np.minimum(targets, len(case.stamps) - 1)].tz_convert(case.site.meter.timezone)
    return case.scale * pd.DataFrame({name: values.ravel()[shown] for name, values in series.items()}, stamps)


def _overlay(case: Case, forecasts: Forecasts) -> list[Block]:
    chart = lines_chart(_start_of_test(case, forecasts, _SHOWN_STEPS), case.site.meter.timezone, case.unit)
    return [Figure("Forecasts at the start of the test period", chart)]


def _residuals(case: Case, forecasts: Forecasts) -> list[Block]:
    table = _start_of_test(case, forecasts, _MOST_RESIDUALS)
    errors = table.drop(columns=READINGS).rsub(table[READINGS], axis=0)
    title, whole = f"reading less forecast, {case.unit}", case.naive.actual
    spread = {name: case.scale * (whole - forecasts[name]).ravel() for name in forecasts}
    return [
        Figure("Residuals at the start of the test period", lines_chart(errors, case.site.meter.timezone, title)),
        Figure("Residuals over the whole test period", box_chart(spread, "", title)),
    ]


def _periods(case: Case, forecasts: Forecasts) -> list[Block]:
    age = (case.origins - case.origins[0]) / (DAY // case.meter.step)
    spans = {f"first {days} days": age < days for days in _PERIOD_DAYS if days < age[-1]} | {"all": age >= 0}
    actual = case.naive.actual
    spans = {name: rows for name, rows in spans.items() if np.isfinite(actual[rows]).any()}
    table = [
        {"model": model} | {name: case.scale * rmse(actual[rows], each[rows]) for name, rows in spans.items()}
        for model, each in forecasts.items()
    ]
    return [PageTable(f"RMSE in {case.unit} over short and medium stretches of the test period", pd.DataFrame(table))]


def _by(by: By) -> Callable[[Case, Forecasts], list[Block]]:
    def draw(case: Case, forecasts: Forecasts) -> list[Block]:
        shown = {name: forecasts[name] for name in (*_leading(case, forecasts), "persistence")}
        table = in_unit(scores_by(replace(case.naive, forecasts=shown), by, case.stamps), case)
        chart = breakdown_chart(table, case.unit, case.meter.step, case.site.meter.timezone)
        return [Figure(f"Test error by {by}", chart)]

    return draw


OF_DATA = {"summary": _summary, "daily": _daily, "heat_map": _heat_map, "boxes": _boxes, "weather": _weather}
FIGURES: dict[str, Callable[[Case, Forecasts], list[Block]]] = {
    **OF_DATA,
    **{"pacf": _pacf, "overlay": _overlay, "residuals": _residuals, "periods": _periods},
    **{"season": _by("season"), "weekday": _by("weekday"), "lead": _by("lead")},
}
