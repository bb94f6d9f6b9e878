"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of the work, the units done, and the units in all."""

_WIDTH = 24
_SECONDS_BETWEEN_LINES = 5.0


def silent(label: str, done: int, total: int) -> None:
    """Show nothing."""


class ConsoleProgress:
    """A bar on a terminal, and a line every few seconds in a log."""

    def __init__(self) -> None:
        self._label = ""
        self._shown = 0.0

    def __call__(self, label: str, done: int, total: int) -> None:
        finished = done >= total
        if sys.stderr.isatty():
            bar = "#" * (_WIDTH * min(done, total) // max(total, 1))
            print(f"\r  {label:<32} [{bar:<{_WIDTH}}] {done}/{total}", end="\n" * finished, file=sys.stderr, flush=True)
        elif finished or label != self._label or time.monotonic() - self._shown > _SECONDS_BETWEEN_LINES:
            print(f"  {label}: {done}/{total}", file=sys.stderr, flush=True)
            self._shown = time.monotonic()
        self._label = label


def resolve_progress(progress: Progress | bool | None) -> Progress:
    """`None` shows progress only where a person is watching: on a terminal or in a notebook."""
    if progress is None:
        progress = sys.stderr.isatty() or "ipykernel" in sys.modules
    if isinstance(progress, bool):
        return ConsoleProgress() if progress else silent
    return progress
