"""A chart or a table under its heading: what the pages of `study` and `analyse` are made of."""

from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from evoload.report.plots import Chart

_PROSE_LENGTH = 24
"""A column with a cell of more characters is set as text, which wraps, and not as figures."""


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str = ""
    chart: Chart | None = None
    table: pd.DataFrame | None = None

    @property
    def rows(self) -> list[list[str]]:
        return [] if self.table is None else self.table.astype(object).map(cell).to_numpy().tolist()

    @property
    def prose(self) -> list[str]:
        """The headings of the columns that hold sentences."""
        columns = zip([] if self.table is None else self.table.columns, zip(*self.rows, strict=True), strict=False)
        return [heading for heading, texts in columns if any(len(text) > _PROSE_LENGTH for text in texts)]


Block = Panel | str
"""Plain text is shown as a note."""


def cell(value: object) -> str:
    """A measure gets four digits, as in the papers' tables."""
    if pd.isna(value):
        return ""
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.{max(0, 4 - len(str(int(abs(value))).lstrip('0')))}f}"
    return str(value)
