"""Running DVC, as a separate process, without its chatter."""

import os
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from evoload.core.errors import ProjectError
from evoload.core.quiet import verbose
from evoload.migrations.pipeline import track_model
from evoload.project.layout import Project

BAD_INPUT_MARKER = "bad-input"
"""A stage leaves its error in this file in the project's home, since DVC hides the stage's exit status."""
_WORTH_SHOWING = ("Running stage", "Stage '", "Data and pipelines are up to date")
_GRACE_SECONDS = 4
# DVC and its stages ignore Ctrl-C, which each would report in its own way. On SIGTERM, DVC frees its locks in silence.
_LAUNCHER = """
import os, runpy, signal
def stop(*_):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise KeyboardInterrupt
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, stop)
runpy.run_module("dvc", run_name="__main__", alter_sys=True)
"""


def _environment() -> dict[str, str]:
    """The stages call `evoload`, so this installation must come first, activated or not."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    return os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"}


def dvc(project: Project, *arguments: str) -> None:
    """Run a short DVC command."""
    command = [sys.executable, "-m", "dvc", *arguments]
    done = subprocess.run(command, cwd=project.root, env=_environment(), capture_output=True, text=True)
    if done.returncode:
        raise ProjectError(f"`dvc {arguments[0]}` failed: {done.stderr.strip()}")


def reproduce(project: Project, force: bool = False, stage: str | None = None) -> int:
    """Run `dvc repro`, and return the exit status that evoload should end with.

    Up to a `stage`, it is a step of other work, and so reports on standard error.
    """
    track_model(project.root)
    marker = project.home / BAD_INPUT_MARKER
    marker.unlink(missing_ok=True)
    with _running(project, "repro", *(["--force"] if force else []), *([stage] if stage else [])) as process:
        for line in process.stdout or ():
            if verbose() or line.startswith(_WORTH_SHOWING):
                print(f"  {line}" if stage else line, end="", flush=True, file=sys.stderr if stage else None)
    return 0 if process.returncode == 0 else 2 if marker.exists() else 1


@contextmanager
def _running(project: Project, *arguments: str) -> Iterator[subprocess.Popen[str]]:
    """DVC, which has ended when the block has. If the block is interrupted, so are DVC and its stage."""
    try:
        errors = sys.stderr.fileno()
    except (AttributeError, OSError):  # a notebook's or a test's stream
        errors = None
    command, process = [sys.executable, "-c", _LAUNCHER, *arguments], None
    try:
        with _ctrl_c_held_back():
            process = subprocess.Popen(
                command, cwd=project.root, env=_environment(), stdout=subprocess.PIPE, stderr=errors, text=True
            )
        yield process
        process.communicate()
    finally:
        if process is not None and process.poll() is None:
            _stop(process)


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A process that starts in this block inherits that, and so is not interrupted before it can ignore the signal."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _stop(process: subprocess.Popen[str]) -> None:
    """DVC first, so that it reports no failed stage. A stage's Prefect server stays, to record that the flow ended."""
    family = [psutil.Process(process.pid)]
    family += family[0].children(recursive=True)
    for each in family:
        with suppress(psutil.Error, OSError):
            if not hasattr(os, "getpgid") or os.getpgid(each.pid) == os.getpgrp():
                each.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(map(is_alive, family)) and time.monotonic() < deadline:
        time.sleep(0.05)
    for each in filter(is_alive, family):
        with suppress(psutil.Error):
            for straggler in (*each.children(recursive=True), each):
                straggler.kill()
    process.wait()
    if process.stdout:
        process.stdout.close()


def is_alive(process: psutil.Process) -> bool:
    """One that has ended, but that its parent has not yet waited for, is not."""
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False
