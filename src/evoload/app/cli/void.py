"""`evoload void`."""

from typing import Annotated

import typer

from evoload.app.cli.fleet import FLEET_FOLLOWS
from evoload.app.cli.options import AsJson, MeterName
from evoload.app.cli.output import print_json, say
from evoload.app.cli.pipeline import live_site

_SPAN = "FROM..TO: two dates on the site's clock, both included, or two times, the second not included."


def void(
    context: typer.Context,
    span: Annotated[str, typer.Argument(metavar="SPAN", help=_SPAN)],
    undo: Annotated[bool, typer.Option("--undo", help="The readings are real, whatever was said of them.")] = False,
    as_json: AsJson = False,
    meter: MeterName = None,
) -> None:
    """Take wrong readings back, or say that suspect ones are real.

    The span's readings then count as missing everywhere. They stay stored, and newer values for the same times count.
    Forecasts that were made from them are no longer held against the model, and a model that was fitted on them is
    replaced at the next retrain.

    Examples:

        evoload -C site void 2024-03-04..2024-03-10
        evoload -C site void 2024-03-04T06:00..2024-03-04T09:00 --undo
    """
    from evoload.project.data.raw import record, staging

    site = live_site(context, meter)
    done, why_due = site.void(span, undo)
    if meter is None:
        with staging(site.project):
            record(site.project)
    if as_json:
        span_times = {"start": done.start.isoformat(), "end": done.end.isoformat()}
        print_json(span_times | {"readings": done.readings, "retrain": why_due is not None})
        return
    print(done.sentence)
    if why_due:
        say(f"{why_due} Run `evoload retrain`, or leave that to `evoload up`.")
    elif meter:
        say(FLEET_FOLLOWS)
