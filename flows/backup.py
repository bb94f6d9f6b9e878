"""Back the project up to its DVC remote and its git remote."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from prefect import flow, task

from evoload.app.orchestration.tasks import LOCAL
from evoload.project.alerts.events import alerting
from evoload.project.backup import back_up
from evoload.project.layout import Project

copy_and_push = task(back_up, name="copy and push", **LOCAL)


@flow(name="evoload-backup")
def backup(project: str = ".") -> dict[str, Any]:
    site = Project(Path(project).resolve())
    with alerting(site, "backup"):
        return asdict(copy_and_push(site))
