"""Text with separators: finding how it is written, and parsing it a block at a time. A fleet's tables come here too."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.outline import HEAD_ROWS, Outline, assemble, find_outline
from evoload.meter.reading.sources import substituted
from evoload.meter.reading.table import Table, check_size

Rewrites = tuple[tuple[str, str], ...]
"""Patterns and their replacements, which make a text plain CSV."""

SEPARATORS = (";", "\t", "|", ",")
_QUOTED_WHOLE = (('^"|"$', ""), ('""', '"'))  # as a spreadsheet saves lines that it took for single cells
_SPACED = (("^ +| +$", ""), (r"(\d) (\d\d?:\d\d)", r"\1T\2"), (" +", "\t"))  # a date keeps its time
FORMS: tuple[Rewrites, ...] = ((), _QUOTED_WHOLE, _SPACED)
_HEAD_BYTES = 2_000_000  # the table must start within these
_LINES_IN_A_CELL = 20  # a quotation mark that is not closed within these is a stray
_BYTES_A_BLANK = 4  # each this many bytes of a file allow one more cell of padding
_QUOTED = r'(?:[^"\n]|"")*'
_BARE = r'(?:[^",;\t|\n][^,;\t|\n]*)?'
_WHOLE_CELLS = rf'^(?:(?:"{_QUOTED}")?{_BARE}[,;\t|])*'


@dataclass(frozen=True)
class Dialect:
    """How a text is written, and where its table starts."""

    rewrites: Rewrites
    separator: str
    outline: Outline


def read_delimited(content: bytes, context: Context) -> Table:
    if not content.strip():
        context.fail("it is empty, so it holds no readings. Export them again.")
    dialect = find_dialect(next(text_blocks(io.BytesIO(content[:_HEAD_BYTES]))))
    if dialect is None:
        context.fail(
            f"found no readings in its first {limits.LINES_BEFORE_DATA} lines. "
            "Give a table with a date or time and a number in each row."
        )
    check_size(content.count(b"\n"), max(dialect.outline.width, len(dialect.outline.headings)), context)
    blocks = parse_blocks(text_blocks(io.BytesIO(content)), dialect, limits.COLUMNS, context)
    cells = _stacked(list(blocks))
    check_size(cells.num_rows, cells.num_columns, context)
    return assemble(dialect.outline, cells.to_pandas(), dialect.separator)


def text_blocks(stream: IO[bytes], encoding: str = "utf-8") -> Iterator[bytes]:
    """Cut a text into blocks of whole lines, in UTF-8 and with line feeds."""
    with io.TextIOWrapper(stream, encoding, errors="replace") as file:
        while text := file.read(limits.BLOCK_BYTES) + file.readline(limits.BLOCK_BYTES):
            if '"' in text and text.count('"') % 2:  # a quoted cell runs on into the next line
                text += file.readline(limits.BLOCK_BYTES)
            yield text.encode()


def find_dialect(text: bytes) -> Dialect | None:
    """Take the first form in which a table is found, and the separator that shows the most rows of data."""
    for rewrites in FORMS:
        lines = plain_csv(text[:_HEAD_BYTES], rewrites).decode(errors="replace").split("\n", HEAD_ROWS)[:HEAD_ROWS]
        outlines = {mark: find_outline(rows_of(lines, mark)) for mark in SEPARATORS if any(mark in x for x in lines)}
        if found := [Dialect(rewrites, mark, outline) for mark, outline in outlines.items() if outline]:
            return max(found, key=lambda each: each.outline.strength)
    return None


def plain_csv(text: bytes, rewrites: Rewrites) -> bytes:
    """Make each line one row. Otherwise a stray quotation mark swallows the rows after it, and no parser objects."""
    for pattern, replacement in rewrites:
        text = substituted(text, pattern, replacement)
    if b'"' not in text:
        return text
    if b' "' in text:
        text = substituted(text, r'(^|[,;\t|]) +"', r'\1"')
    unclosed = rf'({_WHOLE_CELLS})"({_QUOTED})$'
    rest_of_cell = rf'(?:{_QUOTED}\n){{0,{_LINES_IN_A_CELL}}}{_QUOTED}"(?:[,;\t|]|$)'
    without_strays = substituted(text, unclosed, r"\1\2")
    for _ in range(_LINES_IN_A_CELL if without_strays != text else 0):
        joined = substituted(text, rf"{unclosed}\n({rest_of_cell})", r'\1"\2 \3')
        if joined == text:
            return substituted(text, unclosed, r"\1\2")
        text = joined
    return without_strays


def rows_of(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Split lines that may differ in their number of cells."""

    def cells(line: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # a cell of over 128 kB
            return [""]

    return [cells(line) if '"' in line else line.split(separator) for line in lines]


def parse_blocks(texts: Iterable[bytes], dialect: Dialect, columns: int, context: Context) -> Iterator[pa.Table]:
    """Parse the rows under the headings. A row with more cells than `columns` has the rest in one further cell."""
    separator, width = dialect.separator, dialect.outline.width
    widest = max(width, len(dialect.outline.headings))
    rows = filled = size = 0
    for number, text in enumerate(texts):
        body = plain_csv(text, dialect.rewrites)
        if number == 0:
            body = body.split(b"\n", dialect.outline.start)[-1]
        cells, odd_lines = _parse(body, separator, width)
        odd = rows_of(odd_lines.values(), separator)
        odd = [row if len(row) <= columns else [*row[:columns], separator.join(row[columns:])] for row in odd]
        # Every row is padded to the widest, so one row could make a small file into a huge table.
        widest = max([widest, *map(len, odd)])
        rows += len(cells) + len(odd)
        filled += len(cells) * width + sum(map(len, odd))
        size += len(body)
        if rows * widest - filled > limits.BLANKS + size / _BYTES_A_BLANK:
            raise limits.TooLargeError(
                f"{context.name}: one row has {widest:,} cells, and most of its {rows:,} rows have far fewer. "
                "Remove that row, or export the file again."
            )
        if odd:
            cells = _stacked([cells, pa.table({str(at): each for at, each in enumerate(zip_longest(*odd))})])
            is_odd = np.isin(np.arange(len(cells)), list(odd_lines))
            cells = cells.take(np.argsort(np.argsort(is_odd, kind="stable")))  # back into the file's order
        yield cells


def _parse(body: bytes, separator: str, width: int) -> tuple[pa.Table, dict[int, str]]:
    """The rows of `width` cells; and by its place each other line, such as a footer, which Arrow cannot hold."""
    names, odd_lines = [str(at) for at in range(width)], {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd_lines[row.number - 1] = row.text
        return "skip"

    cells = pyarrow.csv.read_csv(
        pa.BufferReader(body or b"\n"),
        pyarrow.csv.ReadOptions(column_names=names, block_size=len(body) + 1, use_threads=False),  # to number the rows
        pyarrow.csv.ParseOptions(delimiter=separator, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return cells, odd_lines


def _stacked(tables: list[pa.Table]) -> pa.Table:
    """One table under another, with blank cells where one is narrower."""
    whole = pa.concat_tables(tables, promote_options="default")
    return pa.table([pc.fill_null(column, "") for column in whole.columns], names=whole.column_names)
