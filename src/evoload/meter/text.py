"""Tables as CSV."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")
_DIGITS = 6
_SMALLEST, _LARGEST = 1e-12, 1e16
"""Numbers between these are written without an exponent. A computed figure below the first is rounding error."""


def to_csv(
    table: pd.DataFrame, timezone: str = "UTC", digits: int | None = None, *, readings: Collection[str] = ()
) -> str:
    """Write a table as CSV. Every CSV file is written through this.

    Args:
        table: Text that a spreadsheet would run as a formula gets an apostrophe before it.
        timezone: Times are in ISO 8601 on this zone's clock, with their offset.
        digits: Significant digits, up to 17. By default six, and a column of whole numbers keeps all of its own.
        readings: The columns that hold the user's own readings, which keep every digit that was read.

    Returns:
        The text, with a line of headings.
    """
    columns = [_cells(column, timezone, digits, name in readings) for name, column in table.items()]
    written = pd.DataFrame(dict(enumerate(columns)), dtype=object).set_axis(list(map(_as_text, table.columns)), axis=1)
    return str(written.to_csv(index=False, lineterminator="\n"))


def _cells(column: pd.Series, timezone: str, digits: int | None, is_readings: bool) -> list[Any]:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return list(iso_text(pd.DatetimeIndex(column), timezone))
    if column.dtype.kind == "f":
        values = column.to_numpy(np.float64, na_value=np.nan)
        is_counts = column.dtype.itemsize == 8 and digits is None and not np.nan_to_num(np.modf(values)[0]).any()
        return _in_full(values) if is_readings or is_counts else [_number(each, digits) for each in values.tolist()]
    if column.dtype.kind == "O":
        return [_number(float(x), digits) if isinstance(x, float | np.floating) else _as_text(x) for x in column]
    return list(column.astype(str))


def _number(value: float, digits: int | None) -> str:
    if value != value:
        return ""
    if value == 0 or (digits is None and abs(value) < _SMALLEST):
        return "0"
    text = f"{value:.{digits or _DIGITS}g}"
    return f"{Decimal(text):f}" if "e" in text and _SMALLEST <= abs(value) < _LARGEST else text


def _in_full(values: np.ndarray) -> list[str]:
    """Each value's own digits, less the error that a change of unit or a register's differences left in the last."""

    def near(some: np.ndarray, digits: int, tolerance: float) -> np.ndarray:
        rounded = np.array([float(f"{each:.{digits}g}") for each in some.tolist()])
        return np.isclose(some, rounded, rtol=tolerance, atol=0, equal_nan=True)

    digits = np.where(near(values, 12, 1e-15), 12, 17)
    long = np.flatnonzero(digits > 12)
    if near(values[long], _DIGITS, 1e-7).all():  # readings that really are this long would not all be so round
        digits[long] = _DIGITS
    else:
        digits[long] = np.select([near(values[long], 15, 0), near(values[long], 16, 0)], [15, 16], 17)
    return list(map(_number, values.tolist(), digits.tolist()))


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a bare return would not be quoted, and so start a row
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def iso_text(stamps: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Each time in ISO 8601 on this zone's clock, with its offset. A missing time is empty."""
    local = stamps.tz_convert(timezone).tz_localize(None).as_unit("s")
    minutes, which = np.unique((local.asi8 - stamps.as_unit("s").asi8) // 60, return_inverse=True)
    offsets = np.array([f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes], dtype=str)
    return np.where(stamps.isna(), "", np.char.add(np.datetime_as_string(local.to_numpy()), offsets[which]))
