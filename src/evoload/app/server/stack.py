"""`evoload up`: the Prefect server, the deployments, the MLflow UI and the HTTP service."""

import os
import signal
import socket
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from evoload.app.orchestration.children import Child
from evoload.app.orchestration.prefect_server import (
    LOOPBACK,
    Server,
    announcing,
    answers,
    check_own_server,
    new_login,
    prefect_defaults,
)
from evoload.app.server.listening import listen
from evoload.app.server.supervisor import Service, start_all, stop_all, tend_all
from evoload.core.config.live import LiveSettings
from evoload.core.errors import EvoloadError
from evoload.core.files import write_text
from evoload.core.quiet import with_library_logs
from evoload.core.wording import without_logins
from evoload.project.alerts.watchdog import expect_runs
from evoload.project.fleet.request import last_request
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project

_PARTS = "evoload.app.server.parts"
_LIGHT_MLFLOW = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}
_ANSWER_SECONDS = 3
"""The wait for a service's answer. Its port is open while it starts, so a look at it waits this long."""


def up(
    project: Project,
    live: LiveSettings,
    ready: Callable[[Mapping[str, str]], None],
    say: Callable[[str], None],
    is_fleet: bool = False,
) -> None:
    """Run until a signal. `ready` is given the addresses, once everything answers. A fleet has no HTTP service."""
    own_prefect, own_mlflow = os.environ.get("PREFECT_API_URL"), os.environ.get("MLFLOW_TRACKING_URI")
    if own_prefect:
        check_own_server(own_prefect)
        server = Server(own_prefect.rstrip("/"))
    else:
        login = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or _saved_login(project)
        server = Server(f"{_address(live.prefect_port)}/api", login)
    ports = {} if is_fleet else {"--port": live.port}
    ports |= {} if own_prefect else {"--prefect-port": live.prefect_port}
    ports |= {} if own_mlflow else {"--mlflow-port": live.mlflow_port}
    addresses = {
        "Forecast": str(project.root / "forecasts.csv") if is_fleet else _address(live.port),
        "Prefect": without_logins(own_prefect or _address(live.prefect_port)),
        "MLflow": without_logins(own_mlflow or _address(live.mlflow_port)),
        "Logs": str(project.home / "logs"),
    }

    def tell(line: str) -> None:
        with suppress(OSError):  # a closed terminal or a full disk must not end the services
            say(line)

    with announcing(project, server), ExitStack() as held:
        # The ports are held to the end, so nothing can take one while its service starts, or starts again.
        listeners = {flag: held.enter_context(listen(LOOPBACK, port, flag)) for flag, port in ports.items()}
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: signals.append(number))
        services = _services(project, live, server, listeners)
        try:
            tell("Starting ...")
            if not own_mlflow and not (project.home / "mlflow.db").exists():
                tell("  note: there is no model to serve until `evoload run` has run.")
            start_all(services, lambda: bool(signals), tell)
            if not signals:
                with suppress(EvoloadError):
                    if not is_fleet:
                        expect_runs(project)
                if not (own_prefect and own_mlflow):
                    tell(f"To log in to evoload's Prefect and MLflow, use the USER:PASSWORD in {_login_file(project)}")
                ready(addresses)
            tend_all(services, lambda: bool(signals), tell)
            tell("Stopping ...")
        finally:
            stop_all(services)


def _address(port: int) -> str:
    return f"http://{LOOPBACK}:{port}"


def _login_file(project: Project) -> Path:
    return project.home / "login"


def _saved_login(project: Project) -> str:
    """USER:PASSWORD. It lasts until its file is deleted, so that a browser can remember it."""
    with suppress(OSError, ValueError):
        if (login := _login_file(project).read_text(encoding="ascii").strip()).partition(":")[2]:
            return login
    write_text(project.home / ".gitignore", "*\n")  # a fleet's folder may lie in a repository of the user's
    write_text(_login_file(project), f"{(login := new_login())}\n")
    return login


def _deployed_settings(project: Project) -> list[str | None]:
    with suppress(EvoloadError):
        fleet = last_request(project.root)
        settings = fleet.settings if fleet else with_good_settings(project)[0].settings
        return [settings.name, settings.data.timezone, settings.live.forecast_schedule, settings.live.monitor_schedule]
    return []


def _services(
    project: Project, live: LiveSettings, server: Server, listeners: Mapping[str, socket.socket]
) -> list[Service]:
    """The flow runner, and a service for each of the `listeners`, which go by the flags of their ports.

    The MLflow UI only shows the embedded database. Flows and the HTTP service open that themselves.
    """
    environment = prefect_defaults(project) | with_library_logs() | server.environment
    marker = project.home / "deployments.ready"
    deployed: list[str | None] = []

    def schedules_changed() -> bool:
        """A run that is under way is left to end first."""
        return _deployed_settings(project) != deployed and not any((project.home / "running").glob("*.json"))

    def launch(log: str, module: str, *arguments: object, listener: socket.socket | None = None, **more: str) -> Child:
        command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
        return Child(command, project.home / "logs" / f"{log}.log", environment | more, project.root, listener)

    def launch_prefect() -> Child:
        more = {"PREFECT_UI_API_URL": "/api", "PREFECT_SERVER_API_AUTH_STRING": str(server.login)}
        return launch("prefect", _PARTS, "prefect", listener=listeners["--prefect-port"], **more)

    def launch_http() -> Child:
        return launch("http", "evoload", "serve", "--port", live.port, listener=listeners["--port"])

    def launch_mlflow() -> Child:
        database = f"sqlite:///{(project.home / 'mlflow.db').resolve().as_posix()}"
        artifacts = (project.home / "artifacts").resolve().as_uri()
        more = _LIGHT_MLFLOW | {"_EVOLOAD_MLFLOW_PASSWORD": _saved_login(project).partition(":")[2]}
        return launch("mlflow", _PARTS, "mlflow", database, artifacts, listener=listeners["--mlflow-port"], **more)

    def launch_deployments() -> Child:
        marker.unlink(missing_ok=True)
        deployed[:] = _deployed_settings(project)
        return launch("flows", _PARTS, "deployments", "embedded" if "--prefect-port" in listeners else "own", marker)

    def service(title: str, start: Callable[[], Child], url: str) -> Service:
        return Service(title, start, partial(answers, url, _ANSWER_SECONDS))

    servers = {
        "--prefect-port": service("The Prefect server", launch_prefect, f"{server.url}/health"),
        "--port": service("The HTTP service", launch_http, f"{_address(live.port)}/openapi.json"),
        "--mlflow-port": service("The MLflow UI", launch_mlflow, f"{_address(live.mlflow_port)}/health"),
    }
    servers = {flag: each for flag, each in servers.items() if flag in listeners}
    runner = Service("The flow runner", launch_deployments, marker.exists, needs=servers.get("--prefect-port"))
    runner.is_outdated = schedules_changed
    return [*servers.values(), runner]
