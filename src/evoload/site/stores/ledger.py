"""The ledger: every forecast issued, every decision taken, and every retrain, in one SQLite file.

It holds no readings. They are joined to the forecasts when asked for, so late and corrected ones count at once.
"""

import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.errors import LedgerError
from evoload.evaluation.quantiles import LEVELS
from evoload.migrations.ledger import UPGRADES
from evoload.site.stores.archive import add_to_archive, read_archive
from evoload.site.stores.database import transaction

FORMAT_VERSION = 2
ISSUED, RECONSTRUCTED = "issued", "reconstructed"
KEPT_IN_DATABASE = timedelta(days=90)

_ALERT = "alert "
_VALUES = ["forecast", *LEVELS]
_SCHEMA = f"""
    CREATE TABLE IF NOT EXISTS issues (
        id INTEGER PRIMARY KEY, key TEXT UNIQUE, origin INTEGER, last INTEGER, version INTEGER, model TEXT,
        source TEXT, issued_at INTEGER, without_weather INTEGER, readings_until INTEGER);
    CREATE INDEX IF NOT EXISTS issues_by_end ON issues (last);
    CREATE TABLE IF NOT EXISTS points (
        issue INTEGER, timestamp INTEGER, {", ".join(f"{name} REAL" for name in _VALUES)},
        PRIMARY KEY (issue, timestamp)) WITHOUT ROWID;
    CREATE TABLE IF NOT EXISTS events (
        id INTEGER PRIMARY KEY, time TEXT, kind TEXT, reason TEXT, details TEXT, pending INTEGER);
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT)"""


@dataclass(frozen=True)
class Event:
    time: str
    kind: str
    reason: str
    details: dict[str, Any]
    id: int


class Ledger:
    """Each call is one transaction on a connection of its own, so threads and processes may share the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._archive = path.with_name(f"{path.stem}-archive")

    def issue(self, table: pd.DataFrame, version: int | None, without_weather: bool = False) -> None:
        """Store a forecast, with its `readings_until` if it has that column. The same figures are stored once."""
        stamps = _seconds(table["timestamp"])
        label = table["model"].iloc[0]
        figures = hashlib.sha256(table[_VALUES].to_numpy().tobytes()).hexdigest()[:16]
        key = f"{stamps[0]} {version} {label} {figures}"
        with self._open() as database:
            if not database.execute("SELECT 1 FROM issues WHERE key = ?", (key,)).fetchone():
                _insert(database, key, stamps[0], version, ISSUED, table, without_weather)
            # To the minute, so that a forecast that is asked for again and again seldom has to write.
            now = json.dumps({"time": datetime.now(UTC).isoformat(timespec="minutes")})
            if not database.execute("SELECT 1 FROM state WHERE key = 'issued' AND value = ?", (now,)).fetchone():
                database.execute("INSERT OR REPLACE INTO state VALUES ('issued', ?)", (now,))

    def reconstruct(self, table: pd.DataFrame, version: int | None, since: datetime) -> None:
        """Store what a version would have said from `since` on, in place of what was worked out for it before."""
        with self._open() as database:
            _delete(database, "source = ? AND version IS ? AND origin >= ?", RECONSTRUCTED, version, since.timestamp())
            for origin, rows in table.groupby("origin"):
                _insert(database, None, int(origin.timestamp()), version, RECONSTRUCTED, rows)

    def forecasts(self, since: datetime | None = None) -> pd.DataFrame:
        """The forecast table's columns and the facts of each issue, for times from `since`."""
        with self._open() as database:
            seconds = since.timestamp() if since else -(2**62)
            table = _select(database, "last >= ? AND timestamp >= ?", seconds, seconds)
        if old := [each for each in read_archive(self._archive, since) if len(each)]:
            table = pd.concat([*old, table], ignore_index=True).drop_duplicates()  # a kill may leave rows in both
            table = table.astype({"model": "str", "source": "str"}).sort_values(
                "origin", kind="stable", ignore_index=True
            )
        return table

    def compact(self, until: datetime) -> None:
        """Move whole months that ended over 90 days before `until` into the archive. Nothing is dropped."""
        cut = (until.astimezone(UTC) - KEPT_IN_DATABASE).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        while True:
            with self._open() as database:
                oldest = database.execute("SELECT min(last) FROM issues").fetchone()[0]
                if oldest is None or oldest >= cut.timestamp():
                    return
                end = min(cut.timestamp(), oldest + timedelta(days=31).total_seconds())
                database.execute("BEGIN IMMEDIATE")
                add_to_archive(self._archive, _select(database, "last < ?", end))
                _delete(database, "last < ?", end)

    def last_issued_at(self) -> datetime | None:
        """When a forecast was last asked for and given."""
        issued = self.recall("issued")
        return datetime.fromisoformat(issued["time"]) if issued else None

    def alerts(self) -> dict[str, str]:
        """The troubles that have begun and not ended: the reason of each, by its name."""
        with self._open() as database:
            rows = database.execute("SELECT key, value FROM state WHERE key GLOB ?", (f"{_ALERT}*",)).fetchall()
        return {key.removeprefix(_ALERT): json.loads(value)["reason"] for key, value in rows}

    def set_alert(
        self, name: str, reason: str | None, cleared: str, details: Mapping[str, Any], pending: bool, anew: bool = False
    ) -> None:
        """Begin a trouble, `anew` if need be, or with no `reason` end it. Of several processes, one adds the event."""
        key = _ALERT + name
        details = {"alert": name, **details}
        with self._open() as database:
            if reason is None:
                if database.execute("DELETE FROM state WHERE key = ?", (key,)).rowcount:
                    _add_event(database, "cleared", cleared, details, pending)
            elif database.execute(
                f"INSERT OR {'REPLACE' if anew else 'IGNORE'} INTO state VALUES (?, ?)",
                (key, json.dumps({"reason": reason})),
            ).rowcount:
                _add_event(database, name.split()[0], reason, details, pending)

    def reword_alert(self, name: str, reason: str) -> None:
        """Give a trouble that goes on its latest figures, with no event."""
        with self._open() as database:
            database.execute(
                "UPDATE state SET value = ? WHERE key = ?", (json.dumps({"reason": reason}), _ALERT + name)
            )

    def add_event(self, kind: str, reason: str, details: Mapping[str, Any], pending: bool = False) -> None:
        """A `pending` event is yet to be sent to the webhook."""
        with self._open() as database:
            _add_event(database, kind, reason, details, pending)

    def events(self, limit: int = 50, pending: bool = False) -> list[Event]:
        """The latest events, newest first. With `pending`, only those that the webhook has not had."""
        query = "SELECT time, kind, reason, details, id FROM events WHERE pending >= ? ORDER BY id DESC LIMIT ?"
        with self._open() as database:
            rows = database.execute(query, (pending, limit)).fetchall()
        return [Event(time, kind, reason, json.loads(details), number) for time, kind, reason, details, number in rows]

    def mark_sent(self, event: Event) -> None:
        with self._open() as database:
            database.execute("UPDATE events SET pending = 0 WHERE id <= ?", (event.id,))

    def remember(self, values: Mapping[str, Mapping[str, Any]]) -> None:
        """Keep JSON objects under their keys."""
        with self._open() as database:
            rows = [(key, json.dumps(dict(value))) for key, value in values.items()]
            database.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", rows)

    def recall(self, key: str) -> dict[str, Any] | None:
        with self._open() as database:
            row = database.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else None

    def state(self) -> dict[str, dict[str, Any]]:
        """All that is remembered, by key."""
        with self._open() as database:
            return {key: json.loads(value) for key, value in database.execute("SELECT key, value FROM state")}

    def last_assessment(self) -> dict[str, Any] | None:
        """What the monitor last found."""
        return self.recall("assessment")

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with transaction(self._path, _SCHEMA, FORMAT_VERSION, LedgerError, UPGRADES) as database:
                yield database
        except (sqlite3.Error, OSError) as error:
            raise LedgerError(
                f"Cannot use the ledger {self._path}: {error}. Check its permissions and free space; "
                "if it is damaged, move it aside."
            ) from error


def _select(database: sqlite3.Connection, where: str, *values: float) -> pd.DataFrame:
    query = f"""
        SELECT origin, timestamp, {", ".join(_VALUES)}, model, version, source, issued_at, without_weather,
            readings_until
        FROM issues INDEXED BY issues_by_end CROSS JOIN points ON issue = id WHERE {where}
        ORDER BY origin, id, timestamp"""
    found = database.execute(query, values)
    names = [each[0] for each in found.description]
    cells = dict(zip(names, np.array(found.fetchall(), object).reshape(-1, len(names)).T, strict=True))
    # Each column is typed here, since pandas' own reader takes ten times as long, and a fleet reads thousands.
    columns: dict[str, Any] = {name: cells[name].astype(float) for name in _VALUES}
    for name in ("origin", "timestamp", "issued_at", "readings_until"):
        columns[name] = pd.DatetimeIndex(cells[name].astype("datetime64[s]").astype("datetime64[ns]"), tz="UTC")
    columns |= {name: pd.array(cells[name], "str") for name in ("model", "source")}
    columns |= {
        "version": pd.array(cells["version"], "Int64"),
        "without_weather": cells["without_weather"].astype(bool),
    }
    return pd.DataFrame({name: columns[name] for name in names})


def _delete(database: sqlite3.Connection, where: str, *values: object) -> None:
    database.execute(f"DELETE FROM points WHERE issue IN (SELECT id FROM issues WHERE {where})", values)
    database.execute(f"DELETE FROM issues WHERE {where}", values)


def _add_event(database: sqlite3.Connection, kind: str, reason: str, details: Mapping[str, Any], pending: bool) -> None:
    row = (datetime.now(UTC).isoformat(timespec="seconds"), kind, reason, json.dumps(dict(details)), pending)
    database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", row)


def _seconds(stamps: pd.Series) -> list[int]:
    return list(pd.DatetimeIndex(stamps).as_unit("s").asi8.tolist())


def _insert(
    database: sqlite3.Connection,
    key: str | None,
    origin: int,
    version: int | None,
    source: str,
    table: pd.DataFrame,
    without_weather: bool = False,
) -> None:
    stamps = _seconds(table["timestamp"])
    now = int(datetime.now(UTC).timestamp())
    until = _seconds(table["readings_until"])[0] if "readings_until" in table else None
    issue = (key, origin, stamps[-1], version, table["model"].iloc[0], source, now, without_weather, until)
    added = database.execute("INSERT OR IGNORE INTO issues VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", issue)
    if added.rowcount:
        rows = zip(stamps, table[_VALUES].to_numpy().tolist(), strict=True)
        database.executemany(
            f"INSERT INTO points VALUES (?, ?{', ?' * len(_VALUES)})",
            [(added.lastrowid, stamp, *values) for stamp, values in rows],
        )
