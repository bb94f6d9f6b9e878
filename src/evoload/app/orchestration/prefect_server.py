"""Which Prefect server a flow talks to: the user's, that of a running `evoload up`, or a temporary one.

Whoever can talk to a Prefect server can run code as its user, so each one that evoload starts asks for a login.
"""

import atexit
import json
import os
import secrets
import socket
import ssl
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from evoload.app.orchestration.children import Child
from evoload.core.errors import ProjectError, SettingsError
from evoload.core.files import make_folder, write_text
from evoload.core.quiet import with_library_logs
from evoload.core.wording import without_logins
from evoload.project.dvc import is_alive
from evoload.project.layout import Project

LOOPBACK = "127.0.0.1"
START_SECONDS = 300  # the first start builds the database
_NOTICE_VERSION = 1
_SHARED = "_EVOLOAD_STAGES_PREFECT"


@dataclass(frozen=True)
class Server:
    """How to reach a Prefect server."""

    url: str
    login: str | None = None
    """USER:PASSWORD, where evoload has started the server. The user's own is left to Prefect's settings."""

    @property
    def environment(self) -> dict[str, str]:
        """For a client. Unlike a command line, a process's environment is hidden from other users."""
        return {"PREFECT_API_URL": self.url} | ({"PREFECT_API_AUTH_STRING": self.login} if self.login else {})


def new_login() -> str:
    return f"evoload:{secrets.token_hex(24)}"


def prefect_defaults(project: Project) -> dict[str, str]:
    """Prefect's settings for a server whose files stay in the project, and stay small."""
    home = project.home / "prefect"
    make_folder(home)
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
        urllib.request.build_opener(*direct).open(without_logins(url), timeout=seconds).close()
    except urllib.error.HTTPError as error:
        return error.code in (401, 403)
    except (OSError, ValueError, HTTPException) as error:
        return isinstance(getattr(error, "reason", None), ssl.SSLCertVerificationError)
    return True


def check_own_server(url: str) -> None:
    if not url.startswith(("http://", "https://")) or not answers(f"{url.rstrip('/')}/health", 30):
        raise SettingsError(
            f"No Prefect server answers at {without_logins(url)}. Start it, correct PREFECT_API_URL "
            "(it usually ends in /api), or unset it to let evoload start its own."
        )


@contextmanager
def announcing(project: Project, server: Server) -> Iterator[None]:
    """Be the project's one `evoload up`, and tell other commands which server it uses."""
    make_folder(project.home)
    try:
        held = FileLock(project.home / "up.lock").acquire(timeout=2)
    except Timeout:
        raise ProjectError(f"`evoload up` is already running in {project.root}. Stop that one first.") from None
    with held:
        notice = {"version": _NOTICE_VERSION, "prefect": server.url, "login": server.login}
        write_text(project.home / "up.json", json.dumps(notice))
        try:
            yield
        finally:
            (project.home / "up.json").unlink(missing_ok=True)


def announced(project: Project) -> Server | None:
    """The server of a running `evoload up`. The lock, which dies with its holder, tells a notice from a leftover."""
    try:
        notice = json.loads((project.home / "up.json").read_bytes())
        with FileLock(project.home / "up.lock", timeout=0.5):  # long enough to outwait another look like this one
            return None
    except Timeout:
        return Server(notice["prefect"], notice.get("login"))
    except FileNotFoundError:
        return None


@contextmanager
def connecting(project: Project) -> Iterator[None]:
    """Point Prefect at a server, which is ready when the block ends. Import Prefect in the block, while it starts."""
    for key, value in prefect_defaults(project).items():
        os.environ.setdefault(key, value)
    if url := os.environ.get("PREFECT_API_URL"):
        check_own_server(url)
        if (up := announced(project)) and up.url == url.rstrip("/").replace("//localhost:", f"//{LOOPBACK}:"):
            os.environ.update(up.environment)
        yield
        return
    server, lives, failure = _local_server(project)
    os.environ.update(server.environment)
    yield
    if not _wait_for(server.url, lives):
        raise failure


def _local_server(project: Project) -> tuple[Server, Callable[[], bool], Exception]:
    """That of `evoload up`, of the run, or a new one; whether it lives; and the error if it never answers."""
    if server := announced(project):
        address = without_logins(server.url)
        silent = ProjectError(f"The Prefect server of `evoload up` does not answer at {address}. Try again.")
        return server, lambda: announced(project) == server, silent
    if shared := os.environ.get(_SHARED):
        url, login, pid = shared.split()
        server = Server(url, login)
    else:
        server, child = _start_temporary(project)
        pid = str(child.pid)
    failure = RuntimeError(f"Prefect's temporary server did not start. See {_temporary_log(project)}.")
    return server, lambda: psutil.pid_exists(int(pid)) and is_alive(psutil.Process(int(pid))), failure


@contextmanager
def shared_by_stages(project: Project) -> Iterator[None]:
    """One temporary server for the stages that the block runs. It builds its database while the first of them run."""
    if os.environ.get("PREFECT_API_URL") or announced(project):
        yield
        return
    added = {key: value for key, value in prefect_defaults(project).items() if key not in os.environ}
    os.environ.update(added)
    server, child = _start_temporary(project)
    os.environ[_SHARED] = f"{server.url} {server.login} {child.pid}"
    try:
        yield
    finally:
        for key in (*added, _SHARED):
            del os.environ[key]
        child.stop()


def _start_temporary(project: Project) -> tuple[Server, Child]:
    """It has no scheduler and no UI, and serves until this process ends."""
    command, login = [sys.executable, "-P", "-m", "evoload.app.server.parts", "temporary-prefect"], new_login()
    environment = with_library_logs() | {"PREFECT_UI_ENABLED": "0", "PREFECT_SERVER_API_AUTH_STRING": login}
    if not Path(os.environ["PREFECT_HOME"], "prefect.db").exists():
        print("  Prefect: building its database, which can take a minute", file=sys.stderr, flush=True)
    with socket.create_server((LOOPBACK, 0)) as listener:
        child = Child(command, _temporary_log(project), environment, project.root, listener)
        atexit.register(child.stop)  # registered before Prefect's own, so it runs after they have sent their events
        return Server(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api", login), child


def _temporary_log(project: Project) -> Path:
    return project.home / "logs" / "prefect-temporary.log"


def _wait_for(url: str, alive: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + START_SECONDS
    while not answers(f"{url}/health"):
        if not alive() or time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
