"""Running one of the project's Prefect flows."""

import hashlib
import runpy
import socket
from pathlib import Path
from typing import Any

from evoload import flows
from evoload.app.orchestration.prefect_server import connecting
from evoload.core.errors import ProjectError
from evoload.migrations.pipeline import upgrade_flows
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project


def flow_file(project: Project, name: str) -> Path:
    """The project's flows/<name>.py."""
    return upgrade_flows(project.root)[name]


def load_flow(project: Project, name: str) -> Any:
    """The function `name` in flows/<name>.py. The file is the user's, who may have written a flow of their own."""
    file = flow_file(project, name)
    try:
        return runpy.run_path(str(file), run_name=f"evoload_flow_{name}")[name]
    except (ImportError, AttributeError, KeyError, NameError, SyntaxError) as error:
        raise ProjectError(
            f"flows/{file.name} has been edited, and does not load ({type(error).__name__}: {error}). "
            f"Delete it to use evoload's own flow, or make your edits in a new copy of {flows.FOLDER / file.name}."
        ) from error


def run_flow(project: Project, name: str) -> Any:
    """Call a flow, and return its value. Unless `PREFECT_API_URL` is set or `evoload up` runs, a server is started."""
    with connecting(project):
        flow = load_flow(project, name)
    return flow(str(project.root))


def deployment_name(project: Project, name: str | None = None) -> str:
    """The `name` of params.yaml with a hash of the machine and folder, so that projects can share a Prefect server."""
    name = name or with_good_settings(project)[0].settings.name
    place = f"{socket.gethostname()}:{project.root.resolve()}"
    return f"{name}-{hashlib.sha256(place.encode(errors='replace')).hexdigest()[:8]}"
