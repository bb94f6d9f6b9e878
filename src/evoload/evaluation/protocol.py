"""What can be scored: a point forecaster, or a whole model as it serves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from evoload.features.history import History
from evoload.features.windows import Windows
from evoload.meter.meter import Meter


class Forecaster(Protocol):
    """Gives one figure for each interval: a baseline, the blend, a named model or the long-range model."""

    @property
    def name(self) -> str:
        """What stands in the `model` column, and in tables of scores."""

    def predict(self, windows: Windows) -> np.ndarray:
        """kW for each origin and lead, from what was known before each origin."""


@dataclass(frozen=True)
class Served:
    """What users would have been given from some origins. Loads are in kW, with the shape (origins, leads)."""

    forecast: np.ndarray
    quantiles: Mapping[str, np.ndarray]
    """By their columns, such as `q05`."""
    labels: np.ndarray
    """For each origin, the text of the `model` column."""

    def table(self, meter: Meter, windows: Windows) -> pd.DataFrame:
        """A row for each origin and lead, up to the meter's end. `origin` is the first timestamp of its forecast."""
        inside = windows.targets < len(meter)
        rows, targets = np.nonzero(inside)[0], windows.targets[inside]
        return pd.DataFrame(
            {
                "timestamp": meter.load.index[targets],
                "forecast": self.forecast[inside],
                **{column: values[inside] for column, values in self.quantiles.items()},
                "model": self.labels[rows],
                "origin": meter.load.index[windows.starts[rows]],
                "actual": meter.load.to_numpy()[targets],
            }
        )


class Servable(Protocol):
    """The part of `Model` that a backtest needs."""

    def prepare(self, meter: Meter) -> tuple[Meter, History]: ...

    def serve(self, meter: Meter, windows: Windows, levels: Mapping[str, float] | None = None) -> Served: ...
