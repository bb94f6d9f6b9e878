"""Running one of the project's Prefect flows."""

import os
import runpy

from evoload.errors import ProjectError
from evoload.project.layout import Project


def run_flow(project: Project, name: str) -> None:
    """Call the flow `name` in flows/<name>.py. Unless `PREFECT_API_URL` is set, Prefect starts a server of its own."""
    file = project.root / "flows" / f"{name}.py"
    if not file.is_file():
        raise ProjectError(f"{file} is missing. Restore it, for example with `git restore flows`.")
    defaults = {
        "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",  # the first start builds its database
        "PREFECT_HOME": str(project.home / "prefect"),
    }
    (project.home / "prefect").mkdir(parents=True, exist_ok=True)
    for key, value in defaults.items():
        os.environ.setdefault(key, value)
    runpy.run_path(str(file), run_name=f"evoload_flow_{name}")[name](str(project.root))
