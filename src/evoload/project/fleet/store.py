"""What is known of each meter, in one SQLite file. A meter's row is written in one step, after all else of it."""

import hashlib
import io
import json
import re
import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from evoload.core.errors import ProjectError, WriteError
from evoload.fleet.plan import ReadSpan
from evoload.fleet.reconciling import Adjustment
from evoload.fleet.summing import Curve
from evoload.fleet.weights import errors_of
from evoload.meter.fingerprint import Fingerprint
from evoload.meter.meter import Meter
from evoload.meter.store import pack_meter, read_parquet, unpack_meter
from evoload.models.architecture import weights_from_bytes
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.registry.lookup import Target
from evoload.report.answer import PeakOutlook
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.stores.database import transaction
from evoload.site.stores.ledger import Ledger

FORMAT_VERSION = 3
CHECKED_REGISTRY = "checked registry"
"""The key of the state of the registry's file when every alias last named the version that is stored here."""
PARTS_SCHEMA = "CREATE TABLE IF NOT EXISTS parts (name TEXT, kind TEXT, content BLOB, PRIMARY KEY (name, kind))"
_SCHEMA = f"""
    {PARTS_SCHEMA};
    CREATE TABLE IF NOT EXISTS meters (name TEXT PRIMARY KEY, entry TEXT, record TEXT, forecast BLOB, tested BLOB);
    CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT)"""
_UPSERT = """
    INSERT INTO meters VALUES (?, ?, ?, ?, ?) ON CONFLICT (name) DO UPDATE SET entry = excluded.entry,
    record = coalesce(excluded.record, record), forecast = coalesce(excluded.forecast, forecast),
    tested = coalesce(excluded.tested, tested)"""
_PUT_PART = "INSERT OR REPLACE INTO parts VALUES (?, ?, ?)"
_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w.-]{0,79}(?<!\.)", re.ASCII | re.IGNORECASE)
"""Short, plain, and none that Windows reserves."""


@dataclass(frozen=True)
class PackedMeter:
    """What a worker has read and made, as it is stored. The worker packs it, to spare the coordinator the time."""

    forecast: bytes
    tested: bytes
    parts: dict[str, bytes]
    digest: str
    """Of the readings and the weather."""

    @classmethod
    def of(cls, from_files: Meter, meter: Meter, forecast: pd.DataFrame, tested: pd.DataFrame) -> "PackedMeter":
        sound, errors = Curve.of_sound_readings(meter), errors_of(tested, meter.step, meter.timezone)
        parts = {"meter": pack_meter(from_files), "sound": _packed(sound), "errors": _packed(errors) if errors else b""}
        digest = hashlib.sha256(meter.fingerprint().encode() + sound.values.tobytes())
        digest.update(meter.known_ahead.to_numpy(float).tobytes())
        return cls(forecast.to_parquet(index=False), tested.to_parquet(index=False), parts, digest.hexdigest()[:32])


def _packed(curve: Curve) -> bytes:
    np.savez_compressed(packed := io.BytesIO(), lengths=np.diff(curve.edges, prepend=0), values=curve.values)
    return packed.getvalue()


def _unpacked(content: bytes) -> Curve:
    arrays = weights_from_bytes(content)
    return Curve(np.cumsum(arrays["lengths"]), arrays["values"])


class MeterState(BaseModel):
    """The row of one meter or total. A failure leaves all that is known of its champion as it was."""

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

    withdrawal_tags: dict[str, str] = {}
    """The champion's: which voided readings it is free of."""
    readings_digest: str = ""
    """Of the stored readings. Empty if there are none."""
    floor: float | None = None
    own_start: datetime | None = None
    start: datetime | None = None
    """Of the stored forecast. It is after `own_start` for a late meter, which is forecast for its totals' period."""
    is_as_issued: bool = False
    """Whether its forecast must not move, as it was given out before the fleet's were reconciled."""
    peak: PeakOutlook | None = None
    alerts: dict[str, str] = {}
    """The reason for each kind of trouble."""

    @property
    def span(self) -> ReadSpan | None:
        """Where the stored readings lie. None if there are none."""
        line = self.summary
        if line is None or not (self.readings_digest and line.start and line.end and line.step_seconds):
            return None
        return ReadSpan(line.start, line.end, timedelta(seconds=line.step_seconds), line.timezone)

    @property
    def mean_kw(self) -> float:
        return (self.summary and self.summary.mean_kw) or 0.0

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


def ledger_file(out: Path, safe_name: str) -> Path:
    return out / ".evoload" / "ledgers" / f"{safe_name}.db"


def ledger_of(out: Path, safe_name: str) -> Ledger:
    return Ledger(ledger_file(out, safe_name))


def posts_of(out: Path, safe_name: str) -> Path:
    """The arrivals store of what has been posted or added to a meter, and voided."""
    return out / ".evoload" / "posts" / f"{safe_name}.db"


def safe_names(names: Sequence[str]) -> dict[str, str]:
    """Names for folders and registered models. One that some system would refuse is changed, and gets a hash."""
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

    def forecast(self, name: str) -> pd.DataFrame:
        """The latest forecast of a meter's own model, with the columns `readings_until` and `without_weather`."""
        return read_parquet(io.BytesIO(self._ask("SELECT forecast FROM meters WHERE name = ?", name)[0]))

    def given_forecast(self, name: str, state: MeterState) -> pd.DataFrame:
        """The forecast that users were given, which is reconciled if the meter counts in a total."""
        table, given = self.forecast(name), self.adjustment(name)
        return given[0].of_table(table, state.floor) if given else table

    def tested(self, name: str) -> bytes:
        """The forecasts of the test period, and those of the champions since, as Parquet."""
        return bytes(self._ask("SELECT tested FROM meters WHERE name = ?", name)[0])

    def tested_errors(self, name: str) -> Curve | None:
        return _unpacked(content) if (content := self._part(name, "errors")) else None

    def meter(self, name: str) -> Meter:
        """The meter as its files had it at the last run."""
        return unpack_meter(self._part(name, "meter"))

    def sound_readings(self, name: str) -> Curve:
        return _unpacked(self._part(name, "sound"))

    def adjustment(self, name: str) -> tuple[Adjustment, str] | None:
        """How reconciling moved a forecast, and for a total its label. None if it was not reconciled."""
        if not (content := self._part(name, "adjustment")):
            return None
        arrays, label = json.loads(content)
        return Adjustment(*map(np.array, arrays)), label

    def put_adjustments(self, adjustments: Mapping[str, Adjustment], labels: Mapping[str, str]) -> None:
        """Store a run's adjustments in place of all earlier ones."""
        with self._open() as database:
            database.execute("DELETE FROM parts WHERE kind = 'adjustment'")
            for name, each in adjustments.items():
                arrays = [array.tolist() for array in vars(each).values() if array is not None]
                database.execute(_PUT_PART, (name, "adjustment", json.dumps([arrays, labels.get(name, "")]).encode()))

    def put(
        self,
        name: str,
        state: MeterState,
        record: ErrorRecord | None = None,
        packed: PackedMeter | None = None,
        forecast: bytes | None = None,
    ) -> None:
        """Write a meter's row. What is not given stays as it was."""
        tables = (packed.forecast, packed.tested) if packed else (forecast, None)
        with self._open() as database:
            database.execute(_UPSERT, (name, state.model_dump_json(), record and record.model_dump_json(), *tables))
            if packed is not None:
                database.executemany(_PUT_PART, [(name, *part) for part in packed.parts.items()])

    def recall(self, key: str) -> str | None:
        row = self._ask("SELECT value FROM state WHERE key = ?", key)
        return row[0] if row else None

    def remember(self, key: str, value: str) -> None:
        self._ask("INSERT OR REPLACE INTO state VALUES (?, ?)", key, value)

    def note_ruling(self, total: str, meter: str) -> None:
        """Remember that readings of a total's meter were voided or declared real, until its load is stored again."""
        self.remember(self._rulings_key(total), json.dumps([*self.ruled_since_run(total), meter]))

    def ruled_since_run(self, total: str) -> list[str]:
        """The total's meters in which readings were voided or declared real since its load was stored."""
        return list(json.loads(self.recall(self._rulings_key(total)) or "[]"))

    def _rulings_key(self, total: str) -> str:
        return f"rulings {total} {self.state(total).readings_digest}"

    def _part(self, name: str, kind: str) -> bytes:
        row = self._ask("SELECT content FROM parts WHERE name = ? AND kind = ?", name, kind)
        return bytes(row[0]) if row else b""

    def _ask(self, statement: str, *values: object) -> Any:
        with self._open() as database:
            return database.execute(statement, values).fetchone()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        with self.explaining_errors(), transaction(self.path, _SCHEMA, FORMAT_VERSION, ProjectError) as database:
            yield database

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise WriteError(
                f"Cannot use {self.path}: {error}. Check its permissions and free space; if it is damaged, delete "
                "it, and every meter is fitted again."
            ) from error
