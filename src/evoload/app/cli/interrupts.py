"""Ctrl-C: the command cleans up in silence, says one line, ends its processes, and exits with 130.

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

_CLEANUP_SECONDS = 8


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
        self.number, self._terminal = number, sys.stderr
        sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
        if not self.unwinds:
            self.end()
        sys.unraisablehook = self._raise_again
        threading.Thread(target=self._end_if_stuck, daemon=True).start()
        raise KeyboardInterrupt

    def _raise_again(self, lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a destructor."""
        if lost.exc_type is KeyboardInterrupt and hasattr(signal, "setitimer"):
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
                        print("\n" * self._terminal.isatty() + _line(self.advice), file=self._terminal, flush=True)
                _end_descendants()
            finally:
                os._exit(128 + self.number)


_interruption = _Interruption()


@contextmanager
def ending_on_ctrl_c(until_exit: bool = False) -> Iterator[None]:
    """Within this block, Ctrl-C raises KeyboardInterrupt once, and the process ends when the block does.

    A process that was started with Ctrl-C ignored, as a pipeline's stage is, does the same on SIGTERM, in silence.

    Args:
        until_exit: After the block, Ctrl-C ends the process at once. Otherwise it does what it did before.

    Returns:
        A context manager, which does nothing outside the main thread.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    number = signal.SIGTERM if signal.getsignal(signal.SIGINT) == signal.SIG_IGN else signal.SIGINT
    before = signal.signal(number, _interruption.handle)
    try:
        yield
    finally:
        _interruption.unwinds = not until_exit
        if _interruption.number:
            _interruption.end()
        if not until_exit:
            signal.signal(number, before)


def leave_ctrl_c_to_the_command() -> None:
    """Give Ctrl-C its usual effect again, for a service that takes it as the request to shut down."""
    if signal.getsignal(signal.SIGINT) == _interruption.handle:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def say_stopped(advice: str) -> None:
    """Add to the line that an interrupted command ends with.

    Args:
        advice: A sentence on how to go on.
    """
    if _interruption.number:
        _interruption.advice = advice
    else:
        print(_line(advice), file=sys.stderr, flush=True)


def _line(advice: str) -> str:
    return f"Stopped. {advice}".rstrip()


def _end_descendants() -> None:
    """All but Python's resource trackers, which free this process's semaphores when it has ended, and then end too."""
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
