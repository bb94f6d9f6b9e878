"""Trying again, with back-off, only what may pass by itself."""

import time
from collections.abc import Callable
from typing import TypeVar

from evoload.core.errors import SourceError

Result = TypeVar("Result")

PAUSES = (1.0, 3.0, 9.0)
"""In seconds, before each further try."""
_LONGEST_PAUSE = 65


class PassingError(SourceError):
    """A failure that may pass. `pause` is the wait in seconds that the server asks for, if it does."""

    def __init__(self, message: str, pause: float = 0) -> None:
        super().__init__(message)
        self.pause = pause


class TooManyRequestsError(PassingError):
    """HTTP 429. `reason` is what the server gave, which may name the limit that was passed."""

    def __init__(self, message: str, pause: float = 0, reason: str = "") -> None:
        super().__init__(message, pause)
        self.reason = reason


class ForbiddenError(SourceError):
    """HTTP 403: the server knows the caller, and does not let it have this."""


def with_retries(attempt: Callable[[], Result]) -> Result:
    """A wait of over a minute is left to the next pull."""
    pauses = iter(PAUSES)
    while True:
        try:
            return attempt()
        except PassingError as error:
            if (pause := next(pauses, None)) is None or error.pause > _LONGEST_PAUSE:
                raise SourceError(f"{error} The next pull tries again.") from None
            time.sleep(max(pause, error.pause))
