"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable
from typing import Any, ClassVar

Progress = Callable[[str, int, int], None]
"""Called with the name of the work, the units done, and the units in all."""

_SECONDS_BETWEEN_LINES = 30.0


def silent(label: str, done: int, total: int) -> None:
    """Show nothing."""


class ConsoleProgress:
    """Where a person is watching, a tqdm bar that goes when it is done. In a log, a line every half minute."""

    _last_line: ClassVar[float] = -_SECONDS_BETWEEN_LINES
    """Shared, so that many short steps do not take a line each."""

    def __init__(self) -> None:
        self._label = ""
        self._bar: Any = None

    def __call__(self, label: str, done: int, total: int) -> None:
        is_new = label != self._label
        self._label = label if done < total else ""
        if _is_watched():
            from tqdm import tqdm

            if is_new:
                self._bar = None  # this closes a bar whose work ended early
                self._bar = tqdm(desc=f"  {label}", unit="", leave=False)
            self._bar.total = total
            self._bar.update(done - self._bar.n)
            if done >= total:
                self._bar.close()
        elif done < total and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            print(f"  {label}: {done}/{total}", file=sys.stderr, flush=True)
            ConsoleProgress._last_line = time.monotonic()


def _is_watched() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def resolve_progress(progress: Progress | bool | None) -> Progress:
    """`None` shows progress only where a person is watching: on a terminal or in a notebook."""
    if progress is None:
        progress = _is_watched()
    if isinstance(progress, bool):
        return ConsoleProgress() if progress else silent
    return progress
