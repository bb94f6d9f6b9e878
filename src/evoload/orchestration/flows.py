"""Running one of the project's Prefect flows."""

import hashlib
import runpy
import socket
from pathlib import Path
from typing import Any

from evoload.errors import ProjectError
from evoload.orchestration.prefect_server import connecting
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project, template_folder

LIVE_FLOWS = ("forecast", "monitor", "retrain")


def flow_file(project: Project, name: str) -> Path:
    """flows/<name>.py. Where a project lacks a file of the live loop, evoload's own copy stands in."""
    file = project.root / "flows" / f"{name}.py"
    if not file.is_file() and name in (*LIVE_FLOWS, "deployments", "start_retrain"):
        return template_folder() / "flows" / file.name
    if not file.is_file():
        raise ProjectError(f"{file} is missing. Restore it, for example with `git restore flows`.")
    return file


def load_flow(project: Project, name: str) -> Any:
    """The function `name` in its file."""
    return runpy.run_path(str(flow_file(project, name)), run_name=f"evoload_flow_{name}")[name]


def run_flow(project: Project, name: str) -> Any:
    """Call a flow, and return its value. Unless `PREFECT_API_URL` is set or `evoload up` runs, a server is started."""
    flow_file(project, name)  # a missing file is reported before a server is started
    with connecting(project):
        flow = load_flow(project, name)
    return flow(str(project.root))


def deployment_name(project: Project) -> str:
    """Projects that share a server, and even a `name`, never take each other's runs."""
    place = f"{socket.gethostname()}:{project.root.resolve()}"
    name = with_good_settings(project)[0].settings.name
    return f"{name}-{hashlib.sha256(place.encode(errors='replace')).hexdigest()[:8]}"
