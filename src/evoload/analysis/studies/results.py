"""Scoring the rows of a case: the table of results.csv, and the panels that show it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evoload.analysis.fitting import Outcome
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.schema import MEASURES, MeasureName, Published, PublishedTable
from evoload.core.workers import Failure
from evoload.evaluation.metrics import all_scores
from evoload.evaluation.significance import diebold_mariano
from evoload.report.panels import Block, Panel
from evoload.report.summary import chance_text
from evoload.report.trust import CHANCE

Rows = dict[str, Outcome]
"""Each model's forecasts of the test period, or why there are none, by its label."""

_COLUMNS = (
    *("task", "model", "rmse", "mae", "cv_pct", "published_rmse", "unit", "site", "readings", "mape_pct", "mse", "r2"),
    *("nmbe_pct", "mase", "rmse_0_to_1", "validation_rmse", "dm_statistic", "dm_p_value", "rows_fitted", "settings"),
    *("note", "failure"),
)


def results_table(case: Case, rows: Rows, published: Published) -> pd.DataFrame:
    """Every row is scored on the same readings, in the case's unit, and tested against persistence."""
    unit, history = case.unit, case.load_history
    actual, persistence = unit.of(case.baselines.actual), unit.of(case.baselines.forecasts["persistence"])
    past = unit.of(history.actual[: case.split])
    past_range = float(np.nanmax(past) - np.nanmin(past)) if np.isfinite(past).any() else 0.0
    records = []
    for label, row in rows.items():
        record: dict[str, object] = {"model": label, "published_rmse": published.scores.get(label, {}).get("rmse")}
        if isinstance(row, Failure):
            records.append(record | {"settings": "", "note": "", "failure": row.reason})
            continue
        forecast = unit.of(row.forecast)
        scores = all_scores(actual, forecast, past, history.task.day_steps)
        record |= scores | {"readings": int(np.isfinite(actual).sum()), "validation_rmse": unit.of(row.validation_rmse)}
        record |= {"settings": row.description, "note": " ".join(row.notes), "rows_fitted": row.rows_used}
        record["rmse_0_to_1"] = (scores["rmse"] or 0.0) / past_range if past_range else None
        if label != "persistence":
            test = diebold_mariano(actual, forecast, persistence, int(case.baselines.windows.leads.max()) + 1)
            record |= {"dm_statistic": test.statistic, "dm_p_value": test.p_value}
        records.append(record | {"failure": ""})
    table = pd.DataFrame(records, columns=_COLUMNS).astype({"readings": "Int64", "rows_fitted": "Int64"})
    return table.assign(task=case.name, unit=unit.name, site=case.site.meter.name)


def score_blocks(
    case: Case, results: pd.DataFrame, measures: Sequence[MeasureName], published: Published
) -> list[Block]:
    """The scores beside the published ones, and each failure."""
    table = results[["model"]].copy()
    if case.task.horizon and not case.task.net_load:  # grid operators quote MAPE for their own forecasts
        measures = [*measures, "mape_pct"]
    for measure in measures:
        table[MEASURES[measure]] = results[measure].astype(float)
        theirs = {model: f"{found[measure]:g}" for model, found in published.scores.items() if measure in found}
        if set(theirs) & set(results["model"]):
            table[f"published {MEASURES[measure]}"] = results["model"].map(theirs)
    table["against persistence"] = [_verdict(row) for _, row in results.iterrows()]
    first, last = case.stamps[[case.baselines.windows.targets[0, 0], -1]].tz_convert(case.site.meter.timezone)
    caption = (
        f"Errors are in {case.unit.name}, on the same {int(np.isfinite(case.baselines.actual).sum()):,} values from "
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. The last column is the Diebold-Mariano test of squared errors."
    )
    failures = [f"{row.model} failed: {row.failure}" for row in results.itertuples() if row.failure]
    return [Panel(f"{case.name}: the test period", caption, table=table), *filter(None, [published.note]), *failures]


def model_blocks(results: pd.DataFrame, published: Published) -> list[Block]:
    """What each row was, and the paper's other tables."""
    fitted = results[(results["settings"] + results["note"]) != ""]
    columns = {"validation_rmse": "validation RMSE", "rows_fitted": "rows", "note": "notes"}
    table = fitted[["model", "settings", *columns]].rename(columns=columns)
    table.insert(3, "rank on validation", fitted["validation_rmse"].rank(method="min").astype("Int64"))
    blocks: list[Block] = [Panel("What was fitted", table=table.dropna(axis=1, how="all"))] if len(table) else []
    return blocks + [published_panel(each, f"Published: {each.title}") for each in published.tables]


def published_panel(table: PublishedTable, title: str, caption: str = "") -> Panel:
    """Its figures keep the digits that they were published with."""
    rows = [[f"{value:g}" if isinstance(value, float) else value for value in row] for row in table.rows]
    return Panel(title, caption, table=pd.DataFrame(rows, columns=table.columns, dtype=object))


def _verdict(row: pd.Series) -> str:
    if row["failure"]:
        return "failed"
    if pd.isna(row["dm_p_value"]):
        return ""
    direction = "better" if row["dm_statistic"] < 0 else "worse"
    return f"{direction if row['dm_p_value'] < CHANCE else 'even'}, {chance_text(row['dm_p_value'])}"
