"""Clipping inputs that lie far outside the values that a model was fitted on, where its forecast is unfounded."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from evoload.meter.meter import Meter

Ranges = Mapping[str, tuple[float, float]]


def input_ranges(meter: Meter) -> dict[str, tuple[float, float]]:
    """The lowest and highest value of each input beside the readings."""
    columns = (*meter.known_ahead.iloc[: len(meter)].items(), *meter.sensors.items())
    return {str(name): (float(values.min()), float(values.max())) for name, values in columns if values.count()}


def within_reach(meter: Meter, ranges: Ranges) -> Meter:
    """Clip each input to its range, widened on both sides by its own width: 10 to 20 allows 0 to 30."""

    def held(table: pd.DataFrame) -> pd.DataFrame:
        limits = {name: (2 * low - high, 2 * high - low) for name, (low, high) in ranges.items() if name in table}
        far = {
            name: pair for name, pair in limits.items() if table[name].min() < pair[0] or table[name].max() > pair[1]
        }
        return table.assign(**{name: table[name].clip(*pair) for name, pair in far.items()}) if far else table

    ahead, sensors = held(meter.known_ahead), held(meter.sensors)
    if ahead is meter.known_ahead and sensors is meter.sensors:
        return meter
    runs = tuple(replace(each, table=held(each.table)) for each in meter.weather_forecasts)
    return replace(meter, known_ahead=ahead, sensors=sensors, weather_forecasts=runs)
