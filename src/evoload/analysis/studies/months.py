"""A month ahead. A meter's step is at most a day, so the months are laid out one to a step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.features.history import build_history
from evoload.features.windows import whole_horizon
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.model import Model

_FEWEST_DAYS = 14
_DAYS_LOOKED_BACK = 800


def monthly_means(days: Meter) -> tuple[Meter, pd.DatetimeIndex]:
    """The means as a meter whose own dates mean nothing, and the real start of each month."""
    months = days.load.tz_convert(days.timezone).resample("MS")
    means = months.mean().where(months.count() >= _FEWEST_DAYS)
    if means.isna().all():
        raise NotEnoughHistoryError(f"no month has {_FEWEST_DAYS} days of readings. Add more history.")
    means = means.loc[means.first_valid_index() : means.last_valid_index()]
    grid = make_grid(pd.Timestamp("2001-01-01", tz="UTC"), len(means), DAY, "UTC")
    meter = Meter(pd.Series(means.to_numpy(), grid, name="load_kw"), DAY, name=days.name, keep_faults=True)
    return meter, means.index.tz_convert("UTC")


def month_ahead(model: Model, days: Meter, start: pd.Timestamp) -> float:
    """The mean of a month's daily forecasts, each made from the readings before `start` and the forecasts since."""
    first = days.position(start)
    known = days.between(max(0, first - _DAYS_LOOKED_BACK), first)
    length = start.tz_convert(days.timezone).days_in_month
    for _ in range(length):
        windows = whole_horizon(build_history(known, model.manifest.task), np.array([len(known)]))
        values = np.append(known.load, model.forecaster.predict(windows)[0, 0])
        known = replace(known, load=pd.Series(values, known.grid(1), name="load_kw"))
    return float(known.load.iloc[-length:].mean())
