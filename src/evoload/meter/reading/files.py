"""Run the stages over each file of a meter, and put the files in order of age."""

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError, SettingsError
from evoload.core.wording import listed
from evoload.meter.frames import is_frame, to_pandas
from evoload.meter.inputs import Input
from evoload.meter.reading.channels import find_channels, meter_ids
from evoload.meter.reading.clock import ask_for_zone, settle_zone
from evoload.meter.reading.context import Context, OtherSupplyError
from evoload.meter.reading.dates import DAY
from evoload.meter.reading.delimited import read_delimited
from evoload.meter.reading.input_choice import inputs_beside_load, weather_inputs
from evoload.meter.reading.intervals import Register, Series, read_channel
from evoload.meter.reading.sources import OPTIONS_SUFFIX, Source, Unpacker, list_files
from evoload.meter.reading.standards.green_button import read_green_button
from evoload.meter.reading.standards.nem12 import is_nem12, read_nem12
from evoload.meter.reading.standards.weather import is_epw, read_epw
from evoload.meter.reading.structure import plain_table, unfold_days
from evoload.meter.reading.table import STREAM, Table, table_from_frame
from evoload.meter.reading.timing import Timed, find_times
from evoload.meter.reading.workbooks import read_parquet, read_workbook
from evoload.meter.reading.zones import stated_zone

Location = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
"""A file, a folder, or a list of them from oldest to newest. Tables in memory may stand in their place."""
NUMBERED = re.compile(r"(0\d{5})_")
"""A project numbers its raw files, as their dates do not survive git or DVC."""

POSTED_NAME = "evoload-posted.csv"
"""That of the files in which a project keeps what was posted to it."""

_Age = tuple[int, ...]
_SAME_DOWNLOAD_SECONDS = 2  # files that were saved this close together are of one age
# evoload's own layout says all there is to say, so options meant for a utility's files beside it do not apply to it.
_PLAIN_HEADINGS = re.compile(rb"timestamp,load_kw\b")
PLAIN_OPTIONS: dict[str, object] = {
    "column": "load_kw",
    "unit": "kW",
    "stamp": "start",
    "cumulative": False,
    "meter": None,
    "decimal": "point",
}


@dataclass(frozen=True)
class Download:
    """What one file held."""

    name: str
    series: list[Series]
    inputs: list[Input]
    options: ReadingOptions
    """With those that are its alone."""

    @property
    def is_standard(self) -> bool:
        """Whether it is NEM12 or Green Button."""
        return STREAM in self.series[0].timed.table.headings

    @property
    def registers(self) -> dict[str, Register]:
        """By label."""
        return {each.channel.label: each.content for each in self.series if isinstance(each.content, Register)}

    @property
    def last(self) -> float:
        """The time of its last reading, or of its last input if it has no load."""
        times = [each.content.times for each in self.series] or [each.times for each in self.inputs]
        return max((float(each[-1]) for each in times if len(each)), default=0.0)


def read_load_files(location: Location, context: Context) -> list[Download]:
    """Read each file's load and inputs. The oldest file comes first."""
    downloads = _read_each(location, _read_load, context)
    if context.options.meter is None and len(downloads) > 1:
        _refuse_several_meters(downloads, context)
    return downloads


def _read_load(timed: Timed, context: Context) -> Download:
    settle_zone(timed.times, context)
    rows = unfold_days(timed, context)
    if not _are_stored_days(rows, context):
        ask_for_zone(rows.times, context)
    channels = find_channels(rows, context)
    series = [read_channel(channel, context) for channel in channels]
    groups = {id(each.channel.timed): each for each in series}.values()  # columns of the same rows count once
    chosen, used = sum(len(each.channel.timed.table) for each in groups), sum(len(each.rows) for each in groups)
    context.rows += Counter({"read": used, "headings, totals or without a time": timed.timeless})
    context.rows += Counter({"other meters, channels or quantities": len(rows.table) - chosen})
    context.rows += Counter({"repeats, totals, fillers or impossible times": chosen - used})
    inputs = inputs_beside_load(series[0], {each.column for each in channels}, context)
    return Download(context.name, series, inputs, context.options)


def _are_stored_days(timed: Timed, context: Context) -> bool:
    """evoload stores daily readings under their dates, which are those of the zone that the meter has already."""
    is_plain = all(getattr(context.options, key) == value for key, value in PLAIN_OPTIONS.items())
    return is_plain and not np.any(timed.times.wall % DAY)


def _refuse_several_meters(downloads: list[Download], context: Context) -> None:
    """Files with different ids may follow one another, as after a swap, but not cover the same time."""
    rows = sorted((download.series[0].timed for download in downloads), key=lambda timed: timed.axis.min())
    for one, other in pairwise(rows):
        overlap = min(one.axis.max(), other.axis.max()) - other.axis.min()
        if overlap > min(np.ptp(one.axis), np.ptp(other.axis)) / 2:
            ids, other_ids = meter_ids(one), meter_ids(other)
            for heading in (each for each in ids if other_ids.get(each, ids[each]) != ids[each]):
                context.name = listed([download.name for download in downloads], 2)
                text = f"they hold different meters in {heading!r}, like {listed([ids[heading], other_ids[heading]])}."
                context.ask("meter", f"{text} Pass --meter with one of them.", ids[heading])


def read_tables(location: Location, context: Context) -> list[Timed]:
    """Each file's table with its times, before any column is chosen. The longest comes first."""
    tables: list[Timed] = []

    def keep(timed: Timed, context: Context) -> Download:
        tables.append(timed)
        return Download(context.name, [], [], context.options)

    _read_each(location, keep, context)
    return tables


def read_weather_files(location: Location, context: Context) -> list[Download]:
    def read(timed: Timed, context: Context) -> Download:
        return Download(context.name, [], weather_inputs(timed, context), context.options)

    return _read_each(location, read, context)


def _read_each(location: Location, read: Callable[[Timed, Context], Download], context: Context) -> list[Download]:
    """Find each file's table and times, and `read` them under that file's own options."""

    def read_table(table: Table, own: dict[str, Any]) -> Download:
        with context.overriding(own):
            stated = stated_zone(table, context)
        with context.overriding(own | stated):
            return read(find_times(table, context), context)

    frames = location if isinstance(location, list | tuple) else [location]
    if frames and all(map(is_frame, frames)):
        found = []
        for number, frame in enumerate(frames, 1):
            context.name = f"DataFrame {number}" if len(frames) > 1 else "the DataFrame"
            found.append(read_table(table_from_frame(to_pandas(frame), context), {}))
        return found
    sources = _unpacked(location, context)
    done: dict[int, Download] = {}
    passed_over: dict[int, OtherSupplyError] = {}
    # The longest goes first, and an ambiguous one gets a second turn: a short file needs what the others showed.
    turns = sorted(range(len(sources)), key=lambda at: -len(sources[at][1].content))
    for turn, at in enumerate([*turns, *range(len(sources))]):
        if at in done or at in passed_over:
            continue
        _, source, own = sources[at]
        context.name, notes_before, questions_before = source.name, len(context.notes), len(context.questions)
        try:
            with context.overriding(own):
                table = plain_table(_table(source, context), context)
            done[at] = read_table(table, own)
        except OtherSupplyError as error:
            del context.notes[notes_before:], context.questions[questions_before:]
            context.stated_units.pop(source.name, None)
            context.caution(f"{source.name!r} is left out: it is of gas, water, export, the account or another meter.")
            passed_over[at] = error
        except AmbiguousFileError:
            if len(sources) == 1 or turn >= len(sources):
                raise
    if passed_over and not done:
        raise passed_over[0]
    if passed_over:
        context.name = done[max(done)].name
    return [done[at] for at in sorted(done, key=lambda at: (sources[at][0], done[at].last, at))]


def _unpacked(location: Location, context: Context) -> list[tuple[_Age, Source, dict[str, object]]]:
    """Each file, or file in an archive, with its age and its own options."""
    unpacker, per_file = Unpacker(), dict(context.options.per_file)

    def own_options(file: Path, name: str) -> dict[str, Any]:
        return per_file.get(file.name, {}) | per_file.get(name, {}) | options_beside(file)

    def encoding_for(file: Path, name: str) -> str | None:
        own = own_options(file, name)
        is_ours = unnumbered(file.name) == POSTED_NAME or PLAIN_OPTIONS.items() <= own.items()
        return own.get("encoding") or (None if is_ours else context.options.encoding)

    found = []
    for age, file in _aged_files(location):
        if file not in context.left_out:
            sources = unpacker.open(file, partial(encoding_for, file))
            found += [(age, source, own_options(file, source.name)) for source in sources]
            for name in (file.name, *(source.name for source in sources)):
                per_file.pop(name, None)  # a file on its way into a project may have the name of a stored one
    if all(_PLAIN_HEADINGS.match(source.content) for _, source, _ in found):
        return found
    return [
        (age, each, PLAIN_OPTIONS | own if _PLAIN_HEADINGS.match(each.content) else own) for age, each, own in found
    ]


def _table(source: Source, context: Context) -> Table:
    guess = source.guessed_encoding
    context.encoding_hint = f" Its text was read as {guess}; if that is wrong, pass --encoding." if guess else ""
    if source.kind == "text":
        read = read_epw if is_epw(source.content) else read_nem12 if is_nem12(source.content) else read_delimited
    else:
        read = {"xml": read_green_button, "sheet": read_workbook, "parquet": read_parquet}[source.kind]
    table = read(source.content, context)
    if guess:
        context.caution(f"The text is read as {guess}; --encoding changes that.")
        context.encoding_hint = (
            f" Read as {guess}, its headings are {listed(table.headings, 6)}; if they are garbled, pass --encoding."
        )
    return table


def in_reading_order(path: Path, options: ReadingOptions) -> list[Path]:
    """Like `oldest_first`, but files of one age are put in the order of their last readings, as the reader does."""
    files = oldest_first(path)
    if len(files) == 1:
        return files
    places = {each.name.partition("/")[0]: at for at, each in enumerate(read_load_files(path, Context(options)))}
    return sorted(files, key=lambda file: places.get(file.name, -1))


def oldest_first(path: Path) -> list[Path]:
    """The file itself, or a folder's files, as far as their names and dates tell."""
    return [file for _, file in _aged_files(path)]


def unnumbered(name: str) -> str:
    """A raw file's name as the user gave it."""
    return name[number.end() :] if (number := NUMBERED.match(name)) else name


def options_beside(file: Path) -> dict[str, object]:
    path = file.with_name(file.name + OPTIONS_SUFFIX)
    try:
        values = json.loads(path.read_bytes()) if os.path.isfile(path) else {}  # noqa: PTH113  (its name may be too long)
    except ValueError as error:
        raise SettingsError(f"{path} is not valid JSON. Correct it, or delete it.") from error
    return ReadingOptions.parse(values, path.name).model_dump(mode="json", exclude_unset=True)


def _aged_files(location: Location) -> list[tuple[_Age, Path]]:
    """Each file with a key that sorts by age: its place in a list, its number in a project, or when it was saved."""
    if isinstance(location, str | os.PathLike):
        location = [location]
    paths = location if isinstance(location, list | tuple) else []
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise SettingsError(
            f"Cannot read this {type(location).__name__}. Give a path, a table of pandas, Polars or Arrow, or a "
            "list of either."
        )
    aged = []
    for place, path in enumerate(paths):
        files = sorted(list_files(Path(path).expanduser()), key=lambda file: file.stat().st_mtime)
        pauses = np.diff([file.stat().st_mtime for file in files], prepend=0) > _SAME_DOWNLOAD_SECONDS
        for file, batch in zip(files, np.cumsum(pauses).tolist(), strict=True):
            number = NUMBERED.match(file.name)
            aged.append(((place, 1, int(number[1])) if number else (place, 0, batch), file))
    return sorted(aged)
