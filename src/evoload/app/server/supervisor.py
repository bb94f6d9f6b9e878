"""Keeps services running: one that dies, or stops answering, is started again."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

from evoload.app.orchestration.children import Child
from evoload.app.orchestration.prefect_server import START_SECONDS
from evoload.core.errors import EvoloadError

_LOOK_SECONDS = 10
_LONGEST_PAUSE = 300


@dataclass
class Service:
    title: str
    launch: Callable[[], Child]
    is_well: Callable[[], bool]
    needs: "Service | None" = None
    child: Child | None = None
    _well_at: float = 0
    _next_look: float = 0
    _pause: float = 1
    is_outdated: Callable[[], bool] = lambda: False
    """Whether it must be started again to take up an edit."""

    def start(self) -> None:
        self.child = self.launch()
        self._well_at = time.monotonic()
        self._next_look = self._well_at + _LOOK_SECONDS

    def tend(self) -> str | None:
        """Do what is due, and say what went wrong. Pauses between failed starts double."""
        now = time.monotonic()
        if self.child is None:
            if now >= self._next_look and (self.needs is None or self.needs.is_well()):
                self._next_look = now + self._pause
                self.start()
            return None
        if self.child.status is None and now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if self.is_outdated():
                self.child.stop()
                self.start()
                return f"{self.title} starts anew, to take up an edit of params.yaml."
            if self.is_well():
                self._well_at, self._pause = now, 1
            elif now - self._well_at > START_SECONDS:
                return self._give_up(self.child, "does not answer")
        return None if self.child.status is None else self._give_up(self.child, "stopped")

    def _give_up(self, child: Child, what: str) -> str:
        child.stop()
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        self.child, self._next_look = None, time.monotonic() + pause
        return f"{self.title} {what}, and starts again in {pause:g} s. See {child.log}."


def start_all(services: Sequence[Service], stopping: Callable[[], bool], say: Callable[[str], None]) -> None:
    """Return when all are well. A service that fails to start the first time is an error."""
    waiting, deadline = list(services), time.monotonic() + 2 * START_SECONDS
    while waiting and not stopping():
        for service in list(waiting):
            if service.child is None:
                if not any(service.needs is other for other in waiting):
                    service.start()
            elif service.child.status == 2:
                raise EvoloadError(service.child.last_words())
            elif service.child.status is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{service.title} did not start. See {service.child.log}.")
            elif service.is_well():
                waiting.remove(service)
                say(f"  {service.title}: started")
        time.sleep(0.2)


def tend_all(services: Sequence[Service], stopping: Callable[[], bool], say: Callable[[str], None]) -> None:
    while not stopping():
        for service in services:
            try:
                trouble = service.tend()
            except OSError as error:  # out of memory or of disk, which may pass
                trouble = f"{service.title} cannot be started: {error.strerror}."
            if trouble:
                say(f"  {datetime.now().astimezone().isoformat(timespec='seconds')} {trouble}")
        time.sleep(0.5)


def stop_all(services: Sequence[Service]) -> None:
    """Those that others need go last, so that a cancelled run can still report to its server."""
    for needed in (False, True):
        group = [each for each in services if any(other.needs is each for other in services) == needed]
        children = [each.child for each in group if each.child]
        for child in children:
            child.ask_to_stop()
        for child in children:
            child.stop()
