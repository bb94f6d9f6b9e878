"""`evoload backup`: all that a project is, in git and DVC. restore.py brings it back."""

import json
import re
import shutil
import sqlite3
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from evoload.core.errors import ProjectError, WriteError
from evoload.core.files import close_to_others, make_folder
from evoload.core.progress import Progress, silent
from evoload.core.wording import without_logins
from evoload.feeds.secrets import refuse_secrets
from evoload.project import restore
from evoload.project.data.raw import staging, track
from evoload.project.dvc import dvc, own_code, start_repository
from evoload.project.fleet.request import last_request
from evoload.project.git import PIPELINE_FILES, git, try_commit
from evoload.project.layout import Project
from evoload.project.locks import alias_lock, training_lock
from evoload.registry.lookup import is_shared

_SECRET_OF_A_REMOTE = re.compile(
    r"(?im)^\s*(\w*(?:secret|password|passphrase|token|account_key|connection_string)\w*)\s*=(?!\s*(true|false)\s*$)"
)
_STEPS = 4


@dataclass(frozen=True)
class Backup:
    """Where a backup went."""

    commit: str
    dvc_remote: str
    git_remotes: tuple[str, ...]
    notes: tuple[str, ...]


def back_up(project: Project, progress: Progress = silent) -> Backup:
    """Copy the stores, version them with the readings, and push. Forecasts and posts go on meanwhile.

    The data is pushed before the commit that names it is made, so a backup that is killed leaves the last one whole.

    Raises:
        ProjectError: If there is no DVC remote, or git or DVC fails.
        SettingsError: If params.yaml holds a secret, which would be pushed.
    """
    fleet = last_request(project.root)
    refuse_secrets((fleet or project).settings, "the backup's commit, and pushed")
    if fleet:
        start_repository(project)
    remote = _dvc_remote(project)
    with training_lock(project), nullcontext() if fleet else staging(project):
        progress("backing up", 0, _STEPS)
        _copy_stores(project)
        progress("backing up", 1, _STEPS)
        if not fleet:
            track(project)
        elif (project.root / "data").is_dir():  # what it has pulled
            dvc(project, "add", "--no-relink", "data")
        (project.root / restore.POINTER).unlink(missing_ok=True)  # a kill may have left half of it
        dvc(project, "add", "--no-relink", restore.FOLDER)
        progress("backing up", 2, _STEPS)
        dvc(project, "push")
        progress("backing up", 3, _STEPS)
        files = [*PIPELINE_FILES, "params.yaml", "prefect.yaml", ".dvc/config", restore.POINTER, *own_code(project)]
        if fleet:
            files = [".dvc", ".dvcignore", ".gitignore", restore.POINTER, "data.dvc"]
        if failure := try_commit(project.root, files, "Back up the project"):
            raise ProjectError(f"The data is pushed, but git did not commit: {failure} Mend that, and back up again.")
    git_remotes = _push_commits(project)
    progress("backing up", _STEPS, _STEPS)

    notes = []
    if not git_remotes:
        notes.append("Git has no remote, so its commits are only in this folder. Add one: git remote add origin URL")
    if is_shared(project.home):
        notes.append("The models are in your own MLflow, which this does not back up.")
    return Backup(git(project.root, "rev-parse", "HEAD").stdout.strip(), remote, git_remotes, tuple(notes))


def _dvc_remote(project: Project) -> str:
    config = project.root / ".dvc" / "config"
    text = config.read_text(encoding="utf-8") if config.exists() else ""
    if (secret := _SECRET_OF_A_REMOTE.search(text)) or without_logins(text) != text:
        raise ProjectError(
            f".dvc/config holds {f'a {secret[1]}' if secret else 'a login'}, which would be committed and pushed. Take "
            "it out, and set it with `dvc remote modify --local`."
        )
    with suppress(ProjectError):
        if remote := dvc(project, "config", "core.remote").strip():
            return remote
    raise ProjectError(
        f"There is no DVC remote to back up to. In {project.root}, name one, such as another disk: "
        "dvc remote add --default store /mnt/backup/site"
    )


def _copy_stores(project: Project) -> None:
    """A database goes before the files that it names, as those are written first."""
    folder = project.root / restore.FOLDER
    if folder.exists() and not (folder / restore.MANIFEST).exists() and any(folder.iterdir()):
        raise ProjectError(f"{folder} is not evoload's, and the backup needs that name. Move it.")
    try:
        make_folder(folder)
        close_to_others(folder)
        facts = {"format_version": restore.FORMAT_VERSION, "time": datetime.now(UTC).isoformat(timespec="seconds")}
        (folder / restore.MANIFEST).write_text(json.dumps(facts))
        with alias_lock(project):
            for name in restore.DATABASES:
                _copy_database(project.home / name, folder / name)
        for name in restore.FILES:
            _copy_changed(project.home / name, folder / name)
    except (OSError, sqlite3.Error) as error:
        raise WriteError(f"Cannot copy the project's stores to {folder}: {error}. Check the free space.") from error


def _copy_database(source: Path, target: Path) -> None:
    """SQLite's own backup, which is whole even while others write."""
    for old in ("", "-journal", "-wal", "-shm"):  # with any journal of a copy that was killed
        Path(f"{target}{old}").unlink(missing_ok=True)
    if source.exists():
        with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)


def _copy_changed(source: Path, target: Path) -> None:
    """Make `target` like `source`, a file or a folder. Files that are the same are left, so DVC need not read them."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for name in {each.name for each in (*source.iterdir(), *target.iterdir())}:
            if not name.startswith(".evoload-") and not name.endswith(".db-journal"):  # these are being written
                _copy_changed(source / name, target / name)
    elif not source.exists():
        shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)
    elif source.suffix == ".db":
        _copy_database(source, target)
    elif not target.exists() or _size_and_time(source) != _size_and_time(target):
        target.unlink(missing_ok=True)
        shutil.copy2(source, target)


def _size_and_time(file: Path) -> tuple[int, int]:
    return file.stat().st_size, file.stat().st_mtime_ns


def _push_commits(project: Project) -> tuple[str, ...]:
    """Push to the remote that the branch follows, or failing that to each one. Returns their names."""
    root = project.root
    branch = git(root, "branch", "--show-current").stdout.strip()
    followed = git(root, "config", f"branch.{branch}.remote").stdout.split()
    remotes = followed or git(root, "remote").stdout.split()
    for remote in remotes:
        if (done := git(root, "push", "--quiet", "--", remote, "HEAD")).returncode:
            raise ProjectError(
                f"The data is pushed and committed, but `git push {remote} HEAD` failed. Mend that, and back up again. "
                f"Git says: {without_logins(done.stderr.strip())}"
            )
    return tuple(remotes)
