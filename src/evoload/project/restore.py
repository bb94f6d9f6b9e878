"""What a backup holds, and how a clone of the project gets it back."""

import json
import shutil
import sys
from pathlib import Path

from evoload.core.errors import ProjectError
from evoload.core.files import make_folder, replacing

FORMAT_VERSION = 1
FOLDER, POINTER, MANIFEST = "backup", "backup.dvc", "backup.json"
DATABASES = ("fleet.db", "mlflow.db", "ledger.db", "arrivals.db")
FILES: tuple[str, ...] = (
    "artifacts",
    "artifacts.uri",
    "ledger-archive",
    "champion.json",
    "learners.json",
    "held",
    "cache",
)
FILES += ("fleet.json", "global_models", "ledgers", "posts", "arrivals")
"""With the databases, all in `.evoload` that cannot be made again. The login and Prefect's runs stay behind."""
_UNFINISHED = "restoring"


def restore_if_new(root: Path, home: Path) -> None:
    """Fill `home` from the backup, in a project that has one and has no stores of its own.

    Raises:
        ProjectError: If the backup has not been pulled, or is of a newer format.
    """
    if not _is_due(root, home):
        return
    from filelock import FileLock

    folder = root / FOLDER
    try:
        facts = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        raise ProjectError(
            f"This project's models and history are in its backup, and {folder} lacks it. Run `dvc pull`; or, to "
            f"start without them, delete {POINTER}."
        ) from None
    if facts["format_version"] > FORMAT_VERSION:
        raise ProjectError(f"{folder} was written by a newer evoload. Upgrade evoload.")
    if not any((folder / name).exists() for name in DATABASES):
        return
    make_folder(home)
    with FileLock(home / "restore.lock"):
        if not _is_due(root, home):  # another process has done it
            return
        (home / _UNFINISHED).touch()
        for name in (name for name in (*FILES, *DATABASES) if (folder / name).exists()):
            with replacing(home / name) as draft:
                if (folder / name).is_dir():
                    shutil.copytree(folder / name, draft, copy_function=shutil.copyfile)
                else:
                    shutil.copyfile(folder / name, draft)
        (home / _UNFINISHED).unlink()
    print(f"  note: the models and history are restored from the backup of {facts['time']}.", file=sys.stderr)


def _is_due(root: Path, home: Path) -> bool:
    if not (root / POINTER).exists():
        return False
    return (home / _UNFINISHED).exists() or not any((home / name).exists() for name in DATABASES)
