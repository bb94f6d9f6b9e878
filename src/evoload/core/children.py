"""Programs that evoload runs, each in a process group that ends as a whole, however its parent ends.

A small keeper process leads the group. The parent holds the keeper's standard input open, and the system closes it even
after `kill -9`. The keeper then signals the group. Ctrl-C reaches only the parent, which stops its children in order.
"""

import logging
import os
import select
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

from evoload.core.files import make_folder

LOG_BYTES = 2_000_000
_OLD_LOGS = 2
_LISTENER = "_EVOLOAD_LISTENER"
"""The variable that holds the file descriptor of a socket that is handed down."""


class Child:
    """A running program.

    Args:
        command: The program and its arguments.
        folder: Where it runs.
        environment: All of its variables.
        log: The file for all that it prints. Without one, read its `output`; its errors go where this process's do.
        listener: A server's socket, which is handed to it so that nothing can take the port while it starts.
        grace_seconds: How long its processes have, after SIGTERM, before they are killed.
    """

    def __init__(
        self,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        log: Path | None = None,
        listener: socket.socket | None = None,
        grace_seconds: float = 15,
    ) -> None:
        self.log = log
        self._grace_seconds = grace_seconds
        self._is_stopped = False
        if log:
            make_folder(log.parent)
        handed = [listener.fileno()] if listener else []
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(log or ""), str(grace_seconds), *command],
            cwd=folder,
            env={**environment, "PYTHONUNBUFFERED": "1", _LISTENER: str(handed[0]) if handed else ""},
            pass_fds=handed,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL if log else _standard_error(),
            text=True,
            start_new_session=True,
        )
        self.output = self._keeper.stdout or ()

    @property
    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._keeper.poll()

    def wait(self) -> int:
        return self._keeper.wait()

    def last_words(self) -> str:
        """The last line of its log."""
        lines = self.log.read_text(encoding="utf-8").strip().splitlines() if self.log and self.log.exists() else []
        return lines[-1][:1000] if lines else ""

    def stop(self) -> None:
        """End the program and all that it started, and wait for that."""
        if self._is_stopped:  # the group's number may be another's by now
            return
        self._is_stopped = True
        with suppress(subprocess.TimeoutExpired):
            self._keeper.communicate(timeout=self._grace_seconds + 2)  # this closes its standard input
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


def _standard_error() -> int | None:
    """That of `sys.stderr`, which `quiet.mute_children` has moved away from descriptor 2."""
    try:
        return sys.stderr.fileno()
    except (AttributeError, OSError):  # a notebook's or a test's stream
        return None


def _copy_lines(output: IO[bytes], log: str) -> None:
    logging.raiseExceptions = False  # on a full disk, lose the line and keep the program running
    handler: logging.Handler = logging.StreamHandler(sys.stdout)
    if log:
        handler = RotatingFileHandler(log, maxBytes=LOG_BYTES, backupCount=_OLD_LOGS, encoding="utf-8", delay=True)
    while line := output.readline(10_000):
        handler.handle(logging.makeLogRecord({"msg": line.decode(errors="replace").rstrip()}))


def _keep(log: str, grace_seconds: float, command: list[str]) -> int:
    signal.signal(signal.SIGTERM, lambda *_: None)  # the keeper outlasts the signal that it sends to its group
    handed = [int(descriptor) for descriptor in os.environ[_LISTENER].split()]
    errors = subprocess.STDOUT if log else None
    program = subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, pass_fds=handed
    )
    copier = threading.Thread(target=_copy_lines, args=(program.stdout, log), daemon=True)
    copier.start()
    while program.poll() is None and not _is_dismissed(wait_seconds=0.1):
        pass
    os.killpg(0, signal.SIGTERM)
    copier.join(grace_seconds)  # the output ends when the last process that shares it does
    if _is_dismissed():  # the parent may be dead, and so unable to kill what is left
        os.killpg(0, signal.SIGKILL)
    return program.wait()


def _is_dismissed(wait_seconds: float = 0) -> bool:
    """Whether the parent has closed the keeper's standard input, or has died."""
    return bool(select.select([sys.stdin], [], [], wait_seconds)[0])


if __name__ == "__main__":
    os._exit(_keep(sys.argv[1], float(sys.argv[2]), sys.argv[3:]) % 256)
