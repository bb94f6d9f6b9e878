"""Settings of what a project fetches, and of where its forecasts go."""

import hashlib
import re
from typing import Any

from pydantic import ConfigDict, Field, PositiveFloat, PositiveInt, field_validator

from evoload.core.config.base import Duration, Section
from evoload.core.errors import SettingsError

VARIABLE = re.compile(r"\$\{(\w+)\}")
"""Stands for an environment variable. It is looked up only when the value is used, so settings never hold a secret."""
_NEEDED_KEYS = {"folder": (), "http": ("url",), "open_meteo": ("latitude", "longitude"), "sql": ("url", "query")}
"""For each kind of source, the settings that it cannot do without. Its code is the module `feeds.sources.KIND`."""
OPEN_METEO_CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com), under CC BY 4.0 "
    "(https://creativecommons.org/licenses/by/4.0); radiation is moved to the start of its hour. Its free service is "
    "for non-commercial use only."
)


class SourceSettings(Section):
    """One source. Each kind says which keys it needs."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    kind: str = Field(description="sql, http, folder or open_meteo.")
    url: str | None = Field(default=None, description="The database's or the service's address.")
    query: str | None = Field(default=None, description="SQL, or InfluxQL. It may use the parameter :since.")
    path: str | None = Field(default=None, description="The folder into which files are dropped.")
    headers: dict[str, str] = Field(default={}, description="HTTP headers, such as one with a token.")
    params: dict[str, str] = Field(default={}, description="Further parameters of the URL.")
    latitude: str | None = Field(default=None, description="In degrees north.")
    longitude: str | None = Field(default=None, description="In degrees east.")
    api_key: str | None = Field(default=None, description="The key of a paid Open-Meteo plan.")
    overlap: Duration = Field(default="7d", description="How much is read again, to catch revised and late values.")
    timeout: Duration = Field(default="60s", description="The longest wait for an answer, or a whole query.")
    max_mb: PositiveFloat = Field(default=250, description="The largest reply, in megabytes.")
    max_pages: PositiveInt = Field(default=1000, description="The most pages in one pull. The next pull goes on.")

    @property
    def plain_kind(self) -> str:
        """`kind`, spelled as the name of its module."""
        return self.kind.strip().lower().replace("-", "_")

    @property
    def identity(self) -> str:
        """A digest that changes when an edit makes this another source, and not when it only tunes the pull."""
        keys = {"kind", "url", "query", "path", "params", "latitude", "longitude"}
        return hashlib.sha256(self.model_dump_json(include=keys).encode()).hexdigest()[:8]

    def check(self) -> None:
        """Raise `SettingsError` if there is no such kind, or a key that it needs is missing."""
        if (kind := self.plain_kind) not in _NEEDED_KEYS:
            raise SettingsError(f"There is no kind of source {self.kind!r}. Choose from: {', '.join(_NEEDED_KEYS)}.")
        if missing := [key for key in _NEEDED_KEYS[kind] if not getattr(self, key)]:
            raise SettingsError(f"A source of kind {kind} needs {' and '.join(missing)}. docs/feeds.md has examples.")

    @field_validator("latitude", "longitude")
    @classmethod
    def _on_the_earth(cls, value: str | None, info: Any) -> str | None:
        if value is not None and not VARIABLE.search(value):
            degrees(value, info.field_name)
        return value

    @field_validator("headers", "params", mode="before")
    @classmethod
    def _is_a_mapping(cls, value: Any) -> Any:
        if value is not None and not isinstance(value, dict):  # the usual message would repeat a token
            raise ValueError("write each as `Name: value`, on a line of its own.")
        return value or {}


class SourcesSettings(Section):
    """The `sources` block of params.yaml."""

    readings: SourceSettings | None = Field(default=None, description="Where new readings come from.")
    weather: SourceSettings | None = Field(default=None, description="Where the weather comes from.")

    @field_validator("readings", "weather", mode="before")
    @classmethod
    def _is_a_block(cls, value: Any) -> Any:
        return _block(value, "kind")

    @property
    def are_set(self) -> bool:
        return bool(self.readings or self.weather)

    @property
    def open_meteo(self) -> SourceSettings | None:
        """The source of weather, if that is Open-Meteo."""
        return self.weather if self.weather and self.weather.plain_kind == "open_meteo" else None

    @property
    def credits(self) -> list[str]:
        """What the sources' licences require to be shown beside a forecast."""
        return [OPEN_METEO_CREDIT] if self.open_meteo else []


class MqttSettings(Section):
    """A broker that each forecast is published to."""

    url: str = Field(description="mqtt://HOST:PORT or mqtts://HOST:PORT, with any user and password.")
    topic: str = Field(default="evoload/forecast", pattern=r"^[^#+\x00]{1,200}$", description="The forecast's topic.")
    discovery_prefix: str | None = Field(
        default="homeassistant", pattern=r"^[^#+\x00]{1,200}$", description="Home Assistant's; null for no discovery."
    )
    client_id: str | None = Field(
        default=None, min_length=1, description="The name given to the broker. By default, `evoload` and random digits."
    )
    timeout: Duration = Field(default="10s", description="The longest wait for the broker.")


class PublishSettings(Section):
    """The `publish` block of params.yaml."""

    mqtt: MqttSettings | None = Field(default=None, description="An MQTT broker.")

    @field_validator("mqtt", mode="before")
    @classmethod
    def _is_a_block(cls, value: Any) -> Any:
        return _block(value, "url")


def degrees(text: str, name: str) -> float:
    limit = 90 if name == "latitude" else 180
    if not re.fullmatch(r"[-+]?\d{1,3}(\.\d*)?(e-\d+)?", text.strip()) or abs(float(text)) > limit:
        raise SettingsError(f"{text!r} is no {name}. Give degrees from -{limit} to {limit}, as in 52.2,0.12.")
    return float(text)


def at_location(text: str) -> SourceSettings:
    """Open-Meteo's weather at `LAT,LON`."""
    if len(parts := text.split(",")) != 2:
        raise SettingsError(f"{text!r} is no location. Write the latitude and the longitude, as in 52.2,0.12.")
    place = {name: degrees(part, name) for name, part in zip(("latitude", "longitude"), parts, strict=True)}
    return SourceSettings.parse({"kind": "open_meteo"} | place)


def _block(value: Any, needed: str) -> Any:
    """The usual messages would repeat the value, which may hold a password."""
    if isinstance(value, Section) or value is None or (isinstance(value, dict) and value.get(needed)):
        return value
    raise ValueError(f"it must be a block of keys, with `{needed}` among them. docs/feeds.md has examples.")
