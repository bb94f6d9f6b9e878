"""Reading all of a project's files."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from evoload.core.errors import AmbiguousFileError
from evoload.core.wording import listed
from evoload.meter.gate import without_strays
from evoload.meter.layers import split_inputs
from evoload.meter.meter import Caution, Meter
from evoload.meter.reader import read_layer
from evoload.meter.reading.context import Context, Precedents
from evoload.meter.reading.files import NUMBERED
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.meter.reading.sources import is_data
from evoload.meter.withdrawals import without_withdrawn
from evoload.project.data.folders import mend_names
from evoload.project.data.mirror import missing_files, read_rulings
from evoload.project.layout import Project, check_raw


@dataclass(frozen=True)
class RawFiles:
    """What the files hold."""

    meter: Meter
    """Later posts can still be laid on top of it. Pass it through `finished` before forecasting from it."""
    precedents: Precedents
    held_back: str | None = None
    """Which files are left out, and the question that they raise."""


def read_raw(project: Project, weather: Sequence[Path] = ()) -> Meter:
    """The meter as it stands now: data/raw, the arrivals that it lacks, and any further weather on top."""
    with missing_files(project) as missing:
        return read_with(project, missing.readings, [*missing.weather, *weather])


def read_with(project: Project, readings: Sequence[Path] = (), weather: Sequence[Path] = ()) -> Meter:
    """The meter of data/raw alone, with these files on top."""
    return finished(project, read_files(project, readings, weather).meter)


def finished(project: Project, meter: Meter) -> Meter:
    """Leave out readings that are void, from the future or far from the rest. Tell sensors from other inputs."""
    options = project.settings.data
    meter = split_inputs(without_strays(meter, datetime.now(UTC)), options.sensors)
    return without_withdrawn(meter, options, read_rulings(project))


def read_files(
    project: Project, readings: Sequence[Path] = (), weather: Sequence[Path] = (), left_out: Sequence[Path] = ()
) -> RawFiles:
    """Read data/raw, with these files on top. A file that was put there by hand and raises a question is held back."""
    check_raw(project)
    mend_names(project)
    weather_files = [file for file in project.weather.glob("*") if is_data(file.name)]

    def read(without: Sequence[Path]) -> RawFiles:
        context = Context(project.settings.data, left_out={*left_out, *without})
        folder = [project.weather] if set(weather_files) - context.left_out else []
        return RawFiles(read_layer([project.raw, *readings], [*folder, *weather] or None, context), context.precedents)

    try:
        return read([])
    except AmbiguousFileError as question:
        files = [file for file in project.raw.iterdir() if file.is_file() and is_data(file.name)]
        files.sort(key=lambda file: file.stat().st_mtime)  # of two that disagree, the newer is held back
        if not any(NUMBERED.match(file.name) for file in files):  # so the oldest is the project's history
            files = files[1:]
        if not (held := [file for file in (*files, *weather_files) if not NUMBERED.match(file.name)]):
            raise
        found = read(held)
        for file in list(held):
            with suppress(AmbiguousFileError):
                found = read([other for other in held if other != file])
                held.remove(file)
        if not held:
            raise
        asked = question.for_project() if isinstance(question, OpenQuestionsError) else question
        why = f"Held back in data/raw, until this is settled: {listed([file.name for file in held])}. {asked}"
        return RawFiles(replace(found.meter, notes=(*found.meter.notes, Caution(why))), found.precedents, why)
