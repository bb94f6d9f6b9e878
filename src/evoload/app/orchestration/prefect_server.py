"""Which Prefect server a flow talks to: the user's, that of a running `evoload up`, or a temporary one.

Whoever can talk to a Prefect server can run code as its user, so each one that evoload starts asks for a login.
"""

import atexit
import json
import os
import secrets
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from evoload.core.children import Child
from evoload.core.errors import ProjectError, SettingsError
from evoload.core.files import make_folder, write_text
from evoload.core.quiet import with_library_logs
from evoload.core.wording import without_logins
from evoload.project.layout import Project

LOOPBACK = "127.0.0.1"
START_SECONDS = 300  # the first start builds the database
PARTS = [sys.executable, "-P", "-m", "evoload.app.server.parts"]
"""The command that starts a server or the flow runner."""
_NOTICE_VERSION = 1
_TEMPORARY_LOG = "prefect-temporary.log"
_TEMPORARY = {
    "PREFECT_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}
"""A temporary server only records runs, so it is spared the seconds that the rest takes to start."""
_SHARED = "_EVOLOAD_STAGES_PREFECT"
"""The variable that gives the stages of `evoload run` the address and login of their temporary server."""


@dataclass(frozen=True)
class Server:
    """How to reach a Prefect server."""

    url: str
    login: str | None = None
    """USER:PASSWORD, where evoload has started the server. The user's own is left to Prefect's settings."""

    @property
    def environment(self) -> dict[str, str]:
        """The variables that lead a client here. Unlike a command line, they are hidden from other users."""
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
        "PREFECT_UI_API_URL": "/api",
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
    """Whether a server is there. No password is sent, and its certificate is left to the client that will send one."""
    use_proxy = not url.startswith(f"http://{LOOPBACK}:")
    try:
        answer = httpx.get(
            without_logins(url), timeout=seconds, trust_env=use_proxy, verify=False, follow_redirects=True
        )
    except (httpx.HTTPError, httpx.InvalidURL):
        return False
    return answer.is_success or answer.status_code in (401, 403)


def check_own_server(url: str) -> None:
    if not answers(f"{url.rstrip('/')}/health", 30):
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
    if server := announced(project):
        address = without_logins(server.url)
        failure: Exception = ProjectError(
            f"The Prefect server of `evoload up` does not answer at {address}. Try again."
        )
    else:
        if _SHARED in os.environ:
            server = Server(*os.environ[_SHARED].split())
        else:
            server, child = _start_temporary(project)
            atexit.register(child.stop)  # registered before Prefect's own, so it runs after they have sent their events
        failure = RuntimeError(f"Prefect's temporary server did not start. See {project.logs / _TEMPORARY_LOG}.")
        _wake(server)
    os.environ.update(server.environment)
    yield
    if not answers(f"{server.url}/health", START_SECONDS):  # its port is open while it starts, so this waits for it
        raise failure


@contextmanager
def shared_by_stages(project: Project, is_needed: bool) -> Iterator[dict[str, str]]:
    """One temporary server for all stages of a run. Yields the environment variables that lead them to it.

    If the server surely `is_needed`, it starts while the first stages run. Otherwise it waits for a flow to call it.
    """
    if os.environ.get("PREFECT_API_URL") or announced(project):
        yield {}
        return
    server, child = _start_temporary(project)
    try:
        if is_needed:
            _wake(server)
        yield {_SHARED: f"{server.url} {server.login}"}
    finally:
        child.stop()


def _start_temporary(project: Project) -> tuple[Server, Child]:
    """A server that imports nothing until its first caller connects."""
    login = new_login()
    environment = prefect_defaults(project) | _TEMPORARY | with_library_logs()
    environment["PREFECT_SERVER_API_AUTH_STRING"] = login
    if not Path(environment["PREFECT_HOME"], "prefect.db").exists():
        print("  Prefect: building its database, which can take a minute", file=sys.stderr, flush=True)
    with socket.create_server((LOOPBACK, 0)) as listener:
        child = Child([*PARTS, "temporary-prefect"], project.root, environment, project.logs / _TEMPORARY_LOG, listener)
        return Server(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api", login), child


def _wake(server: Server) -> None:
    """Call a temporary server, without waiting for its answer."""
    answers(f"{server.url}/health", seconds=0.01)
