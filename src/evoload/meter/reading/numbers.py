"""Numbers as people write them: decimal commas, thousands marks, a unit after the figure."""

import re
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from evoload.core.wording import counted, listed
from evoload.meter.reading.context import Context

_FIGURE = r"[-+−]?(?:\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?"  # noqa: RUF001
_NUMBER = re.compile(rf'=?"?\s*{_FIGURE}\s*(?:[kKmMgG]?[wW][hH]?|°\s?[CF]|%)?"?')
_BOOKED_NEGATIVE = r"^(?:\((\d[\d.,]*)\)|(\d[\d.,]*)-)$"
"""(0.5) or 0.5-, as ledgers write an export."""
_OBIS = re.compile(r"\d{1,2}\.\d{1,2}\.\d{1,2}")
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_MISSING = {"", "?", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "unknown", "unavailable"}
_TRUTH = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_CODES = np.array([*(10**digits - short for digits in range(2, 9) for short in (1, 0.1, 0.01)), 32767, 32768, 65535])
_LEAST_CODE_OF_A_LOAD = 999
_FAR_ABOVE = 3
_NAMES = {",": "comma", ".": "point"}


def is_number(cell: str) -> bool:
    is_booked = re.search(r"\d[.,]\d", cell) and re.match(_BOOKED_NEGATIVE, cell.strip())  # '(1)' may be a footnote
    return len(cell) < 60 and not _OBIS.fullmatch(cell.strip()) and bool(is_booked or _NUMBER.fullmatch(cell.strip()))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_truth(cell: str) -> bool:
    return cell.strip().lower() in _TRUTH


def shows_decimal_comma(cell: str) -> bool:
    """Whether a cell can only be a number with a decimal comma."""
    return bool(re.fullmatch(r"[-+]?(0?,\d+|[\d.]+,(\d{1,2}|\d{4,})|\d+\.\d{3},\d+)", cell.strip()))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some of these cells prove to be decimal ones."""
    distinct = set(cells)
    comma = any(shows_decimal_comma(cell) for cell in distinct if "," in cell)
    point = any(cell.startswith("0.") and cell[2:].isdigit() for cell in distinct)
    return {mark for mark, is_shown in ((",", comma), (".", point)) if is_shown}


def parse_numbers(
    cells: pd.Series, heading: str, separator: str, marks: Collection[str], context: Context
) -> np.ndarray:
    """Parse a column with one decimal mark; `marks` are those of other columns. What is no number is missing."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(np.float64, na_value=np.nan)
        return np.where(np.isfinite(values), values, np.nan)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    written = pc.utf8_trim_whitespace(pa.array(distinct, pa.large_string()))
    text = written
    if not pc.all(pc.match_substring_regex(text, r"^[-\d.,?]*$")).as_py():
        noise = '[\\s\'’\u00a0\u202f="%]|(?i:[kmg]?wh?|°\\s?[cf])"?$'  # noqa: RUF001
        text = pc.replace_substring(pc.replace_substring_regex(text, noise, ""), "\u2212", "-")
    text = pc.replace_substring_regex(text, _BOOKED_NEGATIVE, r"-\1\2")
    decimal = _decimal_mark(text, heading, separator, marks, context)
    thousands = re.escape("," if decimal == "." else ".")
    grouped = pc.match_substring_regex(
        text, rf"^[-+]?\d{{1,3}}({thousands}\d{{2,3}})*{thousands}\d{{3}}(\{decimal}\d*)?$"
    )
    text = pc.if_else(grouped, pc.replace_substring_regex(text, thousands, ""), text)
    text = pc.replace_substring(text, decimal, ".")
    valid = pc.match_substring_regex(text, _PLAIN)
    values = pc.cast(pc.if_else(valid, text, "nan"), pa.float64()).to_numpy(zero_copy_only=False).copy()
    values[np.abs(values) > 1e30] = np.nan
    odd = {}
    for index in np.flatnonzero(np.isnan(values)):
        cell = written[index].as_py() or ""
        values[index] = _TRUTH.get(cell.lower(), np.nan)
        if np.isnan(values[index]) and not is_missing(cell):
            odd[index] = cell
    if odd:
        cells_text = counted(int(np.isin(codes, list(odd)).sum()), "cell")
        context.leave_out(
            f"{cells_text} of {heading!r} held no number, and count as missing: {listed(odd.values(), 3)}."
        )
    return values[codes]


def without_codes(values: np.ndarray, heading: str, context: Context, is_load: bool) -> np.ndarray:
    """A code such as -999 lies far from all other values. A load's high ones are left to the screen."""
    low = np.isin(values, -_CODES[_CODES >= _LEAST_CODE_OF_A_LOAD] if is_load else -_CODES)
    high = np.zeros(len(values), bool) if is_load else np.isin(values, _CODES)
    if not (low | high).any() or not len(others := values[~low & ~high & ~np.isnan(values)]):
        return values
    is_far_above = (values > _FAR_ABOVE * np.abs(others).max()) & (others.max() > 1)
    is_code = (low & (values < 2 * others.min())) | (high & is_far_above)
    if is_code.any():
        cells = counted(int(is_code.sum()), "cell")
        context.caution(f"{cells} of {heading!r} held a code such as {values[is_code][0]:g}, and count as missing.")
    return np.where(is_code, np.nan, values)


def _decimal_mark(text: pa.Array, heading: str, separator: str, elsewhere: Collection[str], context: Context) -> str:
    def matching(pattern: str) -> pa.Array:
        return text.filter(pc.match_substring_regex(text, rf"^[-+]?({pattern})$"))

    if context.options.decimal:
        return "," if context.options.decimal == "comma" else "."
    votes = {}
    for mark, other in ((".", ","), (",", ".")):
        # A mark is decimal if it follows the other, or could not be grouping thousands, or the other is repeated.
        rest = rf"0?\{mark}\d+|\d+\{mark}(\d{{1,2}}|\d{{4,}})|\d{{4,}}\{mark}\d+|\d+\{mark}\d+[eE].*"
        votes[mark] = len(matching(rf"{rest}|[\d\{other}]+\{other}\d{{3}}\{mark}\d+|\d{{1,3}}(\{other}\d{{3}}){{2,}}"))
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    marked = matching(r"\d{1,3}[.,]\d{3}")
    if not len(marked):
        return "."
    example = marked[0].as_py()
    mark = "," if "," in example else "."
    # Whole numbers in the hundreds beside 1,234 show a thousands mark; 1 or 2 beside it would be a round decimal.
    in_hundreds = len(matching(r"[1-9]\d\d")) > 0 and len(matching(r"\d{3}[.,]\d{3}")) == 0
    if "," in elsewhere:
        decimal = ","
    elif in_hundreds:
        decimal = "," if mark == "." else "."
    elif mark == "." and (separator != ";" or "." in elsewhere):
        return "."
    elif mark == "," and separator == ";":
        decimal = ","
    else:
        question = (
            f"{example} in {heading!r} could be {example.replace(mark, '.')} or {example.replace(mark, '')}, and no "
            f"number in the file settles it. Pass --decimal comma or --decimal point, whichever marks fractions."
        )
        context.ask("decimal", question, "point")
    context.note(f"Numbers like {example} are read with a decimal {_NAMES[decimal]}; --decimal changes that.")
    return decimal
