"""A meter at a coarser step."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.meter.grid import LEAST_COVERED, make_grid, on_clock
from evoload.meter.meter import Meter


def coarser(meter: Meter, step: timedelta) -> Meter:
    """Means over `step`, on the site's clock. As in the reader, readings must cover most of an interval.

    Where the meter takes every reading as real, one reading is enough, so that no hard interval leaves the score.
    """
    if step == meter.step:
        return meter
    wall = meter.start.tz_convert(meter.timezone).tz_localize(None)
    start = on_clock(wall.normalize(), meter.timezone) if step == DAY else meter.start - (wall - wall.floor(step))
    grid = make_grid(start, (meter.end - start) // step + 2, step, meter.timezone)
    grid = grid[grid <= meter.load.index[-1]]
    bins = grid.searchsorted(meter.load.index, side="right") - 1

    def means(values: pd.Series, least: float = 1) -> pd.Series:
        present = values.reindex(meter.load.index).to_numpy()
        known = ~np.isnan(present)
        counts = np.bincount(bins[known], minlength=len(grid))
        sums = np.bincount(bins[known], present[known], len(grid))
        return pd.Series(sums / np.where(counts >= least, counts, np.nan), grid, name=values.name)

    ahead, sensors = (
        pd.DataFrame({name: means(table[name]) for name in table}) for table in (meter.known_ahead, meter.sensors)
    )
    load = means(meter.load, 1 if meter.keep_faults else LEAST_COVERED * (step / meter.step))
    return replace(meter, load=load, step=step, known_ahead=ahead, sensors=sensors)
