"""Commands that move the `champion` alias."""

from typing import TYPE_CHECKING, Annotated

import typer

from evoload.app.cli.pipeline import find_project, open_registry

if TYPE_CHECKING:
    from evoload.project.layout import Project

Reason = Annotated[str | None, typer.Option(metavar="TEXT", help="Why; it is kept with the move.")]


def promote(
    context: typer.Context,
    version: Annotated[int, typer.Argument(metavar="VERSION", help="A number from `evoload models`.")],
    reason: Reason = None,
) -> None:
    """Make a version the champion, the model that forecasts.

    It serves at once, with no contest. The change is recorded in the ledger, and `evoload rollback` undoes it.

    Examples:

        evoload -C site promote 3 --reason 'fitted after the refit'
    """
    from evoload.project.models import promoting
    from evoload.project.pipeline.report import follow_champion

    project = _own_project(context)
    moved = promoting.promote(project, open_registry(project), version, reason or "promoted by hand")
    follow_champion(project)
    print(f"Version {version} is {'now' if moved else 'already'} the champion.")


def rollback(context: typer.Context, reason: Reason = None) -> None:
    """Go back to the champion before this one.

    The change is recorded in the ledger. `evoload models --history` lists the champions so far.

    Examples:

        evoload -C site rollback
    """
    from evoload.project.models.promoting import roll_back
    from evoload.project.pipeline.report import follow_champion

    project = _own_project(context)
    version = roll_back(project, open_registry(project), reason or "rolled back by hand")
    follow_champion(project)
    print(f"Version {version} is the champion again.")


def _own_project(context: typer.Context) -> "Project":
    """On a shared registry, the alias of another site's model is never moved."""
    from evoload.project.data.checkpoint import best_reading
    from evoload.project.models.ownership import claim_name, is_shared

    project = find_project(context)
    return claim_name(project, best_reading(project).meter) if is_shared(project) else project
