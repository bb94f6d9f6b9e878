"""Results go to standard output; everything else goes to standard error."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path

from evoload.errors import EvoloadError


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    say(*(f"  note: {note}" for note in dict.fromkeys(notes)))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))


def refuse_to_overwrite(inputs: Iterable[Path | None], outputs: Iterable[Path | None]) -> None:
    """Checked before the work starts, so that neither a meter file nor a minute of fitting is lost."""
    taken = {path.resolve() for path in inputs if path is not None}
    for path in filter(None, outputs):
        if path.resolve() in taken or path.is_dir():
            raise EvoloadError(f"{path} is a folder, or a file that this command also uses. Choose another name.")
        taken.add(path.resolve())
