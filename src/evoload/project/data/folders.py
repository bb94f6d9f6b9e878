"""The two folders of raw files, for readings and for weather. A number in each name gives its place in order of age."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from evoload.core.config.reading import MULTIPLE, ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.files import move_durably, write_bytes, write_text
from evoload.meter.reading.files import NUMBERED, POSTED_NAME, options_beside, unnumbered
from evoload.meter.reading.sources import OPTIONS_SUFFIX, is_data, list_files
from evoload.project.layout import Project
from evoload.site.stores import posted_files
from evoload.site.stores.arrivals import AddedFile, Delivery, Posted, PostedReadings

_NAME_BYTES = 180
"""Of the 255 that a file's name may have. The rest is for its number, and the suffixes of its options and of DVC."""


class FolderDraft:
    """New files for the end of one folder, written in `stage`.

    `steps` has the folder's files that posts may go on into, each with its step in seconds, or None for weather.
    """

    def __init__(self, folder: Path, stage: Path, steps: Mapping[Path, float | None] | None = None) -> None:
        self._folder = folder
        self.stage = stage
        self._steps = dict(steps or {})
        self.held = numbered(folder)
        self._newest = self.held[-1] if self.held else None
        self._posts: dict[Path, Posted] = {}
        self._copies: set[str] | None = None
        self.begun: dict[Path, float | None] = {}
        """The files that were begun for posts, with their steps."""
        self.has_added_files = False

    def has_copy(self, file: AddedFile, anywhere: bool) -> bool:
        """Whether the folder ends with a copy of this file, or has one `anywhere`, and nothing is drafted after it."""
        if self._copies is None:
            self._copies = set()
            for each in self.held if anywhere else self.held[-1:]:
                with suppress(EvoloadError, OSError):  # it or its options are damaged
                    self._copies.add(identity(as_delivery(each)))
        return not self.has_added_files and not self._posts and identity(file) in self._copies

    def add(self, delivery: Delivery) -> Path:
        """Returns the file that it goes into. Posts are gathered in memory until `write_posts`."""
        if isinstance(delivery, AddedFile):
            self.has_added_files = True
            return self._write(self._next_path(delivery.name), delivery.content, delivery.options)
        return self.stage / self._gather(delivery).name

    def write_posts(self) -> None:
        for path, posted in self._posts.items():
            self._write(path, posted_files.as_text(posted).encode(), posted_files.options_for(posted))

    def move_in(self) -> None:
        """Move the files into the folder. A file's options go first, so that it is never read without them."""
        if not self.stage.exists():
            return
        self._folder.mkdir(exist_ok=True)
        for options in self._folder.glob(f"*{OPTIONS_SUFFIX}"):  # left by a kill between the two moves
            if not options.with_name(options.name.removesuffix(OPTIONS_SUFFIX)).exists():
                options.unlink()
        for file in list_files(self.stage):
            for name in (file.name + OPTIONS_SUFFIX, file.name):
                if (self.stage / name).exists():
                    move_durably(self.stage / name, self._folder / name)

    def _gather(self, new: Posted) -> Path:
        """Put a post into the newest file, if that holds posts of the same step and has room; or else begin one."""
        seconds = new.step.total_seconds() if isinstance(new, PostedReadings) else None
        path = self._newest
        held = None
        if path in self._steps and self._steps[path] == seconds:
            zone = new.timezone if isinstance(new, PostedReadings) else "UTC"
            held = self._posts[path].table if path in self._posts else posted_files.read_table(path, zone)
        if path is None or held is None or not posted_files.has_room(held, new):
            held = None if held is None else posted_files.day_before(held, new)
            path = self._next_path(POSTED_NAME)
            self._steps[path] = self.begun[path] = seconds
        self._posts[path] = posted_files.on_top(held, replace(new, table=new.table.sort_index()))
        return path

    def _next_path(self, name: str) -> Path:
        number = int(self._newest.name[:6]) + 1 if self._newest else 1
        self._newest = self._folder / f"{number:06}_{portable(unnumbered(name))}"
        return self._newest

    def _write(self, path: Path, content: bytes, options: Mapping[str, Any]) -> Path:
        if options:
            write_text(self.stage / (path.name + OPTIONS_SUFFIX), json.dumps(options))
        write_bytes(self.stage / path.name, content)
        return self.stage / path.name


def copy_numbered(files: Iterable[Path], folder: Path) -> None:
    """Copy a new project's first files into a folder, each with the reading options that are its alone."""
    draft = FolderDraft(folder, stage=folder)
    for file in files:
        draft.add(as_delivery(file))


def numbered(folder: Path) -> list[Path]:
    """The files that evoload put there, oldest first."""
    files = (file for file in folder.glob("0*") if NUMBERED.match(file.name) and is_data(file.name))
    return sorted(files, key=lambda file: file.name)


def as_delivery(file: Path, is_weather: bool = False, options: Mapping[str, Any] | None = None) -> AddedFile:
    """A file with the reading options that lie beside it, and any further `options`."""
    own = ReadingOptions.parse(options_beside(file) | dict(options or {})).model_dump(mode="json", exclude_unset=True)
    return AddedFile(portable(unnumbered(file.name)), file.read_bytes(), own, is_weather)


def identity(file: AddedFile) -> str:
    """A text that is equal for two files that are read alike, even if only one is marked as judged by the gate."""
    accept = [name for name in file.options.get("accept", ()) if name != MULTIPLE]
    return hashlib.sha256(file.content).hexdigest() + json.dumps(file.options | {"accept": accept}, sort_keys=True)


def portable(name: str) -> str:
    """A name that git, DVC and the file system can all hold. One that must change gets a digest, to stay its own."""
    if name.isprintable() and len(name.encode()) <= _NAME_BYTES:
        return name
    stem, suffix = re.split(r"(?=(?:\.[A-Za-z0-9]{1,8}){0,2}\Z)", name, maxsplit=1)
    stem = "".join(letter if letter.isprintable() else "_" for letter in stem)
    short = stem.encode()[: _NAME_BYTES - 40].decode(errors="ignore")
    return f"{short}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:6]}{suffix}"


def mend_names(project: Project) -> None:
    """Rename any raw file whose name DVC or a message cannot hold, as may be put there by hand."""
    for file in (*project.raw.glob("*"), *project.weather.glob("*")):
        stem = file.name.removesuffix(OPTIONS_SUFFIX)
        if not stem.isprintable() or len(os.fsencode(stem + OPTIONS_SUFFIX)) > 255:
            with suppress(OSError):
                file.rename(file.with_name(portable(stem) + file.name.removeprefix(stem)))
