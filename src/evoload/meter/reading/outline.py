"""Find the table among a file's rows: what is title, what is heading, and where the data starts."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise, zip_longest

import numpy as np
import pandas as pd

from evoload.meter.reading import limits
from evoload.meter.reading.dates import is_clock, is_date
from evoload.meter.reading.numbers import is_number
from evoload.meter.reading.table import SECTION, Table
from evoload.meter.reading.vocabulary import EXPORT, IMPORT, is_export

HEAD_ROWS = limits.LINES_BEFORE_DATA + 30  # enough to see a run of data after the longest title
_NO_DATE = -1  # the shape of a row of numbers without a date
_CELLS_LOOKED_AT = 16  # of each row
_MOST_SUBTITLES = 3  # rows between the headings and the data
_MOST_HEADING_ROWS = 8
_MOST_DATED_TITLES = 5  # rows such as 'From: 1 May'
_MOST_BREAKS, _MOST_BREAKS_SHARE = 200, 0.3
"""With more rows that start with a word than both of these, words are part of the data and open no sections."""


@dataclass(frozen=True)
class Outline:
    start: int
    """The first row of data."""
    width: int
    """Its number of cells."""
    headings: list[str]
    title: tuple[str, ...]
    strength: tuple[bool, int]
    """Whether the rows have dates, and how many look like data. The right separator gives the greatest."""
    upper: tuple[list[str], ...] = ()
    """The last rows above the data that are as wide as it."""


def _shape(row: list[str]) -> int | None:
    """The position of a data row's first date; None if the row is no data."""
    cells = row[:_CELLS_LOOKED_AT]
    dated = next((at for at, cell in enumerate(cells) if is_date(cell)), None)
    if dated is not None and len(row) > 1:
        return dated
    numbers = sum(map(is_number, cells))
    return _NO_DATE if numbers > 1 or (numbers and is_clock(cells[0])) else None


def find_outline(rows: list[list[str]]) -> Outline | None:
    """Look at the first rows of a file. Data rows are those of the commonest shape."""
    filled = [at for at, row in enumerate(rows) if any(cell.strip() for cell in row)]
    shapes = {at: _shape(rows[at]) for at in filled}
    for above_at, at in pairwise(filled):  # some files give the date only in a day's first row
        if _carries_on(rows[at], shapes[above_at]):
            shapes[at] = shapes[above_at]
        elif shapes[at] == _NO_DATE and is_clock(rows[at][0]) and not any(map(is_number, rows[above_at])):
            shapes[above_at] = None  # a date on a row of its own
    counts = Counter(shape for shape in shapes.values() if shape is not None)
    if not counts:
        return None
    shape = max(counts, key=lambda each: (counts[each] * (1 if each == _NO_DATE else 3), each))
    if shape > 0:  # a shorter table may stand to the left of the first rows
        shapes |= {at: shape for at in filled if shapes[at] not in (None, _NO_DATE) and _shape(rows[at][shape:]) == 0}
    runs = [list(run) for each, run in groupby(filled, shapes.get) if each == shape]
    # Where other rows come between all the readings there is no run of them, and they start with the first.
    lone = runs[0][0] if len(runs) > _MOST_DATED_TITLES else runs[-1][-1]
    start = next((run[0] for run in runs if _is_data([rows[at] for at in run], run is runs[-1])), lone)
    above = [[cell.strip() for cell in rows[at]] for at in filled if at < start]
    stray = 0  # data rows above the first pair, cut off from it by a damaged row
    while len(above) > stray + 1 and _is_damaged(above[-1 - stray], above[-2 - stray], shape):
        stray += 2
    if stray:
        start, above = filled[len(above) - stray], above[:-stray]
    upper = tuple(row for row in above[-_MOST_HEADING_ROWS:] if len(row) == len(rows[start]))
    headings, title = _headings_and_title(above, len(rows[start]), shape)
    return Outline(start, len(rows[start]), headings, title, (shape != _NO_DATE, counts[shape]), upper)


def _headings_and_title(above: list[list[str]], width: int, date_at: int) -> tuple[list[str], tuple[str, ...]]:
    """Divide the rows above the data. Headings may take two rows, of which the lower often gives the units."""
    end = len(above) - _subtitles(above, width)
    above, subtitles = above[:end], above[end:]
    headings: list[str] = []
    if above and sum(map(bool, above[-1])) >= min(2, width - 1) and len(above[-1]) > 1:
        headings = above.pop()
        upper = above[-1] if above else []
        # The headings go on from the upper row, if only that names the date.
        goes_on = date_at >= 0 and not any(headings[date_at : date_at + 1]) and all(upper[: date_at + 1])
        if sum(map(bool, upper)) > 1 and (_holds_units(headings) or (goes_on and len(upper) == len(headings))):
            headings = [f"{a} {b}".strip() for a, b in zip_longest(above.pop(), headings, fillvalue="")]
    return headings, tuple(cell for row in (*above, *subtitles) for cell in row if cell)


def _subtitles(above: list[list[str]], width: int) -> int:
    """How many rows of a single cell stand between the headings and the data."""
    for count in range(1, min(len(above), _MOST_SUBTITLES + 1)):
        if sum(map(bool, above[-count])) != 1 or (len(above[-count]) > 1 and not above[-count][0]):
            break
        row = above[-count - 1]
        if sum(map(bool, row)) >= max(2, width - 1) and not any(is_number(cell) or is_date(cell) for cell in row):
            return count
    return 0


def _carries_on(row: list[str], date_at: int | None) -> bool:
    """Whether a row has a blank under the date of the row above, and then a time."""
    if date_at is None or not 0 <= date_at < len(row) - 1:
        return False
    return not row[date_at].strip() and is_clock(row[date_at + 1])


def _is_data(run: list[list[str]], is_last: bool) -> bool:
    """Whether dated rows in a row are readings. A few without a number are a title, like 'From' and 'To'."""
    has_number = any(is_number(cell) for row in run for cell in row[:_CELLS_LOOKED_AT])
    return len(run) > 1 and (has_number or is_last or len(run) > _MOST_DATED_TITLES)


def _is_damaged(row: list[str], before: list[str], shape: int) -> bool:
    return _shape(before) == shape and any(map(is_number, before)) and any(map(is_number, row)) and len(row) < 20


def _holds_units(row: list[str]) -> bool:
    """Whether this is a second row of headings, which gives the units of the first."""
    units = [bool(re.fullmatch(r"(?i)[\[(]?([kmg]?wh?|°?[cf]|%)[\])]?", cell)) for cell in row]
    formats = [bool(re.search(r"(?i)^-?$|^[\[(]|dd|yy|hh|jj|utc", cell)) for cell in row]
    return all(unit or form for unit, form in zip(units, formats, strict=True))


def assemble(outline: Outline, cells: pd.DataFrame, separator: str = "") -> Table:
    """The table, from all the rows from the outline's start on."""
    named = len(outline.headings)
    cells = cells.assign(**{f"absent {at}": "" for at in range(cells.shape[1], named)})
    names = outline.headings + [""] * (cells.shape[1] - named)
    headings = [name or f"column {at}" for at, name in enumerate(names, 1)]
    overflow = tuple(range(named, len(headings))) if named else ()
    sections = _sections(cells, outline)
    if sections is not None:
        headings, cells = [*headings, SECTION], cells.assign(**{SECTION: sections})
    return Table(headings, cells, outline.title, separator, overflow, outline.upper)


def _sections(cells: pd.DataFrame, outline: Outline) -> pd.Series | None:
    """Where tables follow each other, the name of each row's: import or export, or else its number."""
    first = cells.iloc[:, 0]
    if len(first) > 3_000_000 or not re.search(r"\d", first.iloc[0]) or first.str.match(r"\d").all():
        return None
    wordy = np.flatnonzero(first.str.contains(r"^\W*\pL{2}", regex=True).to_numpy(bool))
    if not 0 < len(wordy) <= max(_MOST_BREAKS, _MOST_BREAKS_SHARE * len(first)):
        return None
    rows = dict(zip(wordy.tolist(), cells.iloc[wordy].to_numpy().tolist(), strict=True))
    breaks = {
        at: " ".join(row).strip() for at, row in rows.items() if _shape(row) is None and not any(map(is_number, row))
    }
    flows = {text: _flow(text) for text in set(breaks.values())}
    names = {at: flow for at, text in breaks.items() if (flow := flows[text])}
    opening = _flow(" ".join([*outline.title[-2:], *outline.headings])) or _flow(" ".join(outline.headings)) or "import"
    if opening == "export" and "export" not in names.values():
        names = dict.fromkeys(breaks, "import")
    if len({opening, *names.values()}) == 1:
        again = [at for at in breaks if outline.headings and rows[at][0].strip() == outline.headings[0]]
        opening, names = "table 1", {at: f"table {number}" for number, at in enumerate(again, 2)}
    labels = pd.Series({0: opening} | names).reindex(range(len(cells))).ffill()
    return labels.astype(str) if labels.value_counts().min() > 3 and labels.nunique() > 1 else None


def _flow(text: str) -> str | None:
    return "export" if is_export(text) else "import" if IMPORT(text) and not EXPORT(text) else None
