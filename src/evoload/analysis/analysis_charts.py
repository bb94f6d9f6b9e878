"""Charts of the tables that `evoload.analysis` and `scores_by` make. Errors are drawn as given, labelled `unit`."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR
from evoload.evaluation.baselines import BASELINES
from evoload.report.plots import BLUE, GREY, INK, ORANGE, SERIES, Chart, bars_chart, chart, label, line, values


def errors_times(table: pd.DataFrame, factor: float) -> pd.DataFrame:
    """Errors in kW brought to another unit. A failed fit has none."""
    errors = [name for name in table if name in ("rmse", "mae") or name.endswith("_rmse")]
    return table.assign(**{name: factor * table[name].replace(np.inf, np.nan) for name in errors})


def importances_chart(table: pd.DataFrame, most: int = 15) -> Chart:
    top = table.head(most)
    return bars_chart(top["column"], 100 * top["importance"], BLUE, "share of the error removed, %")


def elimination_chart(table: pd.DataFrame, unit: str = "kW") -> Chart:
    return _errors_against(table, "columns", "columns kept", unit)


def window_chart(table: pd.DataFrame, unit: str = "kW") -> Chart:
    return _errors_against(table, "window", "window, steps", unit)


def learning_chart(table: pd.DataFrame, unit: str = "kW") -> Chart:
    figure = _errors_against(table, "days", "days of history fitted on", unit)
    figure["data"].append(_marked(table["days"], table["fit_rmse"], "on the rows fitted", ORANGE))
    return figure


def pacf_chart(table: pd.DataFrame, threshold: float = 0.1) -> Chart:
    traces = [
        {"x": rows["lag"].tolist(), "y": values(rows["pacf"]), "name": name, "type": "bar", "marker": {"color": hue}}
        for name, hue, rows in (("chosen", BLUE, table[table["chosen"]]), ("others", GREY, table[~table["chosen"]]))
        if len(rows)
    ]
    figure = chart(traces, "lag, steps", "partial autocorrelation")
    rule = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": INK, "width": 1, "dash": "dot"}}
    figure["layout"] |= {"barmode": "overlay", "shapes": [rule | {"y0": y, "y1": y} for y in (-threshold, threshold)]}
    return figure


def ablation_chart(table: pd.DataFrame) -> Chart:
    """Grey bars are changes that could be chance."""
    rows = table.iloc[1:]
    colours = [BLUE if p_value < 0.05 else GREY for p_value in rows["p_value"]]
    return bars_chart(rows["left_out"], rows["change_pct"], colours, "change in validation RMSE, %")


def breakdown_chart(table: pd.DataFrame, unit: str, step: timedelta, timezone: str) -> Chart:
    """Each model's RMSE over the groups in the first column: bars for seasons, and lines for the rest."""
    by = table.columns[0]
    groups, title = table[by], {"hour": f"hour of the day ({timezone})"}.get(by, "")
    if by == "lead":
        groups, title = (groups, "steps ahead") if step >= DAY else (groups * (step / HOUR), "hours ahead")
    elif by == "weekday":
        groups = groups.str[:3]
    traces = []
    for at, (model, rows) in enumerate(table.groupby("model", sort=False)):
        x, colour = groups[rows.index], SERIES[at % len(SERIES)]
        x = values(x) if by == "lead" else x.tolist()
        if by == "season" or len(rows) == 1:
            bars = {"type": "bar", "marker": {"color": colour}}
            traces.append({"x": x, "y": values(rows["rmse"]), "name": label(model)} | bars)
        else:
            traces.append(line(x, rows["rmse"], model, colour, width=1.2 if model in BASELINES else 2.5))
    figure = chart(traces, title, f"RMSE, {unit}")
    figure["layout"]["yaxis"]["rangemode"] = "tozero"
    return figure


def _errors_against(table: pd.DataFrame, x: str, title: str, unit: str) -> Chart:
    traces = [_marked(table[x], table["validation_rmse"], "on validation", BLUE)]
    if "baseline_rmse" in table:
        name = f"best baseline ({table['baseline'].iloc[0]})"
        traces.append(line(values(table[x]), table["baseline_rmse"], name, GREY, dash="dash"))
    if "best" in table:
        best = table[table["best"]]
        ring = {"color": ORANGE, "size": 15, "symbol": "circle-open", "line": {"width": 3}}
        traces.append(_marked(best[x], best["validation_rmse"], "best", ORANGE) | {"mode": "markers", "marker": ring})
    wide = table[x].max() > 30 * table[x].min() and len(table) <= 16
    axis: dict[str, Any] = {"type": "log", "tickvals": values(table[x].round(1))} if wide else {}
    return chart(traces, title, f"RMSE, {unit}", **axis)


def _marked(x: pd.Series, y: pd.Series, name: str, colour: str) -> Chart:
    return line(values(x), y, name, colour) | {"mode": "lines+markers"}
