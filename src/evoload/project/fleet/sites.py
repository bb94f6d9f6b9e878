"""sites.csv: each meter's zone, country, parent, limit and weather."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import SettingsError
from evoload.fleet.tree import totals_above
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
_PARENT = words.Words("parent")
_LIMIT = words.Words("limit peak_limit")
_WEATHER = words.Words("weather")
_FACTS = (_ZONE, _MAYBE_ZONE, _COUNTRY, _PARENT, _LIMIT, _WEATHER)
_FIRST_ROWS = 20  # among which the headings are looked for
_SUFFIXES = re.compile(r"(?i)(\.[a-z][a-z0-9]{1,6})??(\.(gz|bz2|xz|zip))?$")


@dataclass(frozen=True, slots=True)
class SiteListing:
    timezone: str | None = None
    country: str | None = None
    problem: str | None = None
    """Why this meter cannot be read."""
    parents: tuple[tuple[str, float | None], ...] = ()
    """The name and the limit of each total that it counts in, nearest first. The top one is left out."""
    limit: float | None = None
    weather: Path | None = None


UNLISTED = SiteListing()


def stem(filename: str) -> str:
    """`a.csv.gz` is `a`, and `block.2.csv` is `block.2`."""
    return _SUFFIXES.sub("", filename, count=1) or filename


def is_site_list(path: Path) -> bool:
    return stem(path.name).casefold() == "sites" and path.is_file()


def read_sites(path: Path, names: list[str], encoding: str | None) -> dict[str, SiteListing]:
    """The site of each of `names` that the file lists. Of several columns of names, the one that lists most counts."""
    headings, rows = _table(path, encoding)
    matches = {at: _match([row[at] for row in rows], names) for at in _name_columns(headings)}
    name_at = max(matches, key=lambda at: len(matches[at]))
    zone, parent, limit, weather = (
        _first(headings, _ZONE, _MAYBE_ZONE),
        *(_first(headings, each) for each in _FACTS[3:]),
    )
    country = min(
        (at for at, heading in enumerate(headings) if _COUNTRY(heading)),
        key=lambda at: sum(len(row[at]) for row in rows),  # the code, not the name
        default=None,
    )
    spellings = {_loosely(name): name for name in names}
    for row in rows:  # a total goes by the first way that it is written
        if above := _cell(row, parent):
            spellings.setdefault(_loosely(above), above)
    meter_at = {at: name for name, places in matches[name_at].items() for at in places}
    own_names = [meter_at.get(at) or spellings.get(_loosely(row[name_at]), row[name_at]) for at, row in enumerate(rows)]
    row_of, known = dict(zip(own_names, rows, strict=True)), set(names)
    parents = {name: spellings[_loosely(above)] for name, row in row_of.items() if (above := _cell(row, parent))}

    def listing(name: str, row: list[str]) -> SiteListing:
        above = totals_above(name, parents, known)[:-1]
        totals = tuple((each, _kw(row_of[each], limit) if each in row_of else None) for each in above)
        file = path.parent / text if (text := _cell(row, weather)) else None
        return SiteListing(_cell(row, zone), _cell(row, country), None, totals, _kw(row, limit), file)

    sites = {}
    for name, places in matches[name_at].items():
        try:
            if len({(listing(name, rows[at]), _cell(rows[at], parent)) for at in places}) > 1:
                raise SettingsError(f"it lists {name!r} more than once, with different values. Keep one row.")
            sites[name] = listing(name, rows[places[0]])
        except SettingsError as error:
            sites[name] = SiteListing(problem=f"{path.name}: {error}")
    return sites


def _kw(row: list[str], at: int | None) -> float | None:
    if (text := _cell(row, at)) is None:
        return None
    if not re.fullmatch(r"-?\d+(\.\d+)?", text):
        raise SettingsError(f"the limit {text[:40]!r} is no number of kW. Write it like 1250 or 7.5.")
    return float(text)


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
            if _name_columns(headings) and _first(headings, *_FACTS) is not None:
                padding = [""] * len(headings)
                return headings, [[tidy(cell).strip('="') for cell in row] + padding for row in rows[at + 1 :]]
    raise SettingsError(
        f"{path.name}: found no headings for the meters and for their zones, countries or parents. "
        "Start it with the line 'meter,timezone,country,parent'."
    )


def _name_columns(headings: list[str]) -> list[int]:
    named = [at for at, heading in enumerate(headings) if words.METER(heading) or _NAME(heading)]
    return [at for at in named if not any(test(headings[at]) for test in _FACTS)]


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
