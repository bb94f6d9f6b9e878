"""Reading a study's data, and telling a paper's own data from a user's."""

import csv
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.analysis.studies.catalogue import known_datasets
from evoload.analysis.studies.schema import Study, StudyData
from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import HOUR, format_duration, parse_duration
from evoload.core.errors import SettingsError, UnreadableFileError
from evoload.core.wording import listed
from evoload.meter.layers import INPUTS_AHEAD, split_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_despite_questions, read_meter
from evoload.meter.reading.context import Context
from evoload.meter.reading.sources import Unpacker, list_files

_SITES = "sites.csv"
_MEAN_WITHIN = 0.003
_KILOS = {"W": 1000.0, "kW": 1.0, "MW": 0.001}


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
    """The data set that it is. Only then do published figures apply."""
    dataset: StudyData | None = None
    layout: StudyData | None = None
    """The data set whose columns it has, as a part of that set would."""
    own_forecast: pd.Series | None = None
    """In kW."""

    def unit(self, step: timedelta) -> tuple[str, float]:
        """The unit of the scores, and how many of it a mean kW is."""
        known = self.dataset or self.layout
        unit = known.unit if known else "kW"
        size = _KILOS[unit.removesuffix("h")] * (step / HOUR if unit.endswith("h") else 1)
        summed = step / parse_duration(self.dataset.sums_of) if self.dataset and self.dataset.sums_of else 1
        return (unit, size) if summed == 1 else (f"{summed:g} x {unit}", size * summed)


def find_sources(given: StudySource, buildings: int) -> list[StudySource]:
    """One meter, or for a study of several buildings, that many of a folder's, evenly spaced through its list."""
    if buildings == 1 or not given.path.is_dir():
        return [given]
    reading = {key: value for key, value in given.reading.items() if key != "meter"}
    if (given.path / _SITES).is_file():
        found = _listed_sites(replace(given, reading=reading))
    else:
        found = {_stem(file): replace(given, path=file, reading=reading) for file in list_files(given.path)}
    if wanted := [name.strip() for name in given.reading.get("meter", "").split(",") if name.strip()]:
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
            named = [name.strip() for name in source.reading.get("sensors", "").split(",") if name.strip()]
            options["sensors"] = [*(named or extra), *(set(extra) & {layout and layout.forecast_column})]
        return options

    context = Context(ReadingOptions.parse(options_for(layout)))
    meter = read_despite_questions(source.path, source.weather, context, INPUTS_AHEAD)
    meter = split_inputs(meter, context.options.sensors)
    name = next((name for name, each in known.items() if _is(meter, each)), None)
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
    theirs = meter.sensors[layout.forecast_column] / site.unit(meter.step)[1]
    notes = tuple(note for note in meter.notes if repr(layout.forecast_column) not in note)
    notes += (f"{layout.forecast_column!r} is a forecast to compare with, and no input.",)
    meter = replace(meter, sensors=meter.sensors.drop(columns=layout.forecast_column), notes=notes)
    return replace(site, meter=meter, own_forecast=theirs)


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


def _is(meter: Meter, dataset: StudyData) -> bool:
    first, last = (stamp.tz_convert(meter.timezone).date() for stamp in meter.load.index[[0, -1]])
    same_span = abs((first - dataset.first).days) <= 1 and abs((last - dataset.last).days) <= 1
    return same_span and abs(meter.load.mean() - dataset.mean_kw) <= _MEAN_WITHIN * abs(dataset.mean_kw)


def describe(site: StudySite) -> str:
    meter = site.meter
    first, last = meter.load.index[[0, -1]].tz_convert(meter.timezone)
    what = site.dataset.title if site.dataset else meter.name
    return f"{what}: {len(meter):,} steps of {format_duration(meter.step)}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
