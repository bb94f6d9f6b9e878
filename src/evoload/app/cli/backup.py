"""`evoload backup`."""

from dataclasses import asdict

import typer

from evoload.app.cli.fleet import holds_fleet, open_fleet
from evoload.app.cli.options import AsJson
from evoload.app.cli.output import print_json, say_notes
from evoload.app.cli.pipeline import find_project


def backup(context: typer.Context, as_json: AsJson = False) -> None:
    """Commit the whole project, and push it to its DVC remote and git remote.

    That takes in the readings, the settings, every model version and the ledger. It is safe while the service runs.
    On another machine, `git clone` and `dvc pull` give the project back. For a schedule under `evoload up`, set
    live.backup_schedule. It also works in a fleet's folder.

    Examples:

        evoload -C site backup
    """
    from evoload.core.progress import ConsoleProgress
    from evoload.project.backup import back_up
    from evoload.project.layout import Project

    if holds_fleet(context.obj):
        open_fleet(context.obj)
    project = Project(context.obj.resolve()) if holds_fleet(context.obj) else find_project(context, unwatched=True)
    done = back_up(project, ConsoleProgress())
    say_notes(done.notes)
    if as_json:
        print_json(asdict(done))
        return
    to_git = f", and the commit in git's remote {', '.join(done.git_remotes)}" if done.git_remotes else ""
    print(f"Backed up as commit {done.commit[:7]}. The data is in DVC's remote {done.dvc_remote}{to_git}.")
