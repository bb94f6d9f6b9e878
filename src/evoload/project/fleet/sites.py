"""sites.csv: the zone and the country of each meter."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import SettingsError
from evoload.meter.fleet.pieces import tidy
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.delimited import FORMS, plain_csv, rows_of
from evoload.meter.reading.numbers import is_missing
from evoload.meter.reading.sources import Unpacker, list_files
from evoload.meter.reading.workbooks import sheets_as_text

_NAME = words.Words("name file filename sitename siteid buildingid")
_ZONE = words.Words("tz timezone tzid tzname time_zone iana zeitzone fuseau tijdzone")
_MAYBE_ZONE = words.Words("zone")
_COUNTRY = words.Words("country countrycode holidays land pays pais")
_FIRST_ROWS = 20  # among which the headings are looked for
_SUFFIXES = re.compile(r"(?i)(\.[a-z][a-z0-9]{1,6})??(\.(gz|bz2|xz|zip))?$")


@dataclass(frozen=True, slots=True)
class SiteListing:
    timezone: str | None = None
    country: str | None = None
    problem: str | None = None
    """Why this meter cannot be read."""


UNLISTED = SiteListing()


def stem(filename: str) -> str:
    """`a.csv.gz` is `a`, and `block.2.csv` is `block.2`."""
    return _SUFFIXES.sub("", filename, count=1) or filename


def is_site_list(path: Path) -> bool:
    return stem(path.name).casefold() == "sites" and path.is_file()


def read_sites(path: Path, names: list[str], encoding: str | None) -> dict[str, SiteListing]:
    """The site of each of `names` that the file lists. Of several columns of names, the one that lists most counts."""
    headings, rows = _table(path, encoding)
    matches = [_match([row[at] for row in rows], names) for at in _name_columns(headings)]
    zone = _first(headings, _ZONE, _MAYBE_ZONE)
    country = min(
        (at for at, heading in enumerate(headings) if _COUNTRY(heading)),
        key=lambda at: sum(len(row[at]) for row in rows),  # the code, not the name
        default=None,
    )
    sites = {}
    for name, places in max(matches, key=len).items():
        found = {SiteListing(_cell(rows[at], zone), _cell(rows[at], country)) for at in places}
        twice = SiteListing(problem=f"{path.name} lists {name!r} more than once, with different values. Keep one row.")
        sites[name] = found.pop() if len(found) == 1 else twice
    return sites


def _table(path: Path, encoding: str | None) -> tuple[list[str], list[list[str]]]:
    context = Context(ReadingOptions(), path.name)
    source = Unpacker().open(list_files(path)[0], lambda _: encoding)[0]
    if source.kind == "sheet":
        layouts: Iterable[list[list[str]]] = sheets_as_text(source.content, context).values()
    else:
        text = b"\n".join(source.content.splitlines())
        forms = (plain_csv(text, rewrites).decode(errors="replace").split("\n") for rewrites in FORMS)
        layouts = (rows_of(lines, mark) for lines in forms for mark in ",;\t|")
    for rows in layouts:
        for at, headings in enumerate(rows[:_FIRST_ROWS]):
            if _name_columns(headings) and _first(headings, _ZONE, _MAYBE_ZONE, _COUNTRY) is not None:
                padding = [""] * len(headings)
                return headings, [[tidy(cell).strip('="') for cell in row] + padding for row in rows[at + 1 :]]
    raise SettingsError(
        f"{path.name}: found no headings for the meters and for their zones or countries. "
        "Start it with the line 'meter,timezone,country'."
    )


def _name_columns(headings: list[str]) -> list[int]:
    others = (_ZONE, _MAYBE_ZONE, _COUNTRY)
    named = [at for at, heading in enumerate(headings) if words.METER(heading) or _NAME(heading)]
    return [at for at in named if not any(test(headings[at]) for test in others)]


def _first(headings: list[str], *tests: words.Words) -> int | None:
    return next((at for test in tests for at, heading in enumerate(headings) if test(heading)), None)


def _cell(row: list[str], at: int | None) -> str | None:
    if at is None or (is_missing(row[at]) and row[at] != "NA" and row[at].lower() != "none"):  # NA is Namibia
        return None
    return row[at]


def _loosely(name: str) -> str:
    """A spreadsheet takes the zeros off 007, and people vary the letter case."""
    return name.lstrip("0") or "0" if name.isdigit() else name.casefold()


def _match(cells: list[str], names: list[str]) -> dict[str, list[int]]:
    """The rows of each name: those that spell it exactly, or else those that come near and are no other meter's."""
    known = set(names)
    exact: dict[str, list[int]] = {}
    near: dict[str, list[int]] = {}
    for at, cell in enumerate(cells):
        if cell in known:
            exact.setdefault(cell, []).append(at)
        elif cell:
            for form in {_loosely(cell), _loosely(stem(cell))}:
                near.setdefault(form, []).append(at)
    return {name: rows for name in names if (rows := exact.get(name) or near.get(_loosely(name)))}
