"""Weather added as readings, or readings as weather. Either can be read, and would spoil the project unnoticed."""

from contextlib import suppress
from pathlib import Path

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError, UnreadableFileError
from evoload.meter.meter import Meter
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import Download, read_load_files, unnumbered
from evoload.meter.reading.units import unit_in

_NAMES_OF_LOAD = (words.ENERGY, words.POWER, words.VALUE, words.IMPORT, words.TOTAL, words.NET, words.REGISTER)


def refuse_weather_as_readings(files: list[Path], options: ReadingOptions, before: Meter, after: Meter) -> None:
    """The new files are read again only where they bring a heading that the project's load has not had."""
    usual = _load_notes(before)
    if options.column is not None or _load_notes(after) == usual:
        return
    downloads: list[Download] = []
    with suppress(EvoloadError):  # a short file may need the others to settle its dates or its step
        downloads = read_load_files(files, Context(options, zone=before.timezone))
    for download in downloads:
        heading = download.series[0].channel.label
        if repr(heading) not in usual and _is_weather(heading, download):
            raise UnreadableFileError(
                f"{unnumbered(Path(download.name).name)} looks like weather, so nothing was added. Add it with "
                f"--weather; or, if {heading!r} is the load, name it with --column."
            )


def refuse_readings_as_weather(before: Meter, after: Meter) -> None:
    usual = _load_notes(before)
    for name in after.known_ahead.columns.difference(before.known_ahead.columns):
        if repr(name) in usual:
            raise UnreadableFileError(
                f"{name!r} is the load and not weather, so nothing was added. Add the file without --weather."
            )


def _load_notes(meter: Meter) -> str:
    return " ".join(sorted(note for note in meter.notes if note.startswith("The load is ")))


def _is_weather(heading: str, download: Download) -> bool:
    """The reader itself refuses the weather that it knows by name. This finds the rest, such as a dew point."""
    names_a_load = unit_in(heading) is not None or any(name(heading) for name in _NAMES_OF_LOAD)
    return not names_a_load and any(each.name in words.WEATHER for each in download.inputs)
