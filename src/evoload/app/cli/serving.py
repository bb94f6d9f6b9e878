"""Commands that run a project unattended: serve, up, flow and backup."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import asdict
from typing import Annotated, Literal

import typer

from evoload.app.cli.fleet import holds_fleet
from evoload.app.cli.interrupts import until_stopped
from evoload.app.cli.options import AsJson
from evoload.app.cli.output import print_json, say, say_notes
from evoload.app.cli.pipeline import find_project, project_or_fleet, run
from evoload.core.errors import SettingsError
from evoload.core.progress import ConsoleProgress


def _port(meaning: str, key: str, usual: int) -> typer.models.OptionInfo:
    text = f"The port of {meaning}. Without it, live.{key} in params.yaml, at first {usual}."
    return typer.Option(min=1, max=65535, metavar="N", help=text)


PortFlag = Annotated[int | None, _port("the HTTP service", "port", 8000)]
_FLOW = typer.Argument(metavar="NAME", help="forecast, monitor, retrain or backup.")
_HOST = "The address to listen on. If other machines can reach it, set EVOLOAD_TOKEN to a secret."


def serve(
    context: typer.Context,
    port: PortFlag = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help=_HOST)] = "127.0.0.1",
) -> None:
    """Serve the dashboard and forecasts over HTTP.

    The dashboard is at /. The routes are GET /forecast, /paths, /peak, /health and /metrics, POST /readings and
    /weather, and DELETE /readings; /openapi.json describes them. A fleet has them under /meters/NAME/. Nothing runs on
    a schedule: for that, use `evoload up`.

    Examples:

        evoload -C site serve --port 8080
    """
    from evoload.app.orchestration.prefect_server import announced
    from evoload.app.server import listening
    from evoload.project.good_settings import with_good_settings
    from evoload.project.layout import Project

    try:
        project, settings = project_or_fleet(context)
    except SettingsError:
        if announced(project := Project.find(context.obj)) is None:
            raise
        project = with_good_settings(project)[0]  # `evoload up` has started it again, and it must not stay down
        settings = project.settings
    with until_stopped():
        listening.serve(project, host, port or settings.live.port, lambda url: _show({"Forecast": url}))


def up(
    context: typer.Context,
    port: PortFlag = None,
    prefect_port: Annotated[int | None, _port("the Prefect server", "prefect_port", 4200)] = None,
    mlflow_port: Annotated[int | None, _port("the MLflow UI", "mlflow_port", 5000)] = None,
) -> None:
    """Serve, and forecast, monitor and retrain on a schedule.

    It starts the HTTP service, the Prefect server with the scheduled deployments, and the MLflow UI, all for this
    machine only. Prefect and MLflow ask for the login in .evoload/login. The schedules are under `live` in params.yaml.
    Ctrl-C stops them all. A project that has sources and has never run is run first. In a fleet's folder, it keeps the
    fleet up to date on the same schedules.

    Examples:

        evoload -C site up
    """
    from evoload.app.server import stack
    from evoload.project.alerts.webhook import check_webhook

    project, settings = project_or_fleet(context)
    is_fleet = holds_fleet(context.obj)
    check_webhook(settings)
    has_a_model = (project.models / "champion").exists() or (project.home / "champion.json").exists()
    if not is_fleet and settings.sources.are_set and not has_a_model:
        say("There is no model yet, so the project is run first.")
        with redirect_stdout(sys.stderr):
            run(context)
    ports = {"port": port, "prefect_port": prefect_port, "mlflow_port": mlflow_port}
    live = settings.live.model_copy(update={key: value for key, value in ports.items() if value})
    with until_stopped():
        stack.up(project, live, _show, is_fleet)


def flow(
    context: typer.Context,
    name: Annotated[Literal["forecast", "monitor", "retrain", "backup"], _FLOW],
    as_json: AsJson = False,
) -> None:
    """Run one of the scheduled jobs once, under Prefect.

    Examples:

        evoload -C site flow monitor
    """
    from evoload.app.orchestration.flows import run_flow

    project = find_project(context, unwatched=True)
    say("  starting the Prefect flow")
    result = run_flow(project, name)
    if as_json:
        print_json(result)
    elif name == "forecast":
        say_notes(result["notes"])
        print(f"Forecast by {result['model']}: {result['file']}")
    elif name == "backup":
        say_notes(result["notes"])
        print(f"Backed up as commit {result['commit'][:7]}.")
    else:
        print(result["reason"])
        if "retrained" in result:
            print(result["retrained"]["reason"])
        if "retrain_run" in result:
            print(f"The retrain is Prefect's flow run {result['retrain_run']}.")


def _show(addresses: Mapping[str, str]) -> None:
    print("\n".join(f"{title + ':':<11}{address}" for title, address in addresses.items()), flush=True)
    say("Press Ctrl-C to stop.")


def backup(context: typer.Context, as_json: AsJson = False) -> None:
    """Commit the whole project, and push it to its DVC remote and git remote.

    That takes in the readings, the settings, every model version and the ledger. It is safe while the service runs.
    On another machine, `git clone` and `dvc pull` give the project back. For a schedule under `evoload up`, set
    live.backup_schedule. It also works in a fleet's folder.

    Examples:

        evoload -C site backup
    """
    from evoload.project.backup import back_up

    done = back_up(project_or_fleet(context)[0], ConsoleProgress())
    say_notes(done.notes)
    if as_json:
        print_json(asdict(done))
        return
    to_git = f", and the commit in git's remote {', '.join(done.git_remotes)}" if done.git_remotes else ""
    print(f"Backed up as commit {done.commit[:7]}. The data is in DVC's remote {done.dvc_remote}{to_git}.")
