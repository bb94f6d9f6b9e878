"""The two programs that `evoload up` runs for Prefect: its server, and the runner of the deployments."""

import sys
from pathlib import Path

from evoload.errors import EvoloadError
from evoload.orchestration.flows import load_flow
from evoload.orchestration.prefect_server import APP, LOOPBACK
from evoload.project.layout import Project


def _prefect(port: str) -> None:
    """Behind the guard, since whoever can change a deployment can run code."""
    import uvicorn
    from uvicorn.importer import import_from_string

    from evoload.server.guard import Guard

    app = Guard(import_from_string(APP)(final=True))
    uvicorn.run(app, host=LOOPBACK, port=int(port), log_level="warning", timeout_graceful_shutdown=5)


def _deployments(server: str, marker: str) -> None:
    project = Project(Path.cwd())
    name = "deployments" if (project.root / "dvc.yaml").exists() else "fleet_deployments"
    try:
        load_flow(project, "deployments", name)(str(project.root), server == "embedded", Path(marker).touch)
    except EvoloadError as error:
        print(" ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    if sys.argv[1] == "prefect":
        _prefect(*sys.argv[2:])
    else:
        _deployments(*sys.argv[2:])
