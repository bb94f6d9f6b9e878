"""What a saved splitter says about itself."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, PositiveFloat

from evoload.analysis.netload.parts import LoadPart, Rest
from evoload.analysis.netload.sun import Clock, Sun
from evoload.core.durations import DAY
from evoload.meter.meter import Meter

FORMAT_VERSION = 1

_SAME_SIZE_RATIO = 1.4
"""A site within this ratio of the fitted one is not scaled. With under `_SURE_DAYS` of readings, the ratio is wider."""
_SURE_DAYS = 14
_SEASON_DAYS = 21
"""Days of the year this close together count as the same season."""


class Size(BaseModel, frozen=True):
    """How large the fitted site is: its net load's mean absolute value, in kW."""

    overall: PositiveFloat
    by_day: dict[int, float]
    """The same for each day of the year that has readings."""

    @classmethod
    def of(cls, meter: Meter) -> "Size":
        return cls(overall=float(meter.load.abs().mean()), by_day=_by_day(meter).round(6).to_dict())

    def ratio(self, meter: Meter) -> float:
        """How many times as large a site is; 1 where the season or chance may be all the difference."""
        own, theirs = pd.Series(self.by_day), _by_day(meter)
        if theirs.empty or own.empty:
            return 1.0
        apart = np.abs((theirs.index.to_numpy()[:, None] - own.index.to_numpy() + 182) % 365 - 182)
        alike = apart <= apart.min() + _SEASON_DAYS
        seasonal = theirs[alike.any(axis=1)].median() / own[alike.any(axis=0)].median()
        ratios = np.array([seasonal, theirs.median() / own.median()])
        if np.abs(np.log(ratios)).min() < np.log(_SAME_SIZE_RATIO) * max(1, _SURE_DAYS / len(theirs)) ** 0.25:
            return 1.0
        return float(np.sqrt(ratios.prod()))


def _by_day(meter: Meter) -> pd.Series:
    days = meter.load.abs().groupby(meter.load.index.tz_convert(meter.timezone).day_of_year)
    return days.mean()[(days.count() > DAY / meter.step / 2) & (days.mean() > 0)]


class Ahead(BaseModel, frozen=True):
    """The solar forecaster."""

    horizon: timedelta
    weather: dict[str, tuple[float, float]]
    """The mean and the standard deviation of each input known ahead."""


class PartScore(BaseModel, frozen=True):
    """One method's error for one part, in kW."""

    task: str
    part: str
    model: str
    rmse: float
    mae: float
    cv_pct: float | None


class SplitManifest(BaseModel, frozen=True):
    kind: Literal["split"] = "split"
    format_version: int = FORMAT_VERSION
    step: timedelta
    timezone: str
    zoned: bool = True
    """False where the times were read without a zone, so that UTC only stands for the site's own clock."""
    column: str | None
    reading: dict[str, Any]
    """The reading options of the fit, which stand in where a later file does not say."""
    parts: tuple[LoadPart, ...]
    rest: Rest
    sun: Sun | None
    size: Size
    ahead: Ahead | None = None
    learners: dict[str, tuple[tuple[str, float], ...]] = {}
    """For `split:PART` and `ahead:PART`, each learner's file and its weight."""
    held_out: tuple[str, str] | None = None
    scores: tuple[PartScore, ...] = ()
    notes: tuple[str, ...] = ()
    files: dict[str, str] = {}
    """The SHA-256 hash of each other file."""

    def is_day(self, clock: Clock) -> np.ndarray:
        """Which intervals have daylight. All do, at a site with no solar part."""
        return self.sun.is_up(clock) if self.sun else np.ones(len(clock.index), bool)
