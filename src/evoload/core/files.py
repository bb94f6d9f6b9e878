"""Writing files so that a crash leaves the old version or the new one, never half of either.

Whatever lies in a store, the `.evoload` folder of a project or a fleet, is for its owner alone.
"""

import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evoload.core.errors import WriteError

_STORE = ".evoload"


def make_folder(folder: Path) -> None:
    """Make a folder and those above it. A store among them is closed to other users."""
    folder.mkdir(parents=True, exist_ok=True)
    if store := next((each for each in (folder, *folder.parents) if each.name == _STORE), None):
        close_to_others(store)


def close_if_stored(path: Path) -> None:
    """Close a file in a store by its own mode too, which a copy of it keeps."""
    if _STORE in path.parts:
        close_to_others(path)


def close_to_others(path: Path) -> None:
    """Leave only the owner's permissions. What is missing, read-only or another user's stays as it is."""
    with suppress(OSError):
        if (mode := stat.S_IMODE(path.stat().st_mode)) & 0o077:
            path.chmod(mode & ~0o077)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write a file or a folder at, and move it to `target` if all goes well."""
    try:
        make_folder(target.parent)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".evoload-") as scratch:
            draft = Path(scratch) / "new"
            yield draft
            close_if_stored(draft)
            if draft.is_dir() and target.is_dir():
                _swap_folder(draft, target, Path(scratch) / "old")
            else:
                draft.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from error


def _swap_folder(draft: Path, target: Path, aside: Path) -> None:
    target.replace(aside)
    try:
        draft.replace(target)
    except BaseException:  # Ctrl-C too
        if not target.exists():
            shutil.move(aside, target)
        raise


def write_text(target: Path, text: str) -> None:
    """Write UTF-8 text in one step."""
    if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device cannot be replaced
        target.write_text(text, encoding="utf-8")
        return
    write_bytes(target, text.encode())


def write_bytes(target: Path, content: bytes) -> None:
    """Write a file in one step."""
    with replacing(target) as draft, draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def move_durably(source: Path, target: Path) -> None:
    """Rename a file, and see that the new name outlasts a power cut."""
    try:
        source.replace(target)
        if os.name == "posix":
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise _cannot_write(target, error) from error


def keep_newest(cache: Path, count: int) -> None:
    """Delete all but the newest folders of a cache, and drafts that a killed process left over an hour ago."""
    with suppress(OSError):
        folders = sorted(cache.iterdir(), key=lambda folder: -folder.stat().st_mtime)
        drafts = [folder for folder in folders if folder.name.startswith(".")]
        old = [folder for folder in folders if folder not in drafts][count:]
        for folder in old + [draft for draft in drafts if draft.stat().st_mtime < time.time() - 3600]:
            shutil.rmtree(folder, ignore_errors=True)


def _cannot_write(target: Path, error: OSError) -> WriteError:
    return WriteError(
        f"Cannot write {target}: {error.strerror or error}. Check the path, its permissions and free space."
    )
