"""What is known of each meter, in one SQLite file. A meter's row is written in one step, after all else of it."""

import hashlib
import io
import re
import sqlite3
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from evoload.core.errors import ProjectError, WriteError
from evoload.meter.fingerprint import Fingerprint
from evoload.models.architecture import Architecture
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.stores.database import transaction

FORMAT_VERSION = 1
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS meters (name TEXT PRIMARY KEY, entry TEXT, record TEXT, forecast BLOB, tested BLOB);
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT)"""
_UPSERT = """
    INSERT INTO meters VALUES (?, ?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET entry = excluded.entry,
    record = coalesce(excluded.record, record), forecast = coalesce(excluded.forecast, forecast),
    tested = coalesce(excluded.tested, tested)"""
_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w.-]{0,79}(?<!\.)", re.ASCII | re.IGNORECASE)


class MeterState(BaseModel):
    """One meter's state."""

    seen: str = ""
    """The readings and settings that were last dealt with. Empty if they are to be tried again."""
    failure: str | None = None
    key: str = ""
    """The settings that the champion was fitted with. The fields below outlast a failure."""
    outcome: MeterSummary | None = None
    version: int | None = None
    run: str | None = None
    since: datetime | None = None
    """The end of the readings at the last attempt to retrain."""
    population: tuple[Architecture, ...] = ()
    status: str | None = None
    """What the monitor last found, or `retrained` once a promotion has answered it."""
    reason: str = ""
    due: bool = False
    """Whether the monitor has asked for a retrain that has not been made."""
    landmarks: Fingerprint = ()
    """A fingerprint of the readings that were last forecast from."""
    refit_after: datetime | None = None
    """Where a new fit was not promoted: the end of its cool-down."""


def safe_names(names: Sequence[str]) -> dict[str, str]:
    """For folders and registered models: the name itself where every system takes it, or else one with a hash."""
    alike = Counter(name.lower() for name in names)

    def hashed(name: str) -> str:
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:10]
        return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60]}-{digest}"

    return {name: name if _PLAIN.fullmatch(name) and alike[name.lower()] == 1 else hashed(name) for name in names}


class Store:
    def __init__(self, path: Path) -> None:
        self._path = path

    def entry(self, name: str) -> MeterState:
        row = self._ask("SELECT entry FROM meters WHERE name = ?", name)
        return MeterState.model_validate_json(row[0]) if row else MeterState()

    def record(self, name: str) -> ErrorRecord:
        return ErrorRecord.model_validate_json(self._ask("SELECT record FROM meters WHERE name = ?", name)[0])

    def tables(self, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The latest forecast, and the tested ones: those of the test period, and the champions' since."""
        forecast, tested = self._ask("SELECT forecast, tested FROM meters WHERE name = ?", name)
        return pd.read_parquet(io.BytesIO(forecast)), pd.read_parquet(io.BytesIO(tested))

    def put(
        self,
        name: str,
        entry: MeterState,
        record: ErrorRecord | None = None,
        forecast: pd.DataFrame | None = None,
        tested: pd.DataFrame | None = None,
    ) -> None:
        """What is not given stays as it was."""
        tables = [None if table is None else table.to_parquet(index=False) for table in (forecast, tested)]
        self._ask(_UPSERT, name, entry.model_dump_json(), record and record.model_dump_json(), *tables)

    def recall(self, key: str) -> str | None:
        row = self._ask("SELECT value FROM state WHERE key = ?", key)
        return row[0] if row else None

    def remember(self, key: str, value: str) -> None:
        self._ask("INSERT OR REPLACE INTO state VALUES (?, ?)", key, value)

    def _ask(self, statement: str, *values: object) -> Any:
        try:
            with transaction(self._path, _SCHEMA, FORMAT_VERSION, ProjectError) as database:
                return database.execute(statement, values).fetchone()
        except sqlite3.Error as error:
            raise WriteError(
                f"Cannot use {self._path}: {error}. Check its permissions and free space; if it is damaged, delete "
                "it, and every meter is fitted again."
            ) from error
