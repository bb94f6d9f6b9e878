"""Old forecasts, moved out of the ledger's database into a compressed Parquet file for each month."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from evoload.core.durations import LONGEST_HORIZON
from evoload.core.errors import LedgerError
from evoload.core.files import move_durably, write_bytes
from evoload.migrations.ledger import upgrade_archive

FORMAT_VERSION = 2


def add_to_archive(folder: Path, forecasts: pd.DataFrame) -> None:
    """Add rows of the ledger, each to the month of its origin. Rows that are there already are not doubled."""
    for month, rows in forecasts.groupby(forecasts["origin"].dt.strftime("%Y-%m")):
        file = folder / f"{month}.parquet"
        table = pd.concat([_read(file), rows] if file.exists() else [rows], ignore_index=True).drop_duplicates()
        table.attrs = {"format_version": FORMAT_VERSION}
        draft = file.with_suffix(".new")
        write_bytes(draft, table.to_parquet(index=False, compression="zstd"))
        move_durably(draft, file)


def read_archive(folder: Path, since: datetime | None) -> list[pd.DataFrame]:
    """The rows for times from `since`. A file is named after the month of its origins, which may be a year earlier."""
    first = f"{pd.Timestamp(since).tz_convert('UTC') - LONGEST_HORIZON:%Y-%m}" if since else ""
    return [_read(file, since) for file in sorted(folder.glob("*.parquet")) if file.stem >= first]


def _read(file: Path, since: datetime | None = None) -> pd.DataFrame:
    try:
        table = pd.read_parquet(file, filters=[("timestamp", ">=", since)] if since else None)
    except (OSError, ValueError) as error:
        raise LedgerError(f"{file} is damaged. Restore it from a backup, or move it aside.") from error
    if (version := table.attrs.pop("format_version", 1)) > FORMAT_VERSION:
        raise LedgerError(f"{file} was written by a newer evoload. Upgrade evoload.")
    return upgrade_archive(table, version)
