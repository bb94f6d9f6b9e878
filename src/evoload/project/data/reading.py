"""Reading all of a project's files."""

from collections.abc import Sequence
from pathlib import Path

from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter
from evoload.project.data.mirror import missing_files
from evoload.project.layout import Project, check_raw, holds_files


def read_raw(project: Project, readings: Sequence[Path] = (), weather: Sequence[Path] = ()) -> Meter:
    """The meter as it stands now: data/raw, the arrivals that it lacks, and any newer files on top."""
    with missing_files(project) as missing:
        return read_with(project, [*missing.readings, *readings], [*missing.weather, *weather])


def read_with(project: Project, readings: Sequence[Path] = (), weather: Sequence[Path] = ()) -> Meter:
    """The meter of data/raw alone, with these files on top."""
    check_raw(project)
    weather = [project.weather, *weather] if holds_files(project.weather) else list(weather)
    return read_meter([project.raw, *readings], weather=weather or None, **project.settings.data.model_dump())
