"""Dates and times of day as people write them. Times are seconds since 1970 on the clock that they were written in."""

import re
from dataclasses import dataclass
from datetime import date, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from evoload.meter.reading.context import Context, Stamp
from evoload.meter.reading.vocabulary import MONTHS, plain

DAY = 86400  # seconds
_EXCEL_DAYS_TO_1970 = 25569
_YEARS = range(1800, 2200)
_ABBREVIATIONS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10,
    "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_CLOCK = re.compile(
    r"\[?(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))\]?\s*(?:([ap])\.?m\b\.?|uhr|h\b)?\s*"
    r"\(?([a-z]{1,4})?(?:([+-])(\d\d?):?(\d\d)?)?\)?(?:\[[\w/]+\]|\(.*\))?"
)
# Some files mark the hour that comes twice in autumn. Its place among the rows says which of the two it is.
_REPEAT_MARK = re.compile(r"\s*(?:\*|\(?dst\)?)$|(?<=:\d\d) ?[bx]$")
# Where the time of day starts in a cell. Python's `re` and Arrow's RE2 must both take it.
_SPLIT = r"^(?P<date>.*?)(?:[T\s,;_@-]+(?P<time>\d{1,2}(?:[:h]\d\d.*|\.\d\d(?:\.\d\d)?|\s*[AaPp]\.?[Mm].*)))?$"
_REWRITES = (
    (r'^="?(.*?)"?$', r"\1"),
    (r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[T _:]?(\d\d)(\d\d)(Z?)$", r"\1 \2:\3\4"),
    (r"^(20\d\d[01]\d[0-3]\d)([012]\d)$", r"\1 \2:00"),
    (r"^(\d{1,2}:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?),? +(\d+[-/.]\d+[-/.]\d+)$", r"\2 \1"),
    (r"^(\d+[A-Za-z]{3}\d+):(.*)$", r"\1 \2"),
)
_RANGE_END = r"(?:\s+(?:-|to|bis|à|tot|a)\s+|\s*[–—~]\s*|\s*/\s*\d{4}-).*$"  # noqa: RUF001
_TIGHT_RANGE = r"(\d:\d\d)-\d{1,2}:\d\d(?::\d\d)?$"


@dataclass(frozen=True)
class Times:
    wall: np.ndarray
    """NaN where a cell holds no time."""
    offset: np.ndarray
    """Seconds ahead of UTC; NaN where the cell does not say."""
    marks: Stamp | None = None
    """'start' where cells hold a range, 'end' where they show 24:00."""
    zone: str | None = None
    """Only of times that came as aware datetimes. 'UTC' if they have an offset and no name."""


@lru_cache(maxsize=100_000)
def _readings_of_date(text: str) -> dict[str, int]:
    """Days since 1970 for each order of the parts in which `text` is a date. 'any' where the order is plain."""
    words = re.findall(r"[^\W\d]+|\d+", plain(text)) if len(text) < 45 else []
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    names = [word for word in words if not word.isdigit()]
    orders: dict[str, tuple[str, ...]] = {}
    months = [MONTHS[stem] for word in names for stem in (word[:4], word[:3]) if stem in MONTHS]
    if len(numbers) == 2 and months and len(names) <= 4:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        orders["any"] = (year, str(months[-1]), day)
    elif re.fullmatch(r"(19|20)\d{6}", text):
        orders["any"] = (text[:4], text[4:6], text[6:])
    elif len(numbers) == 3 and re.fullmatch(r"(?:[^\W\d]+[.,]* +)?\d+([-/.]) ?\d+\1 ?\d+\.?(?: \(?[^\W\d]+\)?)?", text):
        first, second, third = numbers
        if len(first) == 4:
            orders["any"] = (first, second, third)
        else:
            orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    found = {order: _day_number(*parts) for order, parts in orders.items()}
    return {order: day for order, day in found.items() if day is not None}


def _day_number(year: str, month: str, day: str) -> int | None:
    full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    if len(year) not in (2, 4) or full not in _YEARS or max(len(month), len(day)) > 2:
        return None
    try:
        return (date(full, int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None


@lru_cache(maxsize=100_000)
def _clock(text: str) -> tuple[float, float]:
    """Seconds into the day, and the offset from UTC. Either may be NaN."""
    match = _CLOCK.fullmatch(_REPEAT_MARK.sub("", text.strip().lower()))
    if not match or (match[5] and match[5] not in _ABBREVIATIONS):
        return np.nan, np.nan
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    seconds = 3600 * hour + 60 * minute + second
    offset = 3600.0 * _ABBREVIATIONS[match[5]] if match[5] else np.nan
    if match[6]:
        offset = (-1.0 if match[6] == "-" else 1.0) * (3600 * int(match[7]) + 60 * int(match[8] or 0))
    return (seconds if seconds <= DAY and minute < 60 and second < 61 else np.nan), offset


def _parts(cell: str) -> tuple[str, str | None]:
    text = re.sub(_RANGE_END, "", cell.strip())
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    match = re.match(_SPLIT, text)
    return (match["date"], match["time"]) if match else ("", None)


@lru_cache(maxsize=10_000)
def is_date(cell: str) -> bool:
    """Whether a cell holds a date, with or without a time."""
    if not 6 <= len(cell) <= 90:
        return False
    day, time = _parts(cell)
    return bool(_readings_of_date(day)) and (time is None or not np.isnan(_clock(time)[0]))


def has_time(cell: str) -> bool:
    return _parts(cell)[1] is not None


@lru_cache(maxsize=10_000)
def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, or a range of two, and no date."""
    text = re.sub(_RANGE_END, "", cell.strip()[:90])
    return bool(re.search("[:h]|[AaPp][Mm]", text)) and not np.isnan(_clock(re.sub(_TIGHT_RANGE, r"\1", text))[0])


def parse_stamps(cells: pd.Series, context: Context) -> Times:
    """A column of dates, each with or without a time."""
    if pd.api.types.is_datetime64_any_dtype(cells):
        return _native(pd.DatetimeIndex(cells))
    codes, text = _distinct(cells)
    sample = [text[int(index)].as_py()[:90] for index in np.linspace(0, len(text) - 1, 50)]
    text, is_range = _range_starts(text, sample)
    for pattern, replacement in _REWRITES:
        if any(re.match(pattern, cell) for cell in sample):
            text = pc.replace_substring_regex(text, pattern, replacement)
    if pc.all(pc.match_substring_regex(text, r"^\d{4}-\d\d-\d\d[T ]\d\d:")).as_py():  # the common case, made quick
        days, times = pc.utf8_slice_codeunits(text, 0, 10), pc.utf8_slice_codeunits(text, 11, 99)
    else:
        days, times = (pc.fill_null(part, "") for part in pc.extract_regex(text, _SPLIT).flatten())
    seconds, offset = _clocks(times, blank=0.0)
    return Times((DAY * _days(days, context) + seconds)[codes], offset[codes], _marks(seconds, is_range))


def parse_clocks(cells: pd.Series) -> Times:
    """A column of times of day."""
    codes, text = _distinct(cells)
    text, is_range = _range_starts(text, [cell[:90] for cell in text[:50].to_pylist()])
    seconds, offset = _clocks(text, blank=np.nan)
    return Times(seconds[codes], offset[codes], _marks(seconds, is_range))


def _marks(seconds: np.ndarray, is_range: bool) -> Stamp | None:
    return "start" if is_range else "end" if DAY in seconds else None


def _distinct(cells: pd.Series) -> tuple[np.ndarray, pa.Array]:
    """Each cell's place among the distinct cells, and those with plain spaces: Arrow's patterns know no others."""
    codes, distinct = pd.factorize(cells.astype(str), use_na_sentinel=False)
    text = pc.fill_null(pc.utf8_trim_whitespace(pa.array(distinct, pa.large_string())), "")
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(text, r"\p{Zs}", " ")
    return codes, text


def from_numbers(values: np.ndarray) -> Times | None:
    """Unix time in any usual unit, or Excel's day numbers, if that is what the numbers look like."""
    present = values[~np.isnan(values)]
    middle = float(np.median(present)) if len(present) else 0.0
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < middle / per_second < 4.2e9:
            return Times(in_range(values / per_second), np.zeros(len(values)))
    if 29_000 < middle < 73_000:
        seconds = (values - _EXCEL_DAYS_TO_1970) * DAY
        minutes = 60 * np.round(seconds / 60)  # a day number is often cut to a few decimals
        return Times(in_range(minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else seconds), values * np.nan)
    return None


def in_range(seconds: np.ndarray) -> np.ndarray:
    """NaN in place of a time that is centuries away."""
    return np.where((seconds > -5e9) & (seconds < 7e9), seconds, np.nan)


def _native(index: pd.DatetimeIndex) -> Times:
    def seconds(stamps: pd.DatetimeIndex) -> np.ndarray:
        return in_range(np.where(stamps.isna(), np.nan, stamps.as_unit("ms").asi8 / 1000))

    wall = seconds(index.tz_localize(None))
    if index.tz is None:
        return Times(wall, wall * np.nan)
    return Times(wall, wall - seconds(index), zone=_name_of(index.tz))


def _name_of(zone: tzinfo) -> str:
    """zoneinfo and pytz each have an attribute for it. dateutil shows only the file that it was read from."""
    in_file = re.search(r"(?:zoneinfo/|')(?!/)([\w/+-]+)'", repr(zone)) if "tzfile" in repr(zone) else None
    return str(getattr(zone, "key", None) or getattr(zone, "zone", None) or (in_file[1] if in_file else "UTC"))


def _range_starts(text: pa.Array, sample: list[str]) -> tuple[pa.Array, bool]:
    """Cut the end off '00:00 - 00:15'. With no spaces it is told from an offset like -05:00 by taking many values."""
    if sum(bool(re.search(_RANGE_END, cell)) for cell in sample) > len(sample) / 2:
        return pc.replace_substring_regex(text, _RANGE_END, ""), True
    ends = {cell.rpartition("-")[2] for cell in sample if re.search(_TIGHT_RANGE, cell)}
    if len(ends) > 2:
        return pc.replace_substring_regex(text, _TIGHT_RANGE, r"\1"), True
    return text, False


def _clocks(text: pa.Array, blank: float) -> tuple[np.ndarray, np.ndarray]:
    encoded = pc.dictionary_encode(text)
    parsed = np.array([_clock(cell[:60]) if cell else (blank, np.nan) for cell in encoded.dictionary.to_pylist()])
    return parsed[encoded.indices, 0], parsed[encoded.indices, 1]


def _days(text: pa.Array, context: Context) -> np.ndarray:
    encoded = pc.dictionary_encode(text)
    written = encoded.dictionary.to_pylist()
    readings = [_readings_of_date(cell) for cell in written]
    in_doubt = {cell: each for cell, each in zip(written, readings, strict=True) if each and "any" not in each}
    order = _date_order(in_doubt, context)
    return np.array([each.get("any", each.get(order, np.nan)) for each in readings], dtype=np.float64)[encoded.indices]


def _date_order(readings: dict[str, dict[str, int]], context: Context) -> str:
    """One order for all the dates that could be read in several."""
    if not readings:
        return "any"
    days = {order: [each[order] for each in readings.values() if order in each] for order in ("dmy", "mdy", "ymd")}
    asked = context.options.date_order
    best = [order for order in days if len(days[order]) == max(map(len, days.values()))]
    if "ymd" in best and len(best) > 1:  # two-digit years: the wrong order scatters the days over decades
        others = [order for order in best if order != "ymd"]
        best = ["ymd"] if np.ptp(days["ymd"]) * 10 < min(np.ptp(days[order]) for order in others) else others
    if asked and asked not in best and best != ["ymd"]:
        cell = next(cell for cell, each in readings.items() if asked not in each)
        context.fail(f"{cell} is no date in the order {asked}. Pass --date-order {best[0]}, or leave it out.")
    if len(best) == 1:
        context.date_order = best[0]
        context.note(f"Dates are read {({'d': 'day', 'm': 'month', 'y': 'year'})[best[0][0]]} first.")
        return best[0]
    if settled := asked or context.date_order:
        return settled
    for cell, each in readings.items():
        if "." in cell:
            context.note("Dates with dots are read day first; --date-order changes that.")
            break
        if each.get("dmy") != each.get("mdy") and each.keys() >= {"dmy", "mdy"}:
            one, other = (pd.Timestamp(each[order], unit="D") for order in ("dmy", "mdy"))
            text = f"{cell} could be {one.day} {one:%B} or {other.day} {other:%B}, and no date in the file settles it."
            context.ask("date_order", f"{text}\nPass --date-order dmy or --date-order mdy.", "dmy")
    return "dmy"
