"""Score the live error, and start a retrain when one is due."""

from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.flows import load_flow
from evoload.app.orchestration.tasks import LOCAL, NETWORK, summary
from evoload.project import monitoring
from evoload.project.alerts.events import alerting
from evoload.project.layout import Project
from evoload.project.pipeline.report import follow_champion

assess = task(monitoring.monitor, name="assess", timeout_seconds=3600, **LOCAL)
report = task(follow_champion, name="report", **LOCAL)


@task(name="start retrain", **NETWORK)
def start_retrain(site: Project) -> str | None:
    run: str | None = load_flow(site, "start_retrain")(site)
    return run


@flow(name="evoload-monitor")
def monitor(project: str = ".") -> dict[str, Any]:
    site = Project(Path(project).resolve())
    with alerting(site, "monitor"):
        assessment = assess(site)
        report(site, wait_for=[assessment])
        run = start_retrain(site, wait_for=[assessment]) if assessment.retrain else None
    errors = {"champion": assessment.live_rmse, **assessment.baseline_rmse} if assessment.baseline_rmse else {}
    scores = {name: {"rmse": rmse} for name, rmse in errors.items()}
    create_markdown_artifact(summary("Monitor", [assessment.reason], scores), "monitor")

    result = assessment.model_dump(mode="json")
    if run:
        result["retrain_run"] = run
    elif assessment.retrain:
        result["retrained"] = load_flow(site, "retrain")(project)
    return dict(result)
