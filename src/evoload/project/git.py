"""The little that a project asks of git."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from evoload.core.errors import ProjectError

PIPELINE_FILES = ("dvc.lock", "dvc.yaml", "data/raw.dvc", "data/.gitignore", ".gitignore", "flows", "expectations")
"""With params.yaml, these say what a run was made from, and what it made."""


def git(root: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    if shutil.which("git") is None:
        raise ProjectError("A project needs git. Install it, or use `evoload forecast FILE`, which needs no project.")
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}  # nobody would see it ask for a password
    return subprocess.run(["git", *arguments], cwd=root, env=environment, capture_output=True, text=True)


def current_commit(root: Path) -> str:
    """The commit checked out, with `-dirty` if tracked files differ from it."""
    return git(root, "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*").stdout.strip() or "none"


def lacks_commit(root: Path, described: str) -> bool:
    """Whether a commit that `current_commit` once gave is surely not of this repository."""
    if not (found := re.match("[0-9a-f]{40}", described)) or shutil.which("git") is None:
        return False
    is_whole = git(root, "rev-parse", "--is-shallow-repository").stdout.strip() == "false"
    return is_whole and git(root, "cat-file", "-e", found[0]).returncode != 0


def commit(root: Path, paths: Sequence[str], message: str) -> None:
    """As `try_commit`, where the project works all the same if a hook or a signing key stops it."""
    if failure := try_commit(root, paths, message):
        print(f"  warning: git did not commit ({message}): {failure}", file=sys.stderr)


def try_commit(root: Path, paths: Sequence[str], message: str) -> str | None:
    """Commit those of these paths that exist, and nothing else. Returns why that failed, if it did.

    Where git has no user, this commit alone is made under evoload's name.
    """
    paths = [path for path in paths if (root / path).exists()]
    ignored = git(root, "check-ignore", "--", *paths).stdout.splitlines()
    paths = [path for path in paths if path not in ignored]
    defaults = {"user.name": "evoload", "user.email": "evoload@localhost"}
    identity = [f"{key}={value}" for key, value in defaults.items() if not git(root, "config", key).stdout.strip()]
    settings = [word for setting in identity for word in ("-c", setting)]
    done = git(root, "add", "--", *paths)
    if paths and not done.returncode and git(root, "diff", "--cached", "--quiet", "--", *paths).returncode:
        done = git(root, *settings, "commit", "--quiet", "--message", message, "--", *paths)
    return (done.stderr.strip() or "it gave no reason.") if done.returncode else None
