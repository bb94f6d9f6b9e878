"""A table of any size as blocks of text cells, so that only one block is in memory at a time."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from evoload.meter.reading import limits, sources
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import is_date
from evoload.meter.reading.delimited import Dialect, find_dialect, parse_blocks, rows_of, text_blocks
from evoload.meter.reading.numbers import is_number
from evoload.meter.reading.sizes import parquet_size
from evoload.meter.reading.standards.green_button import read_green_button
from evoload.meter.reading.standards.nem12 import is_nem12
from evoload.meter.reading.table import Table
from evoload.meter.reading.workbooks import DAMAGED, read_workbook

_BYTES_A_CELL = 8  # of a Parquet file, to size its blocks
_TAIL_BYTES = 20_000  # of the first block, for a look at some later rows
_MOST_PACKED = 200
"""A table of any size may unpack to this many times its size. Its repeated names and times pack well."""


@dataclass(frozen=True)
class Blocks:
    """Each block has a column of text for each heading, and a last one for whatever lies beyond the headings."""

    headings: list[str]
    rows: Iterator[pa.Table]
    title: tuple[str, ...] = ()
    separator: str = ""
    """Empty where the cells had types."""

    def table(self, block: pa.Table) -> Table:
        """A block, as the reader's stages take it."""
        beyond = len(self.headings)
        return Table([*self.headings, f"column {beyond + 1}"], block.to_pandas(), self.title, self.separator, (beyond,))


@dataclass(frozen=True)
class Nem12:
    text: Iterator[bytes]


def open_blocks(path: Path, context: Context) -> Blocks | Nem12 | None:
    """None where no table is found. Text and Parquet are streamed; workbooks and XML have the reader's limits."""
    encoding = context.options.encoding
    if is_text(path):
        sample = encoding_sample(path, context)
        text = _decoded(_unpacked(path), encoding or sources.guess_encoding(context.name, sample), context)
    elif first_bytes(path, 4, unpack=False) == sources.PARQUET:
        _check_packing(parquet_size(context.name, path, _room(path)), path, context)
        return _parquet(path, context)
    else:
        source, *others = sources.Unpacker().open(path, lambda _: encoding)
        if others:
            return None
        if source.kind == "parquet":
            return _parquet(pa.BufferReader(source.content), context)
        if source.kind != "text":
            table = (read_workbook if source.kind == "sheet" else read_green_button)(source.content, context)
            columns = [_as_text(pa.array(table.column(at))) for at in table.columns]
            return Blocks(table.headings, iter([_block(columns, len(columns), ",")]), table.title)
        text = text_blocks(io.BytesIO(source.content))
    first = next(text, b"")
    text = chain([first], text)
    if is_nem12(first):
        return Nem12(text)
    dialect = _under_first_line(first) or find_dialect(first)
    if dialect is None:
        return None
    names = dialect.outline.headings or [""] * dialect.outline.width
    blocks = parse_blocks(text, dialect, len(names), context)
    rows = (_block(each.columns, len(names), dialect.separator) for each in blocks if len(each))
    headings = [name or f"column {at}" for at, name in enumerate(names, 1)]
    return Blocks(headings, rows, dialect.outline.title, dialect.separator)


def is_text(path: Path) -> bool:
    """Whether a file is plain or compressed text, and no XML."""
    head = first_bytes(path, 2000)
    is_container = head.startswith((*sources.PACKERS, sources.ZIP, sources.XLS, sources.PARQUET))
    return bool(head) and not is_container and not re.match(rb"(\xef\xbb\xbf)?\s*<", head)


def first_bytes(path: Path, count: int, unpack: bool = True) -> bytes:
    """Nothing, where the file is damaged."""
    with suppress(*sources.UNPACKING_ERRORS), _unpacked(path) if unpack else path.open("rb") as file:
        return file.read(count)
    return b""


def _unpacked(path: Path) -> IO[bytes]:
    start = first_bytes(path, 8, unpack=False)
    opener = next((opener for magic, opener in sources.PACKERS.items() if start.startswith(magic)), None)
    return opener(path) if opener else path.open("rb")


def encoding_sample(path: Path, context: Context) -> bytes:
    """The first block that is not UTF-8, if any. The file is read to its end, to refuse it if it unpacks too far."""
    sample = b""
    with suppress(*sources.UNPACKING_ERRORS), _unpacked(path) as file:  # the damage is reported when it is parsed
        while block := file.read(limits.BLOCK_BYTES) + file.readline(limits.BLOCK_BYTES):
            _check_packing(file.tell(), path, context)
            if not sample and not sources.is_utf8(block):
                sample = block
    return sample


def _room(path: Path) -> int:
    return max(_MOST_PACKED * path.stat().st_size, limits.SMALL_BYTES)


def _check_packing(size: float, path: Path, context: Context) -> None:
    if size > _room(path):
        raise limits.TooLargeError(
            f"{context.name}: it unpacks to over {_MOST_PACKED} times its size. Give it as plain CSV, if it is sound."
        )


def _decoded(stream: IO[bytes], encoding: str, context: Context) -> Iterator[bytes]:
    try:
        for block in text_blocks(stream, encoding):
            yield sources.plain_text(context.name, block)
    except (*sources.UNPACKING_ERRORS, UnicodeError):
        context.fail("it is damaged or cut short. Download it again.")


def _under_first_line(block: bytes) -> Dialect | None:
    """Where rows follow the headings at once, judge by later ones: the first meter's may have no readable times."""
    head, *lines = block.split(b"\n", 4)[:4]
    found = find_dialect(b"\n".join([head, *block[-_TAIL_BYTES:].split(b"\n")[1:][-20:]]))
    if not found or found.outline.start != 1 or not found.outline.headings or not all(found.outline.headings[1:]):
        return None
    rows = rows_of(map(bytes.decode, lines), found.separator)
    alike = all(len(row) == len(found.outline.headings) and any(map(is_number, row)) for row in rows)
    return found if alike and not any(is_date(cell) for row in rows for cell in row) else None


def _block(columns: list[pa.Array], named: int, separator: str) -> pa.Table:
    blank = pa.repeat("", len(columns[0]) if columns else 0)
    beyond = pc.binary_join_element_wise(*columns[named:], separator) if len(columns) > named else blank
    cells = [*columns[:named], *[blank] * (named - len(columns)), pc.utf8_rtrim(beyond, f"{separator} ")]
    return pa.table(cells, names=[str(at) for at in range(named + 1)])


def _parquet(source: Path | pa.BufferReader, context: Context) -> Blocks:
    def rows() -> Iterator[pa.Table]:
        try:
            for batch in file.iter_batches(max(1, limits.BLOCK_BYTES // _BYTES_A_CELL // len(kept))):
                yield _block([_as_text(batch.column(at)) for at in kept], len(kept), ",")
        except (pa.ArrowException, OSError):
            context.fail(DAMAGED["parquet"])

    try:
        file = pyarrow.parquet.ParquetFile(source, pre_buffer=False)
        fields = list(file.schema_arrow)
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError):
        context.fail(DAMAGED["parquet"])
    names = {at: field.name for at, field in enumerate(fields) if not pa.types.is_nested(field.type)}
    for at in [at for at, name in names.items() if name.startswith("__index_level_")]:
        names[at] = "timestamp" if pa.types.is_temporal(fields[at].type) else ""
    kept = [at for at in names if names[at] or not pa.types.is_integer(fields[at].type)]
    if not kept:
        context.fail("it holds no readings. Give a table with a time and a load column.")
    zones = [zone for at in kept if "/" in (zone := getattr(fields[at].type, "tz", None) or "")]
    context.zone = context.zone or next(iter(zones), None)
    return Blocks([names[at] or f"column {at + 1}" for at in kept], rows())


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):  # slow to write, and repeated for each meter
        encoded = pc.dictionary_encode(cells.cast(pa.timestamp("s", cells.type.tz), safe=False))
        cells = encoded.dictionary.cast(pa.string()).take(encoded.indices)
    return pc.fill_null(cells.cast(pa.string()), "")
