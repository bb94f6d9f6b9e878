"""Cutting a file that holds several meters. It is parsed once, a block at a time."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError, EvoloadError
from evoload.core.progress import Progress
from evoload.core.wording import listed
from evoload.meter.fleet import shape
from evoload.meter.fleet.blocks import Blocks, Nem12, first_bytes, first_rows, open_blocks
from evoload.meter.fleet.pieces import Piece, append, cut_columns, cut_rows, head_of
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.channels import refuse_split_decimals
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, from_numbers, is_date
from evoload.meter.reading.numbers import is_number, shows_decimal_comma
from evoload.meter.reading.sources import Unpacker
from evoload.meter.reading.standards import is_nem12
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed, find_times
from evoload.meter.reading.workbooks import sheets_as_text

_SAMPLED_CELLS = 600_000
_MARKS = 64
_FIRST_ROWS = 5
_NEM_CHANNEL = re.compile(rb'(?m)^(?=[" ]*200[" ]*[,;\t|][" ]*([^,;\t|"\n]*))')


@dataclass(frozen=True)
class Cut:
    pieces: list[tuple[str, Piece]] = field(default_factory=list)
    """Each meter's name and piece. None at all where the file is one meter's, and names none."""
    notes: tuple[str, ...] = ()
    side_by_side: bool = True
    """False where the ids only follow one another in time, as when a meter is replaced."""
    period: frozenset[int] = frozenset()
    """The least hashes of its times. Tables of the same period share most of them."""
    readings: dict[tuple[int, str], str] = field(default_factory=dict)
    """Of a wide table, each meter's cell at those times, unless it is blank or zero."""


def may_name_meters(path: Path) -> bool:
    """A quick look: whether a file is NEM12, or has a heading for ids among three or more."""
    rows = _first_rows(path)
    return is_nem12(first_bytes(path, 2000)) or any(words.METER(cell) for row in rows if len(row) > 2 for cell in row)


def may_hold_meters(path: Path) -> bool:
    """A weaker sign: headings as of a wide table, or one such as `name`. One meter's circuits look the same."""
    rows = [row for row in _first_rows(path) if len(row) > 2]
    return bool(rows) and not is_date(rows[0][0]) and not is_number(rows[0][0]) and shape.may_head_meters(rows[0])


def _first_rows(path: Path) -> list[list[str]]:
    """Of a workbook, those of its first sheet that has any."""
    if not first_bytes(path, 4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return first_rows(path)
    with suppress(EvoloadError):  # reading it as one meter gives the reason
        source, *others = Unpacker().open(path)
        if source.kind == "sheet" and not others:
            sheets = sheets_as_text(source.content, Context(ReadingOptions(), path.name), _FIRST_ROWS)
            return next((rows for _, rows in sheets if rows), [])
    return []


def cut_table(path: Path, options: ReadingOptions, scratch: Path, progress: Progress) -> Cut:
    context = Context(options, path.name)
    blocks = open_blocks(path, context)
    if blocks is None:
        return Cut()
    folder = Path(tempfile.mkdtemp(prefix="pieces-", dir=scratch))
    if isinstance(blocks, Nem12):
        return _cut_nem12(blocks, path.name, folder)
    spool = folder / "blocks"
    try:
        return _cut(blocks, spool, context, progress)
    finally:
        spool.unlink(missing_ok=True)


def _cut(blocks: Blocks, spool: Path, context: Context, progress: Progress) -> Cut:
    first = next(blocks.rows, None)
    times = _time_columns(blocks, first, context) if first else []
    if first is None or not times:
        return Cut()
    count, sample = _spool(first, blocks.rows, times, spool)
    table, separator = blocks.table(sample), blocks.separator or ","
    ids = shape.id_columns(table, times, context)
    options = _shown_options(table, times, context)
    rows = _unspooled(spool, count, f"cutting {context.name}", progress)
    stamps = table.cells.iloc[:, times]
    marks, marked = (each[:_MARKS] for each in np.unique(pd.util.hash_pandas_object(stamps, index=False), True))
    period = frozenset(marks.tolist())
    if ids:
        head = head_of(table.title, [name for at, name in enumerate(blocks.headings) if at not in ids], separator)
        paths = cut_rows(rows, ids, times, "/".join(table.headings[at] for at in ids), separator, spool.parent)
        pieces = [(name, Piece(context.name, path, head, options=options)) for name, path in paths.items()]
        return Cut(
            pieces,
            side_by_side=len(table.cells.iloc[:, times + ids].drop_duplicates()) > 1.02 * len(stamps.drop_duplicates()),
            period=period,
        )
    timed = _timed(blocks.table(first.slice(0, max(2, _SAMPLED_CELLS // first.num_columns))), context)
    if np.any(timed.times.wall % DAY):  # no day a row, so the sample can stand for the table
        timed = replace(timed, table=table, spent=frozenset(times))
    meters, shared = shape.meter_columns(timed, context)
    if not meters:
        return Cut()
    refuse_split_decimals(table, context)
    shared = sorted([*times, *shared])
    common, files = cut_columns(rows, meters, shared, separator, spool.parent)
    headings, above = ([table.headings[at] for at in columns] for columns in (meters, shared))
    heads = [head_of(table.title, [*above, heading], separator) for heading in shape.load_headings(headings)]
    pieces = [
        (name, Piece(context.name, path, head, common, options))
        for name, path, head in zip(shape.column_names(headings), files, heads, strict=True)
    ]
    used = {*meters, *times}
    unused = [name for at, name in enumerate(blocks.headings) if at not in used and table.samples[at]]
    notes = (f"These columns are left out of the meters: {listed(unused)}.",) if unused else ()
    readings = {
        (mark, name): cell
        for mark, row in zip(marks.tolist(), table.cells.iloc[marked, meters].to_numpy(), strict=True)
        for (name, _), cell in zip(pieces, row, strict=True)
        if re.search("[1-9]", cell)
    }
    return Cut(pieces, notes, period=period, readings=readings)


def _timed(table: Table, context: Context) -> Timed:
    """Only to learn which columns say when, so an order of dates or a zone that is in doubt does not matter yet."""
    try:
        return find_times(table, Context(context.options, context.name))
    except AmbiguousFileError:
        return find_times(table, Context(context.options, context.name, date_order="dmy"))


def _time_columns(blocks: Blocks, first: pa.Table, context: Context) -> list[int]:
    """From the first rows; or, should those be a bad meter's, from some later ones."""
    size = max(50, min(2000, _SAMPLED_CELLS // first.num_columns))
    for start in np.unique(np.linspace(0, max(0, len(first) - 50), 6).astype(int)):
        table = blocks.table(first.slice(start, size))
        for part in (table, table.rows(np.arange(min(len(table), 20)))):
            try:
                spent = _timed(part, context).spent
            except EvoloadError:
                continue
            return [at for at in sorted(spent) if not _only_sounds_like_time(part, at)]
    return []


def _only_sounds_like_time(table: Table, at: int) -> bool:
    """Ids that look like dates, and the readings of a `Data centre` or an `East End` beside Unix times."""
    heading = table.headings[at]
    if words.METER(heading) and not words.TIME(heading):
        return True
    if not table.is_numeric(at) or table.mostly(at, is_date) or words.SLOT(heading):
        return False
    is_part = any(test(heading) for test in words.CALENDAR_PARTS.values())
    return (
        not is_part
        and from_numbers(
            table.numbers(at, Context(ReadingOptions(decimal="comma" if table.separator == ";" else "point")))
        )
        is None
    )


def _spool(first: pa.Table, rest: Iterator[pa.Table], times: list[int], spool: Path) -> tuple[int, pa.Table]:
    """Keep the parsed blocks on disk. Return their number, and all the rows of a sample of the times."""
    sample, marks, count = first.slice(0, 0), np.zeros(0, np.uint64), 0
    most, bar = max(200, _SAMPLED_CELLS // first.num_columns), np.iinfo(np.uint64).max
    with pa.ipc.new_stream(str(spool), first.schema) as writer:
        block: pa.Table | None = first
        while block is not None:
            if len(block):
                writer.write_table(block.combine_chunks())
                count += 1
            own = pd.util.hash_pandas_object(block.select(times).to_pandas(), index=False).to_numpy()
            sample, marks = pa.concat_tables([sample, block.filter(own <= bar)]), np.append(marks, own[own <= bar])
            if len(marks) > most:
                bar = np.partition(marks, most)[most]
                sample, marks = sample.filter(marks <= bar).combine_chunks(), marks[marks <= bar]
            block = next(rest, None)
    return count, sample


def _unspooled(spool: Path, count: int, label: str, progress: Progress) -> Iterator[pa.Table]:
    with pa.OSFile(str(spool)) as file:
        for done, batch in enumerate(pa.ipc.open_stream(file), 1):
            yield pa.Table.from_batches([batch])
            progress(label, done, count)


def _shown_options(table: Table, times: list[int], context: Context) -> tuple[tuple[str, str], ...]:
    """The order of dates, the decimal mark and the zone, where the table as a whole settles them."""
    whole = Context(context.options, context.name)
    with suppress(EvoloadError):  # each meter then meets the fault, or not, by itself
        find_times(Table([table.headings[at] for at in times], table.cells.iloc[:, times]), whole)
    cells = [cell for at in table.columns if at not in times and table.is_numeric(at) for cell in table.samples[at]]
    comma = any(map(shows_decimal_comma, cells))
    point = any(shows_decimal_comma(cell.translate({44: 46, 46: 44})) for cell in cells)
    shown = {
        "date_order": whole.date_order if whole.date_order != "ymd" else None,
        "decimal": None if comma == point else "comma" if comma else "point",
        "timezone": context.zone,
    }
    return tuple((key, value) for key, value in shown.items() if value)


def _cut_nem12(file: Nem12, name: str, folder: Path) -> Cut:
    """Each 200 record names the meter of the records after it."""
    paths: dict[str, Path] = {}
    current = None
    for text in file.text:
        carried, *parts = _NEM_CHANNEL.split(text)
        if current is not None:
            append(current, carried)
        for meter, rows in zip(parts[::2], parts[1::2], strict=True):
            current = paths.setdefault(meter.decode().strip() or "(no id)", folder / str(len(paths)))
            append(current, rows)
    return Cut([(meter, Piece(name, path, b"100,NEM12\n")) for meter, path in paths.items()])
