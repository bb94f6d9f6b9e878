"""data/raw as a copy of the arrivals store, which DVC can version.

The folder carries a note of the newest arrival that it holds. When git or DVC takes the folder back in time, the note
goes back with it, and so tells what is missing. A file that the user deletes leaves the note as it is, and stays out.
"""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from evoload.core.errors import EvoloadError, UnreadableFileError, WriteError
from evoload.core.files import write_text
from evoload.meter.withdrawals import Ruling
from evoload.project.data.folders import FolderDraft, mend_names
from evoload.project.layout import Project
from evoload.project.locks import raw_lock, versioning_lock
from evoload.site.stores.arrivals import AddedFile, Arrivals, ArrivalsError, Delivery

NOTE, RULINGS = ".arrivals.json", ".rulings.json"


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


def read_note(project: Project) -> Note:
    """A folder whose note is missing or damaged is taken to hold no arrival."""
    with suppress(OSError, ValueError):
        return Note.model_validate_json((project.raw / NOTE).read_bytes())
    return Note()


class Rulings(BaseModel):
    """The content of data/raw/.rulings.json: what the user has voided or declared real."""

    format_version: Literal[1] = 1
    rulings: list[Ruling] = []


def read_rulings(project: Project) -> list[Ruling]:
    """The rulings in data/raw and in the arrivals store, oldest first. Either place stands in for the other.

    Raises:
        UnreadableFileError: If the file is damaged, and the store has no ruling.
    """
    store, file = Arrivals(project.arrivals), project.raw / RULINGS
    filed: list[Ruling] = []
    stored: list[Ruling] = []
    with suppress(OSError, ValueError):
        filed = Rulings.model_validate_json(file.read_bytes()).rulings
    with suppress(ArrivalsError):
        stored = store.rulings_after(read_note(project).newest.get(store.head()[0], 0) if filed else 0)
    if file.exists() and not (filed or stored):
        raise UnreadableFileError(f"{file} is damaged, or of a newer evoload. Run `dvc checkout --force data/raw`.")
    return sorted({each.at: each for each in (*filed, *stored)}.values(), key=lambda each: each.at)


def write_note(project: Project, note: Note) -> None:
    write_text(project.raw / NOTE, note.model_dump_json(indent=1))


def _write_changed(file: Path, text: str) -> None:
    """A file that is written again would have all of data/raw read again."""
    if not file.exists() or file.read_bytes() != text.encode():
        write_text(file, text)


class Draft:
    """The files that data/raw lacks, written in a scratch folder under the names that they will have.

    Attributes:
        store: The id of the arrivals store.
        newest: The id of its newest arrival.
        copied_until: The id up to which data/raw has its arrivals.
    """

    def __init__(self, project: Project, scratch: Path) -> None:
        self.project = project
        self.note = read_note(project)
        self.store, self.newest = Arrivals(project.arrivals).head()
        ours = {project.raw / path: file for path, file in self.note.posted.items() if file.store == self.store}
        lost = [file.after for path, file in ours.items() if not path.exists()]
        self.copied_until = min([self.note.newest.get(self.store, 0), *lost])
        steps = {path: file.step_seconds for path, file in ours.items()}
        self._readings = FolderDraft(project.raw, scratch / "readings", steps)
        self._weather = FolderDraft(project.weather, scratch / "weather", steps)
        self.folders = self._readings, self._weather
        self._unstored: list[Delivery | Ruling] = []

    @property
    def is_behind(self) -> bool:
        return self.copied_until < self.newest

    @property
    def readings(self) -> list[Path]:
        """What the reader must read on top of data/raw: the scratch folder, unless it is empty."""
        return [self._readings.stage] if self._readings.stage.exists() else []

    @property
    def weather(self) -> list[Path]:
        return [self._weather.stage] if self._weather.stage.exists() else []

    def restore(self, arrivals: Iterable[Delivery] | None = None) -> None:
        """Draft what is stored already: by default, the arrivals that data/raw lacks."""
        if arrivals is None:
            arrivals = Arrivals(self.project.arrivals).after(self.copied_until)
        for each in arrivals:
            folder = self._weather if each.is_weather else self._readings
            # A kill may have come between a file and the note. If the note does not know this store, any may be there.
            if not (isinstance(each, AddedFile) and folder.has_copy(each, anywhere=self.store not in self.note.newest)):
                folder.add(each)
        self._write_posts()

    def add(self, deliveries: Iterable[Delivery]) -> list[Path]:
        """Draft what is new, and return the file that each went into. Nothing is kept until `commit`."""
        new = list(deliveries)
        files = [(self._weather if each.is_weather else self._readings).add(each) for each in new]
        self._write_posts()
        self._unstored += new
        return files

    def add_ruling(self, ruling: Ruling) -> None:
        self._unstored.append(ruling)

    def commit(self) -> None:
        """Store what was added, all or none. Once this returns it may be acknowledged, as nothing can lose it."""
        Arrivals(self.project.arrivals).append(self._unstored)
        with suppress(EvoloadError, OSError):  # it is safe in the store, and the next change copies it
            self.publish()

    def publish(self) -> None:
        """Move the files into data/raw, and then say so in its note.

        While DVC reads the folder, nothing is moved. The command that started DVC copies the arrivals afterwards.
        """
        project, note = self.project, self.note
        if not project.raw.exists():
            return
        with suppress(TimeoutError), versioning_lock(project, wait=False):
            store, newest = Arrivals(project.arrivals).head()
            note.newest[store] = newest
            if rulings := read_rulings(project):
                _write_changed(project.raw / RULINGS, Rulings(rulings=rulings).model_dump_json())
            note.posted = {path: file for path, file in note.posted.items() if (project.raw / path).exists()}
            for folder in self.folders:
                folder.move_in()
                for path, seconds in folder.begun.items():
                    file = PostedFile(store=store, after=self.copied_until, step_seconds=seconds)
                    note.posted[path.relative_to(project.raw).as_posix()] = file
            write_note(project, note)

    def _write_posts(self) -> None:
        for folder in self.folders:
            folder.write_posts()


@contextmanager
def changing(project: Project) -> Iterator[Draft]:
    """Lock data/raw, and yield a draft of the arrivals that it lacks, to which new ones can be added."""
    scratch = project.home / "staging"
    with raw_lock(project):
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            draft = Draft(project, scratch)
            draft.restore()
            yield draft
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def missing_files(project: Project) -> Iterator[Draft]:
    """The arrivals that data/raw lacks, as temporary files. Where it lacks none, nothing is written."""
    if not (empty := Draft(project, project.home / "nothing missing")).is_behind:
        yield empty
        return
    try:
        scratch = tempfile.TemporaryDirectory()
    except OSError as error:
        raise WriteError("Cannot write a temporary file. Check the free space.") from error
    with scratch as folder:
        draft = Draft(project, Path(folder))
        draft.restore()
        yield draft


def catch_up(project: Project) -> bool:
    """Make data/raw fit for DVC to read, with every arrival in it. Returns whether it lacked any."""
    mend_names(project)
    with changing(project) as draft:
        if draft.is_behind:
            draft.publish()
    return draft.is_behind and project.raw.exists()
