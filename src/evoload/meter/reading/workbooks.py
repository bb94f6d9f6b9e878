"""Spreadsheets and Parquet. Their content comes from `Unpacker`, which has found that it fits in memory."""

import io
import json
import unicodedata
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import pandas as pd

from evoload.core.wording import listed
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import is_clock, is_date
from evoload.meter.reading.outline import HEAD_ROWS, assemble, find_outline
from evoload.meter.reading.table import SECTION, Table, check_size, table_from_frame
from evoload.meter.reading.vocabulary import TIME

DAMAGED = {
    "sheet": "this workbook is damaged, or locked with a password. Save it again, or export it as CSV.",
    "parquet": "this Parquet file is damaged or cut short. Write it again.",
}


def read_parquet(content: bytes, context: Context) -> Table:
    """Columns of lists or records are left out."""
    import pyarrow as pa
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        facts = file.metadata
        check_size(facts.num_rows, facts.num_columns, context)
        plain = [
            each.name for each in file.schema_arrow if not getattr(each.type, "storage_type", each.type).num_fields
        ]
        frame = file.read(None if len(plain) == len(file.schema_arrow) else plain).to_pandas()
    except (pa.ArrowException, OSError, LookupError, TypeError, UnicodeError, json.JSONDecodeError):
        context.fail(DAMAGED["parquet"])
    return table_from_frame(frame, context)


def read_workbook(content: bytes, context: Context) -> Table:
    """The longest table with times and any column that is asked for, and the other sheets with its headings."""
    tables = {}
    for name, text in sheets_as_text(content, context).items():
        if outline := find_outline(text[:HEAD_ROWS]):
            tables[name] = assemble(outline, pd.DataFrame(text[outline.start :], dtype=str))
    if not tables:
        context.fail("found no readings on any sheet. Give a table with a date or time and a number in each row.")

    def merit(table: Table) -> tuple[bool, bool, int]:
        has_times = table.columns_of(is_date) or table.columns_of(is_clock) or any(map(TIME, table.headings))
        return table.find(context.options.column or "") is not None, bool(has_times), table.cells.size

    longest = max(tables.values(), key=merit)
    alike = {name: table for name, table in tables.items() if table.headings == longest.headings}
    if len(tables) > 1:
        context.note(f"Of the sheets {listed(tables)}, the readings are taken from {listed(alike)}.")
    if len(alike) == 1:
        return longest
    cells = pd.concat([table.cells.assign(sheet=name) for name, table in alike.items()], ignore_index=True)
    return replace(longest, headings=[*longest.headings, SECTION], cells=cells)


def sheets_as_text(content: bytes, context: Context, most: int | None = None) -> dict[str, list[list[str]]]:
    """By name, each sheet's rows, or its `most` first rows."""
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = {name: book.get_sheet_by_name(name).to_python(nrows=most) for name in book.sheet_names}
    except KeyboardInterrupt:
        raise
    except BaseException:  # a panic in the Rust parser is no Exception
        context.fail(DAMAGED["sheet"])
    for rows in filter(None, sheets.values()):
        check_size(len(rows), len(rows[0]), context)
    return {name: [list(map(_text, row)) for row in rows] for name, rows in sheets.items()}


def _text(cell: object) -> str:
    """A typed cell as text that reads back without doubt."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFKC", cell)
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, date) and cell.year <= 1900 and cell.timetuple().tm_yday in (1, 365):  # 24:00 in a time column
        return "24:00"
    if isinstance(cell, datetime):
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second, microseconds=cell.microsecond)
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(cell)
