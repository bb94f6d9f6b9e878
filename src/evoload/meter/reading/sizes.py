"""How many bytes a file counts as against a limit, found without building its table.

A row or a cell takes memory however little it holds, so each counts as at least what it takes in a terse CSV file. A
size is infinite where the file was given up on.
"""

import io
import math
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from evoload.core.errors import UnreadableFileError
from evoload.meter.inputs import Input
from evoload.meter.meter import Meter
from evoload.meter.reading import limits, trial
from evoload.meter.reading.standards.nem12 import is_nem12
from evoload.meter.reading.workbooks import DAMAGED

_ROW_BYTES, _CELL_BYTES = 16, 5
_SHEET_CELL_BYTES = 15
"""A workbook's cell takes three times as much to read as one of a CSV file."""
_XML_NODE_BYTES, _JSON_NODE_BYTES = 16, 12
"""Real files spend more than this on each element or attribute, and on each object or array."""
_ENTRY_BYTES, _BLOCK_BYTES, _CHANNEL_BYTES = 500, 2_000, 15_000
"""Green Button's entries and blocks, and NEM12's channels, each take as long to read as this much of a CSV file."""
_READING, _END_OF_READING = rb"<(?:\w{1,30}:)?IntervalReading\b", rb"</(?:\w{1,30}:)?IntervalReading>\s*"
_FREE_NODES = 100_000  # what any file may have, however small
_MOST_JSON_NODES = 5_000_000
"""As Python's objects, they take about a gigabyte."""
_COSTLY_XML = re.compile(rb"""<!ATTLIST|xmlns[^=\s]{0,200}\s{0,200}=\s*("[^"]{200}|'[^']{200})""")
"""A default attribute or a namespace is copied into each element."""
_TRIAL_BYTES, _TRIAL_SECONDS = 130_000_000, 3
"""The memory and the processor time that the trial of even the smallest file has."""
_TRIAL_BYTES_A_SECOND = 25_000_000
_SHORT_FOOTER_BYTES = 100_000  # a Parquet footer of this size is safe to parse without a trial


def size_of(name: str, kind: str, source: bytes, room: float) -> float:
    """What a file of one of the reader's kinds counts as. Counting stops once it is past `room`."""
    if kind == "parquet":
        return parquet_size(name, source, room)
    if kind == "sheet":  # it is loaded as a full rectangle, so its cells are all that lie between its corners
        most_cells = min(room / _SHEET_CELL_BYTES, limits.SHEET_CELLS)
        rows, cells, text = _tried(name, "sheet", source, room, most_cells)
        return math.inf if cells > most_cells else max(text, _ROW_BYTES * rows, _SHEET_CELL_BYTES * cells)
    return _xml_size(source) if kind == "xml" else _text_size(source)


def _text_size(content: bytes) -> float:
    rows = max(content.count(b"\n"), content.count(b"\r"))
    cells = rows + max(content.count(separator) for separator in b",;\t|")
    channels = set(re.findall(rb"\n\W{0,9}200\b.*", content)) if is_nem12(content) else ()
    return max(len(content), _ROW_BYTES * rows, _CELL_BYTES * cells, _CHANNEL_BYTES * len(channels))


def _xml_size(content: bytes) -> float:
    nodes = content.count(b"<") - content.count(b"</") + content.count(b"=")
    if nodes > _FREE_NODES + len(content) / _XML_NODE_BYTES or _COSTLY_XML.search(content):
        return math.inf
    blocks = _count(_READING, content) - _count(_END_OF_READING + _READING, content)
    return max(len(content), _BLOCK_BYTES * blocks, _ENTRY_BYTES * _count(rb"<(?:\w{1,30}:)?entry\b", content))


def _count(pattern: bytes, content: bytes) -> int:
    return sum(1 for _ in re.finditer(pattern, content))


def json_size(content: bytes) -> float:
    most_nodes = min(_FREE_NODES + len(content) / _JSON_NODE_BYTES, _MOST_JSON_NODES)
    if content.count(b"{") + content.count(b"[") > most_nodes:
        return math.inf
    return max(len(content), _CELL_BYTES * content.count(b","))


def check_new_inputs(name: str, inputs: list[Input], meter: Meter) -> None:
    """Refuse a few rows that would fill a huge grid: each input takes a value for every interval of the meter."""
    times = np.concatenate([np.zeros(0), *(each.times for each in inputs)])
    names, held = {each.name for each in inputs}, {*meter.known_ahead, *meter.sensors}
    ahead = max(times.max(initial=0) - meter.end.timestamp(), 0) / meter.step.total_seconds()
    on_grid = len(names - held) * len(meter) + len(names | held) * ahead
    values = max(on_grid, len(names) * len(np.unique(times)))
    allowed = limits.INPUT_VALUES + limits.BLANKS_PER_VALUE * (len(times) + meter.load.count())
    if values > allowed or limits.is_too_sparse(ahead, len(times)):
        raise limits.TooLargeError(
            f"{name}: its few rows would fill {values:,.0f} values on the meter's grid. Remove rows with stray dates, "
            "or send fewer columns."
        )


def parquet_size(name: str, source: bytes | Path, room: float) -> float:
    rows, cells, values = _plain_parquet(source) or _tried(name, "parquet", source, room, room / _CELL_BYTES)
    return max(values, _ROW_BYTES * rows, _CELL_BYTES * cells)


def _plain_parquet(source: bytes | Path) -> tuple[int, int, int] | None:
    """The rows, cells and bytes of the usual file, which needs no trial: numbers and times, lightly packed."""
    import pyarrow as pa
    import pyarrow.parquet

    with (
        suppress(pa.ArrowException, OSError, ValueError),
        io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file,
    ):
        file.seek(-8, os.SEEK_END)
        if int.from_bytes(file.read(4), "little") > _SHORT_FOOTER_BYTES:
            return None
        facts = pyarrow.parquet.read_metadata(file)
        groups = [facts.row_group(at) for at in range(facts.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
        if all("BYTE" not in each.physical_type and each.compression in ("SNAPPY", "UNCOMPRESSED") for each in chunks):
            rows = sum(abs(group.num_rows) for group in groups)
            cells = max(rows * facts.num_columns, sum(abs(each.num_values) for each in chunks))
            return rows, cells, 8 * cells
    return None


def _tried(name: str, kind: str, source: bytes | Path, room: float, most_cells: float) -> tuple[float, ...]:
    """The rows, cells and bytes that `trial` finds."""
    caps = _TRIAL_BYTES + 2 * room, _TRIAL_SECONDS + room / _TRIAL_BYTES_A_SECOND, most_cells
    command = [sys.executable, "-P", trial.__file__, kind, *(str(int(cap)) for cap in caps)]
    # Threads and Arrow's own allocator reserve memory that they never use, which would count against the cap.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system", "RUST_BACKTRACE": "0"}
    env["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    if isinstance(source, bytes):
        done = subprocess.run(command, input=source, capture_output=True, env=env, check=False)
    else:
        with source.open("rb") as file:
            done = subprocess.run(command, stdin=file, capture_output=True, env=env, check=False)
    if done.returncode == trial.DAMAGED:
        raise UnreadableFileError(f"{name}: {DAMAGED[kind]}")
    if done.returncode == trial.OUT_OF_MEMORY or done.returncode < 0:  # a signal ended it at one of its caps
        return math.inf, math.inf, math.inf
    done.check_returncode()
    return tuple(map(float, done.stdout.split()[-3:]))
