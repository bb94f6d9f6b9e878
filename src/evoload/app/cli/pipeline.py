"""Commands that run a project's pipeline and look at its models."""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal
from zoneinfo import ZoneInfo

import typer

from evoload import __version__
from evoload.app.cli.fleet import holds_fleet, open_fleet
from evoload.app.cli.interrupts import advise
from evoload.app.cli.options import AsJson, MeterName
from evoload.app.cli.output import print_json, say, say_notes
from evoload.core.errors import EvoloadError, NoChampionError, ProjectError, RegistryUnreachableError, SettingsError
from evoload.core.files import make_folder
from evoload.core.progress import ConsoleProgress
from evoload.core.wording import number

if TYPE_CHECKING:
    from evoload.core.config.settings import Settings
    from evoload.project.layout import Project
    from evoload.project.live import LiveSite
    from evoload.registry.registry import Move, Registry, Version
    from evoload.site.comparing import VersionComparison

_MOST_COMPARED = 10


def find_project(context: typer.Context, unwatched: bool = False) -> "Project":
    """The project to work on, upgraded, and with its settings checked.

    A command that cron or a service manager may run is `unwatched`: a mistake in the settings then raises an alert too.
    """
    from evoload.migrations.pipeline import upgrade_flows
    from evoload.project.good_settings import with_good_settings
    from evoload.project.layout import Project
    from evoload.project.privacy import protect

    try:
        project = Project.find(context.obj)
    except ProjectError:
        if holds_fleet(context.obj):
            raise EvoloadError(
                f"{context.obj.resolve()} holds a fleet, and this command is for a project. To bring the fleet up to "
                "date, run `evoload retrain`."
            ) from None
        raise
    try:
        _ = project.settings
    except SettingsError as error:
        if unwatched and project.home.is_dir():
            from evoload.project.alerts.events import alert

            alert(project, "settings", str(error))
        raise
    protect(project, project.settings, quiet=context.info_name == "stage")
    with_good_settings(project)
    upgrade_flows(project.root)
    return project


def project_or_fleet(context: typer.Context) -> tuple["Project", "Settings"]:
    """The folder and its settings, for an unwatched command that works on a project and on a fleet alike."""
    from evoload.project.layout import Project

    if holds_fleet(context.obj):
        return Project(context.obj.resolve()), open_fleet(context.obj).settings
    project = find_project(context, unwatched=True)
    return project, project.settings


def live_site(context: typer.Context, meter: str | None = None, unwatched: bool = False) -> "LiveSite":
    """The project; or in a fleet's folder, the meter or total of that name."""
    if holds_fleet(context.obj):
        from evoload.project.fleet.meter_site import MeterSite

        if meter is None:
            raise SettingsError(f"{context.obj.resolve()} holds a fleet. Name a meter or a total with --meter NAME.")
        open_fleet(context.obj)
        return MeterSite(context.obj, meter)
    from evoload.project.live import LiveSite

    project = find_project(context, unwatched)
    if meter is not None:
        raise SettingsError("--meter names one of a fleet's meters, and a project has only one. Leave it out.")
    return LiveSite(project)


def run(
    context: typer.Context,
    force: Annotated[bool, typer.Option("--force", metavar="", help="Run every stage, changed or not.")] = False,
) -> None:
    """Train the project's model, and write its forecast and report.

    The stages are ingest, validate, search, train and report. DVC runs only those whose data or settings changed, so a
    run that was stopped goes on at the stage that it was in. The results are in reports/, and dvc.lock is committed. A
    project with sources pulls first. After an upgrade of evoload, every stage runs.

    Examples:

        evoload -C site run
    """
    from evoload.app.orchestration.prefect_server import shared_by_stages
    from evoload.core.config.unused import refuse_unused
    from evoload.project.dvc import commit_lock, reproduce
    from evoload.project.gap import record_gap
    from evoload.project.locks import training_lock

    project = find_project(context)
    refuse_unused(project.settings)
    if project.settings.sources.are_set:
        from evoload.project.feeds import pull_unwatched

        say_notes(pull_unwatched(project, ConsoleProgress()))
    with training_lock(project):
        if _catch_up(project):
            say("  note: data/raw lacked readings or weather that had arrived, and has them again.")
        say_notes(filter(None, [record_gap(project)]))
        if not force and _is_upgraded(project):
            say("  note: another version of evoload made the last run, so every stage runs again.")
            force = True
        if _has_lost_its_models(project):
            say("  note: the registry lacks the model of the last run, so it is trained again.")
            project.summary.unlink()
        both_flows_run = force or not project.summary.exists()
        advise("`evoload run` goes on at the stage that it was in.")
        with shared_by_stages(project, is_needed=both_flows_run) as variables:
            status = reproduce(project, force, variables=variables)
        if not status:
            commit_lock(project, "Run the pipeline")
    if status:
        raise typer.Exit(status)
    describe_run(project)


def _is_upgraded(project: "Project") -> bool:
    """DVC knows nothing of the installed code, so it would keep what another version has made."""
    with suppress(OSError, ValueError):
        return bool(json.loads(project.summary.read_bytes()).get("evoload_version") != __version__)
    return False


def _has_lost_its_models(project: "Project") -> bool:
    """Whether DVC has the last run's outputs, but the registry has no champion, as in a clone without a backup."""
    from evoload.project.models.versions import find_target

    with suppress(RegistryUnreachableError):
        return project.summary.exists() and find_target(project) is None
    return False


def _catch_up(project: "Project") -> bool:
    """A project that has had no arrival lacks nothing. Finding that out the long way would load pandas."""
    if not project.arrivals.exists():
        return False
    from evoload.project.data.mirror import catch_up

    return catch_up(project)


def describe_run(project: "Project") -> None:
    from evoload.core.config.search import TITLES
    from evoload.report.summary import OBSERVED_WEATHER, RunSummary, against_best_baseline, conditions_text

    summary = RunSummary.model_validate_json((project.reports / "metrics.json").read_bytes())
    outcome = summary.registry
    say_notes(summary.notes)
    print(f"\nWinner:    {summary.winner}")
    print(f"Test:      {against_best_baseline(summary.test)}{conditions_text(summary.gap, summary.weather)}")
    if given := summary.test.get(OBSERVED_WEATHER):
        print(f"Weather:   given the weather that came, the RMSE is {number(given['rmse'])} kW, which flatters it.")
        print("           To use a weather forecast, run `evoload add --weather FILE`, and then `evoload run`.")
    for at, (strategy, each) in enumerate(summary.searches.items()):
        if at:
            against = each.against_first(TITLES[next(iter(summary.searches))])
            print(f"Compared:  {TITLES[strategy]} has a test RMSE of {number(each.test_rmse)} kW, {against}")
        elif each.inputs:
            print(f"Inputs:    {'; '.join(each.inputs)}")
    if outcome.superseded:
        print(f"Champion:  version {outcome.champion_version} ({outcome.champion_model}), promoted since that run")
    elif outcome.version == outcome.champion_version:
        print(f"Champion:  version {outcome.version}, promoted")
    else:
        champion = outcome.champion_version and f"version {outcome.champion_version} ({outcome.champion_model})"
        print(f"Champion:  {champion or 'none that suits these settings'}")
        print(f"           version {outcome.version} was not promoted: {outcome.reason}")
        start, end = summary.promotion_period.start[:10], summary.promotion_period.end[:10]
        print(f"           Promotion goes by {start} to {end}, and never by the test period.")
        if (command := f"`evoload promote {outcome.version}`") not in outcome.reason:
            print(f"           {command} makes it the champion.")
    print(f"Forecast:  {os.path.relpath(project.reports / 'forecast.csv')}")
    print(f"Report:    {os.path.relpath(project.reports / 'report.html')}")


def models(
    context: typer.Context,
    as_json: AsJson = False,
    history: Annotated[
        bool, typer.Option("--history", metavar="", help="List each change of champion instead.")
    ] = False,
    meter: MeterName = None,
) -> None:
    """List the project's model versions.

    The champion is the version that forecasts. RMSE is its typical error; lower is better. The latest ten are all
    scored on one period, which none was fitted on. The figures in a reason are of that version's own contest.

    Examples:

        evoload -C site models
        evoload -C site models --history
    """

    compared = None
    moves: list[Move] = []
    versions: list[Version] = []
    with suppress(NoChampionError):
        site = live_site(context, meter)
        registry = site.registry()
        if history:
            moves = registry.moves()
        else:
            versions = registry.versions(site.meter().withdrawals)
            compared = _compare(site, registry, versions)
    errors = compared.rmse if compared else {}
    if as_json and versions:
        period = compared and {"start": compared.start.isoformat(), "end": compared.end.isoformat()}
        scores = {version: {"rmse": rmse, **(period or {})} for version, rmse in errors.items()}
        print_json([asdict(each) | {"compared": scores.get(each.version)} for each in versions])
    elif as_json:
        print_json([asdict(each) for each in moves])
    elif moves:
        row = "{:<21}{:<6}{:<6}{}".format
        print(row("time, UTC", "from", "to", "reason"))
        for move in moves:
            print(row(move.time[:19].replace("T", " ") or "unknown", move.previous or "", move.version, move.reason))
    elif versions:
        row = "{:<9}{:<12}{:<16}{:<14}{:<10}{}".format
        print(row("version", "alias", "model", "fitted until", "RMSE, kW", "verdict when it was made"))
        for each in versions:
            reason = f"FITTED ON VOIDED READINGS; {each.reason}" if each.voided else each.reason
            print(
                row(
                    each.version,
                    ",".join(each.aliases),
                    each.model,
                    each.fitted_until[:10],
                    number(errors.get(each.version)),
                    reason,
                )
            )
        if compared:
            start, end = (each.astimezone(ZoneInfo(site.meter().timezone)) for each in (compared.start, compared.end))
            print(
                f"Each RMSE is of {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}. The best baseline there, "
                f"{compared.baseline}, has {number(compared.baseline_rmse)} kW."
            )
            if any(each.model == compared.baseline for each in versions):
                print("A version that is a baseline also allows for days off and a new level, so its RMSE can differ.")
            print("The figures in a verdict are of that version's own contest, on another period.")
        if len(errors) < len(versions):
            print("A version with no RMSE is too new to be scored, is for another horizon or gap, or is long past.")
    else:
        print("No model is registered yet. Run `evoload run`.")


def _compare(site: "LiveSite", registry: "Registry", versions: list["Version"]) -> "VersionComparison | None":
    """The latest versions, and any with an alias. One whose files are gone is left out."""
    from evoload.site.comparing import compare_versions
    from evoload.site.issuing import with_calendar

    loaded = {}
    for each in (each for each in versions if each.aliases or each in versions[-_MOST_COMPARED:]):
        with suppress(EvoloadError):
            loaded[each.version] = [with_calendar(model, site.settings()) for model in registry.models_of(each.version)]
    return compare_versions(site.meter(), site.champion().model, loaded) if loaded else None


def stage(context: typer.Context, name: Literal["ingest", "validate", "search", "train", "report"]) -> None:
    """Run one stage. This is what dvc.yaml calls."""
    from evoload.project.dvc import BAD_INPUT_MARKER

    project = find_project(context)
    try:
        _run_stage(project, name)
    except EvoloadError as error:
        make_folder(project.home)
        (project.home / BAD_INPUT_MARKER).write_text(str(error), encoding="utf-8")
        raise


def _run_stage(project: "Project", name: str) -> None:
    if name == "ingest":
        from evoload.project.pipeline.data import ingest

        meter = ingest(project)
        say(f"  {meter.load.count():,} readings, {meter.load.isna().sum():,} missing")
        say_notes(meter.cautions)
    elif name == "validate":
        from evoload.project.pipeline.data import check

        say(f"  {check(project)}")
    elif name == "report":
        from evoload.project.pipeline.report import write_reports

        verdict = write_reports(project)
        say(*(f"  warning: {verdict.heading}. {reason}" for reason in verdict.reasons))
    else:
        from evoload.app.orchestration.flows import run_flow
        from evoload.core.workers.processes import start_workers

        settings = project.settings
        if settings.is_blend and (name == "train" or settings.search.strategy != "none"):
            start_workers(min(settings.workers, 2), "evoload.models.tf.network_trainer")  # while Prefect starts
        say("  starting the Prefect flow")
        run_flow(project, name)
