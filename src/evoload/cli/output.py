"""Results go to standard output; everything else goes to standard error."""

import json
import sys
from collections.abc import Iterable


def say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def say_notes(notes: Iterable[str]) -> None:
    say(*(f"  note: {note}" for note in dict.fromkeys(notes)))


def print_json(value: object) -> None:
    print(json.dumps(value, indent=1, allow_nan=False))
