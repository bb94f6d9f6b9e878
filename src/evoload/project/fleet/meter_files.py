"""One meter's files, on their way to a worker."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.config.reading import ReadingOptions
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, SettingsError, UnreadableFileError
from evoload.features.calendar import check_country
from evoload.features.regions import UnknownSubdivisionError
from evoload.meter.fleet.pieces import tidy
from evoload.meter.gate import without_strays
from evoload.meter.meter import Caution, Meter
from evoload.meter.reader import read_meter
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.project.fleet.sites import UNLISTED, SiteListing

Files = tuple[tuple[str, bytes], ...]
"""Names and contents, oldest first."""

_LONGEST_NAME_BYTES = 255


@dataclass(frozen=True)
class MeterFiles:
    """One meter's readings and weather. It holds the files' bytes, so a worker needs no shared disk."""

    name: str
    files: Files = field(default=(), repr=False)
    options: dict[str, Any] = field(default_factory=dict)
    site: SiteListing = UNLISTED
    weather: Files = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    def read(self) -> Meter:
        """The meter from its first reading on. An EvoloadError gives the reason why there is none."""
        options = self.reading_options()
        with self.unpacked() as (files, weather):
            try:
                meter = read_meter(files, weather=weather or None, **options.model_dump())
            except OpenQuestionsError as error:
                raise error.for_command() from None
            except EvoloadError as error:
                message = str(error)
                for file in (*files, *weather):
                    message = message.replace(f"{file.parent}{os.sep}", "")
                raise type(error)(message) from None
        meter = without_strays(meter, datetime.now(UTC))
        first = meter.load.first_valid_index()  # a table has blank rows for the time before a meter was there
        inputs = {name: each.loc[first:] for name in ("known_ahead", "sensors") if len(each := getattr(meter, name))}
        notes = (*map(Caution, self.notes), *meter.notes)
        return replace(meter, load=meter.load.loc[first:], name=self.name, notes=notes, **inputs)

    @contextmanager
    def unpacked(self) -> Iterator[tuple[list[Path], list[Path]]]:
        """The readings and the weather as temporary files."""
        with tempfile.TemporaryDirectory(prefix="evoload-") as scratch:
            yield _write(self.files, Path(scratch, "m")), _write(self.weather, Path(scratch, "w"))

    def settings(self, fleet: Settings) -> Settings:
        """The fleet's settings, with this site's zone and country."""
        forecast = fleet.forecast.model_copy(update={"country": self.site.country or fleet.forecast.country})
        data = fleet.data.model_copy(update={"timezone": self.reading_options().timezone})
        return fleet.model_copy(update={"forecast": forecast, "data": data})

    def reading_options(self) -> ReadingOptions:
        """The options, with this site's zone. It raises what is known to be wrong with the meter."""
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


def _file_name(name: str) -> str:
    """Mending a name that is not UTF-8 can make it longer than a file's may be. Its end tells the kind of file."""
    return tidy(name).encode()[-_LONGEST_NAME_BYTES:].decode(errors="ignore")


def _write(files: Files, folder: Path) -> list[Path]:
    paths = [folder / str(at) / _file_name(name) for at, (name, _) in enumerate(files)]
    for path, (_, content) in zip(paths, files, strict=True):
        path.parent.mkdir(parents=True)
        path.write_bytes(content)
    return paths
