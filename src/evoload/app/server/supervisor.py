"""Keeps a service of `evoload up` running: if it dies, or stops answering, it is started again."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from evoload.app.orchestration.prefect_server import START_SECONDS
from evoload.core.children import Child
from evoload.core.errors import EvoloadError

_SECONDS_BETWEEN_CHECKS = 10
_LONGEST_PAUSE_SECONDS = 300


@dataclass
class Service:
    title: str
    launch: Callable[[], Child]
    is_ready: Callable[[], bool]
    is_outdated: Callable[[], bool] = lambda: False
    """Whether it must be started again to take up an edit."""
    _child: Child | None = None
    _last_ready: float = 0
    _next_turn: float = 0
    """When to check the running program, or to start one that has stopped."""
    _pause_seconds: float = 1

    def start(self) -> None:
        self._last_ready = time.monotonic()
        self._next_turn = self._last_ready + _SECONDS_BETWEEN_CHECKS
        self._child = self.launch()

    def stop(self) -> None:
        if self._child:
            self._child.stop()
        self._child = None

    def wait_until_ready(self) -> None:
        """A service that fails at its first start is an error, and is not tried again."""
        assert self._child is not None
        while not self.is_ready():
            if self._child.status == 2:  # bad input, which it has explained
                raise EvoloadError(self._child.last_words())
            if self._child.status is not None or time.monotonic() > self._last_ready + 2 * START_SECONDS:
                raise RuntimeError(f"{self.title} did not start. See {self._child.log}.")
            time.sleep(0.2)

    def tend(self) -> str | None:
        """Do what is due, and return any news for the user."""
        now = time.monotonic()
        if self._child and self._child.status is not None:
            return self._pause(self._child, "stopped")
        if now < self._next_turn:
            return None
        self._next_turn = now + _SECONDS_BETWEEN_CHECKS
        if self._child is None:
            self.start()
        elif self.is_outdated():
            self.stop()
            self.start()
            return f"{self.title} starts anew, to take up an edit of params.yaml."
        elif self.is_ready():
            self._last_ready = now
            self._pause_seconds = 1
        elif now - self._last_ready > START_SECONDS:
            return self._pause(self._child, "does not answer")
        return None

    def _pause(self, child: Child, trouble: str) -> str:
        """The pause doubles while the service keeps failing."""
        self.stop()
        seconds = self._pause_seconds
        self._next_turn = time.monotonic() + seconds
        self._pause_seconds = min(2 * seconds, _LONGEST_PAUSE_SECONDS)
        return f"{self.title} {trouble}, and starts again in {seconds:g} s. See {child.log}."
