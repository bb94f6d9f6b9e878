"""Reading a study's data, and telling a paper's own data from a user's."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.analysis.netload.fitting import usable
from evoload.analysis.netload.parts import SOLAR, Submetered, find_parts
from evoload.analysis.netload.reading import Headings, read_submeters
from evoload.analysis.studies.catalogue import known_datasets
from evoload.analysis.studies.schema import Study, StudyData
from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import HOUR, format_duration, parse_duration
from evoload.core.errors import AmbiguousFileError, SettingsError, UnreadableFileError
from evoload.core.wording import listed, names_in
from evoload.meter.layers import INPUTS_AHEAD, split_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_despite_questions, read_meter
from evoload.meter.reading import vocabulary as words
from evoload.meter.reading.context import Context
from evoload.meter.reading.sources import Unpacker, list_files
from evoload.meter.withdrawals import without_withdrawn
from evoload.report.units import Unit

_SITES = "sites.csv"
_MEAN_TOLERANCE = 0.003
"""The share by which a file's mean load may differ from a known data set's, which is given rounded."""
_KILOWATTS = {"W": 0.001, "kW": 1.0, "MW": 1000.0}


@dataclass(frozen=True)
class StudySource:
    """A meter file, and what the user or sites.csv said about it."""

    path: Path
    reading: dict[str, Any] = field(default_factory=dict)
    country: str | None = None
    weather: Path | None = None
    parts: str | None = None
    """The columns of the sub-meters, for a study of net load."""


@dataclass(frozen=True)
class StudySite:
    meter: Meter
    country: str | None = None
    name: str | None = None
    """The name of the known data set that it is, if any. Only then do published figures apply."""
    dataset: StudyData | None = None
    layout: StudyData | None = None
    """The known data set whose columns it has. An extract of that set has a `layout`, but no `dataset`."""
    supplied_forecast: pd.Series | None = None
    """Someone else's forecast that came with the data, in kW."""
    submeters: Submetered | None = None
    """Only in a study of net load."""

    def unit(self, step: timedelta) -> Unit:
        """The unit of the paper's scores at this step, which may be energy, or a sum of finer readings."""
        known = self.dataset or self.layout
        name = known.unit if known else "kW"
        kilowatts = _KILOWATTS[name.removesuffix("h")] / (step / HOUR if name.endswith("h") else 1)
        summed = step / parse_duration(self.dataset.sums_of) if self.dataset and self.dataset.sums_of else 1
        return Unit(name if summed == 1 else f"{summed:g} x {name}", kilowatts / summed)

    def sensor_groups(self, sensors: Sequence[str]) -> dict[str, list[str]]:
        """The groups that a known data set has for these sensors, if any."""
        known = self.layout.sensors if self.layout else {}
        groups = {name: [column for column in columns if column in sensors] for name, columns in known.items()}
        return {name: columns for name, columns in groups.items() if columns}

    def describe(self) -> str:
        meter = self.meter
        first, last = meter.load.index[[0, -1]].tz_convert(meter.timezone)
        what = self.dataset.title if self.dataset else meter.name
        return f"{what}: {len(meter):,} steps of {format_duration(meter.step)}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def find_sources(given: StudySource, buildings: int) -> list[StudySource]:
    """One meter, or for a study of several buildings, that many of a folder's, evenly spaced through its list."""
    if buildings == 1 or not given.path.is_dir():
        return [given]
    reading = {key: value for key, value in given.reading.items() if key != "meter"}
    if (given.path / _SITES).is_file():
        found = _listed_sites(replace(given, reading=reading))
    else:
        found = {_stem(file): replace(given, path=file, reading=reading) for file in list_files(given.path)}
    if wanted := list(names_in(given.reading.get("meter"))):
        if absent := [name for name in wanted if name not in found]:
            raise SettingsError(f"{given.path} has no building {listed(absent)}. Choose from {listed(found, 40)}.")
        return [found[name] for name in dict.fromkeys(wanted)]
    sources = list(found.values())
    return [sources[at] for at in np.unique(np.linspace(0, len(sources) - 1, buildings).round().astype(int))]


def _listed_sites(given: StudySource) -> dict[str, StudySource]:
    path = given.path / _SITES
    rows = list(csv.DictReader(path.read_text("utf-8-sig", errors="replace").splitlines()))
    files = {_stem(file): file for file in sorted([*given.path.glob("*/*"), *given.path.glob("*")]) if file.is_file()}
    if not rows or "site" not in rows[0]:
        raise UnreadableFileError(f"{path}: give it a row for each building, with the columns site, timezone, country.")
    if absent := [row["site"] for row in rows if row["site"] not in files]:
        raise UnreadableFileError(f"{path}: no file is named after {listed(absent)}. Add the file, or remove the row.")
    return {
        row["site"]: replace(
            given,
            path=files[row["site"]],
            reading={"timezone": row.get("timezone") or None} | given.reading,
            country=given.country or row.get("country") or None,
        )
        for row in rows
    }


def _stem(file: Path) -> str:
    return file.name.partition(".")[0]


def read_site(source: StudySource, study: Study) -> StudySite:
    """Headings only suggest how to read a file. It is a known data set if it has that set's span and mean load."""
    known, headings = known_datasets(study), _first_line(source.path)
    layout = next((each for each in known.values() if _has_layout(headings, each)), None)
    if layout and source.reading.get("column", layout.column) != layout.column:
        layout = None
    columns = _columns(layout, headings, study.sensors) if layout else {}

    def options_for(dataset: StudyData | None) -> dict[str, Any]:
        clock = {"timezone": dataset.timezone, "stamp": dataset.stamp, "clock": "local"} if dataset else {}
        options = columns | clock | source.reading
        if extra := columns.get("sensors"):
            named = list(names_in(source.reading.get("sensors")))
            options["sensors"] = [*(named or extra), *(set(extra) & {layout and layout.forecast_column})]
        return options

    context = Context(ReadingOptions.parse(options_for(layout)))
    meter = read_despite_questions(source.path, source.weather, context, INPUTS_AHEAD)
    meter = without_withdrawn(split_inputs(meter, context.options.sensors), context.options)
    name = next((name for name, each in known.items() if _is_dataset(meter, each)), None)
    dataset = known[name] if name else None
    if dataset is not layout or context.questions:
        # A known mean load confirms the unit that it was found with.
        confirmed = next((dict(each.assumed) for each in context.questions if dataset and each.name == "unit"), {})
        meter = read_meter(source.path, weather=source.weather, **confirmed | options_for(dataset))
    if dataset and "keep_faults" not in source.reading:  # the published figures count every reading
        meter = replace(meter, keep_faults=True)
    site = StudySite(meter, source.country or (dataset.country if dataset else None), name, dataset, layout)
    if layout is None or layout.forecast_column not in meter.sensors:
        return site
    theirs = meter.sensors[layout.forecast_column] * site.unit(meter.step).kilowatts
    notes = tuple(note for note in meter.notes if repr(layout.forecast_column) not in note)
    notes += (f"{layout.forecast_column!r} is a forecast to compare with, and no input.",)
    meter = replace(meter, sensors=meter.sensors.drop(columns=layout.forecast_column), notes=notes)
    return replace(site, meter=meter, supplied_forecast=theirs)


def read_net_load_site(source: StudySource, study: Study) -> StudySite:
    """`--column` and `--parts` name the columns. Otherwise the headings do, and the first home is taken."""
    headings, reading = Headings(source.path, source.reading), dict(source.reading)
    net, notes = reading.pop("column", None), []
    parts = list(names_in(source.parts))
    for known in known_datasets(study).values():
        if known.parts and known.column and all(map(headings.find, (known.column, *known.parts))):
            net, parts = net or known.column, parts or list(known.parts)
    solar = [name for name in headings.numbers if SOLAR(name) and not words.WEATHER["irradiance"](name)]
    parts = parts or solar[:1]
    others = [name for name in headings.numbers if name not in (*solar, *map(headings.find, parts))]
    net = net or next(filter(words.NET, others), None)
    if net is None and len(parts) == 1 and SOLAR(parts[0]):
        loads = [name for name in others if words.POWER(name) or words.ENERGY(name)]
        if loads and len(loads) == len(solar):
            net = f"{loads[solar.index(headings.find(parts[0]) or solar[0])]} - {parts[0]}"
            notes.append(f"No column is a net load, so {net!r} is taken; --column and --parts choose another.")
    if net is None or not parts:
        raise AmbiguousFileError(
            f"{source.path.name}: the study needs a net load and a sub-meter. Name them with --column and --parts, "
            f"from {listed(headings.numbers, 30)}."
        )
    data, left_out = usable(read_submeters(source.path, net, parts, weather=source.weather, **reading))
    notes += [*left_out, *(part.describe() for part in find_parts(data))]
    return StudySite(replace(data.meter, notes=(*data.meter.notes, *notes)), submeters=data)


def _has_layout(headings: list[str], dataset: StudyData) -> bool:
    """Whether the file has all of the set's columns. One heading in common may be chance."""
    names = [dataset.column, dataset.forecast_column, *(name for group in dataset.sensors.values() for name in group)]
    return dataset.column is not None and all(name in headings for name in names if name)


def _first_line(path: Path) -> list[str]:
    with suppress(UnreadableFileError, IndexError, csv.Error):  # the reader will say what is wrong
        file = Unpacker().open(list_files(path)[0])[0]
        line = file.content[:20_000].partition(b"\n")[0].decode(errors="replace") if file.kind == "text" else ""
        return [cell.strip() for cell in next(csv.reader([line], delimiter=max(",;\t", key=line.count)))]
    return []


def _columns(layout: StudyData, headings: list[str], sensors: bool) -> dict[str, Any]:
    names = [name for group in layout.sensors.values() for name in group if name in headings]
    theirs = [name for name in headings if name == layout.forecast_column]
    used = {"sensors": names + theirs} if sensors else {"sensors": theirs, "ignore": names}
    return {"column": layout.column, "unit": layout.unit} | used


def _is_dataset(meter: Meter, dataset: StudyData) -> bool:
    first, last = (stamp.tz_convert(meter.timezone).date() for stamp in meter.load.index[[0, -1]])
    same_span = abs((first - dataset.first).days) <= 1 and abs((last - dataset.last).days) <= 1
    return same_span and abs(meter.load.mean() - dataset.mean_kw) <= _MEAN_TOLERANCE * abs(dataset.mean_kw)
