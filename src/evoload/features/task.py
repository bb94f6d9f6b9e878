"""The fixed facts of a forecasting task."""

import math
from datetime import date, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from evoload.core.config.settings import ForecastSettings
from evoload.core.durations import DAY, HOUR, LONGEST_GAP, WEEK, format_duration, is_inferred, parse_duration, parse_gap
from evoload.core.errors import SettingsError
from evoload.features.evolved.grammar import EvolvedInput
from evoload.features.regions import choose_country, plain_country_of, standard_code
from evoload.meter.meter import Meter

_SHORT_HORIZON_STEPS = 12
_LONGEST_CYCLE_STEP = timedelta(minutes=5)
_MOST_STEPS = 366 * 96


class ForecastTask(BaseModel, frozen=True):
    """The step, horizon, calendar and inputs that a model is made for."""

    step_seconds: int
    horizon_steps: int
    timezone: str
    country: str | None = None
    closures: tuple[date, ...] = ()
    known_ahead: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    short_horizon: bool = False
    """Whether the inputs for short horizons are used."""
    cycles: bool = Field(default=False, exclude_if=lambda used: not used)
    """Whether the inputs on appliances' cycles are used too."""
    gap_steps: int = Field(default=0, exclude_if=lambda steps: steps == 0)
    """The usual gap. It is left out where there is none, so that stored digests of a task still match."""
    excluded: tuple[tuple[date, date], ...] = Field(default=(), exclude_if=lambda spans: not spans)
    """The first and last day of each span that is left out of fitting and scoring."""
    evolved: tuple[EvolvedInput, ...] = Field(default=(), exclude_if=lambda inputs: not inputs)
    """The inputs that a search has added."""

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=self.step_seconds)

    @property
    def horizon(self) -> timedelta:
        return self.step * self.horizon_steps

    @property
    def gap(self) -> timedelta:
        return self.step * self.gap_steps

    @property
    def leads(self) -> np.ndarray:
        """The horizon at the usual gap, in steps from the end of the readings."""
        return self.gap_steps + np.arange(self.horizon_steps)

    @property
    def reach_steps(self) -> int:
        """How far past the readings any forecast can run: the longest gap, then a horizon or the longest day."""
        return LONGEST_GAP // self.step + max(self.horizon_steps, math.ceil((DAY + HOUR) / self.step))

    @property
    def day_steps(self) -> int:
        return DAY // self.step

    @property
    def is_long_range(self) -> bool:
        """Whether the horizon is over a week. Recent readings then say little, and another model forecasts."""
        return self.horizon > WEEK

    @property
    def stride(self) -> int:
        """Steps between the origins that a model is scored from: a horizon, a day, or some weeks for a long range."""
        if self.is_long_range:
            return 7 * self.day_steps * max(1, self.horizon // (8 * WEEK))
        return min(self.horizon_steps, self.day_steps)

    def horizon_after(self, meter: Meter) -> pd.DatetimeIndex:
        """The intervals of the horizon that follows the meter's readings at the usual gap."""
        return meter.grid(self.gap_steps + self.horizon_steps)[-self.horizon_steps :]

    def is_usual(self, leads: np.ndarray) -> np.ndarray:
        """Which leads lie in the horizon at the usual gap."""
        return (leads >= self.gap_steps) & (leads < self.gap_steps + self.horizon_steps)

    def same_output(self, other: "ForecastTask") -> bool:
        """Whether models of the two have one step and one horizon, so that either can serve in the other's place."""
        return (self.step, self.horizon) == (other.step, other.horizon)

    def same_timing(self, other: "ForecastTask") -> bool:
        """Whether the two are for one gap and one zone. A model can serve at others, but is not made for them."""
        return (self.gap, self.timezone) == (other.gap, other.timezone)

    def suits(self, meter: Meter, settings: ForecastSettings) -> bool:
        """Whether a stored model of this task still has the step, horizon, gap, zone and calendar that are asked for.

        One that took its country from the zone keeps it, even where the zone now gives a more exact one.
        """
        asked = task_for(meter, settings)
        if not settings.country and self.country == plain_country_of(meter.timezone):
            asked = asked.model_copy(update={"country": self.country})
        same_calendar = standard_code(self.country) == standard_code(asked.country) and self.closures == asked.closures
        return same_calendar and self.same_output(asked) and self.same_timing(asked)

    def steps_in(self, duration: str | timedelta, what: str) -> int:
        """A duration as a whole number of steps."""
        return _whole_steps(parse_duration(duration), self.step, what)

    def gap_in_steps(self, gap: str | timedelta | None) -> int:
        """A gap as a whole number of steps; the usual one for None."""
        return self.gap_steps if gap is None else _whole_steps(parse_gap(gap), self.step, "gap")


def task_for(meter: Meter, settings: ForecastSettings) -> ForecastTask:
    """Settle the task from the meter and the user's settings."""
    country = choose_country(settings.country, meter.timezone)
    steps = _whole_steps(parse_duration(settings.horizon), meter.step, "horizon")
    gap = round(parse_gap(settings.gap) / meter.step)
    if not is_inferred(settings.gap):  # one that was inferred at another step is no mistake of the user's
        gap = _whole_steps(parse_gap(settings.gap), meter.step, "gap")
    if steps > _MOST_STEPS and steps * meter.step > WEEK:
        raise SettingsError(
            f"A horizon of {settings.horizon} is {steps:,} of the meter's {format_duration(meter.step)} steps, and the "
            f"limit is {_MOST_STEPS:,}. Read the file with a coarser resolution, such as 1h."
        )
    is_short = gap + steps <= _SHORT_HORIZON_STEPS and (gap + steps) * meter.step <= DAY / 4
    return ForecastTask(
        step_seconds=round(meter.step.total_seconds()),
        horizon_steps=steps,
        timezone=meter.timezone,
        country=country,
        closures=settings.closures,
        known_ahead=tuple(meter.known_ahead.columns),
        sensors=tuple(meter.sensors.columns),
        short_horizon=is_short,
        cycles=is_short and meter.step <= _LONGEST_CYCLE_STEP,
        gap_steps=gap,
        excluded=settings.excluded,
    )


def _whole_steps(duration: timedelta, step: timedelta, what: str) -> int:
    if duration % step:
        nearest = step * max(1, round(duration / step))
        raise SettingsError(
            f"The {what} {format_duration(duration)} is not a whole number of the meter's "
            f"{format_duration(step)} steps. Use {format_duration(nearest)}, for example."
        )
    return duration // step
