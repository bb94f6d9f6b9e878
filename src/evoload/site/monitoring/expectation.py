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
"""Errors that are expected to be this many times the usual ones are worth a mention."""


def with_expected_errors(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    """Add the error to expect of each row, `size`, and what that is at the usual gap with weather, `usual_size`."""
    task, own = model.manifest.task, model.manifest.calibration
    offset = (rows["target"] - rows["origin"]).to_numpy(int)
    leads = offset + rows["gap"].fillna(task.gap_steps).to_numpy(int)
    size = model.manifest.error_at(leads)
    usual = own.at_leads(task.leads.take(offset, mode="clip"))
    return rows.assign(size=size * np.where(rows["without_weather"], own.without_weather, 1), usual_size=usual)


@dataclass(frozen=True)
class Scored:
    """Scored rows with the error to expect of each, and their errors by day."""

    rows: pd.DataFrame
    days: Sequence[ErrorDay]
    as_usual: Sequence[ErrorDay]
    """The same days' errors, scaled down to what they would have been at the usual gap and with weather."""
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
        """How many times larger the true RMSE is than that of `as_usual`: over a breach's days, or over all."""
        true = {day.end: day.rmse for day in self.days}
        as_usual = breach.days if breach else self.as_usual
        total = sum(day.rmse**2 for day in as_usual)
        return float(np.sqrt(sum(true[day.end] ** 2 for day in as_usual) / total)) if total else 1.0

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
