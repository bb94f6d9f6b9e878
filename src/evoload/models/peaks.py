"""The highest reading and the energy of each day, from paths that the load may take."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from evoload.core.errors import SettingsError
from evoload.evaluation.quantiles import column_of
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.period import local

if TYPE_CHECKING:
    from evoload.models.forecast import Forecast

Per = Literal["day", "month", "horizon"]
PEAK_LEVELS = (0.1, 0.5, 0.9)


def check_peak_request(limit: float | None, per: str) -> None:
    if per not in get_args(Per):
        raise SettingsError(f"per must be day, month or horizon, not {str(per)[:40]!r}.")
    if limit is not None and not (isinstance(limit, Real) and np.isfinite(limit)):
        raise SettingsError(f"The limit must be a number of kW, not {str(limit)[:40]!r}.")


def peaks_of(made: "Forecast", limit: float | None, per: Per) -> pd.DataFrame:
    """A row for each period that a forecast touches, over its own intervals only."""
    stamps, clock = made.timestamps, made.timestamps.tz_convert(made.timezone)
    periods = {"day": clock.date, "month": clock.year * 12 + clock.month, "horizon": np.zeros(len(clock))}[per]
    firsts = np.unique(periods, return_index=True)[1]
    edges = stamps.append(make_grid(stamps[-1], 2, made.step, made.timezone)[1:])
    rows = [
        {"date": clock[first].date(), "start": edges[first], "end": edges[end]} | peak_of(made, first, end, limit)
        for first, end in zip(firsts, [*firsts[1:], len(stamps)], strict=True)
    ]
    return pd.DataFrame(rows)


def peak_of(made: "Forecast", first: int, end: int, limit: float | None = None) -> dict[str, Any]:
    """The figures of a row, for the forecast's intervals from `first` up to `end`."""
    paths, hours = made.distribution.usual_paths[first:end], made.hours[first:end]
    highest, energy = paths.max(axis=0), float(hours @ made.mean[first:end])
    low, median, high = np.quantile(hours @ paths, PEAK_LEVELS)
    return (
        dict(zip(map(column_of, PEAK_LEVELS), np.quantile(highest, PEAK_LEVELS), strict=True))
        | {"time": made.timestamps[first + np.bincount(paths.argmax(axis=0)).argmax()]}
        | {"probability": np.nan if limit is None else float(np.mean(highest > limit))}
        # As for an interval, the 80% band is widened where it would not hold the forecast.
        | {"energy": energy, "energy_q10": min(low, energy), "energy_q50": median, "energy_q90": max(high, energy)}
    )


def peak_trouble(table: pd.DataFrame, limit: float, least: float, meter: Meter) -> str | None:
    """A sentence, if the limit is at least that likely to be passed on one of the days."""
    if (row := table.loc[table["probability"].idxmax()])["probability"] < least:
        return None
    return (
        f"The load passes the limit of {limit:g} kW on {row['date']} with a probability of {row['probability']:.0%}. "
        f"Its peak is likely to be {row['q10']:.4g} to {row['q90']:.4g} kW, at about {local(row['time'], meter)}."
    )
