"""How much larger a forecast's errors should be than the model's record, given its own gap, leads and weather."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.site.monitoring.error_record import ErrorDay, day_ends, record_from
from evoload.site.monitoring.thresholds import SHORT_DAYS, Breach

_NOTABLE = 1.02


def with_sizes(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Scored rows with the error to expect of each, `size`, and that at the usual gap with weather, `usual_size`."""
    task, own = model.manifest.task, model.manifest.calibration
    offset = (rows["target"] - rows["origin"]).to_numpy(int)
    leads = offset + rows["gap"].fillna(task.gap_steps).to_numpy(int)
    size = np.where(task.is_usual(leads), own.at_leads(leads), model.serving.late_calibration.at_leads(leads))
    usual = own.at_leads(task.leads.take(offset, mode="clip"))
    return rows.assign(size=size * np.where(rows["without_weather"], own.without_weather, 1), usual_size=usual)


@dataclass(frozen=True)
class Scored:
    """Scored rows with their sizes, and their errors by day."""

    rows: pd.DataFrame
    days: Sequence[ErrorDay]
    shrunk: Sequence[ErrorDay]
    """The same days, with errors smaller by as much as their forecasts were expected to be worse than usual."""
    day_steps: int

    @classmethod
    def of(cls, rows: pd.DataFrame, meter: Meter) -> "Scored":
        days = record_from(rows, meter).days
        squares = (rows[["size", "usual_size"]] ** 2).groupby(day_ends(rows, meter)).sum()
        shares = np.sqrt(squares["usual_size"] / squares["size"])
        return cls(
            rows, days, [_scaled(day, float(shares[meter.position(day.end)])) for day in days], DAY // meter.step
        )

    def factor(self, breach: Breach | None = None) -> float:
        """How many times larger the true RMSE is than the shrunk one: over a breach's days, or over all."""
        true, shrunk = {day.end: day.rmse for day in self.days}, breach.days if breach else self.shrunk
        total = sum(day.rmse**2 for day in shrunk)
        return float(np.sqrt(sum(true[day.end] ** 2 for day in shrunk) / total)) if total else 1.0

    def is_unusual(self, breach: Breach | None = None) -> bool:
        """Whether the forecasts had a longer gap than the model's usual one, or lacked weather."""
        return self.factor(breach) >= _NOTABLE

    def fallback_share(self, lately: bool = False) -> float:
        rows = self.rows
        if lately:
            rows = rows[rows["target"] > rows["target"].max() - SHORT_DAYS * self.day_steps]
        return float(rows["fallback"].mean()) if len(rows) else 0.0


def _scaled(day: ErrorDay, share: float) -> ErrorDay:
    jitter = day.jitter and day.jitter * share
    return day.model_copy(update={"rmse": day.rmse * share, "bias": day.bias * share, "jitter": jitter})
