"""Options for reading a meter file. Each is needed only where the file does not say."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, ConfigDict, Field, field_validator

from evoload.core.config.base import Duration, Names, Section, Spans

UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh")
STATED_UNITS = (*UNITS, "GW", "GWh")
"""Those that a file may state."""
MULTIPLE, PARTIAL_CHANNELS = "multiple", "partial-channels"
CHECKS = (
    "total",
    "subtotals",
    "register",
    "factor",
    "constant",
    "never-falls",
    "size",
    "unit-change",
    MULTIPLE,
    PARTIAL_CHANNELS,
)
GUESSED_CHANNELS = "guessed-channels"
"""Like `partial-channels`, but a channel that is only late never counts as nothing."""
GUESSED_UNIT, GUESSED_ZONE = GUESSES = ("guessed-unit", "guessed-zone")
"""Take the likeliest unit or zone without asking. Migrations accept these three; users are not offered them."""
SOURCE = "sources"
"""The key of `per_file` that stands for the replies of a source."""


def _unit_name(text: str, units: tuple[str, ...] = UNITS) -> str:
    spellings = {unit.lower(): unit for unit in units}
    if text.lower() not in spellings:
        raise ValueError(f"{text!r} is not a unit. Use one of {', '.join(units)}.")
    return spellings[text.lower()]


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


UnitName = Annotated[str, AfterValidator(_unit_name)]
ZoneName = Annotated[str, AfterValidator(_zone_name)]


class ReadingOptions(Section):
    """The `data` block of params.yaml, the reading flags, and the keywords of `read_meter`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    timezone: ZoneName | None = Field(default=None, description="The site's IANA zone, such as Europe/London.")
    column: str | None = Field(default=None, description="The load column, or several with commas to add them up.")
    unit: UnitName | None = Field(default=None, description="W, kW, MW, Wh, kWh or MWh.")
    stamp: Literal["start", "end"] | None = Field(default=None, description="Which end of its interval a stamp marks.")
    date_order: Literal["dmy", "mdy"] | None = Field(default=None, description="How to read a date like 03/04/2024.")
    cumulative: bool | None = Field(default=None, description="Whether the values are a register that counts up.")
    meter: str | None = Field(default=None, description="Which meter to read, where the file holds several.")
    resolution: Duration | None = Field(default=None, description="A coarser step to bring the readings to.")
    decimal: Literal["comma", "point"] | None = Field(default=None, description="The mark before a fraction.")
    keep_faults: bool = Field(default=False, description="Take every reading as real, however false it looks.")
    void: Spans = Field(default=(), description="Spans, as FROM..TO, whose readings count as missing.")
    weather_timezone: ZoneName | None = Field(default=None, description="The weather file's zone, if not the meter's.")
    temperature_unit: Literal["C", "F"] | None = Field(default=None, description="The scale of temperatures.")
    known_ahead: Names = Field(default=(), description="Columns known in advance, such as a schedule.")
    sensors: Names = Field(default=(), description="Columns known only afterwards, such as a room temperature.")
    ignore: Names = Field(default=(), description="Columns to leave out that would be used as weather.")
    encoding: str | None = Field(default=None, description="The text's encoding, such as cp1252.")
    clock: Literal["local", "standard", "utc"] | None = Field(
        default=None, description="The clock of times without an offset; `standard` has no summer time."
    )
    accept: Names = Field(default=(), description="The checks to go on despite, by name.")
    mislabelled: Names | None = Field(
        default=None, description="Units that the files state wrongly, and that `unit` overrules."
    )
    per_file: dict[str, dict[str, Any]] = Field(default={}, description="Options for single files, by name.")

    def changed(self, changes: dict[str, Any]) -> Self:
        """These options with those of one file. Its own unit overrules its headings, and accepted checks add up."""
        overruled = {"mislabelled": STATED_UNITS} if changes.get("unit") and changes.get("mislabelled") is None else {}
        accepted = {"accept": (*self.accept, *changes.get("accept", ()))}
        return self.parse(dict(self) | changes | overruled | accepted)

    def for_arrival(self) -> Self:
        """For a later file that is read alone. It keeps the unit that it states, and may be too short to vary."""
        changes = {"mislabelled": self.mislabelled or (), "per_file": {}, "accept": ("constant", "never-falls")}
        return self.changed(changes)

    def for_source(self, is_first: bool = False) -> Self:
        """For a source's reply. A meter's first has no earlier readings to vouch for it, so every check applies."""
        options = self.for_arrival().model_copy(update={"accept": self.accept} if is_first else {})
        return options.changed(self.per_file.get(SOURCE, {}))

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @field_validator("per_file")
    @classmethod
    def _checked_options(cls, value: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: cls.parse(own, name).model_dump(mode="json", exclude_unset=True) for name, own in value.items()}

    @field_validator("accept")
    @classmethod
    def _known_checks(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in value if name not in (*CHECKS, *GUESSES, GUESSED_CHANNELS)]:
            raise ValueError(f"{unknown[0]!r} is no check. The checks are {', '.join(CHECKS)}.")
        return tuple(dict.fromkeys(value))

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")  # this refuses codecs that are not for text, too
        except LookupError:
            raise ValueError(f"{value!r} is not an encoding. Use a name such as utf-8, cp1252 or shift_jis.") from None
        return value

    @field_validator("mislabelled")
    @classmethod
    def _known_units(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return value and tuple(_unit_name(each, STATED_UNITS) for each in value if each != "none")

    @field_validator("column", mode="before")
    @classmethod
    def _join_columns(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value
