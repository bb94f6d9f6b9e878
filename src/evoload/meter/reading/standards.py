"""Green Button XML and NEM12, each turned into a plain table with a row for each reading."""

import csv
import re
from typing import Any

import numpy as np
import pandas as pd

from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.table import Table, table_from_frame

_ESPI_UNITS = {"72": "Wh", "38": "W"}
_ESPI_REVERSE_FLOW = "19"
_ESPI_REGISTERS = {"1", "3"}  # accumulationBehaviour: bulk quantity, cumulative
_US_ZONES = {-5: "EST5EDT", -6: "CST6CDT", -7: "MST7MDT", -8: "PST8PDT"}
_NEM_CHANNELS = {"E": "import", "B": "export"}
_NEM_ZONE = "Etc/GMT-10"  # market time is UTC+10 all year


def read_green_button(content: bytes, context: Context) -> Table:
    from defusedxml import ElementTree

    if len(content) > limits.MARKUP_BYTES:
        context.fail(f"XML is limited to {limits.MARKUP_BYTES // 10**6} MB. Download a shorter period.")
    try:
        root = ElementTree.fromstring(re.sub(rb"^\s*<\?xml\s.*?\?>", b"", content, count=1))
    except (ElementTree.ParseError, ValueError):
        context.fail("this XML is damaged, cut short, or declares entities. Download it again.")
    entries = list(root.iterfind(".//{*}entry")) or [root]
    kinds = {_link(e, "self"): kind for e in entries if (kind := e.find(".//{*}ReadingType")) is not None}
    # A MeterReading links to its ReadingType, and its blocks lie under its own address.
    owners = {_link(e, "self"): kinds[href] for e in entries for href in _links(e, "related") if href in kinds}
    frames, latest = [], next(iter(kinds.values()), None)
    for entry in entries:
        address = _link(entry, "self") or _link(entry, "up")
        latest = kinds.get(address, latest) if entry.find(".//{*}ReadingType") is not None else latest
        if readings := entry.findall(".//{*}IntervalReading"):
            kind = owners.get(address.partition("/IntervalBlock")[0], latest)
            frames.append(_espi_rows(readings, kind, address))
    if not frames:
        context.fail("this XML holds no Green Button interval readings. Download usage by interval, as XML or CSV.")
    rows = pd.concat(frames, ignore_index=True)
    if rows["unit"].eq("other").all():
        context.fail("its readings are not of electricity (Wh or W). Download the electricity meter's file.")
    rows = rows[rows["unit"] != "other"]
    rows = rows[rows["duration"] <= rows["duration"].median() * 1.1]  # leaves out daily or monthly sums of the same
    _espi_zone(root, context)
    heading = "cumulative register" if rows["register"].all() else "value"
    return table_from_frame(rows.drop(columns=["duration", "register"]).rename(columns={"value": heading}), context)


def _links(entry: Any, relation: str) -> list[str]:
    return [link.get("href", "") for link in entry.iterfind("{*}link") if link.get("rel") == relation]


def _link(entry: Any, relation: str) -> str:
    return next(iter(_links(entry, relation)), "")


def _espi_rows(readings: list[Any], kind: Any, address: str) -> pd.DataFrame:
    def fact(name: str, default: str) -> str:
        return default if kind is None else (kind.findtext(f"{{*}}{name}") or default).strip()

    space = readings[0].tag.removesuffix("IntervalReading")
    cells = []
    for reading in readings:
        period = reading.find(f"{space}timePeriod")
        times = [None if period is None else period.findtext(space + name) for name in ("start", "duration")]
        cells.append((*times, reading.findtext(f"{space}value")))
    start, duration, value = (_numeric(column) for column in zip(*cells, strict=True))
    power = np.clip(_numeric([fact("powerOfTenMultiplier", "0")])[0], -12, 12)
    point = re.search(r"UsagePoint/([^/]+)", address)
    return pd.DataFrame(
        {
            "start (UTC)": start,
            "duration": np.nan_to_num(duration),
            "value": value * 10.0**power,
            "unit": _ESPI_UNITS.get(fact("uom", "72"), "other"),
            "meter": point[1] if point else "",
            "direction": "export" if fact("flowDirection", "1") == _ESPI_REVERSE_FLOW else "import",
            "register": fact("accumulationBehaviour", "4") in _ESPI_REGISTERS,
        }
    )


def _espi_zone(root: Any, context: Context) -> None:
    standard, summer = _numeric([root.findtext(f".//{{*}}{name}") for name in ("tzOffset", "dstOffset")]) / 3600
    if context.zone is None and standard in range(-12, 0):
        fixed = f"Etc/GMT+{-int(standard)}"
        context.zone = _US_ZONES.get(int(standard), fixed) if summer > 0 else fixed
        context.note(f"The site's clock is taken as {context.zone}, from the file; --timezone changes that.")


def is_nem12(content: bytes) -> bool:
    return bool(re.search(rb"(?im)^\W*(100\W+NEM12|200[,;\t].*\s+300[,;\t]\d{8})", content[:2000]))


def read_nem12(content: bytes, context: Context) -> Table:
    """A 200 record opens a channel, and each 300 record after it holds one day of that channel."""
    text = content.decode().strip()
    separator = max(",;\t|", key=text[:5000].count)
    channels: list[tuple[list[str], list[list[str]]]] = []
    try:
        for record in csv.reader(text.splitlines(), delimiter=separator):
            record = [cell.strip() for cell in record]
            if record[:1] == ["200"]:
                channels.append((record, []))
            elif record[:1] == ["300"]:
                channels[-1][1].append(record)
            elif record[:1] == ["400"] and record[3].startswith("N"):  # these intervals of the day before are null
                first, last = int(record[1]), int(record[2])
                channels[-1][1][-1][first + 1 : last + 2] = [""] * min(last - first + 1, 1440)
        rows = pd.concat([_nem_rows(head, days) for head, days in channels if days], ignore_index=True)
    except (LookupError, ValueError, ArithmeticError, csv.Error):
        context.fail("this NEM12 file has no readings, or a record is damaged or cut short. Download it again.")
    if context.zone is None:
        context.zone = _NEM_ZONE
        context.note("NEM12 is in market time, UTC+10 all year. Pass --timezone to give the site's own clock.")
    return table_from_frame(rows, context)


def _nem_rows(head: list[str], days: list[list[str]]) -> pd.DataFrame:
    minutes = round(float(head[8]))
    count = 1440 // minutes
    if minutes < 1 or any(len(day) < count + 2 for day in days):
        raise ValueError("a day has too few values")
    null = np.repeat([day[count + 2 : count + 3] == ["N"] for day in days], count)
    midnights = pd.to_datetime([day[1] for day in days], format="%Y%m%d").as_unit("s").asi8 - 10 * 3600
    direction = _NEM_CHANNELS.get(head[4][:1].upper(), "import" if head[4].isdigit() else "reactive")
    return pd.DataFrame(
        {
            "start (UTC)": (midnights[:, None] + 60 * minutes * np.arange(count)).ravel(),
            "value": np.where(null, np.nan, _numeric([cell for day in days for cell in day[2 : count + 2]])),
            "unit": head[7],
            "meter": head[1],
            "channel": f"{direction} {head[4]}",
        }
    )


def _numeric(cells: Any) -> np.ndarray:
    return np.asarray(pd.to_numeric(np.array(cells, dtype=object), errors="coerce"), dtype=np.float64)
