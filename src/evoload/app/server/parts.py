"""The programs that evoload runs for Prefect and MLflow: their servers, and the runner of the deployments."""

import os
import select
import socket
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from evoload.core.children import handed_listener
from evoload.core.errors import EvoloadError
from evoload.core.quiet import collect_less_garbage

if TYPE_CHECKING:
    from starlette.types import ASGIApp


def _prefect(listener: socket.socket, is_temporary: bool) -> None:
    """Prefect itself asks for the login, on its websockets too."""
    if is_temporary:  # a run whose flows are all up to date never calls it
        select.select([listener], [], [])
    _serve(import_module("prefect.server.api.server").create_app(ephemeral=is_temporary, final=True), listener)


def _mlflow(listener: socket.socket) -> None:
    """What `mlflow server` would start, but behind a password: whoever reaches it can change the champion."""
    password = os.environ.pop("_EVOLOAD_MLFLOW_PASSWORD")
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault("MLFLOW_ENABLE_AI_GATEWAY", "false")
    home = Path(".evoload").resolve()
    database = f"sqlite:///{home / 'mlflow.db'}"
    artifacts = (home / "artifacts").as_uri()
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = database
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = artifacts
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores(database, database, artifacts)
    _serve(app, listener, password)


def _serve(app: "ASGIApp", listener: socket.socket, password: str | None = None) -> None:
    import uvicorn

    from evoload.app.server.guard import Guard

    config = uvicorn.Config(Guard(app, password), log_level="warning", timeout_graceful_shutdown=5)
    uvicorn.Server(config).run([listener])


def _deployments(server: str, marker: str) -> None:
    from evoload.app.orchestration.flows import load_flow
    from evoload.project.layout import Project

    project = Project(Path.cwd())
    try:
        if (project.root / "dvc.yaml").exists():
            deployments = load_flow(project, "deployments")
        else:  # a fleet's folder has no flows/
            deployments = import_module("evoload.flows.deployments").deployments
        deployments(str(project.root), server == "embedded", Path(marker).touch)
    except EvoloadError as error:
        print(" ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    collect_less_garbage()
    name, *arguments = sys.argv[1:]
    handed = handed_listener()
    if handed is None:
        _deployments(*arguments)
    elif name == "mlflow":
        _mlflow(handed)
    else:
        _prefect(handed, is_temporary=name == "temporary-prefect")
