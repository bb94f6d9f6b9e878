"""Running DVC, as a separate process, without its chatter."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Mapping

from evoload.core.children import Child
from evoload.core.config.learners import ALLOWED_MODULES
from evoload.core.errors import ProjectError
from evoload.core.quiet import verbose
from evoload.core.wording import without_logins
from evoload.feeds.secrets import literal_secrets
from evoload.migrations.pipeline import track_model, upgrade_dvc_views
from evoload.project.git import PIPELINE_FILES, commit, git
from evoload.project.layout import Project

BAD_INPUT_MARKER = "bad-input"
"""A stage leaves its error in this file in the project's home, since DVC hides the stage's exit status."""
_WORTH_SHOWING = ("Running stage", "Stage '", "Data and pipelines are up to date")
_GRACE_SECONDS = 4
"""Enough for a stopped stage to tell Prefect that its flow has ended."""
# On SIGTERM, DVC would die with its locks held, and warn of them in the next run. This has it free them in silence.
_LAUNCHER = """
import os, runpy, signal
def stop(*_):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    raise KeyboardInterrupt
signal.signal(signal.SIGTERM, stop)
runpy.run_module("dvc", run_name="__main__", alter_sys=True)
"""


def dvc(project: Project, *arguments: str) -> str:
    """Run a DVC command, and return what it printed."""
    done = subprocess.run([sys.executable, "-m", "dvc", *arguments], cwd=project.root, capture_output=True, text=True)
    if done.returncode:
        raise ProjectError(f"`dvc {arguments[0]}` failed: {without_logins(done.stderr.strip())}")
    return done.stdout


def start_repository(project: Project) -> None:
    """Set git and DVC up in the folder, unless they are."""
    if not (project.root / ".git").exists():
        git(project.root, "init", "--quiet")
    if not (project.root / ".dvc").exists():
        dvc(project, "init")
        (project.root / ".dvc" / "config").write_text("[core]\n    analytics = false\n    check_update = false\n")


def own_code(project: Project) -> list[str]:
    """The modules of the user's own learners that lie in the project's folder."""
    tops = {name.partition(".")[0] for name, folder in ALLOWED_MODULES.items() if folder == str(project.root.resolve())}
    return [name for top in sorted(tops) for name in (f"{top}.py", top)]


def commit_lock(project: Project, message: str) -> None:
    """Commit dvc.lock with what it was made from, so that DVC's own commands can compare and restore runs."""
    settings = [] if literal_secrets(project.settings) else ["params.yaml"]
    commit(project.root, [*PIPELINE_FILES, *settings, *own_code(project)], message)


def reproduce(
    project: Project, force: bool = False, stage: str | None = None, variables: Mapping[str, str] | None = None
) -> int:
    """Run `dvc repro`, with further environment `variables`, and return the exit status that evoload should end with.

    Up to a `stage`, it is a step of other work, and so reports on standard error.
    """
    track_model(project.root)
    upgrade_dvc_views(project.root)
    marker = project.home / BAD_INPUT_MARKER
    marker.unlink(missing_ok=True)
    command = [sys.executable, "-c", _LAUNCHER, "repro", *(["--force"] if force else []), *([stage] if stage else [])]
    # The stages call `evoload`, so this installation must come first, activated or not.
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")])
    environment = {**os.environ, **(variables or {}), "PATH": path}
    child = Child(command, project.root, environment, grace_seconds=_GRACE_SECONDS)
    try:
        for line in child.output:
            if verbose() or line.startswith(_WORTH_SHOWING):
                print(f"  {line}" if stage else line, end="", flush=True, file=sys.stderr if stage else None)
        if child.wait() == 0:
            return 0
    finally:
        child.stop()
    return 2 if marker.exists() else 1
