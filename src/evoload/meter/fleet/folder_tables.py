"""Which files of a folder are tables of several meters, such as monthly exports, and which are one meter's."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress, silent
from evoload.meter.fleet.blocks import first_bytes
from evoload.meter.fleet.shape import may_head_meters
from evoload.meter.fleet.tables import Cut, cut_table
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import is_date
from evoload.meter.reading.numbers import is_number
from evoload.meter.reading.sources import PARQUET, XLS, ZIP, Unpacker
from evoload.meter.reading.standards.nem12 import is_nem12
from evoload.meter.reading.workbooks import sheets_as_text

_FIRST_ROWS = 5  # among which a table's headings are looked for
_MOST_SHARED = 0.3
"""Tables that share more of their times than this are of one period."""
_LEAST_ALIKE = 0.8
"""The share of readings that a second download leaves as they were."""


def cut_tables(files: dict[Path, ReadingOptions], scratch: Path, progress: Progress) -> dict[Path, Cut]:
    """Cut the files whose meters are named within them. A quick look at the headings spares most of the others."""
    sure: dict[Path, Cut] = {}
    likely: dict[Path, Cut] = {}
    single: dict[Path, Cut] = {}
    are_circuits = False
    for at, (file, options) in enumerate(files.items()):
        head = first_bytes(file, 2000)
        rows = [row for row in _first_rows(file, head) if len(row) > 2]
        is_sure = len(files) == 1 or is_nem12(head) or any(words.METER(cell) for row in rows for cell in row)
        # Headings as of a wide table are a weaker sign than one for ids, since one meter's circuits look the same.
        is_likely = rows and not is_date(rows[0][0]) and not is_number(rows[0][0]) and may_head_meters(rows[0])
        if not options.meter and (is_sure or (is_likely and not are_circuits)):
            cut = Cut()
            with suppress(EvoloadError):  # reading it as one meter gives the reason
                cut = cut_table(file, options, scratch, silent)
            if len(cut.pieces) < 2 or not cut.side_by_side:
                single[file] = cut
            elif is_sure:
                sure[file] = cut
            else:
                are_circuits = any(_repeats(cut, other) for other in likely.values())
                likely[file] = cut
        progress("looking through the files", at + 1, len(files))
    several = sure | ({} if are_circuits else likely)
    counts = Counter(name for cut in (*several.values(), *single.values()) for name, _ in cut.pieces)
    for file in several.keys() - sure.keys():  # columns that no other table continues are one meter's
        if all(piece.shared and counts[name] == 1 for name, piece in several[file].pieces):
            del several[file]
    known = {key for cut in several.values() for name, piece in cut.pieces for key in (name, piece.head)}
    # A month may hold just one of the meters: it has a known id, or the same headings as the other months.
    return several | {
        file: cut for file, cut in single.items() if any({name, piece.head} & known for name, piece in cut.pieces)
    }


def _first_rows(path: Path, head: bytes) -> list[list[str]]:
    """The first cells of a text or of a workbook's first filled sheet; or a Parquet file's names, times first."""
    if not head.startswith((PARQUET, ZIP, XLS)):
        lines = head.decode(errors="replace").splitlines()[:_FIRST_ROWS]
        return [re.split(r"[,;\t|]", line.replace('"', "")) for line in lines]
    with suppress(EvoloadError, pa.ArrowException, OSError, UnicodeError):  # reading it as one meter gives the reason
        if head.startswith(PARQUET):
            fields = sorted(pyarrow.parquet.read_schema(path), key=lambda field: not pa.types.is_temporal(field.type))
            return [[field.name for field in fields]]
        source, *others = Unpacker().open(path)
        if source.kind == "sheet" and not others:
            sheets = sheets_as_text(source.content, Context(ReadingOptions()), _FIRST_ROWS)
            return next(filter(None, sheets.values()), [])
    return []


def _repeats(cut: Cut, other: Cut) -> bool:
    """The same names at the same times are two sites' circuits, unless the readings are the same too."""
    bar = min(max(cut.period), max(other.period))
    fewer = min(sum(mark <= bar for mark in each.period) for each in (cut, other))
    same_period = len(cut.period & other.period) > _MOST_SHARED * fewer
    alike = [cut.readings[key] == other.readings[key] for key in cut.readings.keys() & other.readings.keys()]
    if sum(alike) > _LEAST_ALIKE * len(alike):
        return False
    return same_period and not dict(cut.pieces).keys().isdisjoint(dict(other.pieces))
