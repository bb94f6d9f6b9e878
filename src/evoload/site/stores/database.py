"""SQLite files that know the version of their format."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from evoload.core.errors import EvoloadError
from evoload.core.files import close_if_stored, make_folder

_WAIT_SECONDS = 30


@contextmanager
def transaction(
    path: Path, schema: str, version: int, too_new: type[EvoloadError], upgrades: Sequence[str] = ()
) -> Iterator[sqlite3.Connection]:
    """One transaction on a connection of its own. A new file is given `schema`, and a newer one raises `too_new`.

    An older one is brought up to date by `upgrades`: the statement that follows version 1, then 2, and so on. Where
    it is read-only, that is done to a copy in memory.
    """
    with suppress(OSError):  # SQLite then says that it cannot open the file
        make_folder(path.parent)
    with ExitStack() as connections:
        database = sqlite3.connect(path, timeout=_WAIT_SECONDS, isolation_level="IMMEDIATE")
        connections.callback(database.close)
        found = database.execute("PRAGMA user_version").fetchone()[0]
        close_if_stored(path)
        if found > version:
            raise too_new(f"{path} was written by a newer evoload. Upgrade evoload.")
        if not found:
            database.executescript(f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT;")
        elif found < version:
            try:
                _upgrade(database, version, upgrades)
            except sqlite3.OperationalError as error:
                if not error.sqlite_errorname.startswith("SQLITE_READONLY"):
                    raise
                copy = connections.enter_context(closing(sqlite3.connect(":memory:")))
                database.backup(copy)
                _upgrade(copy, version, upgrades)
                copy.execute("PRAGMA query_only = ON")  # or a write would seem to succeed, and be lost
                database = copy
        with database:
            yield database


def _upgrade(database: sqlite3.Connection, version: int, upgrades: Sequence[str]) -> None:
    with database:
        database.execute("BEGIN IMMEDIATE")  # another process may have done it since
        for statement in upgrades[database.execute("PRAGMA user_version").fetchone()[0] - 1 :]:
            database.execute(statement)
        database.execute(f"PRAGMA user_version = {version}")
