"""The fixed facts of a forecasting task."""

from datetime import date, timedelta

from pydantic import BaseModel

from evoload.config.settings import ForecastSettings
from evoload.durations import DAY, format_duration, parse_duration
from evoload.errors import SettingsError
from evoload.features.regions import choose_country, plain_country_of, standard_code
from evoload.meter.meter import Meter

_SHORT_HORIZON_STEPS = 12


class ForecastTask(BaseModel, frozen=True):
    """The step, horizon, calendar and inputs that a model is made for."""

    step_seconds: int
    horizon_steps: int
    timezone: str
    country: str | None = None
    closures: tuple[date, ...] = ()
    known_ahead: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    close_up: bool = False
    """Whether the inputs for short horizons are used. Models of format 1 have none."""

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=self.step_seconds)

    @property
    def horizon(self) -> timedelta:
        return self.step * self.horizon_steps

    @property
    def day_steps(self) -> int:
        return DAY // self.step

    @property
    def stride(self) -> int:
        """Steps between the origins that a model is scored from: a horizon or a day, whichever is shorter."""
        return min(self.horizon_steps, self.day_steps)

    def same_task(self, other: "ForecastTask") -> bool:
        """Whether models of the two give the same kind of forecast, from whatever inputs."""
        apart = {"known_ahead", "sensors", "close_up", "country"}
        same_calendar = self.country == other.country or standard_code(self.country) == standard_code(other.country)
        return same_calendar and self.model_dump(exclude=apart) == other.model_dump(exclude=apart)

    def suits(self, meter: Meter, settings: ForecastSettings) -> bool:
        """Tell whether a stored model of this task still gives the forecast that is asked for.

        One that took its country from the zone keeps it, even where the zone now gives a more exact one.

        Args:
            meter: The readings as they are now.
            settings: The user's settings as they are now.

        Returns:
            False if the step, horizon, zone or closures have changed, or the user has asked for other holidays.

        Raises:
            SettingsError: If the settings do not fit the meter.
        """
        asked = task_for(meter, settings)
        if not settings.country and self.country == plain_country_of(meter.timezone):
            asked = asked.model_copy(update={"country": self.country})
        return self.same_task(asked)

    def steps_in(self, duration: str | timedelta, what: str) -> int:
        """A duration as a whole number of steps."""
        return _whole_steps(parse_duration(duration), self.step, what)


def task_for(meter: Meter, settings: ForecastSettings) -> ForecastTask:
    """Settle the task from the meter and the user's settings."""
    country = choose_country(settings.country, meter.timezone)
    steps = _whole_steps(parse_duration(settings.horizon), meter.step, "horizon")
    return ForecastTask(
        step_seconds=round(meter.step.total_seconds()),
        horizon_steps=steps,
        timezone=meter.timezone,
        country=country,
        closures=settings.closures,
        known_ahead=tuple(meter.known_ahead.columns),
        sensors=tuple(meter.sensors.columns),
        close_up=steps <= _SHORT_HORIZON_STEPS and steps * meter.step <= DAY / 4,
    )


def _whole_steps(duration: timedelta, step: timedelta, what: str) -> int:
    if duration % step:
        nearest = step * max(1, round(duration / step))
        raise SettingsError(
            f"The {what} {format_duration(duration)} is not a whole number of the meter's "
            f"{format_duration(step)} steps. Use {format_duration(nearest)}, for example."
        )
    return duration // step
