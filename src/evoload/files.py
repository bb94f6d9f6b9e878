"""Writing files so that a crash leaves the old version or the new one, never half of either."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evoload.errors import EvoloadError


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write a file or a folder at, and move it to `target` if all goes well."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".evoload-") as scratch:
            draft = Path(scratch) / "new"
            yield draft
            if draft.is_dir() and target.is_dir():
                _swap_folder(draft, target, Path(scratch) / "old")
            else:
                draft.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise EvoloadError(
            f"Cannot write {target}: {reason}. Check the path, its permissions and free space."
        ) from error


def _swap_folder(draft: Path, target: Path, aside: Path) -> None:
    target.replace(aside)
    try:
        draft.replace(target)
    except OSError:
        shutil.move(aside, target)
        raise


def write_text(target: Path, text: str) -> None:
    """Write UTF-8 text in one step."""
    if target.exists() and not target.is_file() and not target.is_dir():  # a pipe or a device cannot be replaced
        target.write_text(text, encoding="utf-8")
        return
    with replacing(target) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
