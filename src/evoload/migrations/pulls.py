"""What a ledger remembers of each source, and of a fleet's pulled meters, from version 1 to 2.

Version 1 had no number. It knew nothing of missing days, nor of a meter's zone, and let in readings from the future.
"""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.errors import LedgerError
from evoload.core.files import write_text
from evoload.site.stores.arrivals import Arrivals, ArrivalsError, PostedReadings
from evoload.site.stores.posted_files import as_text, read_table

FORMAT_VERSION = 2


def upgrade_source_state(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields that version 1 lacks start empty."""
    return stored | {"format_version": FORMAT_VERSION} if _is_old(stored) else stored


def upgrade_pulled_meter(stored: dict[str, Any], fleet: Path) -> dict[str, Any]:
    """The meter's zone is that of its last reply. Readings from the future leave its file, and stay in its store."""
    if not _is_old(stored):
        return stored
    file = fleet / "data" / "meters" / stored["file"]
    record = {"timezone": "UTC", "missing_days": []} | stored | {"format_version": FORMAT_VERSION}
    store = Arrivals(fleet / ".evoload" / "arrivals" / f"{file.stem}.db")
    try:
        last = store.get(store.head()[1])[1]
    except ArrivalsError:
        return record
    assert isinstance(last, PostedReadings)
    table = read_table(file, last.timezone)
    now = datetime.now(UTC)
    if table is not None and table.index[0] <= now < table.index[-1] - last.step:
        table = table.loc[: now + last.step]
        write_text(file, as_text(replace(last, table=table)))
        record["until"] = table.index[-1] + last.step
    return record | {"timezone": last.timezone}


def _is_old(stored: dict[str, Any]) -> bool:
    if (version := stored.get("format_version", 1)) > FORMAT_VERSION:
        raise LedgerError("The last pull was made by a newer evoload. Upgrade evoload.")
    return bool(version < FORMAT_VERSION)
