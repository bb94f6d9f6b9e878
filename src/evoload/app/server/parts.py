"""The programs that evoload runs for Prefect and MLflow: their servers, and the runner of the deployments."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from evoload.app.orchestration.children import handed_listener
from evoload.core.errors import EvoloadError

if TYPE_CHECKING:
    from starlette.types import ASGIApp


def _prefect(is_temporary: bool) -> None:
    """Prefect itself asks for the login, on its websockets too."""
    from uvicorn.importer import import_from_string

    _serve(import_from_string("prefect.server.api.server:create_app")(ephemeral=is_temporary, final=True))


def _mlflow(database: str, artifacts: str) -> None:
    """What `mlflow server` would start, but behind a password: whoever reaches it can change the champion."""
    password = os.environ.pop("_EVOLOAD_MLFLOW_PASSWORD")
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = database
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = artifacts
    from mlflow.server.fastapi_app import app
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores(database, database, artifacts)
    _serve(app, password)


def _serve(app: "ASGIApp", password: str | None = None) -> None:
    import uvicorn

    from evoload.app.server.guard import Guard

    listener = handed_listener()
    assert listener is not None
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
    match sys.argv[1:]:
        case ["prefect" | "temporary-prefect" as name]:
            _prefect(is_temporary=name != "prefect")
        case ["mlflow", database, artifacts]:
            _mlflow(database, artifacts)
        case ["deployments", server, marker]:
            _deployments(server, marker)
