"""A forecast as a value: a distribution for each interval, and where it came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from enum import Enum

import numpy as np
import pandas as pd

from evoload.evaluation.quantiles import column_of


class Caveat(Enum):
    """Why a forecast is less than the champion's usual one. Its value ends the label in the `model` column."""

    NONE = ""
    LAST_GOOD = " (last good)"
    """The model that served before, as the registry's champion is not to be had."""
    STALE_INPUT = " (stale input)"
    NO_PRETRAINED = " (without pretrained)"
    """The weights of the model's pretrained member are not on this machine."""
    FALLBACK = " (fallback)"
    """A naive forecast stands in for the model."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """The load to come, in kW. `Model.predict` and `Site.forecast` return one.

    Attributes:
        timestamps: The start of each interval, in UTC.
        mean: The forecast of each interval.
        quantiles: The load at each probability level, such as 0.95, for each interval.
        model: The name of what made it.
        readings_until: The end of the readings that it was made from.
        caveat: What, if anything, makes it less than usual.
        version: The model's version in a registry, if it has one.
        notes: What a reader of the figures should know.
    """

    timestamps: pd.DatetimeIndex
    mean: np.ndarray
    quantiles: Mapping[float, np.ndarray]
    model: str
    readings_until: pd.Timestamp
    caveat: Caveat = Caveat.NONE
    version: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def origin(self) -> pd.Timestamp:
        """The start of the first interval."""
        return self.timestamps[0]

    @property
    def gap(self) -> timedelta:
        """The time from the end of the readings to the origin."""
        return (self.origin - self.readings_until).to_pytimedelta()

    @property
    def label(self) -> str:
        """The model's name with any caveat, such as `evoload (last good)`."""
        return self.model + self.caveat.value

    def table(self) -> pd.DataFrame:
        """Lay the forecast out as a table.

        Returns:
            The columns `timestamp`, `forecast`, one for each quantile, and `model`. The notes are in `attrs["notes"]`.
        """
        quantiles = {column_of(level): values for level, values in self.quantiles.items()}
        table = pd.DataFrame({"timestamp": self.timestamps, "forecast": self.mean, **quantiles, "model": self.label})
        table.attrs["notes"] = list(self.notes)
        return table
