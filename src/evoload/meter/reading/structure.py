"""Bring a file's tables to one plain table, before any time or number is parsed."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from evoload.core.wording import listed
from evoload.meter.reading.context import Context
from evoload.meter.reading.dates import has_time, is_clock, is_date
from evoload.meter.reading.day_rows import stack_date_columns
from evoload.meter.reading.questions import Blank
from evoload.meter.reading.table import Table

_DATE_IN_TEXT = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}\.? [^\W\d]{3,9}\.? \d{4}|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
_NOT_THE_DAY = re.compile(r"(?i)creat|export|print|download|generat|updat|erstellt|\bto\b|\bbis\b|\bend\b")
_SHORTER = 0.6
"""A table with under this share of another's rows is at a coarser step."""


def plain_table(table: Table, context: Context) -> Table:
    return _with_dates_from_above(stack_date_columns(_one_of_side_by_side(table, context), context), context)


def _one_of_side_by_side(table: Table, context: Context) -> Table:
    """Tables beside one another each open with their own dates. Of one load at two steps, the finer is read."""
    dated = [at for at in table.columns if table.mostly(at, is_date)]
    starts = [at for before, at in pairwise(dated) if any(map(table.is_numeric, range(before + 1, at)))]
    starts = [
        at for at in starts if any(table.is_numeric(later) for later in table.columns[at + 1 :] if later not in dated)
    ]
    if not starts:
        return table
    lead = dated[0]
    rows = {at: int(table.text(at).ne("").sum()) for at in (lead, *starts)}
    starts = [
        at
        for at in starts
        if (table.headings[at] == table.headings[lead] and not table.text(at).equals(table.text(lead)))
        or min(rows[at], rows[lead]) < _SHORTER * max(rows[at], rows[lead])
    ]
    if not starts:
        return table
    spans = [range(first, end) for first, end in pairwise([0, *starts, len(table.headings)])]
    sizes = [rows[at] for at in (lead, *starts)]
    finest = [span for span, size in zip(spans, sizes, strict=True) if size >= _SHORTER * max(sizes)]
    asked = table.find(context.options.column or "")
    if asked is not None and (table.headings.count(context.options.column or "") <= 1 or len(finest) > 1):
        finest = [span for span in spans if asked in span]
    if len(finest) > 1:
        names = [table.name_of(at) for span in finest for at in span if table.is_numeric(at)]
        text = f"it holds {len(spans)} tables side by side. Pass --column with one of {listed(names)}."
        context.ask(text, "column", Blank("COLUMN"), next(iter(names), None))
    (span,) = finest
    context.note(f"Of {len(spans)} tables side by side, that in columns {span[0] + 1} to {span[-1] + 1} is read.")
    headings = [table.name_of(at) if table.name_of(at) == context.options.column else table.headings[at] for at in span]
    return replace(table, headings=headings, cells=table.cells.iloc[:, list(span)], overflow=())


def _with_dates_from_above(table: Table, context: Context) -> Table:
    """Where the rows have only times of day, the date is in the title, or on a row of its own above them."""
    clock = next((at for at in table.columns if table.mostly(at, is_clock)), None)
    if clock is None or any(table.mostly(at, is_date) for at in table.columns):
        return table
    times = table.text(clock)
    is_reading = times.isin([cell for cell in times.unique() if is_clock(cell)]).to_numpy()
    others = table.cells[~is_reading].astype(str).fillna("")
    dates = pd.Series([next(iter(_dates_in(row)), None) for row in others.to_numpy()], others.index, object)
    labelled = (pair for pair in pairwise(("", *table.title)) if not _NOT_THE_DAY.search(" ".join(pair)))
    above = list(dict.fromkeys(_dates_in([cell for _, cell in labelled]) or _dates_in(table.title)))
    if not above and dates.isna().all():
        return table
    if len(above) > 1 and dates.isna().all():
        context.fail(f"its rows have no date, and its title has several: {listed(above)}. Add a column of dates.")
    dates = dates.reindex(table.cells.index).ffill().fillna(above[-1] if above else "")
    context.note("The rows have only times of day, so each takes the date that stands above it.")
    cells = table.cells.assign(**{"date above": dates.astype(str)})
    return replace(table, headings=[*table.headings, "date"], cells=cells).rows(np.flatnonzero(is_reading))


def _dates_in(cells: Sequence[str]) -> list[str]:
    whole = [cell.strip() for cell in cells if is_date(cell) and not has_time(cell)]
    return whole or [found for cell in cells for found in _DATE_IN_TEXT.findall(cell[:200]) if is_date(found)]
