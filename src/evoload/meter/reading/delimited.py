"""Text with separators."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.outline import Outline, assemble, find_outline
from evoload.meter.reading.table import Table, check_size

_SEPARATORS = (";", "\t", "|", ",")
_LINES_IN_A_CELL = 3
_CELLS_A_CHUNK = 1_000_000
_PIECE_BYTES = 250_000
_BYTES_A_BLANK = 4
"""Each this many bytes of a file allow one more cell of padding."""
_HEAD_BYTES = 2_000_000
_HEAD_LINES = limits.LINES_BEFORE_DATA + 30


def read_delimited(content: bytes, context: Context, mended: bool = False) -> Table:
    if not content.strip():
        context.fail("it is empty, so it holds no readings. Export them again.")
    lines, text = first_lines(content)
    check_size(1, 1 + max(line.count(separator) for line in text for separator in _SEPARATORS) // 2, context)
    found = best_outline(text)
    if not found:
        if not mended and (plainer := mended_text(content, text)):
            return read_delimited(plainer, context, mended=True)
        context.fail(
            f"found no readings in its first {limits.LINES_BEFORE_DATA} lines. "
            "Give a table with a date or time and a number in each row."
        )
    separator, outline = found
    body = memoryview(content)[sum(len(line) + 1 for line in lines[: outline.start]) :]
    width = len(records(text, separator)[outline.start])
    check_size(content.count(b"\n"), width, context)
    check_padding(content, separator, max(width, len(outline.headings)), context)
    return assemble(outline, _cells(body, separator, width, context), separator)


def check_padding(content: bytes, separator: str, width: int, context: Context) -> None:
    """Every row is padded to the widest, so one row can make a small file into a huge table."""
    rows = max(content.count(b"\n"), content.count(b"\r"))
    padding = rows * (width - 1) - content.count(separator.encode())
    if padding > limits.BLANKS + len(content) / _BYTES_A_BLANK:
        raise limits.TooLargeError(
            f"{context.name}: one row has {width:,} cells, and most of its {rows:,} rows have far fewer. "
            "Remove that row, or export the file again."
        )


def first_lines(content: bytes) -> tuple[list[bytes], list[str]]:
    """The lines among which the table must start, as they are and as text."""
    lines = content[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)[:_HEAD_LINES]
    return lines, [line.decode(errors="replace").rstrip("\r") for line in lines]


def best_outline(text: list[str]) -> tuple[str, Outline] | None:
    """The separator that shows the most rows of data, and the outline that it gives."""
    found = [(mark, outline) for mark in _SEPARATORS if (outline := find_outline(records(text, mark)))]
    return max(found, key=lambda each: each[1].strength, default=None)


def records(lines: list[str], separator: str) -> list[list[str]]:
    """One row for each line. A quoted cell may run over a few lines, which then give empty rows."""
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        for reach in (_LINES_IN_A_CELL, 1):
            reader = csv.reader(lines[len(rows) : len(rows) + reach + 1], delimiter=separator, skipinitialspace=True)
            try:
                row = next(reader, [])
            except csv.Error:
                row = []
            if reader.line_num <= reach:
                break
        rows += [row, *([] for _ in range(min(reader.line_num, reach) - 1))]
    return rows


def mended_text(content: bytes, text: list[str]) -> bytes | None:
    """Unquote lines that a spreadsheet has quoted whole, or put tabs between columns set apart by spaces."""
    filled = [line.strip() for line in text if line.strip()]
    if filled and all(re.fullmatch(r'"[^,;\t]*[,;\t].*"', line) for line in filled[-5:-1] or filled):
        return b"".join(re.sub(rb'(?m)^"|"(?=\r?$)', b"", piece).replace(b'""', b'"') for piece in _pieces(content))
    if b"\t" not in content and find_outline([line.split() for line in filled]):
        return b"".join(map(_with_tabs, _pieces(content)))
    return None


def _with_tabs(text: bytes) -> bytes:
    trimmed = re.sub(rb"(?m)^ +|(?<! ) ++(?=\r?$)", b"", text)
    return re.sub(rb" +", b"\t", re.sub(rb"(?<=\d) (?=\d\d?:\d\d)", b"T", trimmed))


def _pieces(content: bytes) -> Iterator[bytes]:
    """Some lines at a time, since `re.sub` takes about 200 bytes for each match."""
    file = io.BytesIO(content)
    while piece := file.read(_PIECE_BYTES) + file.readline(_PIECE_BYTES):
        yield piece


def _cells(body: memoryview, separator: str, width: int, context: Context) -> pd.DataFrame:
    names = [str(at) for at in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            read_options=pyarrow.csv.ReadOptions(column_names=names),
            parse_options=pyarrow.csv.ParseOptions(delimiter=separator),
            convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).to_pandas()
    except pa.ArrowInvalid:
        return _ragged_cells(body, separator, context)
    padded_quotes = b' "' in bytes(body[:2000])
    return _ragged_cells(body, separator, context) if padded_quotes else cells


def _ragged_cells(body: memoryview, separator: str, context: Context) -> pd.DataFrame:
    """The slower way, for rows of different lengths: footers, notes, separators left off the end."""
    codes = np.frombuffer(body, np.uint8)
    marks = np.flatnonzero(codes == ord(separator))
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    width = 1 + int(np.diff(np.searchsorted(marks, ends), prepend=0).max())
    del marks
    check_size(len(ends), width, context)
    check_padding(bytes(body), separator, width, context)
    options = {"sep": separator, "names": range(width), "dtype": str, "na_filter": False, "skipinitialspace": True}
    try:
        chunks = pd.read_csv(io.BytesIO(body), chunksize=_CELLS_A_CHUNK // width, **options)
        cells = pd.concat(chunks, ignore_index=True).fillna("")
    except ValueError:
        context.fail("its quotation marks do not pair up. Mend the line that has an odd one, or export it again.")
    if any(cells[at].str.count("\n").max() > 2 for at in cells):
        context.fail("a stray quotation mark swallows several rows. Remove it, or export the file again.")
    return cells
