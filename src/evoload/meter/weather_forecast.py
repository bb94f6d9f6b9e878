"""A delivery of weather with the time at which it came, so that a backtest can use what was known."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.meter.inputs import Input, aligned

_MOST_RUNS = 10_000


@dataclass(frozen=True, eq=False)
class WeatherForecast:
    """One of `Meter.weather_forecasts`. Observations that came later may be given in the same way.

    Attributes:
        arrived: When it came, with an offset.
        table: A column for each input, named as in the meter's `known_ahead`, and indexed by times with an offset.
    """

    arrived: datetime
    table: pd.DataFrame

    @cached_property
    def _aligned(self) -> dict[tuple[object, ...], tuple[np.ndarray, np.ndarray]]:
        return {}

    def on_grid(self, name: str, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Align one input on a grid's `edges`, in seconds. Returns the positions that have a value, and the values.

        The result is kept, since a site lays its meter out again and again.
        """
        if name not in self.table or self.table.empty:
            return np.zeros(0, int), np.zeros(0)
        ends = self.table.index.min().timestamp(), self.table.index.max().timestamp() + 86_400
        first, last = np.clip(np.searchsorted(edges, ends, side="right") - 1, 0, len(edges) - 1)
        if (key := (name, edges[first], edges[last], last - first)) not in self._aligned:
            source = Input.of(self.table[name])
            values = aligned(source, edges[first : last + 1]) if last > first else np.zeros(0)
            self._aligned[key] = np.flatnonzero(~np.isnan(values)), values[~np.isnan(values)]
        offsets, values = self._aligned[key]
        return first + offsets, values


def forecasts_among(inputs: list[Input]) -> tuple[WeatherForecast, ...]:
    """The latest runs of the inputs whose files give their times of issue."""
    runs: dict[str, pd.Series] = {}
    for each in inputs:
        if each.runs is not None:
            runs[each.name] = each.runs.combine_first(runs[each.name]) if each.name in runs else each.runs
    if not runs:
        return ()
    table = pd.DataFrame(runs).sort_index()
    table = table.loc[table.index.unique(0)[-_MOST_RUNS:][0] :]
    return tuple(WeatherForecast(issued, rows.droplevel(0)) for issued, rows in table.groupby(level=0))
