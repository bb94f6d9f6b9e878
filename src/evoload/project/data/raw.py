"""A project's raw files. Each is kept byte for byte, under a number that gives its place in the order of age."""

import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.durations import DAY, format_duration
from evoload.errors import EvoloadError, ProjectError
from evoload.files import replacing, write_text
from evoload.meter.meter import Meter
from evoload.meter.reading.files import oldest_first, options_beside, unnumbered
from evoload.meter.reading.sources import OPTIONS_SUFFIX, list_files
from evoload.project.data.checkpoint import current_meter
from evoload.project.data.mirror import Draft, append_staged, as_delivery, changing, identity, is_behind, next_name
from evoload.project.data.mix_ups import refuse_readings_as_weather, refuse_weather_as_readings
from evoload.project.data.reading import read_raw
from evoload.project.dvc import dvc
from evoload.project.git import commit, git
from evoload.project.layout import Project, holds_files
from evoload.stores.arrivals import Arrivals


def copy_numbered(files: Iterable[Path], folder: Path, options: Mapping[str, Any] | None = None) -> None:
    """Copy files to the end of a folder's order, each with the reading options that are its alone."""
    for file in files:
        target = next_name(folder, file.name)
        if own := options_beside(file) | dict(options or {}):
            write_text(target.with_name(target.name + OPTIONS_SUFFIX), json.dumps(own))
        with replacing(target) as draft:
            shutil.copyfile(file, draft)
            with draft.open("rb+") as copy:
                os.fsync(copy.fileno())


@contextmanager
def staging(project: Project) -> Iterator[Path]:
    """Lock the raw folder, make it whole, and yield a place for files on their way in. It does not exist yet."""
    with changing(project) as scratch:
        _check_complete(project)
        if project.raw.exists() and is_behind(project):
            Draft.of_missing(project, scratch / "missing").publish()
        yield scratch / "new"


def add_files(
    project: Project, readings: Path | None, weather: Path | None, options: Mapping[str, Any]
) -> tuple[Meter, Meter] | None:
    """Add what is new, if the whole can still be read. Returns the meter before and after; None if nothing was new."""
    with staging(project) as scratch:
        try:
            before = current_meter(project)
        except EvoloadError as error:
            raise ProjectError(f"data/raw cannot be read, so nothing was added. {error}") from error
        staged = {project.raw: Path(scratch, "readings"), project.weather: Path(scratch, "weather")}
        for source, folder in ((readings, project.raw), (weather, project.weather)):
            if files := _not_yet_in(folder, source, options):
                copy_numbered(files, staged[folder], options)
        news = {folder: stage for folder, stage in staged.items() if stage.exists()}
        if news:
            after = _read_with(project, news)
            if project.raw in news:
                reading = project.settings.data.model_copy(update=dict(options))
                refuse_weather_as_readings(news[project.raw], reading, before, after)
            if project.weather in news:
                refuse_readings_as_weather(before, after)
            if after.step != before.step:
                raise ProjectError(
                    f"This would change the step from {format_duration(before.step)} to {format_duration(after.step)}, "
                    "so nothing was added. To accept that, set data.resolution in params.yaml first."
                )
            if after.end > latest_allowed(before):
                raise ProjectError(
                    f"The readings run until {after.end.tz_convert(after.timezone).isoformat()}, which is in the "
                    "future, so nothing was added. Check the file's dates, or pass --date-order."
                )
            kept = [(file, folder == project.weather) for folder, stage in news.items() for file in list_files(stage)]
            Arrivals(project.arrivals).append(as_delivery(*each) for each in kept)
            for folder, stage in news.items():
                append_staged(stage, folder)
            Draft.of_missing(project, scratch / "none").publish()
        record(project)
    return (before, after) if news else None


def _read_with(project: Project, stages: Mapping[Path, Path]) -> Meter:
    """The meter with staged files on top. Notes and errors call those files what the user calls them."""
    names = [file.name for stage in stages.values() for file in stage.iterdir()]

    def as_given(text: str) -> str:
        for name in names:
            text = text.replace(name, unnumbered(name))
        return text

    readings, weather = ([stages[folder]] if folder in stages else [] for folder in (project.raw, project.weather))
    try:
        meter = read_raw(project, readings, weather)
    except EvoloadError as error:
        error.args = (as_given(str(error)),)
        raise
    return replace(meter, notes=tuple(map(as_given, meter.notes)))


def latest_allowed(meter: Meter) -> datetime:
    """A reading from the future would move every forecast there. A project that is set in the future may go on."""
    limit = datetime.now(UTC) + 2 * DAY
    return limit if meter.end <= limit else meter.end + 3650 * DAY


def _not_yet_in(folder: Path, source: Path | None, options: Mapping[str, Any]) -> list[Path]:
    held = list_files(folder) if holds_files(folder) else []
    files = [] if source is None else oldest_first(source)
    sizes = {file.stat().st_size for file in files}
    known = {identity(file.read_bytes(), options_beside(file)) for file in held if file.stat().st_size in sizes}
    return [file for file in files if identity(file.read_bytes(), options_beside(file) | dict(options)) not in known]


def _check_complete(project: Project) -> None:
    """Versioning a folder that has lost files would drop them from the project."""
    pointer = project.root / "data" / "raw.dvc"
    tracked = re.search(r"nfiles: (\d+)", pointer.read_text()) if pointer.exists() else None
    if tracked and project.raw.exists() and sum(path.is_file() for path in project.raw.rglob("*")) < int(tracked[1]):
        raise ProjectError(
            f"{project.raw} lacks files that DVC tracks, so nothing was added. Restore them with `dvc pull` or "
            "`dvc checkout`; or, if you removed them on purpose, run `dvc add data/raw`."
        )


def record(project: Project) -> None:
    """Version the raw folder, where DVC tracks it. This also completes an earlier `add` that was killed."""
    pointer = project.root / "data" / "raw.dvc"
    if pointer.exists():
        if "path: raw" not in pointer.read_text():  # DVC was stopped while it wrote this file
            git(project.root, "checkout", "HEAD", "--", "data/raw.dvc")
        try:
            dvc(project, "add", "--no-relink", "data/raw")
        except ProjectError as error:
            raise ProjectError(
                f"The data is in {project.raw}, but not yet versioned. Repeat this command. {error}"
            ) from error
        commit(project.root, ["data/raw.dvc"], "Add raw data")
