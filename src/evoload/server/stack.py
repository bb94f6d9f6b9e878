"""`evoload up`: the Prefect server, the deployments, the MLflow UI and the HTTP service."""

import os
import signal
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial

from evoload.config.live import LiveSettings
from evoload.errors import EvoloadError
from evoload.fleet.request import last_request
from evoload.orchestration.children import Child
from evoload.orchestration.prefect_server import (
    LOOPBACK,
    announcing,
    answers,
    check_own_server,
    prefect_defaults,
    without_password,
)
from evoload.project.alerts.watchdog import expect_runs
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.quiet import with_library_logs
from evoload.server.listening import listen
from evoload.server.supervisor import Service, start_all, stop_all, tend_all

_LIGHT_MLFLOW = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"}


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
    api = (own_prefect or f"{_address(live.prefect_port)}/api").rstrip("/")
    ports = {} if is_fleet else {"--port": live.port}
    ports |= {} if own_prefect else {"--prefect-port": live.prefect_port}
    ports |= {} if own_mlflow else {"--mlflow-port": live.mlflow_port}
    addresses = {
        "Forecast": str(project.root / "forecasts.csv") if is_fleet else _address(live.port),
        "Prefect": without_password(own_prefect or _address(live.prefect_port)),
        "MLflow": without_password(own_mlflow or _address(live.mlflow_port)),
        "Logs": str(project.home / "logs"),
    }

    def tell(line: str) -> None:
        with suppress(OSError):  # a closed terminal or a full disk must not end the services
            say(line)

    with announcing(project, api):
        with ExitStack() as held:
            for flag, port in ports.items():
                held.enter_context(listen(LOOPBACK, port, flag))
        signals: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: signals.append(number))
        services = _services(project, live, api, not own_prefect, not own_mlflow, is_fleet)
        try:
            tell("Starting ...")
            if not own_mlflow and not (project.home / "mlflow.db").exists():
                tell("  note: there is no model to serve until `evoload run` has run.")
            start_all(services, lambda: bool(signals), tell)
            if not signals:
                with suppress(EvoloadError):
                    if not is_fleet:
                        expect_runs(project)
                ready(addresses)
            tend_all(services, lambda: bool(signals), tell)
            tell("Stopping ...")
        finally:
            stop_all(services)


def _address(port: int) -> str:
    return f"http://{LOOPBACK}:{port}"


def _deployed_settings(project: Project) -> list[str | None]:
    with suppress(EvoloadError):
        fleet = last_request(project.root)
        settings = fleet.settings if fleet else with_good_settings(project)[0].settings
        return [settings.name, settings.data.timezone, settings.live.forecast_schedule, settings.live.monitor_schedule]
    return []


def _services(
    project: Project, live: LiveSettings, api: str, with_prefect: bool, with_mlflow: bool, is_fleet: bool
) -> list[Service]:
    """The MLflow UI only shows the embedded database. Flows and the HTTP service open that themselves."""
    environment = prefect_defaults(project) | with_library_logs() | {"PREFECT_API_URL": api}
    marker = project.home / "deployments.ready"
    deployed: list[str | None] = []

    def schedules_changed() -> bool:
        """A run that is under way is left to end first."""
        return _deployed_settings(project) != deployed and not any((project.home / "running").glob("*.json"))

    def launch(log: str, module: str, *arguments: object, **more: str) -> Child:
        command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
        return Child(command, project.home / "logs" / f"{log}.log", environment | more, project.root)

    def launch_deployments() -> Child:
        marker.unlink(missing_ok=True)
        deployed[:] = _deployed_settings(project)
        return launch("flows", "evoload.server.parts", "deployments", "embedded" if with_prefect else "own", marker)

    prefect = Service(
        "The Prefect server",
        partial(launch, "prefect", "evoload.server.parts", "prefect", live.prefect_port, PREFECT_UI_API_URL="/api"),
        partial(answers, f"{api}/health"),
    )
    http = Service(
        "The HTTP service",
        partial(launch, "http", "evoload", "serve", "--port", live.port),
        partial(answers, f"{_address(live.port)}/openapi.json"),
    )
    store = ("--backend-store-uri", f"sqlite:///{(project.home / 'mlflow.db').resolve().as_posix()}")
    artifacts = ("--no-serve-artifacts", "--default-artifact-root", (project.home / "artifacts").resolve().as_uri())
    place = ("--host", LOOPBACK, "--port", live.mlflow_port, "--workers", 1, "--uvicorn-opts", "--no-access-log")
    mlflow = Service(
        "The MLflow UI",
        lambda: launch("mlflow", "mlflow", "server", *store, *artifacts, *place, **_LIGHT_MLFLOW),
        partial(answers, f"{_address(live.mlflow_port)}/health"),
    )
    runner = Service("The flow runner", launch_deployments, marker.exists, needs=prefect if with_prefect else None)
    runner.is_outdated = schedules_changed
    return [*[prefect] * with_prefect, *[http] * (not is_fleet), *[mlflow] * with_mlflow, runner]
