"""Commands that run a project's pipeline and look at its models."""

import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from evoload.cli.options import AsJson
from evoload.cli.output import print_json, say, say_notes
from evoload.errors import EvoloadError

if TYPE_CHECKING:
    from evoload.operations.registry import Registry
    from evoload.project.layout import Project


def find_project(context: typer.Context) -> "Project":
    """The project to work on, with its settings checked."""
    from evoload.project.layout import Project

    project = Project.find(context.obj)
    _ = project.settings
    return project


def open_registry(project: "Project") -> "Registry":
    from evoload.operations.registry import Registry
    from evoload.operations.tracking import Tracking

    return Registry(Tracking(project.home, project.settings.name))


def run(
    context: typer.Context,
    force: Annotated[bool, typer.Option("--force", help="Run every stage, changed or not.")] = False,
) -> None:
    """Run the project's pipeline: ingest, validate, search, train, report. Only what has changed runs again."""
    from evoload.evaluation.summary import RunSummary, against_best_baseline
    from evoload.project.dvc import reproduce

    project = find_project(context)
    if status := reproduce(project, force):
        raise typer.Exit(status)
    summary = RunSummary.model_validate_json((project.reports / "metrics.json").read_bytes())
    outcome = summary.registry
    say_notes(summary.notes)
    print(f"\nWinner:    {summary.winner}")
    print(f"Test:      {against_best_baseline(summary.test)}")
    if outcome.promoted:
        print(f"Champion:  version {outcome.version}, promoted")
    else:
        print(f"Champion:  version {outcome.champion_version} ({outcome.champion_model})")
        print(f"           version {outcome.version} was not promoted: {outcome.reason}")
    print(f"Forecast:  {os.path.relpath(project.reports / 'forecast.csv')}")
    print(f"Report:    {os.path.relpath(project.reports / 'report.html')}")


def models(context: typer.Context, as_json: AsJson = False) -> None:
    """List the project's registered model versions."""
    from evoload.evaluation.summary import number
    from evoload.models.baselines import BASELINES

    versions = open_registry(find_project(context)).versions()
    if as_json:
        print_json([asdict(version) for version in versions])
    elif not versions:
        print("No model is registered yet. Run `evoload run`.")
    else:
        row = "{:<9}{:<10}{:<16}{:<14}{:<15}{:<19}{}".format
        print(row("version", "alias", "model", "fitted until", "test RMSE, kW", "best baseline, kW", "reason"))
        for each in versions:
            best = min(
                (each.metrics[key] for name in BASELINES if (key := f"test.{name}.rmse") in each.metrics), default=None
            )
            scores = number(each.metrics.get("rmse")), number(best)
            print(row(each.version, ",".join(each.aliases), each.model, each.fitted_until[:10], *scores, each.reason))


def stage(context: typer.Context, name: Literal["ingest", "validate", "search", "train", "report"]) -> None:
    """Run one stage. This is what dvc.yaml calls."""
    from evoload.project.dvc import BAD_INPUT_MARKER

    project = find_project(context)
    try:
        _run_stage(project, name)
    except EvoloadError:
        project.home.mkdir(exist_ok=True)
        (project.home / BAD_INPUT_MARKER).touch()
        raise


def _run_stage(project: "Project", name: str) -> None:
    if name == "ingest":
        from evoload.project.data_stages import ingest

        meter = ingest(project)
        say(f"  {meter.load.count():,} readings, {meter.load.isna().sum():,} missing")
        say_notes(meter.notes)
    elif name == "validate":
        from evoload.project.data_stages import check

        checks = check(project)
        say(f"  {sum(each.passed for each in checks)} of {len(checks)} expectations met")
        say(*(f"  warning: {each.message}" for each in checks if not each.passed))
    elif name == "report":
        from evoload.project.report_stage import write_reports

        write_reports(project)
    else:
        from evoload.project.flows import run_flow

        say("  starting the Prefect flow")
        run_flow(project, name)
