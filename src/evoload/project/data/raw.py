"""Adding files to a project, each kept byte for byte, and versioning data/raw with DVC."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from evoload.core.config.reading import MULTIPLE, ReadingOptions
from evoload.core.durations import format_duration
from evoload.core.errors import AmbiguousFileError, EvoloadError, ProjectError, UnreadableFileError
from evoload.meter.intake import Added, take_in
from evoload.meter.layers import check_room_for_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_despite_questions
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import NUMBERED, oldest_first, unnumbered
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.meter.reading.sources import list_files
from evoload.project.data.checkpoint import ProjectReadings, best_reading
from evoload.project.data.folders import as_delivery, identity
from evoload.project.data.held import hold, release
from evoload.project.data.mirror import Draft, catch_up, changing
from evoload.project.data.mix_ups import refuse_readings_as_weather, refuse_weather_as_readings
from evoload.project.data.posted import acknowledge
from evoload.project.data.reading import finished, read_files
from evoload.project.dvc import dvc
from evoload.project.git import commit, git
from evoload.project.layout import Project, holds_files
from evoload.project.locks import versioning_lock
from evoload.site.stores.arrivals import AddedFile


def add_files(
    project: Project,
    readings: Path | None,
    weather: Path | None,
    options: Mapping[str, Any],
    replace: bool = False,
    is_posted: bool = False,
) -> Added | None:
    """Store the files that are new, if the whole can still be read and the readings pass the gate.

    Args:
        project: The project.
        readings: A file or a folder.
        weather: The same.
        options: Reading options for these files alone.
        replace: Whether the readings replace the stored ones, though their scale differs.
        is_posted: Whether the file came over HTTP, so that its name means nothing.

    Returns:
        What has changed; None if no file was new. `record` then versions it.

    Raises:
        AmbiguousFileError: If a file raises a question. A copy of it is then held back.
    """
    given_readings, given_weather = (oldest_first(each) if each else [] for each in (readings, weather))
    with changing(project) as draft:
        _check_complete(project)
        if (before := best_reading(project)).trouble:
            raise ProjectError(f"Nothing was added. {before.trouble}")
        # A file that the project holds may have been overwritten by a later one, and may then replace that in turn.
        new_readings = given_readings if replace else _not_yet_in(project.raw, given_readings, options)
        new_weather = _not_yet_in(project.weather, given_weather, options)
        added = None
        if new_readings or new_weather:
            added = _take_files(draft, before, new_readings, new_weather, options, replace)
    release(project, [*given_readings, *given_weather], by_name=not is_posted)
    return added and acknowledge(project, added)


def _take_files(
    draft: Draft,
    before: ProjectReadings,
    readings: list[Path],
    weather: list[Path],
    options: Mapping[str, Any],
    replace: bool,
) -> Added:
    project = draft.project
    new = [as_delivery(file, options=options) for file in readings]
    if not all(NUMBERED.match(file.name) for file in _files_in(project.raw)):
        new = [_marked_as_judged(file) for file in new]
    drafted = draft.add([*new, *(as_delivery(file, True, options) for file in weather)])
    try:
        stored = _read_with(draft, drafted)
    except AmbiguousFileError:
        hold(project, readings, weather)
        raise
    meter = finished(project, stored)
    alone = project.settings.data.for_arrival().changed(dict(options))
    if readings:
        refuse_weather_as_readings(drafted[: len(readings)], alone, before.meter, meter)
    if weather:
        refuse_readings_as_weather(before.meter, meter)
    if stored.step != before.meter.step:
        raise UnreadableFileError(
            f"This would change the step from {format_duration(before.meter.step)} to {format_duration(stored.step)}, "
            "so nothing was added. To accept that, set data.resolution in params.yaml first."
        )
    check_room_for_inputs(before.files.meter, stored.known_ahead.columns)

    def store(_: pd.Series) -> Meter:
        if len(readings) > 1 and not replace:
            _check_against_each_other(readings, alone)
        draft.commit()
        return meter

    # A stray reading that the project holds already is not these files' fault.
    strays = before.files.meter.load.drop(before.meter.load.index, errors="ignore").reindex(stored.load.index)
    return take_in(before.meter, stored.load[stored.load != strays], store, replace)


def _marked_as_judged(file: AddedFile) -> AddedFile:
    """The gate judges new files against those that were put in by hand, so the reader must not do so again."""
    return dataclasses.replace(file, options=file.options | {"accept": [*file.options.get("accept", ()), MULTIPLE]})


def _check_against_each_other(files: list[Path], options: ReadingOptions) -> None:
    """The gate sees a delivery as a whole, in which one file may have overwritten another at a different scale."""
    context = Context(options, needs_inputs=False)
    with suppress(EvoloadError):  # they may be readable only beside the project's files
        read_despite_questions(files, None, context)
    if questions := [each for each in context.questions if each.name == MULTIPLE]:
        raise OpenQuestionsError.of(dataclasses.replace(each, answer={"accept": [MULTIPLE]}) for each in questions)


def _read_with(draft: Draft, new: list[Path]) -> Meter:
    """All that the files would hold. Notes and errors call the `new` ones what the user calls them."""

    def as_given(text: str) -> str:
        for file in new:
            text = text.replace(file.name, unnumbered(file.name))
        return text

    try:
        meter = read_files(draft.project, draft.readings, draft.weather).meter
    except EvoloadError as error:
        error.args = (as_given(str(error)),)
        raise
    return dataclasses.replace(meter, notes=tuple(map(as_given, meter.notes)))


def _files_in(folder: Path) -> list[Path]:
    return list_files(folder) if holds_files(folder) else []


def _not_yet_in(folder: Path, files: list[Path], options: Mapping[str, Any]) -> list[Path]:
    sizes = {file.stat().st_size for file in files}
    known = {identity(as_delivery(file)) for file in _files_in(folder) if file.stat().st_size in sizes}
    return [file for file in files if identity(as_delivery(file, options=options)) not in known]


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
    if track(project):
        commit(project.root, ["data/raw.dvc"], "Add raw data")


def track(project: Project) -> bool:
    """Bring DVC's record of the raw folder up to date, with no commit. False if DVC does not track that folder."""
    pointer = project.root / "data" / "raw.dvc"
    if not pointer.exists():
        return False
    if "path: raw" not in pointer.read_text():  # DVC was stopped while it wrote this file
        git(project.root, "checkout", "HEAD", "--", "data/raw.dvc")
    try:
        dvc(project, "add", "--no-relink", "data/raw")
    except ProjectError as error:
        raise ProjectError(
            f"The data is in {project.raw}, but not yet versioned. Repeat this command. {error}"
        ) from error
    return True
