"""A forecast as a value: one joint distribution, and where it came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd

from evoload.core.errors import SettingsError
from evoload.evaluation.quantiles import checked_levels
from evoload.meter.grid import interval_hours
from evoload.models.distribution.knots import quantiles_of
from evoload.models.distribution.paths import Distribution
from evoload.models.peaks import Per, check_peak_request, peaks_of
from evoload.models.prediction import Caveat

MOST_PATHS = 100_000
_MOST_NUMBERS = 36_000_000
"""Paths times intervals: 1,000 paths of the longest horizon. Drawing that many takes about 2 GB."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """The load to come, in kW, as one joint distribution. `Model.predict` and `Site.forecast` return one.

    The table, the quantiles, the paths, the peak and the energy are all views of it.

    Attributes:
        timestamps: The start of each interval, in UTC.
        mean: The forecast of each interval. Its 80% band always holds it.
        distribution: What the views are read from.
        levels: The probability levels of `quantiles` and of `table`.
        step: The length of an interval.
        timezone: The site's zone, which sets the days of `peak`.
        model: The name of what made it.
        readings_until: The end of the readings that it was made from.
        caveat: What, if anything, makes it less than usual.
        version: The model's version in a registry, if it has one.
        notes: What a reader of the figures should know.
    """

    timestamps: pd.DatetimeIndex
    mean: np.ndarray
    distribution: Distribution = field(repr=False)
    levels: tuple[float, ...]
    step: timedelta
    timezone: str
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

    @cached_property
    def hours(self) -> np.ndarray:
        """The length of each interval. A day may have 23 or 25."""
        return np.asarray(interval_hours(self.timestamps, self.step, self.timezone))

    @property
    def energy_kwh(self) -> float:
        """The energy of all its intervals: the sum of the forecast, and `energy` in `peak(per="horizon")`."""
        return float(self.hours @ self.mean)

    @property
    def quantiles(self) -> Mapping[float, np.ndarray]:
        """The load at each probability level, such as 0.95, for each interval."""
        values = quantiles_of(self.distribution.knots, self.levels, self.distribution.floor)
        return dict(zip(self.levels, values, strict=True))

    def table(self, quantiles: Iterable[float] | str | None = None) -> pd.DataFrame:
        """Lay the forecast out as a table.

        Args:
            quantiles: Any levels between 0 and 1, in place of `levels`. 0.975 gives the column `q97.5`.

        Returns:
            The columns `timestamp`, `forecast`, one for each quantile, and `model`. The notes are in `attrs["notes"]`.
        """
        levels = checked_levels(self.levels if quantiles is None else quantiles)
        values = quantiles_of(self.distribution.knots, levels.values(), self.distribution.floor)
        columns = {"timestamp": self.timestamps, "forecast": self.mean, **dict(zip(levels, values, strict=True))}
        return self._with_notes(pd.DataFrame(columns).assign(model=self.label))

    def paths(self, n: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Draw equally likely ways that the load may go. Each interval's quantiles over them are those of the table.

        Args:
            n: How many, up to 100,000.
            seed: The same seed gives the same paths.

        Returns:
            kW, with the UTC index `timestamp` and the columns `path_1`, `path_2` and so on.

        Raises:
            SettingsError: If `n` or `seed` is out of range.
        """
        check_paths_request(n, seed, len(self.timestamps))
        index, names = self.timestamps.rename("timestamp"), [f"path_{number + 1}" for number in range(n)]
        return self._with_notes(pd.DataFrame(self.distribution.paths(n, seed), index, names))

    def peak(self, limit: float | None = None, per: Per = "day") -> pd.DataFrame:
        """Forecast the highest reading, which is mostly above the top of the forecast's curve, and the energy.

        Args:
            limit: A load in kW, such as that of the connection.
            per: A row for each local `day` or `month`, or one for the `horizon`. Each covers only the intervals
                that are forecast.

        Returns:
            `date`, `start` and `end` of each period; `q10`, `q50` and `q90` of its highest reading in kW; the likeliest
            `time` of that; the `probability` that it passes the limit, or NaN without one; in kWh its `energy`, which
            is the sum of the forecast, with `energy_q10`, `energy_q50` and `energy_q90`; and `model`.

        Raises:
            SettingsError: If `limit` or `per` is malformed.
        """
        check_peak_request(limit, per)
        return self._with_notes(peaks_of(self, limit, per).assign(model=self.label))

    def _with_notes(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["notes"] = list(self.notes)
        return table


def check_paths_request(n: int, seed: int = 0, steps: int = 1) -> None:
    """Refuse a number of paths, each of so many steps, that is none or would not fit in memory."""
    most = min(MOST_PATHS, _MOST_NUMBERS // steps)
    if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= n <= most:
        raise SettingsError(f"The number of paths must be a whole number from 1 to {most:,}, not {str(n)[:40]}.")
    if not isinstance(seed, Integral) or seed < 0:
        raise SettingsError(f"The seed must be a whole number from 0, not {str(seed)[:40]}.")
