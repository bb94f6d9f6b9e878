"""SQLite files that know the version of their format."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from evoload.errors import EvoloadError

_WAIT_SECONDS = 30


@contextmanager
def transaction(path: Path, schema: str, version: int, too_new: type[EvoloadError]) -> Iterator[sqlite3.Connection]:
    """One transaction on a connection of its own. A new file is given `schema`, and a newer one raises `too_new`."""
    with closing(sqlite3.connect(path, timeout=_WAIT_SECONDS, isolation_level="IMMEDIATE")) as database:
        found = database.execute("PRAGMA user_version").fetchone()[0]
        if found > version:
            raise too_new(f"{path} was written by a newer evoload. Upgrade evoload.")
        if not found:
            database.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT;")
        with database:
            yield database
