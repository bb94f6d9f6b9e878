"""Each analysis's table as a panel: a chart, and a caption that says what was found. Surveys and studies share them."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from evoload.core.wording import counted, number
from evoload.evaluation.metrics import gain_over
from evoload.evaluation.verdict import against_text
from evoload.report import plots
from evoload.report.panels import Panel
from evoload.report.plots import BLUE, GREY, INK, ORANGE, Chart
from evoload.report.summary import against_best_baseline, chance_text, p_number
from evoload.report.trust import CHANCE
from evoload.report.units import Unit

_MOST_LAGS_NAMED = 24
_MOST_GROUPS_NAMED = 12
_MOST_BARS = 15


def finding(name: str, table: pd.DataFrame, unit: Unit) -> Panel:
    """`name` is one of `survey.ANALYSES`, and `table` is what that analysis gave."""
    return _FINDINGS[name](table, unit)


def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows, with None for what is missing."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _stationarity(table: pd.DataFrame, unit: Unit) -> Panel:
    (row,) = records(table)
    if row["p_value"] is None:
        return Panel("Stationarity", row["note"])
    verdict = "keeps returning to its level" if row["stationary"] else "may wander like a random walk"
    statistic = f"ADF statistic {row['statistic']:.2f}, 5% critical value {row['critical_5pct']:.2f}"
    return Panel("Stationarity", f"The load {verdict} ({statistic}, {chance_text(row['p_value'])}). {row['note']}")


def _lags(table: pd.DataFrame, unit: Unit) -> Panel:
    chosen, others = table[table["chosen"]], table[~table["chosen"]]
    lags = ", ".join(map(str, chosen["lag"][:_MOST_LAGS_NAMED])) or "none"
    if len(chosen) > _MOST_LAGS_NAMED:
        lags += f" and {len(chosen) - _MOST_LAGS_NAMED} more"
    kinds = (("chosen", BLUE, chosen), ("others", GREY, others))
    traces = [plots.bars(rows["lag"], rows["pacf"], name, colour) for name, colour, rows in kinds if len(rows)]
    chart = plots.chart(traces, "lag, steps", "partial autocorrelation")
    chart["layout"] |= {"barmode": "overlay", "shapes": [plots.level(y, INK) for y in (-0.1, 0.1)]}
    said = f"Of lags 1 to {len(table)}, those with a partial autocorrelation of 0.1 or more in size: {lags}."
    return Panel("Lags", said, chart)


def _importances(table: pd.DataFrame, unit: Unit) -> Panel:
    top = table.head(_MOST_BARS)
    chart = plots.bars_chart(top["column"], 100 * top["importance"], BLUE, "share of the error removed, %")
    named = ", ".join(f"{row.column} ({row.importance:.0%})" for row in top.head(3).itertuples() if row.importance > 0)
    said = f"The trees lean most on {named}." if named else "The trees found no column worth a split."
    return Panel("Importances", said, chart)


def _elimination(table: pd.DataFrame, unit: Unit) -> Panel:
    best, whole = table[table["best"]].iloc[0], table.iloc[-1]
    said = f"With {best['columns']} of {whole['columns']} columns, validation RMSE is {_gain(best, whole)} that of all."
    if best["columns"] == whole["columns"]:
        said = f"No smaller set did better than all {whole['columns']} columns."
    return Panel("Feature elimination", said, _errors_against(table, "columns", "columns kept", unit))


def _windows(table: pd.DataFrame, unit: Unit) -> Panel:
    best, worst = table[table["best"]].iloc[0], table.loc[table["validation_rmse"].idxmax()]
    window = counted(int(best["window"]), "step")
    said = f"The best window is {window}: its validation RMSE is {_gain(best, worst)} that of the worst."
    return Panel("Window", said, _errors_against(table, "window", "window, steps", unit))


def _ablation(table: pd.DataFrame, unit: Unit) -> Panel:
    changes = table.iloc[1:]
    is_real = changes["p_value"] < CHANCE
    needed = changes[is_real & (changes["change_pct"] > 0)].nlargest(_MOST_GROUPS_NAMED, "change_pct")
    named = ", ".join(f"{row.left_out} (+{row.change_pct:.1f}%)" for row in needed.itertuples())
    said = f"The error rises by more than chance without: {named}." if named else "No group helps by more than chance."
    colours = [BLUE if real else GREY for real in is_real]
    chart = plots.bars_chart(changes["left_out"], changes["change_pct"], colours, "change in validation RMSE, %")
    rows = []
    for row in records(table):
        columns = ", ".join(row["columns"])
        rows.append((row["left_out"], columns, row["validation_rmse"], row["change_pct"], p_number(row["p_value"])))
    rows.append((f"best baseline ({table['baseline'][0]})", "", table["baseline_rmse"][0], None, ""))
    error = f"validation RMSE, {unit.name}"
    shown = pd.DataFrame(rows, columns=["left out", "columns", error, "change, %", "p"])
    return Panel("Weather and sensors", said, chart, shown.assign(**{error: unit.of(shown[error])}))


def _learning(table: pd.DataFrame, unit: Unit) -> Panel:
    chart = _errors_against(table, "days", "days of history fitted on", unit)
    days = plots.values(table["days"])
    chart["data"].append(plots.marked_line(days, unit.of(table["fit_rmse"]), "on the rows fitted", ORANGE))
    scored = table.dropna(subset="validation_rmse")
    said = "The history is too short to compare a part of it with the whole."
    if len(scored) > 1:
        least, most = scored.iloc[0], scored.iloc[-1]
        long, short = (f"{row['days']:,.0f}" if row["days"] >= 10 else number(row["days"]) for row in (most, least))
        said = f"With {long} days of history, validation RMSE is {_gain(most, least)} that with {short} days."
    return Panel("Learning curve", said, chart)


def _scores(table: pd.DataFrame, unit: Unit) -> Panel:
    rows = {row["model"]: row for row in records(table)}
    name = table["model"].iloc[0]
    chance = chance_text(rows[name]["dm_p_value"])
    return Panel("Scores", f"{name} on the test period: {against_best_baseline(rows, name)}; {chance}.")


def _gain(row: pd.Series, other: pd.Series) -> str:
    return against_text(gain_over(row["validation_rmse"], other["validation_rmse"]))


def _errors_against(table: pd.DataFrame, column: str, title: str, unit: Unit) -> Chart:
    """The validation error against one column, beside the best baseline's, with a ring around any best row."""
    x, errors = plots.values(table[column]), unit.of(table["validation_rmse"])
    baseline = f"best baseline ({table['baseline'].iloc[0]})"
    traces = [
        plots.marked_line(x, errors, "on validation", BLUE),
        plots.line(x, unit.of(table["baseline_rmse"]), baseline, GREY, dash="dash"),
    ]
    if "best" in table:
        ring = {"color": ORANGE, "size": 15, "symbol": "circle-open", "line": {"width": 3}}
        best = plots.line(plots.values(table[column][table["best"]]), errors[table["best"]], "best", ORANGE)
        traces.append(best | {"marker": ring})
    is_wide = table[column].max() > 30 * table[column].min() and len(table) <= 16
    axis = {"type": "log", "tickvals": plots.values(table[column].round(1))} if is_wide else {}
    return plots.chart(traces, title, f"RMSE, {unit.name}", **axis)


_FINDINGS: dict[str, Callable[[pd.DataFrame, Unit], Panel]] = {
    "stationarity": _stationarity,
    "lags": _lags,
    "importances": _importances,
    "elimination": _elimination,
    "windows": _windows,
    "ablation": _ablation,
    "learning": _learning,
    "scores": _scores,
}
