"""Running one of the project's Prefect flows."""

import hashlib
import runpy
import socket
from pathlib import Path
from typing import Any

from evoload.app.orchestration.prefect_server import connecting
from evoload.core.errors import ProjectError
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project, template_folder

LIVE_FLOWS = ("forecast", "monitor", "retrain")
_SUPERSEDED = {"c8b9f650eb2bb6f6cabfffee75474d33cae99740fc5fd53d5d74ae19ef11c0a6"}
"""The SHA-256 hashes of flow files that a release handed out, and that lack what today's settings can ask for."""


def flow_file(project: Project, name: str) -> Path:
    """flows/<name>.py. evoload's own copy stands in for a missing file of the live loop, or a superseded one."""
    file = project.root / "flows" / f"{name}.py"
    if file.is_file() and hashlib.sha256(file.read_bytes().replace(b"\r", b"")).hexdigest() in _SUPERSEDED:
        return template_folder() / "flows" / file.name
    if not file.is_file() and name in (*LIVE_FLOWS, "deployments", "start_retrain"):
        return template_folder() / "flows" / file.name
    if not file.is_file():
        raise ProjectError(f"{file} is missing. Restore it, for example with `git restore flows`.")
    return file


def load_flow(project: Project, name: str, function: str | None = None) -> Any:
    """The function `name` in its file, or another `function` there."""
    return runpy.run_path(str(flow_file(project, name)), run_name=f"evoload_flow_{name}")[function or name]


def run_flow(project: Project, name: str) -> Any:
    """Call a flow, and return its value. Unless `PREFECT_API_URL` is set or `evoload up` runs, a server is started."""
    flow_file(project, name)  # a missing file is reported before a server is started
    with connecting(project):
        flow = load_flow(project, name)
    return flow(str(project.root))


def deployment_name(project: Project) -> str:
    """Projects that share a server, and even a `name`, never take each other's runs."""
    return place_name(with_good_settings(project)[0].settings.name, project.root)


def place_name(name: str, folder: Path) -> str:
    place = f"{socket.gethostname()}:{folder.resolve()}"
    return f"{name}-{hashlib.sha256(place.encode(errors='replace')).hexdigest()[:8]}"
