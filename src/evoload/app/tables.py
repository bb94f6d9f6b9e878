"""A forecast's tables as JSON, the same from a command and over HTTP."""

from typing import Any

import pandas as pd

from evoload.meter.text import iso_text


def json_rows(table: pd.DataFrame, timezone: str) -> list[dict[str, Any]]:
    """One object for each row. Times are on the site's clock, and a missing number is null."""
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            columns[name] = iso_text(pd.DatetimeIndex(column), timezone).tolist()
        elif column.dtype.kind == "f":
            columns[name] = [None if pd.isna(value) else value for value in column.tolist()]
        else:
            columns[name] = [str(value) for value in column]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
