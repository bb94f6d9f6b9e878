"""Settings of the live loop: schedules, servers, and when to retrain."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from evoload.core.config.base import DayText, Duration, Section, Span, TimeText
from evoload.core.config.feeds import VARIABLE
from evoload.core.durations import parse_duration

Port = Annotated[int, Field(ge=1, le=65535)]


def _schedule(text: str) -> str:
    if not re.fullmatch(r"([\w*/,#?-]+ +){4}[\w*/,#?-]+|\d+(s|min|h|d)", text):
        raise ValueError(f"{text!r} is no schedule. Write a cron line such as '0 6 * * *', or a duration such as 1h.")
    if " " not in text:
        parse_duration(text)
    return text


Schedule = Annotated[str, AfterValidator(_schedule)]


class LiveSettings(Section):
    """The `live` block of params.yaml."""

    forecast_schedule: Schedule = Field(default="5 * * * *", description="Cron on the site's clock, or a duration.")
    monitor_schedule: Schedule = Field(default="35 */6 * * *", description="Cron on the site's clock, or a duration.")
    backup_schedule: Schedule | None = Field(default=None, description="When `evoload up` backs the project up.")
    stale_after: Duration = Field(default="24h", description="Older readings are stale, unless that is usual.")
    overdue_after: Duration | None = Field(default="1h", description="A scheduled run this late is an alert.")
    webhook: str | None = Field(default=None, description="A URL, or ${NAME}, that each decision is posted to.")
    port: Port = Field(default=8000, description="The HTTP service's port.")
    prefect_port: Port = Field(default=4200, description="The port of the Prefect server that `evoload up` starts.")
    mlflow_port: Port = Field(default=5000, description="The port of the MLflow UI that `evoload up` starts.")
    max_body_mb: float = Field(default=10, gt=0, le=1000, description="The largest request body, in megabytes.")
    outside_band_after: Duration | None = Field(
        default="8h", description="Readings that stay far outside the forecast's band this long are an alert."
    )
    day: DayText | None = Field(default=None, description="The day to forecast: today, tomorrow or a date.")
    start: TimeText | None = Field(default=None, description="Forecast the horizon from this time instead.")
    peak_limit: float | None = Field(
        default=None, allow_inf_nan=False, description="In kW. A forecast that is likely to pass it is an alert."
    )
    peak_probability: float = Field(default=0.5, gt=0, le=1, description="How likely that must be.")
    baseline: Span | None = Field(
        default=None, description="A month clearly over what it leads one to expect is an alert."
    )

    @model_validator(mode="after")
    def _day_or_start(self) -> Self:
        if self.day and self.start:
            raise ValueError("a forecast covers a day, or the horizon from a start. Give only one of the two.")
        return self

    @field_validator("webhook")
    @classmethod
    def _is_http(cls, value: str | None) -> str | None:
        if value is not None and not re.match(r"https?://[^/\s]", value) and not VARIABLE.match(value):
            raise ValueError("the webhook must be a URL that starts with http:// or https://, or ${NAME}.")
        return value


class DriftSettings(Section):
    """When a retrain is due. Times are counted on the readings' clock, so a replay decides as the live loop does."""

    min_rise: float = Field(default=0.3, ge=0, description="A smaller rise over the expected RMSE is never drift.")
    cool_down: Duration = Field(default="7d", description="The least time from one retrain to the next.")
    max_age: Duration | None = Field(default="42d", description="Retrain after this long, drift or none.")


class RetrainSettings(Section):
    """How a challenger is made."""

    holdout: Duration = Field(default="7d", description="The most recent readings, on which the contest is held.")
    search_again: bool = Field(default=True, description="Search again where a warm start is not enough.")
