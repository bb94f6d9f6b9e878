"""How much larger a forecast's errors should be than the model's record, given its own gap, leads and weather."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evoload.forecasting.model import Model
from evoload.meter.meter import Meter
from evoload.monitoring.error_record import ErrorDay, day_ends


def with_sizes(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Scored rows with the error to expect of each, `size`, and that at the usual gap with weather, `usual_size`."""
    task, own = model.manifest.frame, model.manifest.calibration
    offset = (rows["target"] - rows["origin"]).to_numpy(int)
    leads = offset + rows["gap"].fillna(task.gap_steps).to_numpy(int)
    is_usual = (leads >= task.leads[0]) & (leads <= task.leads[-1])
    size = np.where(is_usual, own.at_leads(leads), model.serving.late_calibration.at_leads(leads))
    usual = own.at_leads(task.leads.take(offset, mode="clip"))
    return rows.assign(size=size * np.where(rows["without_weather"], own.without_weather, 1), usual_size=usual)


def as_at_usual_gap(days: Sequence[ErrorDay], rows: pd.DataFrame, meter: Meter) -> list[ErrorDay]:
    """Each day's errors, shrunk by as much as its forecasts were expected to be worse. `rows` have their sizes."""
    squares = (rows[["size", "usual_size"]] ** 2).groupby(day_ends(rows, meter)).sum()
    shares = np.sqrt(squares["usual_size"] / squares["size"])

    def shrunk(day: ErrorDay) -> ErrorDay:
        share = float(shares[meter.position(day.end)])
        jitter = day.jitter and day.jitter * share
        return day.model_copy(update={"rmse": day.rmse * share, "bias": day.bias * share, "jitter": jitter})

    return list(map(shrunk, days))


def gap_factor(days: Sequence[ErrorDay], shrunk: Sequence[ErrorDay]) -> float:
    """Over the days in `shrunk`, how many times larger the true RMSE is."""
    true = {day.end: day.rmse for day in days}
    total = sum(day.rmse**2 for day in shrunk)
    return float(np.sqrt(sum(true[day.end] ** 2 for day in shrunk) / total)) if total else 1.0
