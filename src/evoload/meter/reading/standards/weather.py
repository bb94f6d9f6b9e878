"""What weather files say of themselves: EPW's fixed columns, and a zone or a legend in the title rows."""

import csv
import re

import numpy as np
import pandas as pd

from evoload.meter.reading.context import Context
from evoload.meter.reading.standards.streams import numeric
from evoload.meter.reading.table import Table, table_from_frame
from evoload.meter.reading.vocabulary import plain

_EPW_HEADER_LINES = 8
_EPW_COLUMNS = {
    "temperature (°C)": (6, 99.9),
    "humidity (%)": (8, 999),
    "irradiance (W/m2)": (13, 9999),
    "wind speed (m/s)": (21, 999),
}
"""Each one's place, and the value that means missing."""
_ZONE_KEYS = {"utc offset seconds": 1, "time zone": 3600, "timezone": 3600}
_LONGEST_OFFSET = 14 * 3600


def is_epw(content: bytes) -> bool:
    return content[:9].upper() == b"LOCATION," and b"DATA PERIODS" in content[:100_000].upper()


def read_epw(content: bytes, context: Context) -> Table:
    """Its hours count from 1, in standard time all year."""
    try:
        records = [each for each in csv.reader(content.decode().splitlines()) if each]
        rows = np.array([numeric(each[:22]) for each in records[_EPW_HEADER_LINES:]])
        days = pd.to_datetime(pd.DataFrame(rows[:, :3], columns=["year", "month", "day"]), utc=True)
        starts = days + pd.to_timedelta(rows[:, 3] - 1 - float(records[0][8]), unit="h")
        columns = {
            name: np.where(rows[:, at] >= none, np.nan, rows[:, at]) for name, (at, none) in _EPW_COLUMNS.items()
        }
    except (LookupError, ValueError, csv.Error):
        context.fail("this EPW file is damaged or cut short. Download it again.")
    context.note(f"EPW keeps standard time all year, here UTC{float(records[0][8]):+g}.")
    return table_from_frame(pd.DataFrame({"start (UTC)": starts} | columns), context)


def offset_in_title(title: tuple[str, ...]) -> float | None:
    """Seconds ahead of UTC, where the title rows state the zone of a weather file's times."""
    half = len(title) // 2
    for at, cell in enumerate(title):
        if (seconds := _ZONE_KEYS.get(plain(cell))) is not None:  # its value is beside it, or in the row below
            for value in numeric([*title[at + 1 : at + 2], *title[at + half : at + half + 1]]):
                if abs(value * seconds) <= _LONGEST_OFFSET:
                    return float(value * seconds)
    numbers = numeric(title)
    if len(title) == 7 and np.isnan(numbers).tolist() == [False, True, True, *[False] * 4] and abs(numbers[3]) <= 14:
        return float(3600 * numbers[3])  # TMY3: station, name, state, zone, latitude, longitude, height
    text = " ".join(title)
    if not (named := re.findall(r"(?<![\w/])(?:UTC|GMT|UT)\b(?: ?([+-]\d\d?)(?::?(\d\d))?)?", text)):
        return None
    if len(set(named)) > 1 or re.search(r"(?i)\blocal\b|creat|download|generat", text):
        return None
    hours, minutes = named[0]
    return float(np.copysign(3600 * abs(int(hours or 0)) + 60 * int(minutes or 0), int(hours or 0)))


def legend_of(heading: str, title: tuple[str, ...]) -> str:
    """What a line such as `T : temperature in 0.1 degrees` says of a heading."""
    name, lines = re.escape(heading.lstrip("# ")), re.sub(r", (?=#|\w+ *[:=])", "\n", ", ".join(title))
    found = re.search(rf"(?m)^#? *{name} *[:=] *(.*)", lines)
    return found[1] if found else ""
