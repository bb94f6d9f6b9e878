"""data/raw as a copy of the arrivals store, which DVC can version.

The folder carries a note of the newest arrival that it holds. When git or DVC takes the folder back in time, the note
goes back with it, and so tells what is missing. A file that the user deletes leaves the note as it is, and stays out.
"""

import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from evoload.core.errors import EvoloadError, WriteError
from evoload.core.files import move_durably, write_bytes, write_text
from evoload.meter.reading.files import NUMBERED, options_beside, unnumbered
from evoload.meter.reading.sources import OPTIONS_SUFFIX, is_data, list_files
from evoload.project.data import posted_files
from evoload.project.data.posted_files import Posted
from evoload.project.layout import Project
from evoload.project.locks import raw_lock, versioning_lock
from evoload.site.stores.arrivals import AddedFile, Arrivals, Delivery, PostedReadings, PostedWeather

NOTE = ".arrivals.json"
_NAME_BYTES = 180
"""Of the 255 that a file's name may have. The rest is for its number, and the suffixes of its options and of DVC."""


class PostedFile(BaseModel):
    store: str
    after: int
    """The file was begun after this arrival. If it goes missing, everything later is written again."""
    step_seconds: float | None


class Note(BaseModel):
    """The content of data/raw/.arrivals.json."""

    format_version: Literal[1] = 1
    newest: dict[str, int] = {}
    """For each store, as a clone has its own, the id of the newest arrival that the folder holds."""
    posted: dict[str, PostedFile] = {}
    """By their paths in the folder."""

    def holds(self, project: Project, store: str) -> int:
        """The id up to which the folder has this store's arrivals."""
        ours = {path: file for path, file in self.posted.items() if file.store == store}
        lost = [file.after for path, file in ours.items() if not (project.raw / path).exists()]
        return min([self.newest.get(store, 0), *lost])


def read_note(project: Project) -> Note:
    """A folder whose note is missing or damaged is taken to hold no arrival."""
    with suppress(OSError, ValueError):
        return Note.model_validate_json((project.raw / NOTE).read_bytes())
    return Note()


def is_behind(project: Project) -> bool:
    """Whether the store has arrivals that data/raw lacks."""
    store, newest = Arrivals(project.arrivals).head()
    return read_note(project).holds(project, store) < newest


def open_file(project: Project, folder: Path, note: Note) -> Path | None:
    """The file that the next post goes into: the folder's newest, if posts made it."""
    newest = max(_numbered(folder), default=None)
    return newest if newest and _key(project, newest) in note.posted else None


def adopt(project: Project) -> None:
    """Mend the names of the raw files, and begin the store of a project that is older than it."""
    for folder in (project.raw, project.weather):
        with suppress(OSError):
            for name in os.listdir(folder):  # noqa: PTH208  (thousands of Paths would slow each post)
                stem = name.removesuffix(OPTIONS_SUFFIX)
                if not stem.isprintable() or len(os.fsencode(stem + OPTIONS_SUFFIX)) > 255:
                    (folder / name).rename(folder / (portable(stem) + name.removeprefix(stem)))
    store = Arrivals(project.arrivals)
    if (project.raw / NOTE).exists() or not (files := [*_numbered(project.raw)[1:], *_numbered(project.weather)]):
        return
    with suppress(EvoloadError, OSError):  # on a full or read-only disk the project is still read, and this waits
        earlier = (
            (datetime.fromtimestamp(file.stat().st_mtime, UTC), as_delivery(file, file.parent == project.weather))
            for file in files
        )
        if newest := store.begin_with(earlier):
            write_note(project, Note(newest={store.head()[0]: newest}))


def portable(name: str) -> str:
    """A name that git, DVC and the file system can all hold. One that must change gets a digest, to stay its own."""
    if name.isprintable() and len(name.encode()) <= _NAME_BYTES:
        return name
    stem, suffix = re.split(r"(?=(?:\.[A-Za-z0-9]{1,8}){0,2}\Z)", name, maxsplit=1)
    stem = "".join(letter if letter.isprintable() else "_" for letter in stem)
    short = stem.encode()[: _NAME_BYTES - 40].decode(errors="ignore")
    return f"{short}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:6]}{suffix}"


def as_delivery(file: Path, is_weather: bool) -> AddedFile:
    return AddedFile(unnumbered(file.name), file.read_bytes(), options_beside(file), is_weather)


def write_note(project: Project, note: Note) -> None:
    write_text(project.raw / NOTE, note.model_dump_json(indent=1))


@dataclass
class Draft:
    """The files that data/raw lacks, written in a scratch folder under the names that they will have."""

    project: Project
    scratch: Path
    note: Note
    store: str = ""
    _begun: dict[Path, float | None] = field(default_factory=dict)
    _unwritten: dict[Path, Posted] = field(default_factory=dict)
    _names: dict[Path, list[str]] = field(default_factory=dict)
    _held: dict[Path, set[tuple[str, str]]] = field(default_factory=dict)

    @classmethod
    def of_missing(cls, project: Project, scratch: Path) -> "Draft":
        arrivals = Arrivals(project.arrivals)
        draft = cls(project, scratch, read_note(project), arrivals.head()[0])
        draft.add(each.delivery for each in arrivals.after(draft.note.holds(project, draft.store)))
        return draft

    @property
    def readings(self) -> list[Path]:
        """The scratch folder for readings, unless it is empty."""
        return [stage for stage in [self._stage(self.project.raw)] if stage.exists()]

    @property
    def weather(self) -> list[Path]:
        return [stage for stage in [self._stage(self.project.weather)] if stage.exists()]

    @property
    def holds_only_posts(self) -> bool:
        return not self._held

    @property
    def begins_a_file(self) -> bool:
        return bool(self._begun)

    def add(self, deliveries: Iterable[Delivery]) -> None:
        for each in deliveries:
            is_weather = each.is_weather if isinstance(each, AddedFile) else isinstance(each, PostedWeather)
            folder = self.project.weather if is_weather else self.project.raw
            self._add_file(folder, each) if isinstance(each, AddedFile) else self._add_posted(folder, each)
        for path, posted in self._unwritten.items():
            self._write(path, posted_files.as_text(posted).encode(), posted_files.options_for(posted))

    def publish(self) -> None:
        """Move the files into data/raw, and then say so in its note. The store must hold all that was added.

        While DVC reads the folder, nothing is moved. The command that started DVC copies the arrivals afterwards.
        """
        with suppress(TimeoutError), versioning_lock(self.project, wait=False):
            self._move()

    def _move(self) -> None:
        project, note = self.project, self.note
        store, newest = Arrivals(project.arrivals).head()
        before = note.holds(project, store)
        for folder in (project.raw, project.weather):
            if (stage := self._stage(folder)).exists():
                _move_staged(stage, folder)
        note.posted = {path: file for path, file in note.posted.items() if (project.raw / path).exists()}
        for path, seconds in self._begun.items():
            note.posted[_key(project, path)] = PostedFile(store=store, after=before, step_seconds=seconds)
        note.newest[store] = newest
        write_note(project, note)

    def _add_file(self, folder: Path, file: AddedFile) -> None:
        """Write an added file, unless the folder's newest file is a copy of it.

        If the folder's note does not know this store, any file there may be that copy.
        """
        if folder not in self._held:
            files = _numbered(folder)[-1:] if self.store in self.note.newest else _numbered(folder)
            self._held[folder] = {identity(each.read_bytes(), _options(each)) for each in files}
        is_touched = self._stage(folder).exists() or any(path.parent == folder for path in self._unwritten)
        if is_touched or identity(file.content, file.options) not in self._held[folder]:
            self._write(self._next_path(folder, file.name), file.content, file.options)

    def _add_posted(self, folder: Path, new: Posted) -> None:
        seconds = new.step.total_seconds() if isinstance(new, PostedReadings) else None
        path, held = folder / max(self._names_in(folder), default=""), None
        known = self.note.posted.get(_key(self.project, path))
        if path in self._unwritten and self._begun.get(path, known and known.step_seconds) == seconds:
            held = self._unwritten[path].table
        elif path not in self._unwritten and known and (known.store, known.step_seconds) == (self.store, seconds):
            held = posted_files.read_table(path, new.timezone if isinstance(new, PostedReadings) else "UTC")
        if held is None or not posted_files.has_room(held, new):
            held = new.table.iloc[:0] if held is None else posted_files.day_before(held, new)
            path = self._next_path(folder, posted_files.NAME)
            self._begun[path] = seconds
        self._unwritten[path] = posted_files.on_top(held, replace(new, table=new.table.sort_index()))

    def _names_in(self, folder: Path) -> list[str]:
        if folder not in self._names:
            self._names[folder] = [file.name for file in _numbered(folder)]
        return self._names[folder]

    def _next_path(self, folder: Path, name: str) -> Path:
        names = self._names_in(folder)
        names.append(_after(names, name))
        return folder / names[-1]

    def _write(self, path: Path, content: bytes, options: dict[str, Any]) -> None:
        draft = self._stage(path.parent) / path.name
        if options:
            write_text(draft.with_name(draft.name + OPTIONS_SUFFIX), json.dumps(options))
        write_bytes(draft, content)

    def _stage(self, folder: Path) -> Path:
        return self.scratch / ("weather" if folder == self.project.weather else "readings")


@contextmanager
def changing(project: Project) -> Iterator[Path]:
    """Lock data/raw, and yield a place for files on their way in. It does not exist yet."""
    scratch = project.home / "staging"
    with raw_lock(project):
        adopt(project)
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def missing_files(project: Project) -> Iterator[Draft]:
    """The arrivals that data/raw lacks, as temporary files. Where it lacks none, nothing is written."""
    if not is_behind(project):
        yield Draft(project, project.home / "nothing missing", Note())
        return
    try:
        scratch = tempfile.TemporaryDirectory()
    except OSError as error:
        raise WriteError("Cannot write a temporary file. Check the free space.") from error
    with scratch as folder:
        yield Draft.of_missing(project, Path(folder))


def catch_up(project: Project) -> bool:
    """Write into data/raw the arrivals that it lacks. Returns whether there were any."""
    with changing(project) as scratch:
        if behind := project.raw.exists() and is_behind(project):
            Draft.of_missing(project, scratch).publish()
    return behind


def next_name(folder: Path, name: str) -> Path:
    """The path that puts a file at the end of a folder's order."""
    return folder / _after([file.name for file in folder.glob("*") if NUMBERED.match(file.name)], name)


def _move_staged(stage: Path, folder: Path) -> None:
    """Move staged files to the end of a folder's order. A file's options go first, so it is never read without them."""
    folder.mkdir(exist_ok=True)
    for options in folder.glob(f"*{OPTIONS_SUFFIX}"):  # left by a kill between the two moves
        if not options.with_name(options.name.removesuffix(OPTIONS_SUFFIX)).exists():
            options.unlink()
    for file in list_files(stage):
        for suffix in (OPTIONS_SUFFIX, ""):
            if (part := file.with_name(file.name + suffix)).exists():
                move_durably(part, folder / part.name)


def identity(content: bytes, options: dict[str, Any]) -> tuple[str, str]:
    """Equal for two files that are read alike."""
    return hashlib.sha256(content).hexdigest(), json.dumps(options, sort_keys=True)


def _after(names: list[str], name: str) -> str:
    return f"{int(max(names, default='0')[:6]) + 1:06}_{portable(unnumbered(name))}"


def _numbered(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("0*") if NUMBERED.match(file.name) and is_data(file.name))


def _options(file: Path) -> dict[str, Any]:
    with suppress(EvoloadError):
        return options_beside(file)
    return {}


def _key(project: Project, path: Path) -> str:
    return path.relative_to(project.raw).as_posix()
