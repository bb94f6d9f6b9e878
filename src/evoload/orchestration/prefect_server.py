"""Which Prefect server a flow talks to: the user's, that of a running `evoload up`, or a temporary one."""

import atexit
import json
import os
import re
import socket
import ssl
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from evoload.errors import ProjectError, SettingsError
from evoload.files import write_text
from evoload.orchestration.children import Child
from evoload.project.dvc import is_alive
from evoload.project.layout import Project
from evoload.quiet import with_library_logs

LOOPBACK = "127.0.0.1"
APP = "prefect.server.api.server:create_app"
START_SECONDS = 300  # the first start builds the database
_NOTICE_VERSION = 1
_SHARED = "_EVOLOAD_STAGES_PREFECT"


def prefect_defaults(project: Project) -> dict[str, str]:
    """Prefect's settings for a server whose files stay in the project, and stay small."""
    home = project.home / "prefect"
    home.mkdir(parents=True, exist_ok=True)
    return _own_profiles() | {
        "PREFECT_HOME": str(home),
        "PREFECT_LOGGING_FORMATTERS_STANDARD_DATEFMT": "%Y-%m-%d %H:%M:%S",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": "",
        # Kept in memory, a lease would be lost with the server, and its slot would never be given back.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "P30D",
    }


def _own_profiles() -> dict[str, str]:
    """Moving Prefect's home hides the user's profiles. They hold the keys and certificates for a server of their own.

    A profile alone never sends a project's runs elsewhere: that takes `PREFECT_API_URL` in the environment.
    """
    profiles = Path(os.path.expanduser("~/.prefect/profiles.toml"))  # noqa: PTH111  (Path raises for a user with no home)
    wanted = os.environ.get("PREFECT_API_URL") and "PREFECT_HOME" not in os.environ
    return {"PREFECT_PROFILES_PATH": str(profiles)} if wanted and profiles.is_file() else {}


def answers(url: str, seconds: float = 10) -> bool:
    """Whether a server is there. Passwords and certificates are left to the client that will talk to it."""
    direct = [urllib.request.ProxyHandler({})] if url.startswith(f"http://{LOOPBACK}:") else []
    try:
        urllib.request.build_opener(*direct).open(without_password(url), timeout=seconds).close()
    except urllib.error.HTTPError as error:
        return error.code in (401, 403)
    except (OSError, ValueError, HTTPException) as error:
        return isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError)
    return True


def without_password(url: str) -> str:
    return re.sub(r"//[^/]*@", "//", url).partition("?")[0]


def check_own_server(url: str) -> None:
    if not url.startswith(("http://", "https://")) or not answers(f"{url.rstrip('/')}/health", 30):
        raise SettingsError(
            f"No Prefect server answers at {without_password(url)}. Start it, correct PREFECT_API_URL "
            "(it usually ends in /api), or unset it to let evoload start its own."
        )


@contextmanager
def announcing(project: Project, url: str) -> Iterator[None]:
    """Be the project's one `evoload up`, and tell other commands which server it uses."""
    project.home.mkdir(exist_ok=True)
    try:
        held = FileLock(project.home / "up.lock").acquire(timeout=2)
    except Timeout:
        raise ProjectError(f"`evoload up` is already running in {project.root}. Stop that one first.") from None
    with held:
        write_text(project.home / "up.json", json.dumps({"version": _NOTICE_VERSION, "prefect": url}))
        try:
            yield
        finally:
            (project.home / "up.json").unlink(missing_ok=True)


def announced(project: Project) -> str | None:
    """The server of a running `evoload up`. The lock, which dies with its holder, tells a notice from a leftover."""
    try:
        url = str(json.loads((project.home / "up.json").read_bytes())["prefect"])
        with FileLock(project.home / "up.lock", timeout=0.5):  # long enough to outwait another look like this one
            return None
    except Timeout:
        return url
    except FileNotFoundError:
        return None


@contextmanager
def connecting(project: Project) -> Iterator[None]:
    """Point Prefect at a server, which is ready when the block ends. Import Prefect in the block, while it starts."""
    for key, value in prefect_defaults(project).items():
        os.environ.setdefault(key, value)
    if url := os.environ.get("PREFECT_API_URL"):
        check_own_server(url)
        yield
        return
    url, lives, failure = _local_server(project)
    os.environ["PREFECT_API_URL"] = url
    yield
    if not _wait_for(url, lives):
        raise failure


def _local_server(project: Project) -> tuple[str, Callable[[], bool], Exception]:
    """That of `evoload up`, of the run, or a new one: its URL, whether it lives, and the error if it never answers."""
    if url := announced(project):
        silent = ProjectError(f"The Prefect server of `evoload up` does not answer at {url}. Try again.")
        return url, lambda: announced(project) == url, silent
    if shared := os.environ.get(_SHARED):
        url, pid = shared.split()
    else:
        url, server = _start_temporary(project)
        pid = str(server.pid)
    failure = RuntimeError(f"Prefect's temporary server did not start. See {_temporary_log(project)}.")
    return url, lambda: psutil.pid_exists(int(pid)) and is_alive(psutil.Process(int(pid))), failure


@contextmanager
def shared_by_stages(project: Project) -> Iterator[None]:
    """One temporary server for the stages that the block runs. It builds its database while the first of them run."""
    if os.environ.get("PREFECT_API_URL") or announced(project):
        yield
        return
    added = {key: value for key, value in prefect_defaults(project).items() if key not in os.environ}
    os.environ.update(added)
    url, server = _start_temporary(project)
    os.environ[_SHARED] = f"{url} {server.pid}"
    try:
        yield
    finally:
        for key in (*added, _SHARED):
            del os.environ[key]
        server.stop()


def _start_temporary(project: Project) -> tuple[str, Child]:
    """It has no scheduler and no UI, and serves until this process ends."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-P", "-m", "uvicorn", "--factory", APP, "--host", LOOPBACK, "--port", str(port)]
    # Prefect starts its own temporary server with the same two private switches.
    switches = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
    log = _temporary_log(project)
    if not Path(os.environ["PREFECT_HOME"], "prefect.db").exists():
        print("  Prefect: building its database, which can take a minute", file=sys.stderr, flush=True)
    server = Child([*command, "--log-level", "error"], log, with_library_logs() | switches, project.root)
    atexit.register(server.stop)  # registered before Prefect's own, so it runs after they have sent their events
    return f"http://{LOOPBACK}:{port}/api", server


def _temporary_log(project: Project) -> Path:
    return project.home / "logs" / "prefect-temporary.log"


def _wait_for(url: str, alive: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while not answers(f"{url}/health"):
        if not alive() or time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
