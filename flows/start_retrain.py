"""Starting the retrain deployment from the monitor flow: once for each version of the data."""

from datetime import date

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.exceptions import ObjectNotFound

from evoload.app.orchestration.flows import deployment_name
from evoload.app.orchestration.prefect_server import announced
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models.edits import settings_digest

ATTEMPTS = 3
"""How often a retrain that crashed or failed is started in a day, on the same data and settings."""


def start_retrain(project: Project) -> str | None:
    """The id of the flow run; None where there is no `evoload up` to run it."""
    if announced(project) is None:
        return None
    with get_client(sync_client=True) as client:
        try:
            deployment = str(client.read_deployment_by_name(f"evoload-retrain/{deployment_name(project)}").id)
        except ObjectNotFound:
            return None
    return _start(project, deployment)


def _start(project: Project, deployment: str) -> str:
    """The id of the run: one under way, or else the one for this version of the data."""
    under_way = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    waiting = under_way | {"state": {"type": {"any_": ["SCHEDULED"]}}, "tags": {"all_": ["monitor"]}}
    with get_client(sync_client=True) as client:
        # A run whose end the server missed stays RUNNING for ever, but its hold on the deployment's slot expires.
        busy = client.read_deployment(deployment).global_concurrency_limit.active_slots > 0
        for condition in (waiting, under_way) if busy else (waiting,):
            for run in client.read_flow_runs(flow_run_filter=FlowRunFilter(**condition)):
                return str(run.id)
        live = LiveSite(project)
        data = f"{live.meter().fingerprint()} {settings_digest(live.settings())} {date.today()}"
        for attempt in range(ATTEMPTS):
            key = f"{deployment} {data} {attempt}"
            run = client.create_flow_run_from_deployment(deployment, idempotency_key=key, tags=["monitor"])
            if run.state.is_completed() or not run.state.is_final():
                break
    return str(run.id)
