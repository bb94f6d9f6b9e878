"""A project's raw files. Each is kept byte for byte, under a number that gives its place in the order of age."""

import dataclasses
import json
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.config.reading import MULTIPLE, ReadingOptions
from evoload.core.durations import format_duration
from evoload.core.errors import AmbiguousFileError, EvoloadError, ProjectError, UnreadableFileError
from evoload.core.files import replacing, write_text
from evoload.meter.gate import admit
from evoload.meter.layers import check_room_for_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_despite_questions
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import NUMBERED, oldest_first, options_beside, unnumbered
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.meter.reading.sources import OPTIONS_SUFFIX, list_files
from evoload.project.data.checkpoint import ProjectReadings, current_reading
from evoload.project.data.held import hold
from evoload.project.data.mirror import Draft, as_delivery, catch_up, changing, identity, missing_files, next_name
from evoload.project.data.mix_ups import refuse_readings_as_weather, refuse_weather_as_readings
from evoload.project.data.reading import finished, read_files
from evoload.project.dvc import dvc
from evoload.project.git import commit, git
from evoload.project.layout import Project, holds_files
from evoload.project.locks import versioning_lock
from evoload.site.stores.arrivals import Arrivals, ArrivalsError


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
def staging(project: Project, wait: bool = True) -> Iterator[None]:
    """Make data/raw whole, and keep it as it is for DVC to read. Arrivals do not wait: they are copied afterwards.

    Unless it is to `wait`, it raises `TimeoutError` where another does the same.
    """
    try:
        with versioning_lock(project, wait):
            _check_complete(project)
            catch_up(project)
            yield
    finally:
        with suppress(EvoloadError, OSError):  # they are safe in the store, and the next change copies them
            catch_up(project)


def add_files(
    project: Project, readings: Path | None, weather: Path | None, options: Mapping[str, Any], replace: bool = False
) -> tuple[Meter, Meter] | None:
    """Store what is new, if the whole can still be read and the readings pass the gate. `record` versions it.

    Returns:
        The meter before and after; None if nothing was new.

    Raises:
        AmbiguousFileError: If a file raises a question. A copy of it is then held back.
    """
    with changing(project) as scratch:
        _check_complete(project)
        try:
            before = current_reading(project)
        except ArrivalsError:
            raise
        except EvoloadError as error:
            raise ProjectError(f"data/raw cannot be read, so nothing was added. {error}") from error
        sources = {project.raw: readings, project.weather: weather}
        files = {folder: _not_yet_in(folder, source, options) for folder, source in sources.items()}
        if replace and readings is not None:  # a file that is held may have been overwritten by a later one
            files[project.raw] = oldest_first(readings)
        stages = {folder: scratch / "new" / folder.name for folder in files if files[folder]}
        if not stages:
            return None
        for folder, stage in stages.items():
            copy_numbered(files[folder], stage, options)
        held = list_files(project.raw) if holds_files(project.raw) else []
        if project.raw in stages and not all(NUMBERED.match(file.name) for file in held):
            _mark_as_judged(stages[project.raw])
        try:
            after = _read_with(project, stages)
        except AmbiguousFileError:
            for folder in stages:
                hold(project, files[folder], is_weather=folder == project.weather)
            raise
        meter = finished(project, after)
        if project.raw in stages:
            reading = project.settings.data.for_arrival().changed(dict(options))
            refuse_weather_as_readings(stages[project.raw], reading, before.meter, meter)
        if project.weather in stages:
            refuse_readings_as_weather(before.meter, meter)
        _check_fit(before, after, replace)
        if len(files[project.raw]) > 1 and not replace:
            _check_against_each_other(files[project.raw], reading)
        kept = [
            as_delivery(file, folder == project.weather) for folder in stages for file in list_files(stages[folder])
        ]
        draft = Draft.of_missing(project, scratch / "draft")
        draft.add(kept)
        Arrivals(project.arrivals).append(kept)
        draft.publish()
    return before.meter, meter


def _mark_as_judged(stage: Path) -> None:
    """The gate judges new files against those that were put in by hand, so the reader must not do so again."""
    for file in list_files(stage):
        own = options_beside(file)
        accept = [*ReadingOptions.parse(own).accept, MULTIPLE]
        write_text(file.with_name(file.name + OPTIONS_SUFFIX), json.dumps(own | {"accept": accept}))


def _check_against_each_other(files: list[Path], options: ReadingOptions) -> None:
    """The gate sees a delivery as a whole, in which one file may have overwritten another at a different scale."""
    context = Context(options, needs_inputs=False)
    with suppress(EvoloadError):  # they may be readable only beside the project's files
        read_despite_questions(files, None, context)
    if questions := [each for each in context.questions if each.name == MULTIPLE]:
        raise OpenQuestionsError.of(dataclasses.replace(each, answer={"accept": [MULTIPLE]}) for each in questions)


def _check_fit(before: ProjectReadings, after: Meter, replace: bool) -> None:
    if after.step != before.meter.step:
        raise UnreadableFileError(
            f"This would change the step from {format_duration(before.meter.step)} to {format_duration(after.step)}, "
            "so nothing was added. To accept that, set data.resolution in params.yaml first."
        )
    check_room_for_inputs(before.files.meter, after.known_ahead.columns)
    # A stray reading that the project holds already is not this file's fault.
    strays = before.files.meter.load.drop(before.meter.load.index, errors="ignore").reindex(after.load.index)
    admit(before.meter, after.load[after.load != strays], datetime.now(UTC), replace).all_or_none()


def _read_with(project: Project, stages: Mapping[Path, Path]) -> Meter:
    """All that the files hold, with staged ones on top. Notes and errors call those what the user calls them."""
    names = [file.name for stage in stages.values() for file in stage.iterdir()]

    def as_given(text: str) -> str:
        for name in names:
            text = text.replace(name, unnumbered(name))
        return text

    readings, weather = ([stages[folder]] if folder in stages else [] for folder in (project.raw, project.weather))
    try:
        with missing_files(project) as missing:
            meter = read_files(project, [*missing.readings, *readings], [*missing.weather, *weather]).meter
    except EvoloadError as error:
        error.args = (as_given(str(error)),)
        raise
    return dataclasses.replace(meter, notes=tuple(map(as_given, meter.notes)))


def _not_yet_in(folder: Path, source: Path | None, options: Mapping[str, Any]) -> list[Path]:
    held = list_files(folder) if holds_files(folder) else []
    files = [] if source is None else oldest_first(source)
    sizes = {file.stat().st_size for file in files}
    known = {_identity(file, {}) for file in held if file.stat().st_size in sizes}
    return [file for file in files if _identity(file, options) not in known]


def _identity(file: Path, options: Mapping[str, Any]) -> tuple[str, str]:
    """Equal for two files that are read alike, though one is marked as judged."""
    own = options_beside(file) | dict(options)
    accept = [name for name in ReadingOptions.parse({"accept": own.get("accept", ())}).accept if name != MULTIPLE]
    return identity(file.read_bytes(), own | {"accept": accept})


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
