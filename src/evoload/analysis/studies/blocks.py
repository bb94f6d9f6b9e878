"""Results and searches as parts of the page."""

import numpy as np
import pandas as pd

from evoload.analysis.analysis_charts import errors_times, window_chart
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.schema import MeasureName, Published, Search
from evoload.analysis.studies.study_page import Block, Figure, PageTable, Remark
from evoload.report.plots import scatter_chart

TITLES = {
    "rmse": "RMSE", "mae": "MAE", "cv_pct": "CV %", "mape_pct": "MAPE %", "mse": "MSE", "r2": "R²",
    "nmbe_pct": "NMBE %", "rmse_0_to_1": "RMSE, 0 to 1",
}  # fmt: skip
_LEVEL = 0.05


def in_unit(table: pd.DataFrame, case: Case) -> pd.DataFrame:
    """Errors in kW brought to the case's unit."""
    return errors_times(table, case.scale)


def search_blocks(label: str, search: Search, tried: pd.DataFrame, unit: str) -> list[Block]:
    genes, best = list(search.genes), tried["validation_rmse"].idxmin()
    choice = ", ".join(f"{name} {tried[name][best]:g}" for name in genes)
    caption = f"Of {len(tried)} tried, the lowest validation RMSE in {unit} came with {choice}."
    if search.strategy == "grid" and genes == ["window"]:
        return [
            Figure(f"{label}: the window sweep", window_chart(tried.assign(best=tried.index == best), unit), caption)
        ]
    if search.strategy == "grid" and len(genes) == 2:
        cells = tried.pivot_table("validation_rmse", genes[0], genes[1], dropna=False)
        cells = cells.rename(columns=lambda value: f"{genes[1]} {value:g}").reset_index()
        return [PageTable(f"{label}: the grid", cells, caption)]
    varied = [name for name in genes if tried[name].nunique() > 1] or genes[:1]
    y = tried["validation_rmse"]
    return [
        Figure(
            f"{label}: {name} against error", scatter_chart(tried[name], y, name, f"validation RMSE, {unit}"), caption
        )
        for name in varied
    ]


def score_blocks(
    case: Case, results: pd.DataFrame, measures: tuple[MeasureName, ...], published: Published
) -> list[Block]:
    """The scores beside the published ones, then what each row was."""
    table = results[["model"]].copy()
    for measure in dict.fromkeys((*measures, *(["mape_pct"] if case.task.horizon else []))):
        table[TITLES[measure]] = results[measure].astype(float)
        theirs = {model: f"{found[measure]:g}" for model, found in published.scores.items() if measure in found}
        if set(theirs) & set(results["model"]):
            table[f"published {TITLES[measure]}"] = results["model"].map(theirs)
    table["against persistence"] = [verdict(row) for row in results.to_dict("records")]
    first, last = case.stamps[[case.origins[0], -1]].tz_convert(case.site.meter.timezone)
    caption = (
        f"Errors are in {case.unit}, on the same {int(np.isfinite(case.naive.actual).sum()):,} values from "
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. The last column is the Diebold-Mariano test of squared errors."
    )
    blocks: list[Block] = [PageTable(f"{case.name}: the test period", table, caption)]
    blocks += [Remark(published.note)] if published.note else []
    failed = results[results["failure"] != ""]
    return blocks + [Remark(f"{row.model} failed: {row.failure}") for row in failed.itertuples()]


def verdict(row: dict[str, float]) -> str:
    if row["failure"]:
        return "failed"
    if pd.isna(p_value := row["dm_p_value"]):
        return ""
    outcome = "even" if p_value >= _LEVEL else "better" if row["dm_statistic"] < 0 else "worse"
    return f"{outcome}, p {'< 0.001' if p_value < 0.001 else f'= {p_value:.3f}'}"


def model_blocks(case: Case, results: pd.DataFrame, published: Published) -> list[Block]:
    fitted = results[(results["settings"] + results["note"]) != ""]
    columns = {"validation_rmse": "validation RMSE", "rows_fitted": "rows", "note": "notes"}
    table = fitted[["model", "settings", *columns]].rename(columns=columns)
    table.insert(3, "rank", fitted["validation_rmse"].astype(float).rank(method="min").astype("Int64"))
    blocks: list[Block] = [PageTable("What was fitted, and its rank on validation", table)] if len(table) else []
    for each in published.tables:
        rows = [[f"{value:g}" if isinstance(value, float) else value for value in row] for row in each.rows]
        blocks.append(PageTable(f"Published: {each.title}", pd.DataFrame(rows, columns=each.columns, dtype=object)))
    return blocks
