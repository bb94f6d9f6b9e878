"""Files that are dropped into a folder. Each is read once, and again if its content changes. None is moved."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from evoload.core.errors import SourceError
from evoload.feeds.secrets import expanded
from evoload.feeds.source import Fetch, Reply
from evoload.meter.reading.sources import is_data

_UNFINISHED = {".part", ".partial", ".tmp", ".crdownload", ".filepart", ".lock"}


def fetch(asked: Fetch) -> Iterator[Reply]:
    if not (given := asked.settings.path or asked.settings.url):
        raise SourceError("A source of kind folder needs a path.")
    if not (folder := asked.root / Path(expanded(given).removeprefix("file://")).expanduser()).is_dir():
        raise SourceError(f"There is no folder {given!r}. Make it, or correct the path.")
    files = [each for each in folder.rglob("*") if each.is_file() and each.suffix.lower() not in _UNFINISHED]
    files = [each for each in files if all(map(is_data, each.relative_to(folder).parts))]
    for file in sorted(files, key=lambda each: (each.stat().st_mtime_ns, each.name)):
        name = file.relative_to(folder).as_posix()
        facts = file.stat()
        *known, digest = asked.memory.get(name, [None])
        if known == [facts.st_size, facts.st_mtime_ns] or not facts.st_size:
            continue
        with file.open("rb") as content:
            mark = [facts.st_size, facts.st_mtime_ns, hashlib.file_digest(content, "sha256").hexdigest()[:16]]
        if mark[-1] == digest:  # only touched: read again, it would undo what later files have corrected
            asked.memory[name] = mark
        else:
            yield Reply(file, {name: mark})
