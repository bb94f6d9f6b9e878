"""Files that were sent to a project and raise a question. They wait in its home until the user has answered it."""

import hashlib
import shlex
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from evoload.core.errors import EvoloadError
from evoload.core.files import keep_newest, replacing
from evoload.core.wording import counted
from evoload.project.alerts.events import alert
from evoload.project.data.checkpoint import best_reading
from evoload.project.data.folders import portable
from evoload.project.layout import Project

_MOST_HELD = 1000
"""A sender that posts such a file every hour must not fill the disk. Each was told that its file was not taken."""


def hold(project: Project, readings: Iterable[Path], weather: Iterable[Path]) -> None:
    """Keep a copy of each file, and raise the alert. On a full disk, the question is still what the user must hear."""
    with suppress(EvoloadError, OSError):
        for kind, files in (("readings", readings), ("weather", weather)):
            for file in files:
                with replacing(_place(project, file) / kind / portable(file.name)) as draft:
                    shutil.copyfile(file, draft)
        keep_newest(project.home / "held", _MOST_HELD)
    alert(project, "held", held_trouble(project))


def release(project: Project, files: Iterable[Path], by_name: bool) -> None:
    """Forget the copies of files that have now been taken. With `by_name`, a file stands for an earlier namesake."""
    if not (waiting := _waiting(project)):
        return
    for file in files:
        is_original = by_name and project.home not in file.resolve().parents  # all posted files have one name
        namesakes = [each.parents[1] for each in waiting if is_original and each.name == portable(file.name)]
        with suppress(OSError):
            for place in (_place(project, file), *namesakes):
                shutil.rmtree(place, ignore_errors=True)
    alert(project, "held", best_reading(project).files.held_back or held_trouble(project))


def held_trouble(project: Project) -> str | None:
    """Sentences, if any file waits."""
    if not (waiting := _waiting(project)):
        return None
    flag = "--weather " if waiting[0].parent.name == "weather" else ""
    return (
        f"Held back, as it could be read in more than one way: {counted(len(waiting), 'file')} in "
        f"{project.home / 'held'}. To see the question, run `evoload add {flag}{shlex.quote(str(waiting[0]))}`; or "
        "delete what is not wanted."
    )


def _waiting(project: Project) -> list[Path]:
    return sorted(project.home.glob("held/*/*/[!.]*"))


def _place(project: Project, file: Path) -> Path:
    with file.open("rb") as content:
        return project.home / "held" / hashlib.file_digest(content, "sha256").hexdigest()[:12]
