"""What has come for one meter of a fleet apart from its files: posted readings and weather, and the user's rulings."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.meter.inputs import Input
from evoload.meter.layers import INPUTS_AHEAD, split_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.withdrawals import Ruling, without_withdrawn
from evoload.site.stores.arrivals import LOAD, Arrivals, PostedReadings, PostedWeather


@dataclass(frozen=True, eq=False)
class Arrived:
    """It stands over what the files hold for the same times."""

    load: pd.Series | None = None
    weather: pd.DataFrame | None = None
    rulings: tuple[Ruling, ...] = ()

    @classmethod
    def kept_in(cls, file: Path) -> "Arrived":
        store = Arrivals(file)
        posts = store.posts()
        load = _latest([each.table for each in posts if isinstance(each, PostedReadings)])
        weather = _latest([each.table for each in posts if isinstance(each, PostedWeather)])
        return cls(None if load is None else load[LOAD], weather, tuple(store.rulings_after(0)))

    def stored(self, meter: Meter) -> Meter:
        """The meter of the files with all that was posted, whether or not that has been voided."""
        if self.load is None and self.weather is None:
            return meter
        sensors = list(meter.sensors.columns)
        if sensors:
            meter = replace(meter, known_ahead=pd.concat([meter.known_ahead, meter.sensors], axis=1, sort=True))
        if self.load is not None:
            grid = meter.grid(max((self.load.index[-1] - meter.end) // meter.step + 2, 0))
            load = self.load.reindex(grid).fillna(meter.load).rename("load_kw")
            meter = replace(meter, load=load.loc[: max(load.last_valid_index(), meter.load.index[-1])])
        if self.weather is not None:
            meter = with_inputs(meter, [Input.of(self.weather[name]) for name in self.weather], INPUTS_AHEAD)
        return split_inputs(meter, sensors)

    def on(self, meter: Meter, options: ReadingOptions) -> Meter:
        """The meter as it counts."""
        return without_withdrawn(self.stored(meter), options.model_copy(update={"void": ()}), self.rulings)


def _latest(tables: list[pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(tables).groupby(level=0).last() if tables else None
