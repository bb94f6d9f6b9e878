"""Telling one corrupted day from the first day of a change.

Both spoil the forecasts of the days after, which take that day as an input. Only after a corrupted day do those
forecasts come right once the day is blanked.
"""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.evaluation.metrics import rmse
from evoload.meter.meter import Meter
from evoload.meter.quality import find_flags
from evoload.models.model import Model
from evoload.site.monitoring.error_record import reconstruct_forecasts, scored_rows
from evoload.site.monitoring.thresholds import SHORT_DAYS, Thresholds


@dataclass(frozen=True)
class OutlierDay:
    """The 24 hours with the largest errors, and the readings and forecasts without them."""

    start: pd.Timestamp
    blanked: Meter
    rows: pd.DataFrame
    """The scored rows of forecasts made again, from `blanked`."""


def find_outlier_day(model: Model, meter: Meter, rows: pd.DataFrame, least_rmse: float) -> OutlierDay | None:
    """The worst 24 hours of the scored `rows`, if their RMSE is over `least_rmse`."""
    if rows.empty:
        return None
    day, first = DAY // meter.step, int(rows["target"].min())
    squares = ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["target"]).mean()
    sums = squares.reindex(range(first, len(meter)), fill_value=0.0).rolling(day, min_periods=1).sum()
    if sums.max() <= day * least_rmse**2:
        return None
    # The forecasts that repeat a bad day can err more than its first hours did, so it begins at the first large error.
    end = int(sums.idxmax()) + 1
    near = squares.loc[end - day - day // 2 : end - 1]
    start = min(int((near > least_rmse**2).idxmax()), max(end - day, first))
    load = meter.load.copy()
    load.iloc[start:end] = np.nan
    blanked = replace(meter, load=load)
    again = reconstruct_forecasts(model, blanked, load.index[first], meter.end)
    return OutlierDay(load.index[start], blanked, scored_rows(blanked, again, find_flags(blanked)))


def without_outlier_day(model: Model, meter: Meter, start: datetime, limits: Thresholds) -> Meter:
    """The meter with its worst day since `start` blanked, if the errors of the days after show it to stand alone."""
    rows = scored_rows(meter, reconstruct_forecasts(model, meter, start, meter.end), find_flags(meter))
    outlier = find_outlier_day(model, meter, rows, limits.outlier)
    if outlier is None:
        return meter
    first = meter.position(outlier.start)
    after = outlier.rows[outlier.rows["target"].between(first, first + SHORT_DAYS * (DAY // meter.step))]
    calm = after.empty or rmse(after["actual"].to_numpy(), after["forecast"].to_numpy()) <= limits.rmse[SHORT_DAYS]
    return outlier.blanked if calm else meter
