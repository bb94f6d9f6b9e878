"""Commands of the live loop: monitor, retrain and ledger."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from evoload.app.cli.fleet import holds_fleet, open_fleet, update_fleet
from evoload.app.cli.options import AsJson, MeterName
from evoload.app.cli.output import print_json, refuse_to_overwrite, say
from evoload.app.cli.pipeline import find_project, live_site
from evoload.core.errors import SettingsError
from evoload.core.files import write_text
from evoload.core.wording import number

_EVENTS = 50


def monitor(context: typer.Context, as_json: AsJson = False) -> None:
    """Score the champion on new readings, and say if it has drifted.

    Drift is an error that has risen well above what the model's test led one to expect. This starts no retrain. It also
    works in a fleet's folder.

    Examples:

        evoload -C site add march.csv
        evoload -C site monitor
    """
    from evoload.project.live import LiveSite
    from evoload.project.monitoring import monitor_site
    from evoload.project.pipeline.report import follow_champion

    if holds_fleet(context.obj):
        update_fleet(context.obj, as_json, retrain=False)
        return
    project = find_project(context, unwatched=True)
    site = LiveSite(project)
    found = monitor_site(site)
    follow_champion(project)
    facts = site.ledger.last_assessment() or {}
    verdict = site.status().verdict
    if as_json:
        print_json(facts | {"verdict": verdict.model_dump()})
        return
    print(found.reason)
    if found.live_rmse is not None:
        print(f"Live RMSE:  {number(found.live_rmse)} kW; expected {number(found.expected_rmse)} kW")
        print("Baselines: ", ", ".join(f"{name} {number(rmse)}" for name, rmse in found.baseline_rmse.items()))
        print("Forecasts: ", ", ".join(f"{count:,} intervals {source}" for source, count in facts["scored"].items()))
    for alert in facts["alerts"].values():
        print(f"Alert:      {alert}")
    print(f"Verdict:    {verdict.heading}.")
    for reason in verdict.reasons:
        if not any(said in reason for said in (found.reason, *facts["alerts"].values())):
            print(f"            {reason}")
    if found.advice:
        print(f"Advice:     {found.advice}")
    if found.retrain:
        print("A retrain is due: run `evoload retrain`.")


def retrain(context: typer.Context, as_json: AsJson = False) -> None:
    """Train on the new readings, and keep the better model.

    The new version becomes the champion only if it beats the champion and the simple baselines on the latest readings.
    It also works in a fleet's folder.

    Examples:

        evoload -C site retrain
    """
    from evoload.app.orchestration.flows import run_flow
    from evoload.project.live import LiveSite
    from evoload.project.locks import training_lock
    from evoload.site.outcomes import describe_outcome

    if holds_fleet(context.obj):
        return update_fleet(context.obj, as_json)
    project = find_project(context, unwatched=True)
    with training_lock(project):
        LiveSite(project).champion()
        say("  starting the Prefect flow")
        outcome = run_flow(project, "retrain")
    if as_json:
        print_json(outcome)
    else:
        print(describe_outcome(outcome))


def ledger(
    context: typer.Context,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the forecasts beside their readings.")] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help="Leave earlier times out of an export.")] = None,
    as_json: AsJson = False,
    arrivals: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write each posted reading and weather value, and when it came.")
    ] = None,
    meter: MeterName = None,
) -> None:
    """Show the latest decisions, or export every forecast made.

    The ledger records each forecast as it was given, and each finding of the monitor, retrain, promotion and alert.

    Examples:

        evoload -C site ledger
        evoload -C site ledger --out forecasts.csv --since 2024-03-01
        evoload -C site ledger --arrivals arrivals.csv
    """
    from evoload.meter.grid import to_utc
    from evoload.meter.text import to_csv
    from evoload.project.layout import Project
    from evoload.project.monitoring import joined
    from evoload.site.stores.arrivals import Arrivals
    from evoload.site.stores.ledger import Ledger

    if since is not None and out is None and arrivals is None:
        raise SettingsError("--since only goes with --out CSV, which exports the forecasts, or with --arrivals.")
    site = None
    if meter is None and holds_fleet(context.obj) and out is None and arrivals is None:
        open_fleet(context.obj)
        project = Project(context.obj)  # the fleet's own ledger has its alerts
    else:
        site = live_site(context, meter)
        project = site.project
    refuse_to_overwrite([project.ledger, project.arrivals, *project.raw.rglob("*")], [out, arrivals])
    if site and arrivals is not None:
        zone = site.meter().timezone
        table = Arrivals(project.arrivals).table(to_utc(since, zone) if since else None)
        write_text(arrivals, to_csv(table, zone, digits=15))
        say(f"Wrote {len(table):,} rows to {arrivals}.")
    if site and out is not None:
        zone = site.meter().timezone
        table = joined(site, to_utc(since, zone) if since else None)
        write_text(out, to_csv(table, zone, readings=["actual"]))
        say(f"Wrote {len(table):,} rows to {out}.")
    events = Ledger(project.ledger).events(_EVENTS)[::-1]
    if as_json:
        print_json([asdict(event) for event in events])
    elif out is None and arrivals is None:
        lines = [f"{event.time}  {event.kind:<11}{event.reason}" for event in events]
        print(*lines or ["No decision is on record yet. Run `evoload monitor`."], sep="\n")
