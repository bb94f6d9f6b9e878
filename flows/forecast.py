"""Forecast with the champion, record it in the ledger, and write reports/live/forecast.csv."""

from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.files import write_text
from evoload.meter.text import to_csv
from evoload.orchestration.tasks import LOCAL, summary
from evoload.project.alerts.events import alerting
from evoload.project.layout import Project
from evoload.project.live import LiveSite, Served


@task(name="forecast", **LOCAL)  # no retries: where the registry does not answer, the last good model serves
def issue(site: Project) -> Served:
    return LiveSite(site).forecast(from_now=True)


@task(**LOCAL)
def write(site: Project, served: Served) -> Path:
    file = site.reports / "live" / "forecast.csv"
    write_text(file, to_csv(served.table, served.timezone))
    return file


@flow(name="evoload-forecast", timeout_seconds=1800)
def forecast(project: str = ".") -> dict[str, Any]:
    site = Project(Path(project).resolve())
    with alerting(site, "scheduled forecast"):
        served = issue(site)
        file = write(site, served)

    start = served.origin.tz_convert(served.timezone).isoformat()
    lines = [f"By {served.model}, from {start}. Its peak is {served.table['forecast'].max():,.6g} kW.", *served.notes]
    create_markdown_artifact(summary("Forecast", lines), "forecast")
    return {"version": served.version, "model": served.model, "file": str(file), "notes": list(served.notes)}
