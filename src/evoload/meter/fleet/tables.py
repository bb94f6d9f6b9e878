"""Cutting a file that holds several meters. It is parsed once, a block at a time."""

import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress
from evoload.core.wording import listed
from evoload.meter.fleet import shape
from evoload.meter.fleet.blocks import Blocks, Nem12, open_blocks
from evoload.meter.fleet.pieces import NO_ID, Piece, append, cut_columns, cut_rows, head_of
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.channels import refuse_split_decimals
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import DAY, from_numbers, is_date
from evoload.meter.reading.numbers import shows_decimal_comma
from evoload.meter.reading.table import Table
from evoload.meter.reading.timing import Timed, find_times

_SAMPLED_CELLS = 600_000  # from which the shape of a table is told
_MARKS = 64  # the times that stand for a table's period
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


def cut_table(
    path: Path, options: ReadingOptions, scratch: Path, progress: Progress, known: Collection[str] = ()
) -> Cut:
    """The names of meters that are `known` help where the table is too short to show its shape."""
    context = Context(options, path.name)
    blocks = open_blocks(path, context)
    if blocks is None:
        return Cut()
    folder = Path(tempfile.mkdtemp(prefix="pieces-", dir=scratch))
    if isinstance(blocks, Nem12):
        return _cut_nem12(blocks, path.name, folder)
    first = next(blocks.rows, None)
    times = _time_columns(blocks, first, context) if first else []
    if first is None or not times:
        return Cut()
    spool = folder / "blocks"
    try:
        count, sample = _spool(chain([first], blocks.rows), first.schema, times, spool)
        rows = _unspooled(spool, count, f"cutting {context.name}", progress)
        return _cut(replace(blocks, rows=rows), first, sample, times, folder, context, known)
    finally:
        spool.unlink(missing_ok=True)


def _cut(
    blocks: Blocks,
    first: pa.Table,
    sample: pa.Table,
    times: list[int],
    folder: Path,
    context: Context,
    known: Collection[str],
) -> Cut:
    """Cut by rows where a column names the meters, and else by columns. `first` is the first block."""
    table, separator = blocks.table(sample), blocks.separator or ","
    ids = shape.id_columns(table, times, context, known)
    options = _shown_options(table, times, context)
    stamps = table.cells.iloc[:, times]
    marks, marked = (each[:_MARKS] for each in np.unique(pd.util.hash_pandas_object(stamps, index=False), True))
    period = frozenset(marks.tolist())
    if ids:
        head = head_of(table.title, [name for at, name in enumerate(blocks.headings) if at not in ids], separator)
        paths = cut_rows(blocks.rows, ids, times, "/".join(table.headings[at] for at in ids), separator, folder)
        pieces = [(name, Piece(context.name, path, head, options=options)) for name, path in paths.items()]
        series_at_a_time = len(table.cells.iloc[:, times + ids].drop_duplicates()) / len(stamps.drop_duplicates())
        return Cut(pieces, side_by_side=series_at_a_time > 1.02, period=period)
    timed = _timed(blocks.table(first.slice(0, max(2, _SAMPLED_CELLS // first.num_columns))), context)
    if np.any(timed.times.wall % DAY):  # no day a row, so the sample can stand for the table
        timed = replace(timed, table=table, spent=frozenset(times))
    meters, shared = shape.meter_columns(timed, context)
    if not meters:
        return Cut()
    refuse_split_decimals(table, context)
    shared = sorted([*times, *shared])
    common, files = cut_columns(blocks.rows, meters, shared, separator, folder)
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
    if any(test(heading) for test in words.CALENDAR_PARTS.values()):
        return False
    options = ReadingOptions(decimal="comma" if table.separator == ";" else "point")
    return from_numbers(table.numbers(at, Context(options))) is None


def _spool(blocks: Iterator[pa.Table], schema: pa.Schema, times: list[int], spool: Path) -> tuple[int, pa.Table]:
    """Keep the parsed blocks on disk. Return their number, and all the rows of the times with the lowest hashes."""
    sample, hashes = schema.empty_table(), np.zeros(0, np.uint64)
    most, bar = max(200, _SAMPLED_CELLS // len(schema)), np.iinfo(np.uint64).max
    with pa.ipc.new_stream(str(spool), schema) as writer:
        for block in filter(len, blocks):
            writer.write_table(block.combine_chunks())
            own = pd.util.hash_pandas_object(block.select(times).to_pandas(), index=False).to_numpy()
            sample, hashes = pa.concat_tables([sample, block.filter(own <= bar)]), np.append(hashes, own[own <= bar])
            if len(hashes) > most:
                bar = np.partition(hashes, most)[most]
                sample, hashes = sample.filter(hashes <= bar).combine_chunks(), hashes[hashes <= bar]
        return writer.stats.num_record_batches, sample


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
    cells = {cell for at in table.columns if at not in times and table.is_numeric(at) for cell in table.samples[at]}
    comma = any(map(shows_decimal_comma, cells))
    point = any(shows_decimal_comma(cell.translate(str.maketrans(",.", ".,"))) for cell in cells)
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
            current = paths.setdefault(meter.decode().strip() or NO_ID, folder / str(len(paths)))
            append(current, rows)
    return Cut([(meter, Piece(name, path, b"100,NEM12\n")) for meter, path in paths.items()])
