"""Ctrl-C: the command cleans up in silence, says one line, ends its processes, and exits with 130. SIGTERM gives 143.

A library may swallow the KeyboardInterrupt, turn it into another error, or hang in its own cleanup. So the signal is
remembered, and the command ends as interrupted whatever comes of the exception.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_CLEANUP_SECONDS = 8
"""After this, a command that is still cleaning up is taken to hang."""


class _Interruption:
    """The one signal that ends this process."""

    def __init__(self) -> None:
        self.number = 0
        self.advice = ""
        self.unwinds = True
        """Whether there is work in hand that has to clean up."""
        self._terminal = sys.stderr
        self._ending = threading.Lock()

    def handle(self, number: int, frame: object) -> None:
        if self.number:  # a second Ctrl-C must not cut the cleanup short
            return
        self.number = number
        self._terminal = sys.stderr
        sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
        if not self.unwinds:
            self.end()
        sys.unraisablehook = self._raise_again
        threading.Thread(target=self._end_if_stuck, daemon=True).start()
        raise KeyboardInterrupt

    def _raise_again(self, lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a destructor."""
        if lost.exc_type is KeyboardInterrupt:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.setitimer(signal.ITIMER_REAL, 0.05)

    def _end_if_stuck(self) -> None:
        time.sleep(_CLEANUP_SECONDS)
        self.end()

    def end(self) -> None:
        """Exit without Python's own shutdown, which would wait for the libraries' threads."""
        with self._ending:
            try:
                if self.number == signal.SIGINT:
                    with suppress(OSError, RuntimeError):  # the terminal is gone, or a write to it was interrupted
                        start = "\n" if self._terminal.isatty() else ""  # a terminal has echoed ^C
                        print(f"{start}Stopped. {self.advice}".rstrip(), file=self._terminal, flush=True)
                _end_descendants()
            finally:
                os._exit(128 + self.number)


_interruption = _Interruption()


@contextmanager
def ending_on_ctrl_c(until_exit: bool = False) -> Iterator[None]:
    """Within this block, Ctrl-C or SIGTERM raises KeyboardInterrupt once, and the process ends when the block does.

    After the block they do what they did before; or with `until_exit`, they end the process at once.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    wanted = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, _interruption.handle) for number in wanted}
    try:
        yield
    finally:
        _interruption.unwinds = not until_exit
        if _interruption.number:
            _interruption.end()
        if not until_exit:
            for number, handler in before.items():
                signal.signal(number, handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """For a service, Ctrl-C or SIGTERM is the normal way to end: it leaves this block, and the command succeeds."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in _SIGNALS}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def advise(advice: str) -> None:
    """Add a sentence on how to go on to the line that the command ends with if it is interrupted."""
    _interruption.advice = advice


def _end_descendants() -> None:
    """Kill the workers. They share this process's group with the user's shell pipeline, so it cannot be signalled.

    Python's resource trackers are spared: they free this process's semaphores when it has ended, and then end too.
    """
    import psutil

    deadline = time.monotonic() + _CLEANUP_SECONDS
    family: set[psutil.Process] = set()
    while time.monotonic() < deadline:
        living = set()
        for each in family | set(psutil.Process().children(recursive=True)):
            with suppress(psutil.Error):
                if each.status() != psutil.STATUS_ZOMBIE and "resource_tracker" not in " ".join(each.cmdline()):
                    each.kill()
                    living.add(each)
        if not (family := living):
            return
        time.sleep(0.01)
