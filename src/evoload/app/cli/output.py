"""Results go to standard output; everything else goes to standard error."""

import json
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from evoload.core.errors import EvoloadError, WriteError
from evoload.core.files import write_text


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    say(*(f"  note: {note}" for note in dict.fromkeys(notes)))


def write_and_say(title: str, path: Path, text: str) -> None:
    """Write a file that the user asked for, and say where it is."""
    write_text(path, text)
    say(f"{title}: {path}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def refuse_to_overwrite(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Checked before the work starts, so that neither a meter file nor a minute of fitting is lost."""
    taken = {path.resolve() for path in inputs if path is not None}
    for path in filter(None, outputs):
        if path.resolve() in taken or path.is_dir():
            raise EvoloadError(f"{path} is a folder, or a file that this command also uses. Choose another name.")
        taken.add(path.resolve())
        if path.is_file() or not path.exists():  # not a pipe or a device
            refuse_unwritable(path)


def refuse_unwritable(path: Path) -> None:
    """Try the nearest folder above `path` that exists, and leave nothing in it."""
    try:
        tempfile.TemporaryFile(dir=next(folder for folder in path.absolute().parents if folder.exists())).close()
    except OSError as error:
        raise WriteError(f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to.") from error
