"""A meter's tested forecasts. Its champion's carry them on, so that the total's interval follows live errors."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.baselines import BASELINES
from evoload.features.windows import Windows, whole_horizon
from evoload.meter.meter import Meter
from evoload.meter.quality import GOOD
from evoload.models.model import Model
from evoload.site.issuing import serves_without_weather
from evoload.site.monitoring.drift import WATCHED_DAYS
from evoload.site.monitoring.error_record import after_a_day

COLUMNS = ["origin", "timestamp", "forecast", "actual", *BASELINES]
MOST_ORIGINS = 2000
_LONGEST = 365 * DAY


def tested_forecasts(model: Model, meter: Meter, windows: Windows) -> pd.DataFrame:
    """`Model.point_forecasts` beside the baselines', up to the meter's end. Only sound readings are in `actual`."""
    actual = np.where(windows.history.flags.take(windows.targets, mode="clip") == GOOD, windows.actual, np.nan)
    naive = {name: baseline.predict(windows).ravel() for name, baseline in BASELINES.items()}
    table = model.point_forecasts(meter, windows).assign(actual=actual.ravel(), **naive)
    return table[table["timestamp"] < meter.end].reset_index(drop=True)


def forecasts_since(model: Model, meter: Meter, until: datetime) -> tuple[pd.DataFrame | None, datetime]:
    """Forecasts of readings that `model` never saw, to follow a test that ends at `until`; and where it then ends.

    Origins keep the test's rhythm, so meters that shared them still do, whenever each is renewed. Those whose
    horizon ran past `until` are made again, in full.
    """
    task = model.manifest.task
    stride = task.stride
    old_end = len(meter) - round((meter.end - until) / meter.step)
    end = len(meter) - (len(meter) - old_end) % stride
    watched = end - WATCHED_DAYS * task.day_steps
    first = max(max(old_end, watched) - task.horizon_steps + 1, meter.position(model.manifest.fitted_until))
    origins = after_a_day(np.arange(end - stride, first - 1, -stride)[::-1], meter, task.gap_steps)
    if end <= old_end or not len(origins):
        return None, until
    known, history = model.prepare(meter.head(end))
    windows = whole_horizon(history, origins, serves_without_weather(model, meter))
    return tested_forecasts(model, known, windows)[COLUMNS], known.end.to_pydatetime()


def beside_tested(model: Model, meter: Meter, tested: pd.DataFrame, name: str) -> Backtest | None:
    """The model's forecasts from the origins of `tested`, whose own go by `name`. None if under a day is scored."""
    meter, history = model.prepare(meter)
    origins, targets = (meter.load.index.get_indexer(tested[column]) for column in ("origin", "timestamp"))
    kept = (origins > history.task.gap_steps) & (targets >= origins) & (targets - origins < history.task.horizon_steps)
    if np.sum(history.flags[targets[kept]] == GOOD) < history.task.day_steps:
        return None
    starts, rows = np.unique(origins[kept], return_inverse=True)
    windows = whole_horizon(history, starts, serves_without_weather(model, meter))
    theirs = np.full(windows.leads.shape, np.nan)
    theirs[rows, (targets - origins)[kept]] = tested["forecast"].to_numpy()[kept]
    forecasts = {model.name: model.forecaster.predict(windows), name: np.nan_to_num(theirs)}
    backtest = beside_baselines(windows, history.flags == GOOD, forecasts)
    return replace(backtest, actual=np.where(np.isnan(theirs), np.nan, backtest.actual))


def extended(tested: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """The two as one, without the oldest origins. Where they overlap, `later` counts."""
    both = pd.concat([tested[tested["origin"] < later["origin"].min()], later]) if len(tested) else later
    origins = both["origin"].drop_duplicates().nlargest(MOST_ORIGINS)
    return both[both["origin"] >= max(origins.min(), origins.max() - _LONGEST)].reset_index(drop=True)
