"""The deployments that `evoload up` serves: forecast, monitor and any backup on schedules; retrain on demand."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect import get_client
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval
from prefect.states import Crashed

from evoload import flows
from evoload.app.orchestration.flows import deployment_name, flow_file, load_flow
from evoload.core.durations import parse_duration
from evoload.core.errors import SettingsError
from evoload.project.fleet.request import last_request
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.project.live import LiveSite

TAG = "evoload"


def deployments(folder: str, embedded: bool, ready: Callable[[], None]) -> None:
    """Serve a project or a fleet until stopped. `embedded` says that the Prefect server belongs to it alone."""
    project = Project(Path(folder).resolve())
    fleet = last_request(project.root)
    settings = fleet.settings if fleet else with_good_settings(project)[0].settings
    zone = (settings.data.timezone or "UTC") if fleet else LiveSite(project).meter().timezone
    name = deployment_name(project, settings.name)
    schedules = {
        "forecast": schedule("forecast", settings.live.forecast_schedule, zone),
        "monitor": schedule("monitor", settings.live.monitor_schedule, zone),
    }
    if settings.live.backup_schedule:
        schedules["backup"] = schedule("backup", settings.live.backup_schedule, zone)
    runner = Runner(name, query_seconds=3, prefetch_seconds=0, pause_on_shutdown=False)
    served = []
    with get_client(sync_client=True) as client:
        if fleet:  # both schedules renew its forecasts, and the monitor's retrains too
            for job, when in schedules.items():
                parameters: dict[str, Any] = {"folder": folder, "retrain": job == "monitor"}
                file, parameters = ("backup.py", {"project": folder}) if job == "backup" else ("fleet.py", parameters)
                served.append(deploy(client, runner, flows.FOLDER / file, f"{name}-{job}", when, parameters))
        else:
            for job in (*schedules, "retrain"):
                load_flow(project, job)  # unlike Prefect, this says what to do about a file that does not load
                parameters = {"project": str(project.root)}
                served.append(deploy(client, runner, flow_file(project, job), name, schedules.get(job), parameters))
        if embedded:  # those from before the folder was moved or renamed would be scheduled for ever, and never run
            for other in client.read_deployments(deployment_filter=DeploymentFilter(tags={"all_": [TAG]})):
                if other.id not in served:
                    client.delete_deployment(other.id)
    ready()
    asyncio.run(runner.start())


def deploy(client: Any, runner: Any, file: Path, name: str, when: Any, parameters: dict[str, Any]) -> UUID:
    """Serve the flow that a file is named after, one run at a time. A deployment that was paused stays so."""
    deployment = RunnerDeployment.from_entrypoint(
        f"{file}:{file.stem}",
        name=name,
        schedule=when,
        paused=is_paused(client, f"evoload-{file.stem}/{name}"),
        concurrency_limit=ConcurrencyLimitConfig(limit=1, collision_strategy="CANCEL_NEW"),
        parameters=parameters,
        tags=[TAG],
    )
    identifier: UUID = runner.add_deployment(deployment)
    recover(client, identifier)
    return identifier


def schedule(name: str, text: str, zone: str) -> Any:
    """Intervals count from a fixed local midnight, so that a restart does not shift them."""
    if " " not in text:
        anchor = datetime(2024, 1, 1, tzinfo=ZoneInfo(zone))
        return Interval(parse_duration(text), anchor_date=anchor, timezone=zone, slug=name)
    try:
        return Cron(text, timezone=zone, slug=name)
    except ValueError:
        raise SettingsError(
            f"params.yaml: live.{name}_schedule: {text!r} is no cron line. Write one such as '0 6 * * *'."
        ) from None


def is_paused(client: Any, name: str) -> bool:
    try:
        return bool(client.read_deployment_by_name(name).paused)
    except ObjectNotFound:
        return False


def recover(client: Any, deployment: UUID) -> None:
    """Clear what an earlier `evoload up` left: runs it missed, runs it died in, and the slot that those held."""

    def runs(*states: str, **more: Any) -> list[Any]:
        wanted = FlowRunFilter(deployment_id={"any_": [deployment]}, state={"type": {"any_": states}}, **more)
        return list(client.read_flow_runs(flow_run_filter=wanted, sort="EXPECTED_START_TIME_DESC"))

    now = datetime.now(UTC)
    while missed := runs("SCHEDULED", expected_start_time={"before_": now})[1:]:
        for run in missed:
            client.delete_flow_run(run.id)
    for run in runs("PENDING", "RUNNING", "CANCELLING"):
        client.set_flow_run_state(run.id, Crashed(message="`evoload up` stopped during this run."), force=True)
    limit = client.read_deployment(deployment).global_concurrency_limit
    client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))
