"""Pull from the sources, forecast with the champion, write reports/live/forecast.csv, and publish it."""

from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.tasks import LOCAL, summary
from evoload.core.files import write_text
from evoload.meter.text import to_csv
from evoload.project.alerts.events import alerting
from evoload.project.feeds import publish_forecast, pull_unwatched
from evoload.project.layout import Project
from evoload.project.live import LiveForecast, LiveSite

pull = task(pull_unwatched, name="pull", **LOCAL)  # it retries by itself, and a source that fails is only an alert
publish = task(publish_forecast, name="publish", **LOCAL)


@task(name="forecast", **LOCAL)  # no retries: where the registry does not answer, the last good model serves
def issue(site: Project) -> LiveForecast:
    return LiveSite(site).forecast(from_now=True)


@task(**LOCAL)
def write(site: Project, served: LiveForecast) -> Path:
    file = site.reports / "live" / "forecast.csv"
    write_text(file, to_csv(served.forecast.table(), served.forecast.timezone))
    return file


@flow(name="evoload-forecast", timeout_seconds=1800)
def forecast(project: str = ".") -> dict[str, Any]:
    site = Project(Path(project).resolve())
    with alerting(site, "scheduled forecast"):
        notes = pull(site)
        served = issue(site, wait_for=[notes])
        file = write(site, served)
        made = served.forecast
        notes = [*notes, *made.notes, *publish(site, served)]

    start = made.origin.tz_convert(made.timezone).isoformat()
    lines = [f"By {made.label}, from {start}. Its highest value is {made.mean.max():,.6g} kW.", *notes]
    create_markdown_artifact(summary("Forecast", lines), "forecast")
    return {"version": made.version, "model": made.label, "file": str(file), "notes": notes}
