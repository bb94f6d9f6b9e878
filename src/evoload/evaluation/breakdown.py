"""A backtest's scores by season, weekday, hour or lead time."""

import math
from typing import Literal, get_args

import numpy as np
import pandas as pd

from evoload.core.errors import SettingsError
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.metrics import all_scores
from evoload.features.calendar import WEEKDAYS
from evoload.features.regions import is_southern

By = Literal["season", "weekday", "hour", "lead"]

SEASONS = ("winter", "spring", "summer", "autumn")
_MEASURES = ("rmse", "mae", "cv_pct", "mape_pct", "nmbe_pct")


def scores_by(backtest: Backtest, by: By, index: pd.DatetimeIndex, most_leads: int | None = None) -> pd.DataFrame:
    """Score a backtest by group. Groups follow the site's clock, and lead 1 is the first step of a forecast.

    Args:
        backtest: The forecasts and their readings.
        by: `season`, `weekday`, `hour` or `lead`.
        index: The meter's stamps.
        most_leads: If there are more leads, neighbouring ones are scored together, under the last of them.

    Returns:
        A row for each group and model: `by`, model, readings, rmse, mae, cv_pct, mape_pct, nmbe_pct.

    Raises:
        SettingsError: If `by` is none of those.
    """
    if by not in get_args(By):
        raise SettingsError(f"Scores cannot be split by {by!r}. Choose from: {', '.join(get_args(By))}.")
    windows, used = backtest.windows, ~np.isnan(backtest.actual)
    zone = windows.history.task.timezone
    local = index[windows.targets[used]].tz_convert(zone)
    if by == "season":
        groups = season_of(local, zone)
    elif by == "lead":
        groups = windows.leads[used] - windows.history.task.gap_steps + 1
        width = math.ceil(groups.max() / most_leads) if most_leads else 1
        groups = np.minimum(np.ceil(groups / width) * width, groups.max()).astype(int)
    else:
        groups = np.asarray(local.hour if by == "hour" else local.day_of_week)
    labels = {"season": SEASONS, "weekday": WEEKDAYS}.get(by)
    actual, forecasts = backtest.actual[used], {name: each[used] for name, each in backtest.forecasts.items()}
    rows = []
    for group, at in sorted(pd.Series(groups).groupby(groups).indices.items()):
        for name, forecast in forecasts.items():
            found = all_scores(actual[at], forecast[at])
            rows.append((labels[group] if labels else int(group), name, len(at), *(found[key] for key in _MEASURES)))
    return pd.DataFrame(rows, columns=[by, "model", "readings", *_MEASURES]).astype(dict.fromkeys(_MEASURES, float))


def season_of(stamps: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Indices into SEASONS. Winter is December to February, or June to August south of the equator."""
    return (np.asarray(stamps.tz_convert(timezone).month) % 12 // 3 + 2 * is_southern(timezone)) % 4
