"""Past weather forecasts from Open-Meteo, as the deliveries that a site would have had."""

import math
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.config.feeds import SourceSettings
from evoload.core.durations import DAY, HOUR
from evoload.core.errors import EvoloadError
from evoload.feeds.secrets import hidden
from evoload.feeds.source import Fetch
from evoload.feeds.sources import open_meteo
from evoload.meter.weather_forecast import WeatherForecast

_PUBLISHED_AFTER = _EVERY = 6 * HOUR
_MOST_DAYS = 7


def is_open_meteo(settings: SourceSettings | None) -> bool:
    return settings is not None and settings.plain_kind == "open_meteo"


def fetch_issued(asked: Fetch, horizon: timedelta) -> tuple[pd.DataFrame, str | None]:
    """Open-Meteo's `as_issued` table, far enough ahead for a horizon; or an empty one, and why."""
    days = min(math.ceil((horizon + _PUBLISHED_AFTER + _EVERY) / DAY), _MOST_DAYS)
    try:
        return open_meteo.as_issued(asked, days), None
    except EvoloadError as error:
        why = hidden(str(error), asked.settings)
    return pd.DataFrame(), f"There are no past weather forecasts, so backtests use observed weather. {why}"


def as_deliveries(issued: pd.DataFrame, since: datetime, until: datetime) -> tuple[WeatherForecast, ...]:
    """One every six hours. Each has, for every later hour, the freshest value that had been published by then."""
    if issued.empty:
        return ()
    issued = issued.asfreq("h")
    names = list(dict.fromkeys(column.rpartition(":")[0] for column in issued))
    days = max(int(column.rpartition(":")[2]) for column in issued)
    ahead = np.arange((days * DAY - _PUBLISHED_AFTER) // HOUR + 1)
    day = np.ceil((ahead + _PUBLISHED_AFTER / HOUR) / 24).astype(int) - 1
    columns = [f"{name}:{number}" for number in range(1, days + 1) for name in names]
    values, deliveries = issued.reindex(columns=columns).to_numpy(float).reshape(len(issued), days, -1), []
    for at in range(0, len(issued), _EVERY // HOUR):
        if since <= issued.index[at] < until:
            rows = at + ahead[: len(issued) - at]
            table = pd.DataFrame(values[rows, day[: len(rows)]], issued.index[rows], names)
            deliveries.append(WeatherForecast(issued.index[at].to_pydatetime(), table))
    return tuple(deliveries)
