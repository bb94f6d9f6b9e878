"""Reading a net load and its sub-meters from one file. Each column goes through the one reader."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evoload.analysis.netload.parts import REMAINDER, Submetered, slopes
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError, SettingsError, UnreadableFileError
from evoload.core.wording import listed
from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter, read_with
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.column_choice import is_id
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import Location, read_tables
from evoload.meter.reading.units import in_kilos, is_energy, stated_unit, unit_column

# The reading options that hold for every column of a file.
_OF_THE_FILE = ("timezone", "stamp", "date_order", "meter", "resolution", "decimal", "clock", "encoding", "accept")
_UNITS = ("kW", "W", "kWh", "Wh")
_WRONG_UNIT_RATIO = 1.7
_RIGHT_UNIT_RATIO = 1.4
"""A part gets another unit if the net load changes by over 1.7 times more or less than it, and then by under 1.4."""


class Headings:
    """A file's columns, before any is read."""

    def __init__(self, source: Location, options: dict[str, Any]) -> None:
        self._context = Context(ReadingOptions.parse(options))
        self._timed = timed = read_tables(source, self._context)[0]
        table = timed.table
        numeric = [at for at in timed.others if table.is_numeric(at)]
        self.numbers = [table.headings[at] for at in [at for at in numeric if not is_id(table, at)] or numeric]
        times = np.unique(timed.axis)
        self.hours = (timed.step or (float(np.median(np.diff(times))) if len(times) > 1 else 3600)) / 3600

    def find(self, name: str) -> str | None:
        at = self._timed.table.find(name)
        return None if at is None else self._timed.table.headings[at]

    def unit(self, name: str) -> str | None:
        """The one that the file states."""
        table = self._timed.table
        if (at := table.find(name)) is None:
            return None
        unit_at = unit_column(table, [each for each in self._timed.others if each != at])
        return stated_unit(table, at, unit_at, self._context)[0]

    def terms(self, column: str) -> list[str]:
        """The two columns of 'load - pv', or else the one name."""
        if self.find(column) is None:
            for dash in re.finditer("-", column):
                if all(map(self.find, pair := [column[: dash.start()].strip(), column[dash.end() :].strip()])):
                    return pair
        return [column]


def read_submeters(
    source: Location,
    net: str,
    parts: str | Sequence[str],
    *,
    part_unit: str | None = None,
    weather: Location | None = None,
    **options: Any,
) -> Submetered:
    """Read a net load and its sub-meters from one source.

    Args:
        source: What `read_meter` takes.
        net: The net load's column, or a difference such as 'load - pv'.
        parts: The sub-meters' columns: a list, or one text with commas.
        part_unit: Their unit. By default each is in the unit that the file states for it, or in the net load's, unless
            the readings show another.
        weather: As in `read_meter`.
        **options: Those of `read_meter`.

    Returns:
        The net load as `meter` and the sub-meters as `parts`, in kW on one grid, for `fit_split`.

    Raises:
        SettingsError: If no part is named, a column is named twice, or `column` contradicts `net`.
        UnreadableFileError: If a column cannot be read, or has another step than the net load.
        AmbiguousFileError: As in `read_meter`.
    """
    names = [name.strip() for name in (parts.split(",") if isinstance(parts, str) else parts) if name.strip()]
    options = {key: value for key, value in options.items() if value is not None}
    if options.pop("column", net) != net:
        raise SettingsError("--net already names the net load's column. Leave --column out.")
    try:
        headings = Headings(source, options)
    except AmbiguousFileError:  # a whole reading asks this together with every other question
        read_meter(source, weather=weather, **options | {"column": net.partition(" - ")[0]})
        raise
    _check_names(net, names, headings)
    meter, net_unit, of_terms = _read_net(source, net, headings, weather, options, names, part_unit)
    shared = {key: options[key] for key in _OF_THE_FILE if key in options}
    net_stated = headings.unit(headings.terms(net)[0])
    table, units = pd.DataFrame(index=meter.load.index), {}
    for name in names:
        stated = headings.unit(name)
        own = net_unit if stated is None or stated == net_stated else stated  # --unit overrules both alike
        units[name] = unit = of_terms.get(headings.find(name)) or part_unit or own
        part = read_meter(source, column=name, unit=unit, **shared, **_counting(options, unit))
        if part.step != meter.step:
            raise UnreadableFileError(f"{name!r} and the net load have different steps. Pass a coarser --resolution.")
        table[name] = part.load
    notes = list(meter.notes)
    found, clear = slopes(meter.load.to_numpy(), table.to_numpy())
    for name, slope, sure in zip(names, np.abs(found), clear, strict=True):
        is_assumed = part_unit is None and headings.unit(name) is None
        may_change = is_assumed and sure and headings.find(name) not in of_terms
        if may_change and (better := _unit_shown_by(slope, units[name], headings.hours)):
            table[name] *= _in_kw(better, headings.hours) / _in_kw(units[name], headings.hours)
            notes.append(f"{name!r} is taken to be in {better}, by the net load's changes; --part-unit changes that.")
        else:
            notes.append(f"{name!r} is read in {units[name]}{'; --part-unit changes that' if is_assumed else ''}.")
    given = {"timezone": None} | options | ({"part_unit": part_unit} if part_unit and of_terms else {})
    return Submetered(replace(meter, notes=tuple(notes)), table, net, given)


def read_net(
    source: Location, column: str | None, parts: Sequence[str], given: dict[str, Any], options: dict[str, Any]
) -> Meter:
    """The net load of a file like the one that a model was fitted on, whose `column` was read as `given`."""
    options = {key: value for key, value in options.items() if value is not None}
    weather = options.pop("weather", None)
    options = {key: given[key] for key in ("timezone", "clock") if key in given} | options
    try:
        headings = Headings(source, options)
    except SettingsError:
        raise
    except ValueError:  # it may be as ambiguous as the first file was
        options = {key: given[key] for key in ("date_order", "decimal") if key in given} | options
        headings = Headings(source, options)
    same = column is not None and all(map(headings.find, headings.terms(column)))
    chosen = options.pop("column", None) or (column if same else _likely_net(headings, parts))
    if same and chosen == column:
        own = ("unit", "stamp", "cumulative", "known_ahead", "temperature_unit")
        kept = {key: given[key] for key in own if key in given and (key != "known_ahead" or weather is None)}
        if not all(map(headings.find, ReadingOptions.parse(kept).known_ahead)):
            del kept["known_ahead"]
        options = kept | options
    elif chosen and "unit" in given and headings.unit(chosen) is None:
        options = {"unit": given["unit"]} | options
    inherits = (same and chosen == column) or not any(map(headings.unit, parts))
    return _read_net(source, chosen, headings, weather, options, parts, given.get("part_unit") if inherits else None)[0]


def _likely_net(headings: Headings, parts: Sequence[str]) -> str | None:
    """None leaves the choice to the reader."""
    others = [name for name in headings.numbers if name not in map(headings.find, parts)]
    if len(headings.numbers) == 1:
        return headings.numbers[0]
    nets = [name for name in others if words.NET(name)]
    if len(nets) == 1:
        return nets[0]
    if headings.numbers and not others:
        raise UnreadableFileError(f"The file has only the parts {listed(parts)}. Name the net load with --net.")
    return None


def _read_net(
    source: Location,
    column: str | None,
    headings: Headings,
    weather: Location | None,
    options: dict[str, Any],
    parts: Sequence[str],
    part_unit: str | None,
) -> tuple[Meter, str, dict[str | None, str]]:
    """The net load, its unit, and where it is a difference, the unit of each term by its heading."""
    terms = headings.terms(column) if column else []
    settled = {headings.find(name): part_unit for name in parts if part_unit and len(terms) > 1}
    first = terms[0] if terms else None
    own = {"column": first, "ignore": [*ReadingOptions.parse(options).ignore, *parts]}
    if first and headings.find(first) in settled:
        own["unit"] = part_unit
    context = Context(ReadingOptions.parse(options | own))
    meter = read_with(source, weather, context)
    usual = context.decisions["unit"].value if "unit" in context.decisions else "kW"
    notes = tuple(note for note in meter.notes if not note.startswith("Not used: "))
    if len(terms) < 2:
        return replace(meter, notes=notes), usual, {}
    first, less = terms
    stated = headings.unit(less)
    unit = settled.get(headings.find(less)) or (stated if stated and stated != headings.unit(first) else usual)
    shared = {key: value for key, value in options.items() if key != "cumulative"}
    other = read_meter(source, **shared | {"column": less, "unit": unit} | _counting(options, unit))
    load = meter.load - other.load.reindex(meter.load.index)
    meter = replace(meter, load=load, notes=(*notes, f"{less!r}, in {unit}, is taken off it."))
    return meter, usual, {headings.find(first): usual, headings.find(less): unit}


def _counting(options: dict[str, Any], unit: str | None) -> dict[str, Any]:
    """Only energy can be a register's count."""
    return {"cumulative": options["cumulative"]} if "cumulative" in options and is_energy(unit or "h") else {}


def _check_names(net: str, names: list[str], headings: Headings) -> None:
    if not names:
        raise SettingsError(f"--parts names no column. Choose from {listed(headings.numbers, 30)}.")
    columns = [headings.find(name) or name for name in (net, *names)]
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise SettingsError(f"{twice[0]!r} is named twice. The net load and each part need a column of their own.")
    if taken := [name for name in names if name.lower() in (REMAINDER, "timestamp")]:
        raise SettingsError(f"A part cannot be called {taken[0]!r}, as the result has such a column. Rename it.")


def _unit_shown_by(slope: float, unit: str, hours: float) -> str | None:
    """Any better unit for a part that was read in `unit`, if the net load changes `slope` times as much."""
    misfits = {each: abs(np.log(_in_kw(each, hours) / _in_kw(unit, hours) / slope)) for each in _UNITS}
    best = min(misfits, key=misfits.__getitem__)
    is_wrong = abs(np.log(slope)) > np.log(_WRONG_UNIT_RATIO)
    return best if is_wrong and misfits[best] < np.log(_RIGHT_UNIT_RATIO) else None


def _in_kw(unit: str, hours: float) -> float:
    unit = ReadingOptions.parse({"unit": unit}).unit or unit
    return float(in_kilos(np.ones(1), unit)[0]) / (hours if is_energy(unit) else 1)
