"""Commands that move the `champion` alias."""

from typing import TYPE_CHECKING, Annotated

import typer

from evoload.app.cli.fleet import FLEET_FOLLOWS
from evoload.app.cli.options import MeterName
from evoload.app.cli.output import say
from evoload.app.cli.pipeline import live_site

if TYPE_CHECKING:
    from evoload.project.live import LiveSite

Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why; it is kept with the move.")]


def promote(
    context: typer.Context,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="A number from `evoload models`.")],
    reason: Reason = None,
    meter: MeterName = None,
) -> None:
    """Make a version the champion, the model that forecasts.

    It serves at once, with no contest. The change is recorded in the ledger, and `evoload rollback` undoes it.

    Examples:

        evoload -C site promote 3 --reason 'fitted after the refit'
    """
    moved = _own_site(context, meter).promote(version, reason or "promoted by hand")
    print(f"Version {version} is {'now' if moved else 'already'} the champion.")
    if meter and moved:
        say(FLEET_FOLLOWS)


def rollback(context: typer.Context, reason: Reason = None, meter: MeterName = None) -> None:
    """Go back to the champion before this one.

    The change is recorded in the ledger. `evoload models --history` lists the champions so far.

    Examples:

        evoload -C site rollback
    """
    site = _own_site(context, meter)
    version = site.roll_back(reason or "rolled back by hand")
    print(f"Version {version} is the champion again.")
    if meter:
        say(FLEET_FOLLOWS)


def _own_site(context: typer.Context, meter: str | None) -> "LiveSite":
    """On a shared registry, the alias of another site's model is never moved."""
    from evoload.project.live import LiveSite
    from evoload.project.models.ownership import claim_name
    from evoload.registry.lookup import is_shared

    site = live_site(context, meter)
    if meter is None and is_shared(site.project.home):
        return LiveSite(claim_name(site.project, site.meter()))
    return site
