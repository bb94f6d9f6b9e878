"""What is done on opening a project or a fleet, so that an older one is as private as a new one."""

import sys

from evoload.core.config.settings import Settings
from evoload.core.files import close_to_others
from evoload.feeds.secrets import how_to_move, literal_secrets
from evoload.project.layout import Project


def protect(project: Project, settings: Settings, quiet: bool = False) -> None:
    """Close the store to other users. If the settings hold a secret, close their file too, and say how to move it."""
    for path in (project.home, *project.home.glob("*")):
        close_to_others(path)
    if not (places := literal_secrets(settings)):
        return
    if (project.home / "fleet.json").exists():
        file, then = ".evoload/fleet.json", "Do so in the file of --params, and run `evoload fleet` with it."
    else:
        file, then = "params.yaml", "If the file has been committed, change the secret too."
        close_to_others(project.root / file)
    if not quiet:
        warning = f"{file} holds a password, token or secret address. {how_to_move(places)} {then}"
        print(f"  warning: {warning}", file=sys.stderr, flush=True)
