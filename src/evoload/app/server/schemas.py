"""The bodies of requests and answers, which /openapi.json describes."""

from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, create_model

from evoload.evaluation.quantiles import LEVELS
from evoload.site.verdict import ForecastVerdict

Timestamp = Annotated[
    str, Field(description="ISO 8601 on the site's clock.", json_schema_extra={"format": "date-time"})
]


def _not_a_number(stamp: Any) -> Any:
    """Pydantic would take 20240131 for seconds since 1970."""
    if not isinstance(stamp, str) or ":" not in stamp:
        raise ValueError("write the time in ISO 8601 with an offset, such as 2024-01-31T08:00:00+01:00")
    return stamp


class Reading(BaseModel):
    model_config = ConfigDict(extra="forbid")

    timestamp: Annotated[AwareDatetime, BeforeValidator(_not_a_number)] = Field(
        description="The start of the interval, with an offset."
    )
    load_kw: float = Field(strict=True, allow_inf_nan=False, description="The mean load over the interval.")


class Stored(BaseModel):
    added: int = Field(description="Intervals that had no reading before.")
    corrected: int = Field(description="Intervals whose reading changed.")
    until: Timestamp
    set_aside: int = Field(
        default=0,
        exclude_if=lambda count: not count,
        description="Those of them that the site cannot have drawn, which no forecast uses. Absent when there is none.",
    )


class VoidedSpan(BaseModel):
    start: Timestamp
    end: Timestamp
    readings: int = Field(description="How many are stored for the span, and now count as missing.")


Row = create_model(
    "Row",
    __doc__="One interval, in kW.",
    **({"timestamp": Timestamp, "forecast": float} | dict.fromkeys(LEVELS, float) | {"model": str}),  # type: ignore[call-overload]
)


class ForecastFacts(BaseModel):
    """Where a forecast came from."""

    version: int | None = Field(description="The champion's version in the registry.")
    model: str = Field(description="What made this forecast: the champion, or a fallback.")
    origin: Timestamp
    readings_until: Timestamp | None = Field(default=None, description="The end of the readings that it was made from.")
    stale: bool = Field(description="Whether the readings are older than `live.stale_after`, and than is usual.")
    degraded: bool = Field(description="Whether this is less than the champion's usual forecast. `notes` says why.")
    notes: list[str]


class ForecastAnswer(ForecastFacts):
    model_config = ConfigDict(title="Forecast")

    forecast: list[Row]  # type: ignore[valid-type]


class Paths(ForecastFacts):
    paths: list[dict[str, Any]] = Field(description="For each interval: `timestamp`, and `path_1`, ... in kW.")


class PeakRow(BaseModel):
    """The highest reading of one period in kW, and its energy in kWh."""

    date: str
    start: Timestamp
    end: Timestamp
    q10: float
    q50: float
    q90: float
    time: Timestamp = Field(description="The interval that is likeliest to hold the peak.")
    probability: float | None = Field(description="Of passing the limit, from 0 to 1.")
    energy: float = Field(description="The sum of the forecast.")
    energy_q10: float
    energy_q50: float
    energy_q90: float
    model: str


class Peaks(BaseModel):
    limit_kw: float | None
    notes: list[str]
    peaks: list[PeakRow]


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    version: int | None
    model: str
    registry_reachable: bool
    readings_until: Timestamp
    stale: bool
    verdict: ForecastVerdict
    reasons: list[str] = Field(description="Why it is degraded; empty when it is ok.")
    alerts: list[str] = Field(
        default=[],
        exclude_if=lambda kinds: not kinds,
        description="The kinds of trouble that no other field shows, such as `overdue`. Absent when there is none.",
    )


class FleetMember(BaseModel):
    """A meter or a total of a fleet."""

    meter: str
    is_total: bool
    parent: str | None = Field(description="The total that it belongs to. The top one has none.")
    status: Literal["ok", "failed"]
    message: str
    version: int | None
    nrmse_pct: float | None = Field(description="The RMSE of its test period, as a percentage of its mean load.")
    end: AwareDatetime | None = Field(description="The end of its readings.")
    alerts: list[str] = Field(description="The kinds of trouble that the run found.")


class Problem(BaseModel):
    detail: str = Field(description="The cause, and the remedy.")
