"""The project's meter as it stands now, without reading its history again at every post.

All the files but those that posts still go into are read once, and kept as a checkpoint. Only the rest is read anew.
"""

import hashlib
import os
import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from evoload import __version__
from evoload.core.errors import EvoloadError, ProjectError
from evoload.core.files import keep_newest, replacing
from evoload.meter.layers import with_inputs, with_readings
from evoload.meter.meter import Meter
from evoload.meter.reader import read_layer, read_weather
from evoload.meter.reading.context import Context, Precedents
from evoload.meter.reading.sources import OPTIONS_SUFFIX
from evoload.meter.store import load_meter, save_meter
from evoload.project.data.mirror import NOTE, Draft, adopt, missing_files, open_file, read_note
from evoload.project.data.reading import RawFiles, finished, read_files
from evoload.project.layout import Project, check_raw
from evoload.site.stores.arrivals import Arrivals, ArrivalsError

_FACTS = "checkpoint.json"


class _Facts(BaseModel):
    precedents: Precedents = Precedents()
    complete_until: int = 0
    """The id of an arrival up to which none is missing."""
    held_back: str | None = None


@dataclass(frozen=True)
class ProjectReadings:
    """The meter, and what is needed to read one more post like the files before it."""

    meter: Meter
    files: RawFiles
    """All that is stored, with the readings and inputs that `meter` leaves out."""
    trouble: str | None = None
    """Why data/raw or the arrivals store cannot be read, if so. The meter is then the best that can be had."""

    @property
    def precedents(self) -> Precedents:
        return self.files.precedents


def raw_state(project: Project) -> str:
    """Changes whenever a raw file, the arrivals store, or the way to read them does."""
    try:
        return _state(project, str(Arrivals(project.arrivals).head()))
    except ArrivalsError:
        return _state(project, "no store")


def current_reading(project: Project) -> ProjectReadings:
    """The readings of data/raw and of the arrivals store.

    Raises:
        EvoloadError: If a file or the store cannot be read.
    """
    adopt(project)
    return _current(project, raw_state(project))


def best_reading(project: Project) -> ProjectReadings:
    """As `current_reading`, but data/raw does without a damaged store, and earlier readings stand in for a bad file.

    Raises:
        ProjectError: If there are none.
    """
    try:
        try:
            return current_reading(project)
        except ArrivalsError as error:
            alone = _with_files(project, *_checkpoint(project, _state(project, "no store"), 0), [], [])
            return replace(alone, trouble=f"Only the readings in data/raw are used. {error}")
    except EvoloadError as error:
        if (earlier := _last_checkpoint(project)) is None:
            raise ProjectError(f"data/raw cannot be read. {error}") from error
        return replace(earlier, trouble=f"Earlier readings are used, as data/raw cannot be read. {error}")


def _keep(project: Project, meter: Meter, state: str, facts: _Facts) -> None:
    """It only saves time, so a full or read-only disk is no error."""
    with suppress(EvoloadError, OSError):
        with replacing(project.home / "meter" / state) as draft:
            save_meter(meter, draft)
            (draft / _FACTS).write_text(facts.model_dump_json())
        keep_newest(project.home / "meter", 3)


@lru_cache(maxsize=1)
def _current(project: Project, state: str) -> ProjectReadings:
    check_raw(project)
    note, (store, newest) = read_note(project), Arrivals(project.arrivals).head()
    with missing_files(project) as missing:
        if missing.holds_only_posts:
            readings, weather = (open_file(project, folder, note) for folder in (project.raw, project.weather))
            files = [file for file in (readings, weather) if file]
            begun = [note.posted[file.relative_to(project.raw).as_posix()] for file in files]
            complete_until = min([note.holds(project, store), *(each.after for each in begun if each.store == store)])
            with suppress(EvoloadError):  # the files may yet be readable together
                meter, facts = _checkpoint(project, _state(project, "", files), complete_until, left_out=files)
                on_top = [*filter(None, [readings]), *missing.readings], [*filter(None, [weather]), *missing.weather]
                return _with_files(project, meter, facts, *on_top)
        return _with_files(project, *_checkpoint(project, state, newest, missing), [], [])


def _checkpoint(
    project: Project, state: str, complete_until: int, missing: Draft | None = None, left_out: Sequence[Path] = ()
) -> tuple[Meter, _Facts]:
    with suppress(EvoloadError, OSError, ValueError, KeyError):  # absent or damaged
        found = _load(project.home / "meter" / state)
        with suppress(OSError):
            os.utime(project.home / "meter" / state)
        return found
    files = read_files(project, missing.readings if missing else (), missing.weather if missing else (), left_out)
    facts = _Facts(precedents=files.precedents, complete_until=complete_until, held_back=files.held_back)
    _keep(project, files.meter, state, facts)
    return files.meter, facts


def _load(folder: Path) -> tuple[Meter, _Facts]:
    facts = folder / _FACTS
    return load_meter(folder), _Facts.model_validate_json(facts.read_bytes()) if facts.exists() else _Facts()


def _last_checkpoint(project: Project) -> ProjectReadings | None:
    try:
        meter, facts = _load(max((project.home / "meter").glob("[!.]*"), key=lambda folder: folder.stat().st_mtime))
    except (EvoloadError, OSError, ValueError, KeyError):
        return None
    with suppress(EvoloadError, OSError), tempfile.TemporaryDirectory() as scratch:
        nowhere = Project(Path(scratch))  # so that nothing is taken from the files in data/raw
        draft = Draft(nowhere, Path(scratch, "draft"), read_note(nowhere))
        draft.add(each.delivery for each in Arrivals(project.arrivals).after(facts.complete_until))
        return _with_files(project, meter, facts, draft.readings, draft.weather)
    return _with_files(project, meter, facts, [], [])


def _with_files(
    project: Project, meter: Meter, facts: _Facts, readings: list[Path], weather: list[Path]
) -> ProjectReadings:
    options = project.settings.data.for_arrival()
    context = Context(options.model_copy(update={"known_ahead": (), "sensors": ()}), zone=meter.timezone)
    if readings:
        meter = with_readings(meter, read_layer(readings, None, context))
    if weather:
        meter = with_inputs(meter, read_weather(weather, Context(options, zone=meter.timezone)))
    return ProjectReadings(finished(project, meter), RawFiles(meter, facts.precedents, facts.held_back))


def _state(project: Project, more: str, left_out: Collection[Path] = ()) -> str:
    digest = hashlib.sha256(f"{__version__} {project.settings.data.model_dump_json()} {more}".encode())
    skipped = {f"{file}{suffix}" for file in left_out for suffix in ("", OPTIONS_SUFFIX)}
    for folder, _, names in sorted(os.walk(project.raw)):
        for name in sorted(names):
            if (path := f"{folder}{os.sep}{name}") not in skipped and (more or name != NOTE):
                with suppress(FileNotFoundError):
                    facts = os.stat(path)  # noqa: PTH116  (thousands of Paths would slow each request)
                    digest.update(f"{name!a} {facts.st_size} {facts.st_mtime_ns} {facts.st_ino}".encode())
    return digest.hexdigest()[:32]
