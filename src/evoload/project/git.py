"""The little that a project asks of git."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from evoload.core.errors import ProjectError


def git(root: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    if shutil.which("git") is None:
        raise ProjectError("A project needs git. Install it, or use `evoload forecast FILE`, which needs no project.")
    return subprocess.run(["git", *arguments], cwd=root, capture_output=True, text=True)


def current_commit(root: Path) -> str:
    """The commit checked out, with `-dirty` if tracked files differ from it."""
    return git(root, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*").stdout.strip() or "none"


def lacks_commit(root: Path, described: str) -> bool:
    """Whether a commit that `current_commit` once gave is surely not of this repository."""
    if not (found := re.match("[0-9a-f]{40}", described)) or shutil.which("git") is None:
        return False
    is_whole = git(root, "rev-parse", "--is-shallow-repository").stdout.strip() == "false"
    return is_whole and git(root, "cat-file", "-e", found[0]).returncode != 0


def commit(root: Path, paths: list[str], message: str) -> None:
    """Commit these paths and nothing else. Where git has no user, this commit alone is made under evoload's name."""
    defaults = {"user.name": "evoload", "user.email": "evoload@localhost"}
    identity = [f"{key}={value}" for key, value in defaults.items() if not git(root, "config", key).stdout.strip()]
    git(root, "add", "--", *paths)
    settings = [word for setting in identity for word in ("-c", setting)]
    if git(root, "diff", "--cached", "--quiet", "--", *paths).returncode:
        done = git(root, *settings, "commit", "--quiet", "--message", message, "--", *paths)
        if done.returncode:  # a hook or a signing key; the project works all the same
            print(f"  warning: git did not commit {', '.join(paths)}: {done.stderr.strip()}", file=sys.stderr)
