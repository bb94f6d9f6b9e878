"""Which intervals are fitted on, validated on, used for promotion, and kept for the test."""

from dataclasses import dataclass

import numpy as np

from evoload.core.config.settings import SplitSettings
from evoload.features.task import ForecastTask
from evoload.meter.meter import Meter

_ONE_IN = 5
_FEWEST_SPREAD_WEEKS = 10


@dataclass(frozen=True)
class Periods:
    """Positions at which the held-out periods start. All before `promotion` is for fitting and validation."""

    promotion: int
    test: int


def split_periods(meter: Meter, settings: SplitSettings) -> Periods:
    """Split the readings in order of time. The cuts depend on where there are readings, never on their values."""
    present = np.append(np.flatnonzero(meter.load.notna()), len(meter))
    count = len(present) - 1
    test = count - round(count * settings.test)
    return Periods(promotion=int(present[test - round(count * settings.promotion)]), test=int(present[test]))


def validation_mask(actual: np.ndarray, task: ForecastTask, spread: bool = True) -> np.ndarray:
    """Mark a fifth of the intervals for validation.

    Every fifth week is taken, counting back from the last, so that no one holiday or season decides anything. Under ten
    weeks of readings, or without `spread`, the last fifth is taken instead.
    """
    present = ~np.isnan(actual)
    age = np.cumsum(present[::-1])[::-1] - 1  # counted in readings, so that a long gap cannot empty either side
    week = 7 * task.day_steps
    if spread and present.sum() >= _FEWEST_SPREAD_WEEKS * week:
        return present & (age // week % _ONE_IN == 0)
    return present & (age < present.sum() // _ONE_IN)
