"""The rows of results.csv."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evoload.analysis.studies.case import Case
from evoload.analysis.studies.schema import Published
from evoload.core.config.models import ModelSpec
from evoload.evaluation.metrics import all_scores
from evoload.evaluation.significance import diebold_mariano

COLUMNS = (
    *("task", "model", "rmse", "mae", "cv_pct", "published_rmse", "unit", "site", "readings", "mape_pct", "mse", "r2"),
    *("nmbe_pct", "mase", "rmse_0_to_1", "validation_rmse", "dm_statistic", "dm_p_value", "rows_fitted", "settings"),
    *("note", "failure"),
)


@dataclass(frozen=True)
class ResultRow:
    """One model's forecasts of a task's test period, in kW, or why there are none."""

    label: str
    forecast: np.ndarray | None = None
    failure: str = ""
    spec: ModelSpec | None = None
    """As chosen, before the budget's limits."""
    settings: str = ""
    validation_rmse: float | None = None
    rows: int | None = None
    note: str = ""


class Truth(NamedTuple):
    """What a task's rows are measured against, in the unit of its scores."""

    actual: np.ndarray
    persistence: np.ndarray
    past: np.ndarray
    day_steps: int
    lead: int


def results_table(case: Case, rows: list[ResultRow], published: Published) -> pd.DataFrame:
    """Every row is scored on the same readings, in the case's unit, and tested against persistence."""
    scale, naive = case.scale, case.naive
    actual, held = scale * naive.actual, scale * naive.forecasts["persistence"]
    past = scale * naive.windows.history.actual[: case.split]
    shared = {"task": case.name, "unit": case.unit, "site": case.site.meter.name}
    truth = Truth(actual, held, past, naive.windows.history.task.day_steps, actual.shape[1])
    return scored_rows(rows, truth, shared, published, scale)


def scored_rows(
    rows: list[ResultRow], truth: Truth, shared: dict[str, str], published: Published, scale: float = 1.0
) -> pd.DataFrame:
    actual, held, past, day_steps, lead = truth
    span = float(np.nanmax(past) - np.nanmin(past)) if np.isfinite(past).any() else 0.0
    records = []
    for row in rows:
        record: dict[str, object] = {
            "model": row.label,
            "published_rmse": published.scores.get(row.label, {}).get("rmse"),
        }
        record |= {"settings": row.settings, "note": row.note, "failure": row.failure, "rows_fitted": row.rows}
        if row.forecast is not None:
            scores = all_scores(actual, scale * row.forecast, past, day_steps)
            record |= scores | {"readings": int(np.isfinite(actual).sum())}
            record["rmse_0_to_1"] = (scores["rmse"] or 0.0) / span if span else None
            record["validation_rmse"] = row.validation_rmse and scale * row.validation_rmse
            if row.label != "persistence":
                test = diebold_mariano(actual, scale * row.forecast, held, lead)
                record |= {"dm_statistic": test.statistic, "dm_p_value": test.p_value}
        records.append(shared | record)
    return pd.DataFrame(records, columns=COLUMNS).astype({"readings": "Int64", "rows_fitted": "Int64"})
