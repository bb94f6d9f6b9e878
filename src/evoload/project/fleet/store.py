"""What is known of each meter, in one SQLite file. A meter's row is written in one step, after all else of it."""

import hashlib
import io
import json
import re
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from evoload.core.errors import ProjectError, WriteError
from evoload.meter.fingerprint import Fingerprint
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.registry.lookup import Target
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.stores.database import transaction
from evoload.site.stores.ledger import Ledger

FORMAT_VERSION = 2
_SCHEMA = """
    CREATE TABLE IF NOT EXISTS meters (name TEXT PRIMARY KEY, entry TEXT, record TEXT, forecast BLOB, tested BLOB);
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT)"""
_UPSERT = """
    INSERT INTO meters VALUES (?, ?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET entry = excluded.entry,
    record = coalesce(excluded.record, record), forecast = coalesce(excluded.forecast, forecast),
    tested = coalesce(excluded.tested, tested)"""
_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w.-]{0,79}(?<!\.)", re.ASCII | re.IGNORECASE)
"""Short, plain, and none that Windows reserves."""


class MeterState(BaseModel):
    """One meter's row. A failure leaves all that is known of its champion as it was."""

    done_for: str = ""
    """The settings and files that were last dealt with. Empty if they are to be tried again."""
    failure: str | None = None
    settings_key: str = ""
    """The `Request.key` of the last fit."""
    summary: MeterSummary | None = None
    champion: Target | None = None
    status: str | None = None
    """What the monitor last found; or `retrained` after a promotion, or `refitted` after a new fit that lost."""
    reason: str = ""
    is_retrain_due: bool = False
    fingerprint: Fingerprint = ()
    """Of the readings that were last forecast from."""
    refit_after: datetime | None = None
    """Where a new fit was not promoted: the end of its cool-down."""

    @property
    def version(self) -> int | None:
        return self.champion.version if self.champion else None

    def line(self, name: str) -> MeterSummary:
        """The meter's line in summary.csv."""
        if self.failure or self.summary is None:
            return MeterSummary.failed(name, self.failure or "It has not been fitted yet.")
        message = self.summary.message
        if self.is_retrain_due or self.status not in (None, "ok", "waiting"):
            message = f"{self.reason} {message}".strip()
        live = {"version": self.version, "drift": self.status or "", "message": message}
        return self.summary.model_copy(update=live)


def ledger_of(out: Path, safe_name: str) -> Ledger:
    return Ledger(out / ".evoload" / "ledgers" / f"{safe_name}.db")


def safe_names(names: Sequence[str]) -> dict[str, str]:
    """For folders and registered models: the name itself where every system takes it, or else one with a hash."""
    alike = Counter(name.lower() for name in names)

    def hashed(name: str) -> str:
        digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:10]
        return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60]}-{digest}"

    return {name: name if _SAFE_NAME.fullmatch(name) and alike[name.lower()] == 1 else hashed(name) for name in names}


class Store:
    def __init__(self, out: Path) -> None:
        self.path = out / ".evoload" / "fleet.db"

    def names(self) -> set[str]:
        return set(json.loads(self._ask("SELECT json_group_array(name) FROM meters")[0]))

    def state(self, name: str) -> MeterState:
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
        state: MeterState,
        record: ErrorRecord | None = None,
        forecast: pd.DataFrame | None = None,
        tested: pd.DataFrame | None = None,
    ) -> None:
        """Write a meter's row. What is not given stays as it was."""
        tables = [None if table is None else table.to_parquet(index=False) for table in (forecast, tested)]
        self._ask(_UPSERT, name, state.model_dump_json(), record and record.model_dump_json(), *tables)

    def recall(self, key: str) -> str | None:
        row = self._ask("SELECT value FROM state WHERE key = ?", key)
        return row[0] if row else None

    def remember(self, key: str, value: str) -> None:
        self._ask("INSERT OR REPLACE INTO state VALUES (?, ?)", key, value)

    def _ask(self, statement: str, *values: object) -> Any:
        with self.explaining_errors(), transaction(self.path, _SCHEMA, FORMAT_VERSION, ProjectError) as database:
            return database.execute(statement, values).fetchone()

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise WriteError(
                f"Cannot use {self.path}: {error}. Check its permissions and free space; if it is damaged, delete "
                "it, and every meter is fitted again."
            ) from error
