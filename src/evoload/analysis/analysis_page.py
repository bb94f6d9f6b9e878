"""The page and the CSV files of `evoload analyse`, and its findings in words."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from evoload.analysis import analysis_charts as charts
from evoload.analysis.survey import Survey
from evoload.core.durations import format_horizon
from evoload.core.wording import counted, number
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.verdict import against_text
from evoload.meter.meter import Meter
from evoload.meter.text import to_csv
from evoload.report.page import MEANINGS
from evoload.report.plots import Chart
from evoload.report.summary import against_best_baseline, chance_text
from evoload.report.templating import render
from evoload.report.units import Unit

_MOST_NAMED = 12


def render_analysis(meter: Meter, survey: Survey) -> str:
    unit, rows = Unit.fitting(meter.load), {name: _records(table) for name, table in survey.tables.items()}
    edges = meter.load.index[[0, survey.validation, survey.test, -1]].tz_convert(meter.timezone)
    return render(
        "analysis.html",
        meter=meter,
        unit=unit,
        model=survey.spec.name,
        horizon=format_horizon(survey.task.horizon),
        dates=list(edges),
        notes=list(dict.fromkeys(survey.notes)),
        findings=findings(survey),
        rows=rows,
        scores={row["model"]: row for row in rows.get("scores", [])},
        meanings=MEANINGS,
        figures=_figures(meter, survey, unit),
    )


def csv_files(survey: Survey) -> dict[str, str]:
    """Each table's file name and text. Lists of names are joined by semicolons."""
    return {
        f"{name}.csv": to_csv(table.map(lambda cell: "; ".join(cell) if isinstance(cell, tuple) else cell))
        for name, table in survey.tables.items()
    }


def findings(survey: Survey) -> dict[str, str]:
    """A sentence for each analysis that was run."""
    return {name: _FINDINGS[name](table) for name, table in survey.tables.items() if name in _FINDINGS}


def _figures(meter: Meter, survey: Survey, unit: Unit) -> dict[str, Chart]:
    figures = {}
    for name, table in survey.tables.items():
        table = charts.errors_times(table, 1 / unit.kilowatts)
        if name in _CHARTS:
            figures[name] = _CHARTS[name](table)
        elif name in _CHARTS_OF_ERRORS:
            figures[name] = _CHARTS_OF_ERRORS[name](table, unit.name)
        elif name.startswith("scores_by_") and table.iloc[:, 0].nunique() > 1:
            shown = table[table["model"].isin([survey.spec.name, *BASELINES])]
            figures[name] = charts.breakdown_chart(shown, unit.name, meter.step, meter.timezone)
    return figures


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _stationarity(table: pd.DataFrame) -> str:
    row = _records(table)[0]
    if row["p_value"] is None:
        return str(row["note"])
    verdict = "keeps returning to its level" if row["stationary"] else "may wander like a random walk"
    return f"The load {verdict} (ADF statistic {row['statistic']:.2f}, {chance_text(row['p_value'])}). {row['note']}"


def _lags(table: pd.DataFrame) -> str:
    lags = table.loc[table["chosen"], "lag"].astype(str).tolist()
    more = f" and {len(lags) - 2 * _MOST_NAMED} more" * (len(lags) > 2 * _MOST_NAMED)
    listed = ", ".join(lags[: 2 * _MOST_NAMED]) or "none"
    return f"Of lags 1 to {len(table)}, those with a partial autocorrelation of 0.1 or more in size: {listed}{more}."


def _importances(table: pd.DataFrame) -> str:
    top = table[table["importance"] > 0].head(3)
    named = ", ".join(f"{name} ({share:.0%})" for name, share in zip(top["column"], top["importance"], strict=True))
    return f"The trees lean most on {named}." if named else "The trees found no column worth a split."


def _elimination(table: pd.DataFrame) -> str:
    best, whole = table[table["best"]].iloc[0], table.iloc[-1]
    if best["columns"] == whole["columns"]:
        return f"No smaller set did better than all {whole['columns']} columns."
    return f"With {best['columns']} of {whole['columns']} columns, validation RMSE is {_gain(best, whole)} that of all."


def _windows(table: pd.DataFrame) -> str:
    best, worst = table[table["best"]].iloc[0], table.loc[table["validation_rmse"].idxmax()]
    window = counted(int(best["window"]), "step")
    return f"The best window is {window}: its validation RMSE is {_gain(best, worst)} that of the worst."


def _ablation(table: pd.DataFrame) -> str:
    needed = table[(table["change_pct"] > 0) & (table["p_value"] < 0.05)].sort_values("change_pct", ascending=False)
    named = ", ".join(f"{row.left_out} (+{row.change_pct:.1f}%)" for row in needed.head(_MOST_NAMED).itertuples())
    return f"The error rises by more than chance without: {named}." if named else "No group helps by more than chance."


def _learning(table: pd.DataFrame) -> str:
    scored = table.dropna(subset="validation_rmse")
    if len(scored) < 2:
        return "The history is too short to compare a part of it with the whole."
    least, most = scored.iloc[0], scored.iloc[-1]
    days = [f"{row['days']:,.0f}" if row["days"] >= 10 else number(row["days"]) for row in (most, least)]
    return f"With {days[0]} days of history, validation RMSE is {_gain(most, least)} that with {days[1]} days."


def _scores(table: pd.DataFrame) -> str:
    rows = {row["model"]: row for row in _records(table)}
    name = table["model"].iloc[0]
    return f"{name} on the test period: {against_best_baseline(rows, name)}; {chance_text(rows[name]['dm_p_value'])}."


def _gain(row: pd.Series, other: pd.Series) -> str:
    return against_text(1 - row["validation_rmse"] / other["validation_rmse"] if other["validation_rmse"] else 0.0)


_CHARTS: dict[str, Callable[[pd.DataFrame], Chart]] = {
    "lags": charts.pacf_chart,
    "importances": charts.importances_chart,
    "ablation": charts.ablation_chart,
}
_CHARTS_OF_ERRORS: dict[str, Callable[[pd.DataFrame, str], Chart]] = {
    "elimination": charts.elimination_chart,
    "windows": charts.window_chart,
    "learning": charts.learning_chart,
}
_FINDINGS: dict[str, Callable[[pd.DataFrame], str]] = {
    "stationarity": _stationarity,
    "lags": _lags,
    "importances": _importances,
    "elimination": _elimination,
    "windows": _windows,
    "ablation": _ablation,
    "learning": _learning,
    "scores": _scores,
}
