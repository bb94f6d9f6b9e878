"""A table of any size as blocks of text cells, so that only one block is in memory at a time."""

import io
import json
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, NoReturn

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import is_date
from evoload.meter.reading.delimited import best_outline, check_padding, first_lines, mended_text, records
from evoload.meter.reading.numbers import is_number
from evoload.meter.reading.outline import Outline
from evoload.meter.reading.sizes import parquet_size
from evoload.meter.reading.sources import PACKERS, Unpacker, encoding_of, in_utf8
from evoload.meter.reading.standards import is_nem12, read_green_button
from evoload.meter.reading.table import Table
from evoload.meter.reading.workbooks import read_workbook

BLOCK_BYTES = 8_000_000
_BYTES_A_CELL = 8
_TAIL_BYTES = 20_000
_MOST_PACKED = 200
"""A table of any size may unpack to this many times its size. Its repeated names and times pack well."""
_NOT_TEXT = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0|PAR1|(\xef\xbb\xbf)?\s*<|" + b"|".join(map(re.escape, PACKERS)))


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
    text = _text(path, context)
    if text is None:
        with path.open("rb") as file:
            if file.read(4) == b"PAR1":
                if parquet_size(context.name, path, _room(path.stat().st_size)) > _room(path.stat().st_size):
                    _refuse_as_packed(context)
                return _parquet(path, context)
        source, *others = Unpacker(encoding=context.options.encoding).open(path)
        if others:
            return None
        if source.kind == "parquet":
            return _parquet(pa.BufferReader(source.content), context)
        if source.kind != "text":
            return _in_memory((read_workbook if source.kind == "sheet" else read_green_button)(source.content, context))
        text = _decoded(io.BytesIO(source.content), None, context)
    first = next(text, b"")
    return Nem12(chain([first], text)) if is_nem12(first) else _delimited(first, text, context)


def first_bytes(path: Path, count: int) -> bytes:
    """Unpacked, where the file is a compressed stream; nothing, where that is damaged."""
    try:
        with _unpacked(path) as file:
            return file.read(count)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return b""


def first_rows(path: Path) -> list[list[str]]:
    """A quick look at a file's first cells, among which its headings are. Of a Parquet file, its names, times first."""
    head = first_bytes(path, 2000)
    if head.startswith(b"PAR1"):
        try:
            fields = list(pyarrow.parquet.read_schema(path))
        except (pa.ArrowException, OSError, UnicodeError):
            return []
        return [[field.name for field in sorted(fields, key=lambda field: not pa.types.is_temporal(field.type))]]
    return [re.split(r"[,;\t|]", line.replace('"', "")) for line in head.decode(errors="replace").splitlines()[:5]]


def _unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((opener for magic, opener in PACKERS.items() if start.startswith(magic)), None)
    return opener(path) if opener else path.open("rb")


def _text(path: Path, context: Context) -> Iterator[bytes] | None:
    head = first_bytes(path, 200_000)
    if not head or _NOT_TEXT.match(head):
        return None
    whole_lines = head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1] or head
    encoding = context.options.encoding or encoding_of(whole_lines)
    room = _room(path.stat().st_size)
    with suppress(OSError, EOFError, zlib.error, lzma.LZMAError), _unpacked(path) as file:  # damage is met again below
        if file.seek(room) == room and file.read(1):
            _refuse_as_packed(context)
    return _decoded(_unpacked(path), encoding, context)


def _room(size: int) -> int:
    return max(_MOST_PACKED * size, limits.SMALL_BYTES)


def _refuse_as_packed(context: Context) -> NoReturn:
    raise limits.TooLargeError(
        f"{context.name}: it unpacks to over {_MOST_PACKED} times its size. Give it as plain CSV, if it is sound."
    )


def _decoded(stream: IO[bytes], encoding: str | None, context: Context) -> Iterator[bytes]:
    """Whole lines in UTF-8."""
    try:
        with io.TextIOWrapper(stream, encoding or "utf-8", "replace" if encoding else "surrogateescape") as file:
            while text := file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES):
                if text.count('"') % 2:  # a quoted cell runs on into the next line
                    text += file.readline(BLOCK_BYTES)
                yield in_utf8(context.name, text.encode(errors="surrogateescape"))
    except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError):
        context.fail("it is damaged or cut short. Download it again.")


def _delimited(first: bytes, rest: Iterator[bytes], context: Context) -> Blocks | None:
    lines, text = first_lines(first)
    found = _under_first_line(first, text) or best_outline(text)
    if not found and (plainer := mended_text(first, text)):
        first, rest = plainer, (mended_text(block, shown) or block for shown in [text] for block in rest)
        lines, text = first_lines(first)
        found = best_outline(text)
    if not found:
        return None
    separator, outline = found
    width = len(records(text[outline.start : outline.start + 4], separator)[0])
    headings = [name or f"column {at + 1}" for at, name in enumerate(outline.headings or [""] * width)]
    bodies = chain([first[sum(len(line) + 1 for line in lines[: outline.start]) :]], rest)
    rows = (_cells(body, separator, width, len(headings), context) for body in bodies if body.strip())
    return Blocks(headings, rows, outline.title, separator)


def _under_first_line(block: bytes, text: list[str]) -> tuple[str, Outline] | None:
    """Where rows follow the headings at once, judge by later ones: the first meter's may have no readable times."""
    later = [line.decode(errors="replace") for line in block[-_TAIL_BYTES:].split(b"\n")[1:][-20:]]
    found = best_outline([text[0], *later])
    if not found or found[1].start != 1 or not all(found[1].headings[1:]):
        return None
    rows = records(text[1:4], found[0])
    alike = all(len(row) == len(found[1].headings) and any(map(is_number, row)) for row in rows)
    return found if alike and found[1].headings and not any(is_date(cell) for row in rows for cell in row) else None


def _cells(body: bytes, separator: str, width: int, named: int, context: Context) -> pa.Table:
    check_padding(body, separator, max(width, named), context)
    names = [str(at) for at in range(width)]
    try:
        block = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            read_options=pyarrow.csv.ReadOptions(column_names=names, block_size=len(body) + 1),
            parse_options=pyarrow.csv.ParseOptions(delimiter=separator),
            convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        # A stray quotation mark swallows rows without an error.
        if b'"' not in body or (b' "' not in body[:2000] and len(block) >= body.count(b"\n")):
            return _block(block.columns, named, separator)
    except pa.ArrowInvalid:
        pass
    lines = [line.replace('"', "") if line.count('"') % 2 else line for line in _lines(body)]
    rows = [row for row in records(lines, separator) if row]
    rows = [[*row[:named], *[""] * (named - len(row)), separator.join(row[named:])] for row in rows]
    return _block([pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)], named, separator)


def _lines(body: bytes) -> list[str]:
    """A line for each row, also where a quoted cell of words runs over two."""
    return re.sub(r'(?<![^,;\t|\n])("[^"\n\d]*)\n([^"\n]*")(?![^,;\t|\n])', r"\1 \2", body.decode()).split("\n")


def _block(columns: list[pa.Array], named: int, separator: str) -> pa.Table:
    blank = pa.repeat("", len(columns[0]) if columns else 0)
    beyond = pc.binary_join_element_wise(*columns[named:], separator) if len(columns) > named else blank
    cells = [*columns[:named], *[blank] * (named - len(columns)), pc.utf8_rtrim(beyond, f"{separator} ")]
    return pa.table(cells, names=[str(at) for at in range(named + 1)])


def _in_memory(table: Table) -> Blocks:
    columns = [_as_text(pa.array(table.column(at))) for at in table.columns]
    return Blocks(table.headings, iter([_block(columns, len(columns), ",")]), table.title)


def _parquet(source: Path | pa.BufferReader, context: Context) -> Blocks:
    def rows() -> Iterator[pa.Table]:
        try:
            for batch in file.iter_batches(max(1, BLOCK_BYTES // _BYTES_A_CELL // len(kept))):
                yield _block([_as_text(batch.column(at)) for at in kept], len(kept), ",")
        except (pa.ArrowException, OSError):
            context.fail("this Parquet file is damaged or cut short. Write it again.")

    try:
        file = pyarrow.parquet.ParquetFile(source, pre_buffer=False)
        fields = list(file.schema_arrow)
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError):
        context.fail("this Parquet file is damaged or cut short. Write it again.")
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
