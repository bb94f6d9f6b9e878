"""A table of cells with its headings and title, whatever kind of file it came from."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.numbers import decimal_marks, is_missing, is_number, parse_numbers
from evoload.meter.reading.vocabulary import plain

_SAMPLED_ROWS = 120  # from which the kind of each column is told
SECTION = "section"
"""The heading of a column that is added to hold the name of the block or the sheet that each row stood in."""
STREAM = "datastream"
"""The heading of the column that names each row's channel, in a table made from Green Button or NEM12."""


@dataclass(frozen=True, eq=False)
class Table:
    """Columns go by position, since headings may repeat. Cells are text, unless the source had types."""

    headings: list[str]
    cells: pd.DataFrame
    title: tuple[str, ...] = ()
    """The cells above the headings."""
    separator: str = ""
    overflow: tuple[int, ...] = ()
    """Columns of cells beyond the last heading."""
    upper: tuple[list[str], ...] = ()
    """Rows above the data, in any of which a column may have its name."""
    _verdicts: dict[tuple[int, object], bool] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> range:
        return range(len(self.headings))

    def column(self, index: int) -> pd.Series:
        return self.cells.iloc[:, index]

    def text(self, index: int) -> pd.Series:
        """A column of labels, without spaces around them or the ="..." that guards an id in a spreadsheet."""
        return self.column(index).astype(str).fillna("").str.strip(' \t="')

    def rows(self, chosen: np.ndarray) -> "Table":
        """By their places, or by a mask."""
        return replace(self, cells=self.cells.iloc[chosen].reset_index(drop=True))

    @cached_property
    def samples(self) -> list[list[str]]:
        """For each column, cells that hold something, from all through the table."""
        spread = np.unique(np.linspace(0, len(self) - 1, min(len(self), _SAMPLED_ROWS)).astype(int))
        rows = self.cells.iloc[np.union1d(spread, np.minimum(spread + 1, len(self) - 1))].astype(str)
        columns = rows.to_numpy(object, na_value="").T.tolist()
        found = [[cell.strip() for cell in column if not is_missing(cell)] for column in columns]
        for at in (at for at in self.columns if not found[at]):  # a column that is seldom filled
            found[at] = [cell for cell in self.text(at).unique()[:_SAMPLED_ROWS] if not is_missing(cell)]
        return found

    def mostly(self, index: int, test: Callable[[str], bool]) -> bool:
        if (index, test) not in self._verdicts:
            sample = self.samples[index]
            passed = sum(count for cell, count in Counter(sample).items() if test(cell))
            self._verdicts[index, test] = passed > len(sample) / 2
        return self._verdicts[index, test]

    def columns_of(self, test: Callable[[str], bool]) -> list[int]:
        """The columns in which most cells pass a test, such as `is_date`."""
        return [at for at in self.columns if self.mostly(at, test)]

    def is_numeric(self, index: int) -> bool:
        return self.mostly(index, is_number)

    def is_constant(self, index: int) -> bool:
        return len(set(self.samples[index])) == 1

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for sample in self.samples for cell in sample[:30])

    def numbers(self, index: int, context: Context, cells: pd.Series | None = None) -> np.ndarray:
        """Parse a column, or other `cells` in its place. The other columns help to tell the decimal mark."""
        cells = self.column(index) if cells is None else cells
        return parse_numbers(cells, self.headings[index], self.separator, self._decimal_marks, context)

    def find(self, name: str) -> int | None:
        """The column with this heading, whatever its letter case, spacing or unit in brackets."""
        if "#" in name and (numbered := [at for at in self.columns if self.name_of(at) == name]):
            return numbered[0]
        wanted = plain(name)
        forms: tuple[Callable[[str], str], ...] = (plain, lambda h: plain(h.partition("(")[0].partition("[")[0]))
        matches = [[at for at in self.columns if self.headings[at] == name]]
        matches += [[at for at in self.columns if wanted and form(self.headings[at]) == wanted] for form in forms]
        rows = [row for row in self.upper if len(row) == len(self.headings) and wanted]
        matches += [found for row in rows if len(found := [at for at in self.columns if plain(row[at]) == wanted]) == 1]
        return next((found[-1] for found in matches if found), None)

    def name_of(self, index: int) -> str:
        """The heading, with a number where several columns share it."""
        heading = self.headings[index]
        number = self.headings[: index + 1].count(heading)
        return f"{heading} #{number}" if self.headings.count(heading) > 1 else heading


def check_size(rows: int, columns: int, context: Context) -> None:
    if columns > limits.COLUMNS:
        context.fail(f"it has {columns:,} columns, and the limit is {limits.COLUMNS:,}. Export fewer.")
    if rows * columns > limits.TABLE_CELLS:
        context.fail(f"it has more than the limit of {limits.TABLE_CELLS:,} cells. Export fewer rows or columns.")


def table_from_frame(frame: pd.DataFrame | pd.Series, context: Context) -> Table:
    """A DataFrame's index counts as a column, unless it only numbers the rows."""
    frame = frame.to_frame(name=frame.name or "value") if isinstance(frame, pd.Series) else frame
    check_size(len(frame), frame.shape[1], context)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    frame = frame.reset_index(drop=numbered, allow_duplicates=True)
    if frame.empty:
        context.fail("it holds no readings. Give a table with a time and a load column.")
    headings = ["timestamp" if name == "index" else str(name) for name in frame.columns]
    typed = (pd.api.types.is_numeric_dtype, pd.api.types.is_datetime64_any_dtype)
    columns = [frame.iloc[:, at].infer_objects() for at in range(len(headings))]
    columns = [each.astype(str).str.removeprefix("0 days ") if each.dtype.kind == "m" else each for each in columns]
    cells = [column if any(test(column) for test in typed) else column.astype(str).fillna("") for column in columns]
    return Table(headings, pd.DataFrame(dict(enumerate(cells))))
