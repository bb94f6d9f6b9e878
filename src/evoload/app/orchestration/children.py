"""Child processes that end with their parent, however it ends, and whose output goes to a log of bounded size.

A small keeper process stands between the two. The parent holds the keeper's standard input open, and the system closes
it even after `kill -9`. The keeper then stops the program and all that the program started.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import IO

import psutil

from evoload.core.files import make_folder

LOG_BYTES = 2_000_000
_OLD_LOGS = 2
_GRACE_SECONDS = 15
_LISTENER = "_EVOLOAD_LISTENER"
"""The variable that holds the file descriptor of a socket that is handed down."""


class Child:
    """A running program. A server is handed its `listener`, so that nothing can take the port while it starts."""

    def __init__(
        self,
        command: Sequence[str],
        log: Path,
        environment: Mapping[str, str],
        folder: Path,
        listener: socket.socket | None = None,
    ) -> None:
        self.log = log
        make_folder(log.parent)
        handed = [listener.fileno()] if listener else []
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(log), *command],
            cwd=folder,
            env={**environment, "PYTHONUNBUFFERED": "1", _LISTENER: str(handed[0]) if handed else ""},
            pass_fds=handed,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C reaches only the parent, which stops its children in order
        )

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._keeper.poll()

    @property
    def pid(self) -> int:
        """Of the keeper, which ends when the program does."""
        return self._keeper.pid

    def last_words(self) -> str:
        with suppress(OSError, IndexError):
            return self.log.read_text(encoding="utf-8").strip().splitlines()[-1][:300]
        return ""

    def ask_to_stop(self) -> None:
        if self._keeper.stdin:
            self._keeper.stdin.close()

    def stop(self) -> None:
        self.ask_to_stop()
        with suppress(subprocess.TimeoutExpired):
            self._keeper.wait(2 * _GRACE_SECONDS)
        if self.status in (None, -9) and hasattr(os, "killpg"):  # the keeper could not do its job
            with suppress(OSError):
                os.killpg(self._keeper.pid, signal.SIGKILL)
        self._keeper.wait()


def handed_listener() -> socket.socket | None:
    """The socket that this program's `Child` was given, if any. Programs that this one starts do not get it."""
    if not (descriptor := os.environ.pop(_LISTENER, "")):
        return None
    listener = socket.socket(fileno=int(descriptor))
    listener.set_inheritable(False)
    return listener


def _copy_to_log(output: IO[bytes], log: str) -> None:
    logging.raiseExceptions = False  # on a full disk, lose the line and keep the program running
    handler = RotatingFileHandler(log, maxBytes=LOG_BYTES, backupCount=_OLD_LOGS, encoding="utf-8", delay=True)
    while line := output.readline(10_000):
        handler.handle(logging.makeLogRecord({"msg": line.decode(errors="replace").rstrip()}))


def _descendants(known: set[psutil.Process]) -> set[psutil.Process]:
    """Remembered from look to look, since a process whose parent has died is no longer listed under it."""
    return {each for each in known | set(psutil.Process().children(recursive=True)) if each.is_running()}


def _keep(log: str, command: list[str]) -> int:
    orphaned = threading.Event()

    def wait_for_parent() -> None:
        os.read(0, 1)
        orphaned.set()

    signal.signal(signal.SIGTERM, lambda *_: None)  # a service manager signals every process; the parent decides
    handed = [int(descriptor) for descriptor in os.environ[_LISTENER].split()]
    program = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, pass_fds=handed
    )
    copier = threading.Thread(target=_copy_to_log, args=(program.stdout, log), daemon=True)
    copier.start()
    threading.Thread(target=wait_for_parent, daemon=True).start()
    family: set[psutil.Process] = set()
    while program.poll() is None and not orphaned.wait(1):
        family = _descendants(family)
    family = _descendants(family)
    program.terminate()
    with suppress(subprocess.TimeoutExpired):
        program.wait(_GRACE_SECONDS)
    for straggler in _descendants(family):
        with suppress(psutil.Error):
            straggler.kill()
    copier.join(2)
    return program.wait()


if __name__ == "__main__":
    os._exit(_keep(sys.argv[1], sys.argv[2:]) % 256)
