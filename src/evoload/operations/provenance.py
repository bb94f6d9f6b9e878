"""Which site a registered version was made for, on which readings, and with which settings."""

import json
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.durations import DAY
from evoload.meter.meter import Meter

SITE, PLACE, SAMPLE = "site.id", "site.place", "site.sample"

_SAMPLE_DAYS = 24
_SAME_READINGS, _SAME_SIZE = 1e-3, 0.25


class Provenance(BaseModel):
    """The tags and parameters of a version's MLflow run. Versions of earlier releases lack the tags above."""

    tags: dict[str, str] = {}
    params: dict[str, str] = {}
    asked: bool = False
    """Whether a person promoted it here, although it would not have been taken unasked."""

    def has_readings_of(self, meter: Meter) -> bool | None:
        """Whether it was fitted on this meter's very readings. None if there is no day to compare."""
        return self._agrees(meter, _SAME_READINGS)

    def has_size_of(self, meter: Meter) -> bool | None:
        """Whether the load that it was fitted on is about the size of this meter's on the same days."""
        return self._agrees(meter, _SAME_SIZE)

    def _agrees(self, meter: Meter, tolerance: float) -> bool | None:
        """Half of the days are enough, as readings get corrected."""
        days: Mapping[str, float] = json.loads(self.tags.get(SAMPLE, "{}"))
        pairs = [(then, now) for day, then in days.items() if np.isfinite(now := _mean_of(meter, day))]
        agreeing = sum(math.isclose(*pair, rel_tol=tolerance, abs_tol=1e-9) for pair in pairs)
        return 2 * agreeing >= len(pairs) if pairs else None


def sample_of(meter: Meter) -> str:
    """The mean load of some days, spread over the history, as JSON. It tells this meter from any other."""
    read = meter.load.dropna().index
    days = sorted({f"{read[at]:%Y-%m-%d}" for at in np.linspace(0, len(read) - 1, _SAMPLE_DAYS + 1, dtype=int)[:-1]})
    return json.dumps({day: float(f"{_mean_of(meter, day):.6g}") for day in days})


def _mean_of(meter: Meter, day: str) -> float:
    start = pd.Timestamp(day, tz="UTC")
    return float(meter.load.iloc[meter.position(start) : meter.position(start + DAY)].mean())
