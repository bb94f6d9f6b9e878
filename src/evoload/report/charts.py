"""The charts of a forecast and of the search that found its model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evoload.evaluation.quantiles import BANDS, LEVELS, NARROWEST, WIDEST
from evoload.features.columns import GROUPS
from evoload.meter.meter import Meter
from evoload.models.explanation import PRETRAINED
from evoload.report.plots import (
    BLUE,
    GREY,
    INK,
    READINGS,
    RED,
    SERIES,
    Chart,
    band,
    chart,
    line,
    over_time,
    times,
    values,
)
from evoload.report.tables import search_progress
from evoload.report.units import KW, Unit
from evoload.training.search.run import TITLES
from evoload.training.search.trials import SearchResult, Trial

_MOST_STEPS, _MOST_BARS = 1500, 168
_SYMBOLS = ("circle", "diamond", "square", "cross")


def forecast_chart(meter: Meter, forecast: pd.DataFrame, unit: Unit = KW) -> Chart:
    """The forecast and its bands, after the latest readings, unless those are so old as to squeeze it to a line."""
    traces = _forecast_traces(_coarser(forecast), meter.timezone, unit)
    if len(forecast) > 1:
        top = forecast.iloc[[forecast["forecast"].argmax()]]
        peak = line(times(top["timestamp"], meter.timezone), top["forecast"] / unit.kilowatts, "top of the curve", RED)
        traces.append(peak | {"marker": {"size": 10, "symbol": "diamond"}, "hoverinfo": "skip"})
    if forecast["timestamp"].iloc[0] - meter.end <= 8 * max(len(forecast), 7) * meter.step:
        known = meter.load.loc[: forecast["timestamp"].iloc[-1]]
        recent = known.tail(max(2 * len(forecast), 28)).rename("actual").rename_axis("timestamp").reset_index()
        traces.insert(0, _readings(_coarser(recent, 2 * _MOST_STEPS), meter.timezone, unit))
    return over_time(traces, meter.timezone, unit.name)


def total_chart(forecast: pd.DataFrame, timezone: str, unit: Unit = KW) -> Chart:
    """A fleet's total, which has no intervals where too little was tested."""
    return over_time(_forecast_traces(_coarser(forecast), timezone, unit), timezone, unit.name)


def backtest_chart(backtest: pd.DataFrame, timezone: str, unit: Unit = KW) -> Chart:
    """Past forecasts, one for each time, with the readings over them."""
    table = _coarser(backtest)
    return over_time([*_forecast_traces(table, timezone, unit), _readings(table, timezone, unit)], timezone, unit.name)


def effects_chart(explanation: pd.DataFrame, timezone: str, unit: Unit = KW) -> Chart | None:
    """None where a baseline or a named model served."""
    explanation = _coarser(explanation, _MOST_BARS)
    x = times(explanation["timestamp"], timezone)
    traces = [
        {"x": x, "y": values(explanation[group] / unit.kilowatts), "name": title, "marker": {"color": colour}}
        for colour, (group, title) in zip(
            (*SERIES, "#6a51a3"), (GROUPS | {PRETRAINED: "Chronos-2"}).items(), strict=True
        )
        if group in explanation and explanation[group].abs().max() > 1e-6 * explanation["forecast"].abs().max()
    ]
    figure = over_time([each | {"type": "bar"} for each in traces], timezone, f"{unit.name} above or below the usual")
    figure["layout"] |= {"barmode": "relative", "bargap": 0.15 if len(x) < 200 else 0, "showlegend": True}
    if len(x) == 1:
        figure["layout"] |= {"barmode": "group"}
        figure["layout"]["xaxis"]["type"] = "category"
    return figure if traces else None


def search_chart(searches: Sequence[SearchResult], unit: Unit = KW) -> Chart:
    """Each candidate, and the best so far, against the work spent."""
    traces: list[Chart] = []
    strategies = search_progress(searches).groupby("strategy", sort=False)
    for at, (strategy, rows) in enumerate(strategies):
        x, name = rows["steps"].tolist(), TITLES[strategy]
        tried = {"x": x, "y": values(rows["rmse"] / unit.kilowatts), "text": rows["network"].tolist(), "name": name}
        best = line(x, rows["best_rmse"] / unit.kilowatts, name, SERIES[at], shape="hv") | {"showlegend": False}
        traces += [tried | _marks(at) | {"legendgroup": name}, best | {"legendgroup": name}]
    figure = chart(traces, "training steps spent", f"validation RMSE, {unit.name}")
    figure["layout"]["showlegend"] = True
    return figure


def size_chart(searches: Sequence[SearchResult], of: str, unit: Unit = KW) -> Chart:
    """Error after the short trials, against the networks' `units` or their `window`."""
    traces = []
    for at, search in enumerate(searches):
        trials = [trial for trial in search.trials if not trial.long and trial.rmse is not None]
        x = [sum(t.architecture.units) if of == "units" else t.architecture.steps_read for t in trials]
        traces.append(_candidates(trials, TITLES[search.strategy], unit) | _marks(at) | {"x": x})
    title = "units, in all layers" if of == "units" else "window, steps"
    return chart(traces, title, f"validation RMSE, {unit.name}", rangemode="tozero")


def front_chart(search: SearchResult, unit: Unit = KW) -> Chart:
    """Error against cost after the short trials, with the networks that no cheaper one matched."""
    short = [trial for trial in search.trials if not trial.long]
    tried = _candidates(short, "candidates", unit) | {"mode": "markers", "marker": {"color": GREY}}
    front = _candidates(search.front, "the best at each cost", unit)
    front |= {"mode": "lines+markers", "line": {"color": BLUE, "shape": "hv"}}
    axis = {"type": "log", "tickformat": "~s", "minorloglabels": "complete"}
    return chart([tried, front], "multiply-adds for one forecast", f"validation RMSE, {unit.name}", **axis)


def _candidates(trials: Sequence[Trial], name: str, unit: Unit) -> Chart:
    errors = values(None if trial.rmse is None else trial.rmse / unit.kilowatts for trial in trials)
    texts = [trial.architecture.describe() for trial in trials]
    return {"x": [trial.cost for trial in trials], "y": errors, "text": texts, "name": name}


def _marks(at: int) -> Chart:
    return {"mode": "markers", "marker": {"color": SERIES[at], "symbol": _SYMBOLS[at], "opacity": 0.7, "size": 7}}


def _forecast_traces(table: pd.DataFrame, timezone: str, unit: Unit) -> list[Chart]:
    x, scaled = times(table["timestamp"], timezone), table[["forecast", *LEVELS]] / unit.kilowatts
    middle = line(x, scaled["forecast"], "forecast", BLUE, width=2.5 if len(x) < 100 else 1.6)
    low, high = BANDS[WIDEST]
    if scaled[low].isna().all():
        return [middle]
    if len(table) == 1:  # a band needs two points
        point = scaled.iloc[0]
        bar = {"array": [point[high] - point["forecast"]], "arrayminus": [point["forecast"] - point[low]]}
        return [middle | {"name": f"forecast, {WIDEST}% band", "error_y": bar, "marker": {"size": 10}}]
    shades = {WIDEST: 0.13, NARROWEST: 0.2}
    bands = [
        band(x, scaled[BANDS[pct][0]], scaled[BANDS[pct][1]], f"{pct}% band", shade) for pct, shade in shades.items()
    ]
    return [*(trace for each in bands for trace in each), middle]


def _readings(table: pd.DataFrame, timezone: str, unit: Unit) -> Chart:
    return line(times(table["timestamp"], timezone), table["actual"] / unit.kilowatts, READINGS, INK, width=1.2)


def _coarser(table: pd.DataFrame, most: int = _MOST_STEPS) -> pd.DataFrame:
    """A table of more than `most` rows, as the means of neighbouring ones."""
    if len(table) <= most:
        return table
    blocks = table.groupby(np.arange(len(table)) // -(-len(table) // most))
    return blocks.mean(numeric_only=True).assign(timestamp=blocks["timestamp"].first())
