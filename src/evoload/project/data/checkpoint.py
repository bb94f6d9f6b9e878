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
from evoload.project.data.mirror import NOTE, Draft, missing_files
from evoload.project.data.reading import RawFiles, finished, read_files
from evoload.project.layout import Project, check_raw
from evoload.site.stores.arrivals import Arrivals, ArrivalsError

_FACTS = "checkpoint.json"


class _Facts(BaseModel):
    precedents: Precedents
    held_back: str | None
    complete_until: int
    """The id of an arrival up to which none is missing."""


@dataclass(frozen=True)
class ProjectReadings:
    """The meter, and what is needed to read one more post like the files before it."""

    meter: Meter
    files: RawFiles
    """All that is stored, with the readings and inputs that `meter` leaves out."""
    trouble: str | None = None
    """Why data/raw or the arrivals store cannot be read, if so. The meter is then the best that can be had."""


def raw_state(project: Project) -> str:
    """A text that changes whenever a raw file, the arrivals store, or the way to read them does."""
    try:
        return _state(project, str(Arrivals(project.arrivals).head()))
    except ArrivalsError:
        return _state(project, "no store")


def best_reading(project: Project) -> ProjectReadings:
    """The readings of data/raw and of the arrivals store.

    data/raw does without a damaged store, and earlier readings stand in for a damaged file.

    Raises:
        ProjectError: If there are none.
    """
    try:
        try:
            return _current(project, raw_state(project))
        except ArrivalsError as error:
            alone = _with_files(project, _checkpoint(project, _state(project, "no store"), 0))
            return replace(alone, trouble=f"Only the readings in data/raw are used. {error}")
    except EvoloadError as error:
        if (earlier := _last_checkpoint(project)) is None:
            raise ProjectError(f"data/raw cannot be read. {error}") from error
        return replace(earlier, trouble=f"Earlier readings are used, as data/raw cannot be read. {error}")


@lru_cache(maxsize=1)
def _current(project: Project, state: str) -> ProjectReadings:
    check_raw(project)
    with missing_files(project) as missing:
        if not any(folder.has_added_files for folder in missing.folders):
            with suppress(EvoloadError):  # the files may yet be readable together
                return _with_latest_posts(project, missing)
        return _with_files(project, _checkpoint(project, state, missing.newest, missing))


def _with_latest_posts(project: Project, missing: Draft) -> ProjectReadings:
    """Read only the files that posts still go into, on top of a checkpoint of the others."""
    posted = {project.raw / path: file for path, file in missing.note.posted.items()}
    readings, weather = ([file for file in folder.held[-1:] if file in posted] for folder in missing.folders)
    files = readings + weather
    begun_after = [posted[file].after for file in files if posted[file].store == missing.store]
    rest = _checkpoint(project, _state(project, "", files), min([missing.copied_until, *begun_after]), left_out=files)
    return _with_files(project, rest, readings + missing.readings, weather + missing.weather)


def _checkpoint(
    project: Project, state: str, complete_until: int, missing: Draft | None = None, left_out: Sequence[Path] = ()
) -> RawFiles:
    """What the files hold in this state. It is kept only to save time, so a full or read-only disk is no error."""
    folder = project.home / "meter" / state
    with suppress(EvoloadError, OSError, ValueError, KeyError):  # absent or damaged
        files = _load(folder)[0]
        with suppress(OSError):
            os.utime(folder)
        return files
    drafted = (missing.readings, missing.weather) if missing else ([], [])
    files = read_files(project, *drafted, left_out)
    facts = _Facts(precedents=files.precedents, held_back=files.held_back, complete_until=complete_until)
    with suppress(EvoloadError, OSError):
        with replacing(folder) as draft:
            save_meter(files.meter, draft)
            (draft / _FACTS).write_text(facts.model_dump_json())
        keep_newest(folder.parent, 3)
    return files


def _load(folder: Path) -> tuple[RawFiles, int]:
    facts = _Facts.model_validate_json((folder / _FACTS).read_bytes())
    return RawFiles(load_meter(folder), facts.precedents, facts.held_back), facts.complete_until


def _last_checkpoint(project: Project) -> ProjectReadings | None:
    """The one that was used last, with the arrivals since."""
    try:
        files, until = _load(max((project.home / "meter").glob("[!.]*"), key=lambda folder: folder.stat().st_mtime))
    except (EvoloadError, OSError, ValueError, KeyError):
        return None
    with suppress(EvoloadError, OSError), tempfile.TemporaryDirectory() as scratch:
        draft = Draft(Project(Path(scratch)), Path(scratch))  # of an empty project, to take nothing from data/raw
        draft.restore(Arrivals(project.arrivals).after(until))
        return _with_files(project, files, draft.readings, draft.weather)
    return _with_files(project, files)


def _with_files(
    project: Project, files: RawFiles, readings: Sequence[Path] = (), weather: Sequence[Path] = ()
) -> ProjectReadings:
    meter = files.meter
    options = project.settings.data.for_arrival()
    if readings:
        context = Context(options.model_copy(update={"known_ahead": (), "sensors": ()}), zone=meter.timezone)
        meter = with_readings(meter, read_layer(readings, None, context))
    if weather:
        meter = with_inputs(meter, read_weather(weather, Context(options, zone=meter.timezone)))
    return ProjectReadings(finished(project, meter), replace(files, meter=meter))


def _state(project: Project, more: str, left_out: Collection[Path] = ()) -> str:
    """A digest of the raw files' sizes and times, of the options that they are read with, and of `more`."""
    digest = hashlib.sha256(f"{__version__} {project.settings.data.model_dump_json()} {more}".encode())
    skipped = {f"{file}{suffix}" for file in left_out for suffix in ("", OPTIONS_SUFFIX)}
    for folder, _, names in sorted(os.walk(project.raw)):
        for name in sorted(names):
            if (path := f"{folder}{os.sep}{name}") not in skipped and (more or name != NOTE):
                with suppress(FileNotFoundError):
                    facts = os.stat(path)  # noqa: PTH116  (thousands of Paths would slow each request)
                    digest.update(f"{name!a} {facts.st_size} {facts.st_mtime_ns} {facts.st_ino}".encode())
    return digest.hexdigest()[:32]
