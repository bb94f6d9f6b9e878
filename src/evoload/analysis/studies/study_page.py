"""A study's page: one HTML file that needs no network, made of tables, figures and remarks."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from evoload.report.plots import Chart
from evoload.report.templating import render

_LONG_TEXT = 24


@dataclass(frozen=True)
class PageTable:
    title: str
    table: pd.DataFrame
    caption: str = ""

    @property
    def rows(self) -> list[list[str]]:
        return [[cell(value) for value in row] for row in self.table.astype(object).to_numpy().tolist()]

    @property
    def prose(self) -> list[str]:
        """The headings of the columns that hold sentences."""
        columns = zip(self.table.columns, zip(*self.rows, strict=True), strict=False)
        return [heading for heading, texts in columns if any(len(text) > _LONG_TEXT for text in texts)]


@dataclass(frozen=True)
class Figure:
    title: str
    chart: Chart
    caption: str = ""


@dataclass(frozen=True)
class Remark:
    text: str


Block = PageTable | Figure | Remark


def cell(value: object) -> str:
    """A measure gets four digits, as in the papers' tables."""
    if pd.isna(value):
        return ""
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.{max(0, 4 - len(str(int(abs(value))).lstrip('0')))}f}"
    return str(value)


def render_study(title: str, lines: Sequence[str], sections: Sequence[tuple[str, Sequence[Block]]]) -> str:
    """`lines` stand under the title."""
    shown = {f"part-{at}": section for at, section in enumerate(sections) if section[1]}
    return render(
        "study.html",
        title=title,
        lines=lines,
        headings={key: heading for key, (heading, _) in shown.items()},
        sections={key: [(type(block).__name__, block) for block in blocks] for key, (_, blocks) in shown.items()},
    )
