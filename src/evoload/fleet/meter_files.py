"""One meter's files, on their way to a worker."""

import os
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from evoload.config.reading import ReadingOptions
from evoload.config.settings import Settings
from evoload.errors import EvoloadError, SettingsError, UnreadableFileError
from evoload.features.calendar import check_country
from evoload.features.regions import UnknownSubdivisionError
from evoload.fleet.sites import UNLISTED, SiteListing, tidy
from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter

Files = tuple[tuple[str, bytes], ...]
"""Names and contents, oldest first."""


@dataclass(frozen=True)
class MeterFiles:
    """It holds the bytes, so a worker needs no shared disk."""

    name: str
    files: Files = field(default=(), repr=False)
    options: dict[str, Any] = field(default_factory=dict)
    site: SiteListing = UNLISTED
    weather: Files = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    def read(self) -> Meter:
        """The meter from its first reading on. An EvoloadError gives the reason why there is none."""
        options = self.reading_options()
        with tempfile.TemporaryDirectory(prefix="evoload-") as scratch:
            files, weather = _write(self.files, Path(scratch, "m")), _write(self.weather, Path(scratch, "w"))
            try:
                meter = read_meter(files, weather=weather or None, **options.model_dump())
            except EvoloadError as error:
                message = str(error)
                for file in (*files, *weather):
                    message = message.replace(f"{file.parent}{os.sep}", "")
                raise type(error)(message) from None
        first = meter.load.first_valid_index()  # a table has blank rows for the time before a meter was there
        inputs = {name: each.loc[first:] for name in ("known_ahead", "sensors") if len(each := getattr(meter, name))}
        return replace(meter, load=meter.load.loc[first:], name=self.name, notes=self.notes + meter.notes, **inputs)

    def settings(self, fleet: Settings) -> Settings:
        """The fleet's settings, with this site's zone and country."""
        forecast = fleet.forecast.model_copy(update={"country": self.site.country or fleet.forecast.country})
        data = fleet.data.model_copy(update={"timezone": self.reading_options().timezone})
        return fleet.model_copy(update={"forecast": forecast, "data": data})

    def reading_options(self) -> ReadingOptions:
        """With this site's zone. It raises what is known to be wrong with the meter."""
        if self.site.problem:
            raise UnreadableFileError(self.site.problem)
        if country := self.site.country:
            try:
                check_country(country)
            except UnknownSubdivisionError as error:
                raise SettingsError(f"The list of sites: {error}") from None
            except SettingsError:
                raise SettingsError(
                    f"The list of sites: no holidays are known for {country!r}. "
                    "Write an ISO code such as GB, US or DE-BY, or 'none'."
                ) from None
        zone = {"timezone": self.site.timezone} if self.site.timezone else {}
        return ReadingOptions.parse(self.options | zone, "The list of sites")


def _write(files: Files, folder: Path) -> list[Path]:
    paths = [folder / str(at) / tidy(name) for at, (name, _) in enumerate(files)]
    for path, (_, content) in zip(paths, files, strict=True):
        path.parent.mkdir(parents=True)
        path.write_bytes(content)
    return paths
