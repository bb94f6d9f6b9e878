"""Past weather forecasts from Open-Meteo, as the deliveries that a site would have had."""

from datetime import datetime

import numpy as np
import pandas as pd

from evoload.core.durations import DAY, HOUR
from evoload.meter.weather_forecast import WeatherForecast

PUBLISHED_AFTER = 6 * HOUR
"""How long after its start a run of a global weather model is published, at the most."""
DELIVERED_EVERY = 6 * HOUR


def as_deliveries(issued: pd.DataFrame, since: datetime, until: datetime) -> tuple[WeatherForecast, ...]:
    """One every six hours. Each has, for every later hour, the freshest value that had been published by then."""
    if issued.empty:
        return ()
    issued = issued.asfreq("h")
    names = list(dict.fromkeys(column.rpartition(":")[0] for column in issued))
    days = max(int(column.rpartition(":")[2]) for column in issued)
    ahead = np.arange((days * DAY - PUBLISHED_AFTER) // HOUR + 1)
    day = np.ceil((ahead + PUBLISHED_AFTER / HOUR) / 24).astype(int) - 1
    columns = [f"{name}:{number}" for number in range(1, days + 1) for name in names]
    values = issued.reindex(columns=columns).to_numpy(float).reshape(len(issued), days, -1)
    deliveries = []
    for at in range(0, len(issued), DELIVERED_EVERY // HOUR):
        if since <= issued.index[at] < until:
            rows = at + ahead[: len(issued) - at]
            table = pd.DataFrame(values[rows, day[: len(rows)]], issued.index[rows], names)
            deliveries.append(WeatherForecast(issued.index[at].to_pydatetime(), table))
    return tuple(deliveries)
