"""A table's pieces on disk: for each meter, a small file that the reader takes like any other."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from evoload.meter.reading.numbers import is_missing

NO_ID = "(no id)"
_MOST_FOOTER_ROWS = 2  # an id with no more rows than this, and none with a time, is a footer's text


@dataclass(frozen=True, slots=True)
class Piece:
    """A file as it is, or the rows that were cut from one."""

    name: str
    """The file's name, for messages."""
    path: Path
    head: bytes = b""
    shared: Path | None = None
    """From a wide table: the start of each line, which `path` completes."""
    options: tuple[tuple[str, str], ...] = ()
    """What the whole table showed, and this piece alone may not."""

    def content(self) -> bytes:
        own = self.path.read_bytes()
        if self.shared is None:
            return self.head + own
        cells = own.split(b"\n")[:-1]
        lines = [start + cell for start, cell in zip(self.shared.read_bytes().split(b"\n"), cells, strict=False)]
        blank = {cell for cell in set(cells) if is_missing(cell.decode())}
        filled = np.flatnonzero([cell not in blank for cell in cells])
        if len(filled) > 2 and np.median(np.diff(filled)) > 1:  # a meter with a coarser step than the table's
            lines = [lines[at] for at in filled]
        return self.head + b"\n".join(lines) + b"\n"


def tidy(name: str) -> str:
    """One spelling of a name, whatever spaces it was typed with and however its accents are coded."""
    text = name.encode(errors="surrogateescape").decode(errors="replace")
    return " ".join(unicodedata.normalize("NFC", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)).split())


def head_of(title: Iterable[str], headings: list[str], separator: str) -> bytes:
    text = io.StringIO()
    rows = [*([cell] for cell in title), headings]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(
        [" ".join(cell.split()) for cell in row] for row in rows
    )
    return text.getvalue().encode()


def cut_rows(
    blocks: Iterable[pa.Table], ids: list[int], times: list[int], id_heading: str, separator: str, folder: Path
) -> dict[str, Path]:
    """A file of each id's rows, without the id. Footers and repeated headings name no meter."""
    paths: dict[str, Path] = {}
    counts, dated = Counter[str](), Counter[str]()
    for block in blocks:
        *named, beyond = (column.combine_chunks() for column in block.columns)
        lines = _joined([cells for at, cells in enumerate(named) if at not in ids], separator)
        lines = pc.if_else(pc.equal(beyond, ""), lines, pc.binary_join_element_wise(lines, beyond, separator))
        keys = pc.binary_join_element_wise(*(pc.utf8_trim(named[at], ' \t\u00a0="') for at in ids), "/")
        kept = pc.and_(pc.not_equal(keys, id_heading), pc.not_equal(pc.utf8_trim(lines, f"{separator} "), ""))
        timed = pc.match_substring_regex(pc.binary_join_element_wise(*(named[at] for at in times), ""), r"\d\d")
        encoded = pc.dictionary_encode(keys.filter(kept))
        codes = encoded.indices.to_numpy()
        text, offsets = _bytes(lines.filter(kept).take(np.argsort(codes, kind="stable")))
        sizes, with_time = np.bincount(codes), np.bincount(codes, timed.filter(kept).to_numpy(zero_copy_only=False))
        edges = offsets[np.append(0, np.cumsum(sizes))]
        for code, key in enumerate(encoded.dictionary.to_pylist()):
            name = tidy(key) if key.strip("/") else NO_ID
            append(paths.setdefault(name, folder / str(len(paths))), text[edges[code] : edges[code + 1]])
            counts[name] += sizes[code]
            dated[name] += 0 if name == NO_ID else with_time[code]
    return {name: path for name, path in paths.items() if dated[name] or counts[name] > _MOST_FOOTER_ROWS}


def cut_columns(
    blocks: Iterable[pa.Table], meters: list[int], shared: list[int], separator: str, folder: Path
) -> tuple[Path, list[Path]]:
    """One file of the columns that all meters share, and one of each meter's cells."""
    common, paths = folder / "shared", [folder / str(at) for at in meters]
    for block in blocks:
        append(common, _bytes(_joined([*(block[at] for at in shared), pa.repeat("", len(block))], separator))[0])
        for at, path in zip(meters, paths, strict=True):
            append(path, _bytes(_joined([block[at]], separator))[0])
    return common, paths


def append(path: Path, content: bytes | memoryview) -> None:
    with path.open("ab") as file:
        file.write(content)


def _joined(columns: list[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*(_quoted(cells, separator) for cells in columns), separator)


def _quoted(cells: pa.Array, separator: str) -> pa.Array:
    special = pc.match_substring_regex(cells, f'[{separator}"\r\n]')
    if not pc.any(special).as_py():
        return cells
    inner = pc.replace_substring(pc.replace_substring_regex(cells, "[\r\n]+", " "), '"', '""')
    return pc.if_else(special, pc.binary_join_element_wise('"', inner, '"', ""), cells)


def _bytes(lines: pa.Array | pa.ChunkedArray) -> tuple[memoryview, np.ndarray]:
    """The lines as one text, and where each starts."""
    ended = pc.binary_join_element_wise(lines, "", "\n")
    ended = ended.combine_chunks() if isinstance(ended, pa.ChunkedArray) else ended
    offsets = np.append(0, np.cumsum(pc.binary_length(ended).to_numpy()))
    return memoryview(ended.buffers()[2] or b"")[: offsets[-1]], offsets
