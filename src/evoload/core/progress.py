"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable
from typing import Any

Progress = Callable[[str, int, int], None]
"""Called with the name of the work, the units done, and the units in all."""

_SECONDS_BETWEEN_LINES = 5.0


def silent(label: str, done: int, total: int) -> None:
    """Show nothing."""


class ConsoleProgress:
    """A tqdm bar where a person is watching. In a log, which cannot be redrawn, a line every few seconds."""

    def __init__(self) -> None:
        self._label = ""
        self._bar: Any = None
        self._last_line = 0.0

    def __call__(self, label: str, done: int, total: int) -> None:
        is_new = label != self._label
        self._label = label if done < total else ""
        if _is_watched():
            from tqdm import tqdm

            if is_new:
                self._bar = None  # this closes a bar whose work ended early
                self._bar = tqdm(desc=f"  {label}", unit="")
            self._bar.total = total
            self._bar.update(done - self._bar.n)
            if done >= total:
                self._bar.close()
        elif is_new or done >= total or time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            print(f"  {label}: {done}/{total}", file=sys.stderr, flush=True)
            self._last_line = time.monotonic()


def _is_watched() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def resolve_progress(progress: Progress | bool | None) -> Progress:
    """`None` shows progress only where a person is watching: on a terminal or in a notebook."""
    if progress is None:
        progress = _is_watched()
    if isinstance(progress, bool):
        return ConsoleProgress() if progress else silent
    return progress
