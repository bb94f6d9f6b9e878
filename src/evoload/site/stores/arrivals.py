"""The arrivals store: every reading, weather forecast, file and withdrawal that a site has acknowledged.

It is one SQLite file that is only ever appended to, with the time of each arrival. A correction is a later arrival, and
leaves the earlier one alone.
"""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from evoload.core.errors import WriteError
from evoload.meter.withdrawals import Ruling
from evoload.migrations.arrivals import UPGRADES
from evoload.site.stores.database import transaction

FORMAT_VERSION = 2
LOAD = "load_kw"

_IS_POSTED = "kind IN ('readings', 'weather')"
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS store (id TEXT);
    INSERT INTO store SELECT lower(hex(randomblob(8))) WHERE NOT EXISTS (SELECT 1 FROM store);
    CREATE TABLE IF NOT EXISTS arrivals (id INTEGER PRIMARY KEY, arrived TEXT, kind TEXT, facts TEXT, content BLOB);
    CREATE TRIGGER IF NOT EXISTS no_update BEFORE UPDATE ON arrivals BEGIN SELECT RAISE(ABORT, 'append only'); END;
    CREATE TRIGGER IF NOT EXISTS no_delete BEFORE DELETE ON arrivals BEGIN SELECT RAISE(ABORT, 'append only'); END"""


class ArrivalsError(WriteError):
    """The arrivals store cannot be read or written."""


@dataclass(frozen=True)
class PostedReadings:
    table: pd.DataFrame
    """The column `load_kw`, by the start of each interval in UTC."""
    step: timedelta
    timezone: str
    whole_days: bool = False
    """Whether the intervals are days from midnight on the site's clock."""
    is_weather: ClassVar = False


@dataclass(frozen=True)
class PostedWeather:
    table: pd.DataFrame
    """A column for each input, by time in UTC. Temperatures are in °C."""
    units: dict[str, str]
    """The scale that was guessed for each temperature heading that gave none."""
    is_weather: ClassVar = True


@dataclass(frozen=True)
class AddedFile:
    name: str
    content: bytes
    options: dict[str, Any]
    """Reading options for this file alone."""
    is_weather: bool = False


Posted = PostedReadings | PostedWeather
Delivery = Posted | AddedFile


class Arrivals:
    """Threads and processes may share the file. Reading never creates it.

    Each arrival has an id. Ids are microseconds on the clock, so a store restored from a backup uses none twice.
    """

    def __init__(self, path: Path) -> None:
        self._path = path

    def append(self, deliveries: Iterable[Delivery | Ruling]) -> None:
        """Store deliveries, all or none. They outlast a power cut once this returns."""
        now = datetime.now(UTC)
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            _insert(database, ((now, each) for each in deliveries))

    def begin_with(self, earlier: Iterable[tuple[datetime, Delivery]]) -> int | None:
        """Fill an empty store with what came before there was one. Returns the last id; None if it was not empty."""
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            return None if _last_id(database) else _insert(database, earlier)

    def head(self) -> tuple[str, int]:
        """The store's own id, which tells it from a clone's, and the id of its newest arrival, or 0."""
        if not self._path.exists():
            return "", 0
        with self._open() as database:
            return database.execute("SELECT id FROM store").fetchone()[0], _last_id(database)

    def after(self, arrival: int) -> Iterator[Delivery]:
        """The deliveries that came after the arrival with this id, oldest first."""
        for (number,) in self._rows("SELECT id FROM arrivals WHERE id > ? AND kind != 'ruling' ORDER BY id", arrival):
            yield self.get(number)[1]

    def posts(self) -> list[Delivery]:
        """All posted readings and weather, oldest first."""
        return [posted for _, posted in self._arrivals(_IS_POSTED)]

    def rulings_after(self, arrival: int) -> list[Ruling]:
        """The user's withdrawals and confirmations since the arrival with this id, oldest first."""
        return [ruling for _, ruling in self._arrivals("id > ? AND kind = 'ruling'", arrival)]

    def get(self, arrival: int) -> tuple[datetime, Delivery]:
        """When it came, and what."""
        if not (found := self._arrivals("id = ? AND kind != 'ruling'", arrival)):
            raise self._unusable(f"it has no delivery {arrival}")
        return found[0]

    def weather_ids(self, since: datetime) -> list[int]:
        """The ids of the weather that came since then, posted or as a file, oldest first."""
        query = """SELECT id FROM arrivals WHERE id >= ? AND arrived >= ?
            AND (kind = 'weather' OR kind = 'file' AND json_extract(facts, '$.is_weather')) ORDER BY id"""
        return [number for (number,) in self._rows(query, int(since.timestamp() * 1e6), _text(since))]

    def guessed_units(self) -> dict[str, str]:
        """The temperature scales that the last weather was read with."""
        rows = self._rows("SELECT facts FROM arrivals WHERE kind = ? ORDER BY id DESC LIMIT 1", "weather")
        return json.loads(rows[0][0])["units"] if rows else {}

    def table(self, since: datetime | None = None) -> pd.DataFrame:
        """Every posted value that arrived from `since` on, in order of arrival. Files are left out.

        The columns are `arrived`, `series` (`load_kw` or an input's name), `timestamp` and `value`.
        """
        parts = []
        for arrived, posted in self._arrivals(f"{_IS_POSTED} AND arrived >= ?", _text(since) if since else ""):
            values = posted.table.rename_axis(columns="series").unstack().dropna()
            parts.append(values.rename("value").reset_index().assign(arrived=arrived))
        columns = ["arrived", "series", "timestamp", "value"]
        return pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)

    def _arrivals(self, where: str, *values: object) -> list[tuple[datetime, Any]]:
        """The time and the content of those that meet a condition, oldest first."""
        rows = self._rows(f"SELECT arrived, kind, facts, content FROM arrivals WHERE {where} ORDER BY id", *values)
        try:
            return [(datetime.fromisoformat(arrived), _decode(*row)) for arrived, *row in rows]
        except (zlib.error, ValueError, LookupError, TypeError) as error:
            raise self._unusable(error) from error

    def _rows(self, query: str, *values: object) -> list[Any]:
        if not self._path.exists():
            return []
        with self._open() as database:
            return database.execute(query, values).fetchall()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with transaction(self._path, _SCHEMA, FORMAT_VERSION, ArrivalsError, UPGRADES) as database:
                database.execute("PRAGMA synchronous = EXTRA")
                yield database
        except (sqlite3.Error, OSError) as error:
            raise self._unusable(error) from error

    def _unusable(self, error: Exception | str) -> ArrivalsError:
        return ArrivalsError(
            f"Cannot use the arrivals store {self._path}: {error}. Check its permissions and free space; "
            "if it is damaged, restore it from a backup or move it aside."
        )


def _last_id(database: sqlite3.Connection) -> int:
    return int(database.execute("SELECT coalesce(max(id), 0) FROM arrivals").fetchone()[0])


def _insert(database: sqlite3.Connection, deliveries: Iterable[tuple[datetime, Delivery | Ruling]]) -> int:
    number = _last_id(database)
    for arrived, delivery in deliveries:
        number = max(number + 1, time.time_ns() // 1000)
        kind, facts, content = _encode(delivery)
        row = (number, _text(arrived), kind, json.dumps(facts), zlib.compress(content))
        database.execute("INSERT INTO arrivals VALUES (?, ?, ?, ?, ?)", row)
    return number


def _text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="microseconds")


def _encode(delivery: Delivery | Ruling) -> tuple[str, dict[str, Any], bytes]:
    if isinstance(delivery, Ruling):
        return "ruling", {}, delivery.model_dump_json().encode()
    if isinstance(delivery, AddedFile):
        facts = {"name": delivery.name, "options": delivery.options, "is_weather": delivery.is_weather}
        return "file", facts, delivery.content
    table = delivery.table
    content = np.vstack([table.index.as_unit("s").asi8, table.to_numpy().T]).astype("<f8").tobytes()
    if isinstance(delivery, PostedWeather):
        return "weather", {"columns": list(table), "units": delivery.units}, content
    grid = {"seconds": delivery.step.total_seconds(), "timezone": delivery.timezone, "whole_days": delivery.whole_days}
    return "readings", {"columns": list(table)} | grid, content


def _decode(kind: str, text: str, packed: bytes) -> Delivery | Ruling:
    facts = json.loads(text)
    content = zlib.decompress(packed)
    if kind == "ruling":
        return Ruling.model_validate_json(content)
    if kind == "file":
        return AddedFile(content=content, **facts)
    seconds, *values = np.frombuffer(content, "<f8").reshape(len(facts["columns"]) + 1, -1)
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC", name="timestamp").as_unit("ns")
    table = pd.DataFrame(np.transpose(values), index, facts["columns"])
    if kind == "weather":
        return PostedWeather(table, facts["units"])
    return PostedReadings(table, timedelta(seconds=facts["seconds"]), facts["timezone"], facts["whole_days"])
