"""Putting newer readings and inputs on top of a meter, without reading its files again.

A meter that is to grow keeps all its inputs in `known_ahead`, as far as they reach. `split_inputs` finishes it.
"""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import FORECAST_REACH
from evoload.core.errors import UnreadableFileError
from evoload.meter.inputs import Input, aligned
from evoload.meter.meter import Meter
from evoload.meter.reading import limits

INPUTS_AHEAD = timedelta(days=732)
"""How far past its last reading a finished meter may have inputs: to the end of the furthest budget."""
_LONGEST_REACH = timedelta(days=3660)


def with_readings(meter: Meter, newer: Meter) -> Meter:
    """The meter with the readings of `newer` wherever that has one.

    Raises:
        UnreadableFileError: If the two are on different grids.
    """
    new = newer.load.dropna()
    ahead = max(0, round((newer.end - meter.end) / meter.step))
    grid = meter.grid(min(ahead, limits.INTERVALS))
    places = grid.searchsorted(new.index).clip(max=len(grid) - 1)
    if newer.step != meter.step or (grid[places] != new.index).any():
        raise UnreadableFileError("The readings do not fit the project's files. Add them with `evoload add FILE`.")
    load = np.append(meter.load.to_numpy(), np.full(len(grid) - len(meter), np.nan))
    load[places] = new.to_numpy()
    return replace(meter, load=pd.Series(load, grid, name="load_kw"))


def with_inputs(meter: Meter, inputs: list[Input], reach: timedelta | None = None) -> Meter:
    """The meter with these inputs over its own, on its grid, up to `reach` past its end. The later input wins."""
    if not inputs:
        return meter
    latest = max((each.times.max() for each in inputs if len(each.times)), default=0.0)
    beyond = min(timedelta(seconds=max(latest - meter.end.timestamp(), 0)) + FORECAST_REACH, reach or _LONGEST_REACH)
    grid = meter.grid(max(beyond // meter.step, len(meter.known_ahead) - len(meter)) + 1)
    edges, starts = grid.as_unit("s").asi8.astype(float), grid[:-1]
    columns = {name: values.reindex(starts).to_numpy() for name, values in meter.known_ahead.items()}
    for each in inputs:
        values = aligned(each, edges)
        columns[each.name] = np.where(np.isnan(values), columns.get(each.name, np.nan), values)
    return replace(meter, known_ahead=pd.DataFrame(columns, starts))


def check_room_for_inputs(meter: Meter, names: Collection[str]) -> None:
    """The reader's limit on the inputs of one file holds for all of a meter's deliveries together.

    Raises:
        UnreadableFileError: If these inputs would take the meter past it.
    """
    held = set(meter.known_ahead.columns)
    if (count := len(held.union(names))) > max(limits.INPUTS, len(held)):
        raise UnreadableFileError(
            f"This would give the meter {count:,} inputs, which is over the limit of {limits.INPUTS}. Send fewer "
            "columns, under the headings that earlier deliveries had."
        )


def split_inputs(meter: Meter, sensors: Collection[str]) -> Meter:
    """Part the inputs known only afterwards from those known ahead, and end each where it must."""
    if not len(meter.known_ahead.columns):
        return meter
    table = meter.known_ahead.reindex(
        meter.grid(np.clip(len(meter.known_ahead) - len(meter), 0, INPUTS_AHEAD // meter.step))
    )
    is_sensor = table.columns.isin(sensors)
    ahead = table.loc[:, ~is_sensor].dropna(axis=1, how="all")
    if len(ahead.columns):
        ahead = ahead.loc[: max(ahead.last_valid_index(), meter.load.index[-1])]
    measured = table.loc[:, is_sensor].iloc[: len(meter)] if is_sensor.any() else meter.sensors
    return replace(meter, known_ahead=ahead if len(ahead.columns) else pd.DataFrame(), sensors=measured)
