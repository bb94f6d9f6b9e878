"""Options for reading a meter file. Each is needed only where the file does not say."""

from difflib import get_close_matches
from typing import Any, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import ConfigDict, Field, field_validator

from evoload.config.base import Duration, Names, Section

UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh")


class ReadingOptions(Section):
    """The `data` block of params.yaml, the reading flags, and the keywords of `read_meter`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    timezone: str | None = Field(default=None, description="The site's IANA zone, such as Europe/London.")
    column: str | None = Field(default=None, description="The load column, or several with commas to add them up.")
    unit: str | None = Field(default=None, description="W, kW, MW, Wh, kWh or MWh.")
    stamp: Literal["start", "end"] | None = Field(default=None, description="Which end of its interval a stamp marks.")
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="How to read a date like 03/04/2024.")
    cumulative: bool | None = Field(default=None, description="Whether the values are a register that counts up.")
    meter: str | None = Field(default=None, description="Which meter to read, where the file holds several.")
    resolution: Duration | None = Field(default=None, description="A coarser step to bring the readings to.")
    decimal: Literal["comma", "point"] | None = Field(default=None, description="The mark before a fraction.")
    keep_faults: bool = Field(default=False, description="Take dead, stuck, zero and spiking readings as real.")
    weather_timezone: str | None = Field(default=None, description="The weather file's zone, if not the meter's.")
    temperature_unit: Literal["C", "F"] | None = Field(default=None, description="The scale of temperatures.")
    known_ahead: Names = Field(default=(), description="Columns known in advance, such as a schedule.")
    sensors: Names = Field(default=(), description="Columns known only afterwards, such as a room temperature.")
    ignore: Names = Field(default=(), description="Columns to leave out that would be used as weather.")

    @field_validator("column", mode="before")
    @classmethod
    def _join_columns(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value

    @field_validator("timezone", "weather_timezone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        return None if value is None else _zone_name(value)

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, value: str | None) -> str | None:
        spellings = {unit.lower(): unit for unit in UNITS}
        if value is not None and value.lower() not in spellings:
            raise ValueError(f"{value!r} is not a unit. Use one of {', '.join(UNITS)}.")
        return value and spellings[value.lower()]


def _zone_name(text: str) -> str:
    try:
        return ZoneInfo(text).key
    except (KeyError, ValueError, OSError):
        zones = {zone.lower(): zone for zone in available_timezones()}
    wanted = text.strip().lower().replace(" ", "_")
    if wanted in zones:
        return zones[wanted]
    close = [zone for zone in sorted(zones) if zone.endswith(f"/{wanted}")] or get_close_matches(wanted, zones, n=1)
    hint = f"Did you mean {zones[close[0]]}?" if close else "Use an IANA name such as Europe/London."
    raise ValueError(f"{text!r} is not a time zone. {hint}")
