"""Bring a fleet up to date on Dask: pull, fit new meters, monitor the others, retrain what drifted, and forecast."""

from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.settings import get_current_settings
from prefect_dask import DaskTaskRunner

from evoload.app.orchestration.fleet import opened
from evoload.app.orchestration.tasks import LOCAL, summary
from evoload.core.workers.dispatch import Submitter, run_on_worker
from evoload.project.alerts.events import alerting
from evoload.project.alerts.fleet import announce_run
from evoload.project.layout import Project


@flow(name="evoload-fleet")
def fleet(folder: str, retrain: bool = True) -> dict[str, Any]:
    """`folder` is one that `evoload fleet` has made. Without `retrain`, drift is only reported."""
    with alerting(Project(Path(folder)), "fleet"), opened(Path(folder).resolve(), retrain) as run:
        if run.pending:
            task(run.learn, name="fit global models", **LOCAL)()
            with DaskTaskRunner(address=run.address, client_kwargs={"security": run.client.security}) as runner:
                # A Prefect task reports to the server from where it runs. Workers that cannot get plain Dask tasks.
                tracked = run.workers_reach(get_current_settings().api.url or "")
                run.visit_meters(as_prefect_tasks(runner) if tracked else None)
        result: dict[str, Any] = task(run.write, name="write outputs", **LOCAL)()
        announce_run(Project(Path(folder)), result)
    create_markdown_artifact(summary("Fleet", result["text"].splitlines()), "fleet")
    return result


def as_prefect_tasks(runner: DaskTaskRunner) -> Submitter:
    meter_task = task(run_on_worker, name="meter", task_run_name="{name}", **LOCAL)

    def submit(name: str, job: bytes, seconds: float) -> Any:
        return runner.submit(meter_task, {"name": name, "job": job, "seconds": seconds}).wrapped_future

    return Submitter(submit, lambda state: state.result())
