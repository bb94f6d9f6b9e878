"""`evoload up`: the Prefect server, the flow runner, the MLflow UI and the HTTP service."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import datetime
from functools import partial

from evoload.app.orchestration.prefect_server import (
    LOOPBACK,
    PARTS,
    Server,
    announcing,
    answers,
    check_own_server,
    new_login,
    prefect_defaults,
)
from evoload.app.server.listening import listen
from evoload.app.server.supervisor import Service
from evoload.core.children import Child
from evoload.core.config.live import LiveSettings
from evoload.core.errors import EvoloadError
from evoload.core.files import write_text
from evoload.core.quiet import with_library_logs
from evoload.core.wording import without_logins
from evoload.project.alerts.watchdog import expect_runs
from evoload.project.fleet.request import last_request
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project

_ANSWER_SECONDS = 3
"""The wait for a server's answer. Its port is open while it starts, so a check then takes this long."""


def up(project: Project, live: LiveSettings, ready: Callable[[Mapping[str, str]], None], is_fleet: bool) -> None:
    """Run until KeyboardInterrupt. `ready` is given the addresses once all answer."""
    own_prefect = os.environ.get("PREFECT_API_URL")
    own_mlflow = os.environ.get("MLFLOW_TRACKING_URI")
    if own_prefect:
        check_own_server(own_prefect)
        prefect = Server(own_prefect.rstrip("/"))
    else:
        login = os.environ.get("PREFECT_SERVER_API_AUTH_STRING") or _saved_login(project)
        prefect = Server(f"{_address(live.prefect_port)}/api", login)
    environment = prefect_defaults(project) | with_library_logs() | prefect.environment

    with announcing(project, prefect), ExitStack() as held:

        def server(title: str, name: str, port: int, flag: str, check: str, **variables: str) -> Service:
            # The port is held to the end, so nothing can take it while its server starts, or starts again.
            listener = held.enter_context(listen(LOOPBACK, port, flag))
            command = [sys.executable, "-P", "-m", "evoload", "serve"] if name == "http" else [*PARTS, name]
            log = project.logs / f"{name}.log"
            launch = partial(Child, command, project.root, environment | variables, log, listener)
            return Service(title, launch, partial(answers, _address(port) + check, _ANSWER_SECONDS))

        services = []
        if not own_prefect:
            secret = {"PREFECT_SERVER_API_AUTH_STRING": str(prefect.login)}
            services.append(
                server("The Prefect server", "prefect", live.prefect_port, "--prefect-port", "/api/health", **secret)
            )
        services.append(server("The HTTP service", "http", live.port, "--port", "/openapi.json"))
        if not own_mlflow:  # this only shows the embedded database, which flows and the HTTP service open themselves
            secret = {"_EVOLOAD_MLFLOW_PASSWORD": _saved_login(project).partition(":")[2]}
            services.append(server("The MLflow UI", "mlflow", live.mlflow_port, "--mlflow-port", "/health", **secret))

        _tell("Starting ...")
        if not own_mlflow and not (project.home / "mlflow.db").exists():
            _tell("  note: there is no model to serve until `evoload run` has run.")
        # They stop in the reverse order, so a run that is cancelled can still report to Prefect's server.
        runner = _flow_runner(project, environment, embedded=not own_prefect)
        for group in (services, [runner]):
            for service in group:
                held.callback(service.stop)
                service.start()
            for service in group:
                service.wait_until_ready()
                _tell(f"  {service.title}: started")
        if not is_fleet:
            with suppress(EvoloadError):
                expect_runs(project)
        if not (own_prefect and own_mlflow):
            _tell(f"To log in to evoload's Prefect and MLflow, use the USER:PASSWORD in {project.home / 'login'}")
        held.callback(_tell, "Stopping ...")
        ready(
            {
                "Forecast": _address(live.port),
                "Prefect": without_logins(own_prefect or _address(live.prefect_port)),
                "MLflow": without_logins(own_mlflow or _address(live.mlflow_port)),
                "Logs": str(project.logs),
            }
        )
        _keep_running([*services, runner])


def _keep_running(services: list[Service]) -> None:
    while True:
        for service in services:
            try:
                news = service.tend()
            except OSError as error:  # out of memory or of disk, which may pass
                news = f"{service.title} cannot be started: {error.strerror}."
            if news:
                _tell(f"  {datetime.now().astimezone().isoformat(timespec='seconds')} {news}")
        time.sleep(0.5)


def _flow_runner(project: Project, environment: Mapping[str, str], embedded: bool) -> Service:
    marker = project.home / "deployments.ready"
    deployed: list[str | None] = []

    def launch() -> Child:
        marker.unlink(missing_ok=True)
        deployed[:] = _deployed_settings(project)
        command = [*PARTS, "deployments", "embedded" if embedded else "own", str(marker)]
        return Child(command, project.root, environment, project.logs / "flows.log")

    def is_outdated() -> bool:
        """A run that is under way is left to end first."""
        return _deployed_settings(project) != deployed and not any((project.home / "running").glob("*.json"))

    return Service("The flow runner", launch, marker.exists, is_outdated)


def _deployed_settings(project: Project) -> list[str | None]:
    with suppress(EvoloadError):
        fleet = last_request(project.root)
        settings = fleet.settings if fleet else with_good_settings(project)[0].settings
        schedules = settings.live.forecast_schedule, settings.live.monitor_schedule, settings.live.backup_schedule
        return [settings.name, settings.data.timezone, *schedules]
    return []


def _saved_login(project: Project) -> str:
    """USER:PASSWORD. It lasts until its file is deleted, so that a browser can remember it."""
    file = project.home / "login"
    with suppress(OSError, ValueError):
        login = file.read_text(encoding="ascii").strip()
        if login.partition(":")[2]:
            return login
    login = new_login()
    write_text(project.home / ".gitignore", "*\n")  # a fleet's folder may lie in a repository of the user's
    write_text(file, f"{login}\n")
    return login


def _address(port: int) -> str:
    return f"http://{LOOPBACK}:{port}"


def _tell(line: str) -> None:
    with suppress(OSError):  # a closed terminal or a full disk must not end the services
        print(line, file=sys.stderr, flush=True)
