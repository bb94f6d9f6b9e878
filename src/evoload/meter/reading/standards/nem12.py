"""NEM12, the Australian market's file of interval readings.

A 200 record opens a channel, each 300 record after it holds one day of that channel, and 400 records give the quality
of parts of the day before them.
"""

import csv
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evoload.core.errors import EvoloadError
from evoload.core.wording import counted, listed
from evoload.meter.reading.context import Context
from evoload.meter.reading.numbers import parse_numbers
from evoload.meter.reading.standards.streams import START, Role, Stream, numeric, streams_as_table
from evoload.meter.reading.table import Table
from evoload.meter.reading.units import unit_in

_ROLES: dict[str, Role] = {"E": "import", "B": "export", "N": "net"}
"""By a suffix's first letter, as the customer sees the flow."""
_QUALITY = re.compile(r"(?i)[AEFNSV]\d*")
_NULL, _FORWARD_ESTIMATE, _SUBSTITUTES = "N", "E", ["S", "F"]
_ZONE, _OFFSET = "Etc/GMT-10", 10 * 3600  # market time is UTC+10 all year


@dataclass(frozen=True)
class _Day:
    date: str
    unit: str
    cells: list[str]
    quality: np.ndarray
    """A letter for each interval."""
    updated: float

    @property
    def measured(self) -> np.ndarray:
        return ~np.isin(self.quality, [_NULL, _FORWARD_ESTIMATE])

    def completed_by(self, other: "_Day") -> "_Day":
        """On the day of a meter swap, each meter has a record with the other's hours null."""
        if (len(other.cells), other.unit.lower()) != (len(self.cells), self.unit.lower()):
            return self
        take = other.measured & ~self.measured
        cells = np.where(take, other.cells, self.cells).tolist()
        return replace(self, cells=cells, quality=np.where(take, other.quality, self.quality))


def is_nem12(content: bytes) -> bool:
    """NEM13 counts too, so that it can be refused by name."""
    return bool(re.search(rb"(?im)^\W*(100(\.0)?\W+NEM1[23]|200(\.0)?[,;\t].*\s+300(\.0)?[,;\t]\d{8})", content[:2000]))


def read_nem12(content: bytes, context: Context) -> Table:
    text = content.decode().strip()
    if re.search(r"(?im)^\W*100(\.0)?\W+NEM13", text[:2000]):
        context.fail("this is NEM13, which has only a reading for each bill. Ask for interval data, as NEM12.")
    separator = max(",;\t|", key=text[:5000].count)
    try:
        channels = _channels(text, separator, context)
        streams = [_stream(*key, _latest(days, context), separator, context) for key, days in channels.items()]
    except EvoloadError:
        raise
    except (LookupError, ValueError, ArithmeticError, csv.Error):
        streams = []
    if not streams:
        context.fail("this NEM12 file has no readings, or a record is damaged or cut short. Download it again.")
    if not re.search(r"(?m)^\W*900\b", text):
        context.caution("The closing 900 record is missing. If the download was cut short, a channel may be too.")
    if context.zone is None:
        context.zone = _ZONE
        context.note("NEM12 is in market time, UTC+10 all year. Pass --timezone to give the site's own clock.")
    return streams_as_table(_handed_over(streams), "value", context)


def _handed_over(streams: list[Stream]) -> list[Stream]:
    """Where one channel's readings end just as another's begin, as in a meter swap, the nulls between are no gaps."""
    read = [each.rows.loc[each.rows["value"].notna(), START].to_numpy() for each in streams]
    spans = [(times[0], 2 * times[-1] - times[-2]) if len(times) > 1 else (np.nan, np.nan) for times in read]
    trimmed = []
    for stream, (first, end) in zip(streams, spans, strict=True):
        alike = [spans[at] for at, each in enumerate(streams) if (each.meter, each.role) == (stream.meter, stream.role)]
        before = (stream.rows[START] < first) & any(first == other for _, other in alike)
        after = (stream.rows[START] >= end) & any(end == other for other, _ in alike)
        trimmed.append(replace(stream, rows=stream.rows[~before & ~after]))
    return trimmed


def _channels(text: str, separator: str, context: Context) -> dict[tuple[str, str], list[_Day]]:
    """The days of each meter and suffix."""
    channels: dict[tuple[str, str], list[_Day]] = {}
    head: list[str] = []
    for record in csv.reader(text.splitlines(), delimiter=separator):
        record = [cell.strip() for cell in record]
        whole = 3 if record[:1] in (["400"], ["400.0"]) else 2  # a spreadsheet or pandas may write 300 as 300.0
        record[:whole] = [cell.removesuffix(".0") for cell in record[:whole]]
        if record[:1] == ["200"]:
            head = record
        elif record[:1] == ["300"]:
            channels.setdefault((head[1], head[4].upper()), []).append(_day(head, record, context))
        elif record[:1] == ["400"] and record[3]:
            quality = channels[head[1], head[4].upper()][-1].quality
            quality[int(record[1]) - 1 : int(record[2])] = record[3][0].upper()
    return channels


def _day(head: list[str], record: list[str], context: Context) -> _Day:
    minutes = round(float(head[8]))
    if minutes < 1 or 1440 % minutes:
        raise ValueError("the intervals do not divide a day")
    count, cells = 1440 // minutes, record[2:]
    flag, _, _, updated = [*cells[count:], *[""] * 4][:4]
    if not _QUALITY.fullmatch(flag):
        found = next((at for at, cell in enumerate(cells) if _QUALITY.fullmatch(cell)), len(cells))
        if len(cells) < count or flag[:1].isdigit() or flag[:1] == "." or found < len(cells):
            context.fail(
                f"the day {listed(record[1:2])} of {listed([head[4]])} has {counted(found, 'value')}, but intervals of "
                f"{minutes} minutes make {count}. The file is damaged or cut short; download it again."
            )
    updated = re.sub(r"[,.\s](?=\d{3}\b)", "", updated)  # a spreadsheet's thousands marks
    when = float(updated) if re.fullmatch(r"\d+(\.\d+E\+\d+)?", updated) else 0.0
    return _Day(record[1], head[7] or "kWh", cells[:count], np.full(count, flag[:1].upper() or "A"), when)


def _latest(days: list[_Day], context: Context) -> list[_Day]:
    """One version of each interval: a measured one before any other, and then the one that was updated last."""
    kept: dict[str, _Day] = {}
    for day in sorted(days, key=lambda day: (day.measured.any(), day.updated)):
        kept[day.date] = day.completed_by(kept[day.date]) if day.date in kept else day
    if len(kept) < len(days):
        context.note("Where a day comes more than once, the version that was updated last is kept.")
    return [kept[date] for date in sorted(kept)]


def _stream(meter: str, suffix: str, days: list[_Day], separator: str, context: Context) -> Stream:
    counts = [len(day.cells) for day in days]
    midnights = pd.to_datetime([day.date for day in days], format="%Y%m%d").as_unit("s").asi8 - _OFFSET
    quality = np.concatenate([day.quality for day in days])
    cells = np.array([cell for day in days for cell in day.cells], dtype=object)
    values = numeric(cells)
    if (marked := np.isnan(values)).any():  # as a spreadsheet saves them, with its own marks
        values[marked] = parse_numbers(pd.Series(cells[marked], dtype=str), suffix, separator, (), context)
    rows = {
        START: np.repeat(midnights, counts) + np.concatenate([np.arange(0, 86400, 86400 // each) for each in counts]),
        "value": np.where(quality == _NULL, np.nan, values),
        "unit": pd.Series([day.unit for day in days]).repeat(counts).array,
        "estimated": np.isin(quality, _SUBSTITUTES),
        "projected": quality == _FORWARD_ESTIMATE,
    }
    role: Role = _ROLES.get(suffix[:1], "import" if suffix.isdigit() or not suffix else "other")
    return Stream(meter, role if unit_in(days[0].unit) else "other", suffix, pd.DataFrame(rows))
