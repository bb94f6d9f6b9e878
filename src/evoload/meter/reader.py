"""`read_meter`: the reader's stages in order."""

import os
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.wording import listed
from evoload.meter.layers import INPUTS_AHEAD, split_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.reading import limits
from evoload.meter.reading.adding import add_up, beside_others, in_turns
from evoload.meter.reading.channels import Channel
from evoload.meter.reading.checks import check_load
from evoload.meter.reading.context import Context, NoReadingsError
from evoload.meter.reading.files import NUMBERED, Download, Location, read_load_files, read_weather_files, unnumbered
from evoload.meter.reading.gridding import index_of, on_grid, plan_grid
from evoload.meter.reading.inputs import Input
from evoload.meter.reading.intervals import Intervals, Register, register_intervals
from evoload.meter.reading.late_channels import with_known_labels
from evoload.meter.reading.overlaps import OverlapCheck
from evoload.meter.reading.questions import Blank, OpenQuestionsError, Question
from evoload.meter.reading.summer_time import keeps_standard_time


def read_meter(source: Location, *, weather: Location | None = None, **options: Any) -> Meter:
    """Read a meter's readings onto a regular UTC grid, in kW.

    Args:
        source: A file, a folder of downloads, a list of those from oldest to newest, or a DataFrame.
        weather: Inputs that are known ahead, in any of the same forms.
        **options: The keys of `ReadingOptions`, such as `timezone`, `column`, `unit` and `resolution`. Each is needed
            only where the file does not say.

    Returns:
        The meter. Its `notes` say what the reader decided.

    Raises:
        UnreadableFileError: If a file is missing, damaged, past a limit, or holds no readings.
        AmbiguousFileError: If neither the file nor the options give the unit, or the zone of times without an offset;
            if it can be read in several ways; or if it fails a check. The message asks all that is open, and ends with
            the keywords to add.
        SettingsError: If an option is unknown or out of range.

    Examples:
        >>> import evoload, pandas as pd
        >>> times = pd.date_range("2024-01-01", periods=4, freq="30min", tz="UTC")
        >>> evoload.read_meter(pd.DataFrame({"time": times, "kWh": [1, 3, 2, 1]})).load.tolist()
        [2.0, 6.0, 4.0, 2.0]
    """
    return read_with(source, weather, Context(ReadingOptions.parse(options)))


def read_with(source: Location, weather: Location | None, context: Context) -> Meter:
    """`read_meter`, for a caller that wants to see in the `context` how each thing was settled."""
    return split_inputs(read_layer(source, weather, context, INPUTS_AHEAD), context.options.sensors)


def read_layer(source: Location, weather: Location | None, context: Context, reach: timedelta | None = None) -> Meter:
    """`read_meter`, for a meter that is to grow: see `layers`. Its inputs end `reach` past it, if that is given."""
    meter = read_despite_questions(source, weather, context, reach)
    if context.questions:
        raise _asking(context.questions)
    return meter


def settled_options(context: Context) -> ReadingOptions:
    """The options after a reading, with what its files showed and later files may not: the clock, and a wrong unit."""
    options = context.options
    overruled = {unit for unit in context.stated_units.values() if unit and options.unit not in (None, unit)}
    return options.changed({"mislabelled": sorted(overruled)}) if overruled and options.mislabelled is None else options


def _asking(questions: list[Question]) -> OpenQuestionsError:
    error = OpenQuestionsError.of(questions)
    return error.for_project() if any(NUMBERED.match(each.file) for each in questions) else error


def read_despite_questions(
    source: Location, weather: Location | None, context: Context, reach: timedelta | None = None
) -> Meter:
    """`read_layer`, on assumptions where there are questions. Those are left in the context."""
    try:
        downloads, meter = _settled_load(source, context)
        return _with_inputs(meter, downloads, source, weather, context, reach)
    except OpenQuestionsError as error:
        raise _asking([*context.questions, *error.questions]) from None


def _settled_load(source: Location, context: Context) -> tuple[list[Download], Meter]:
    """Read the load, and again whenever a question or the files as a whole change an option."""
    if context.options.clock is None and any(each.keeps_standard_time for each in context.layouts.values()):
        context.options = context.options.changed({"clock": "standard"})  # as a source's longer reply showed
    start = deepcopy(context)
    while True:
        try:
            downloads, meter = _load(source, context)
            if not (changes := _shown_by_all(meter, context)):
                return downloads, meter
        except OpenQuestionsError as error:
            changes = dict(error.questions[0].assumed)
            if not changes or any(getattr(start.options, key) is not None for key in changes):
                raise
            start.questions += error.questions
        except EvoloadError:
            if start.questions:  # an assumption may be the cause
                raise OpenQuestionsError.of([]) from None
            raise
        start.options = start.options.model_copy(update=changes)
        vars(context).update(vars(deepcopy(start)), bad_rows=context.bad_rows)  # the caller may hold that list


def _shown_by_all(meter: Meter, context: Context) -> dict[str, Any]:
    """The options that only the files together can settle. What they leave open is asked."""
    options, stated = context.options, context.stated_units
    overruled = {name: unit for name, unit in stated.items() if options.unit and unit not in (None, options.unit)}
    if options.mislabelled is None and overruled and len(set(stated.values())) > 1:
        first = min(stated)
        if not (first in overruled and NUMBERED.match(first)):
            return {"mislabelled": ()}  # the option is for the files that state no unit
        text = (  # a later file must not change unseen how a project's first one is read
            f"it states {overruled[first]}, and the unit is set to {options.unit}. Set mislabelled to "
            f"{overruled[first]} if the file is wrong, or to none if it is right."
        )
        context.questions.append(Question("mislabelled", text, first, {"mislabelled": Blank("UNIT-OR-NONE")}))
    steady = [question for layout, question in context.steady_clocks if not layout.follows_clock_changes]
    if steady and options.clock is None:
        if not any(each.follows_clock_changes for each in context.layouts.values()) and keeps_standard_time(meter):
            return {"clock": "standard"}
        context.questions += steady
    return {}


def _load(source: Location, context: Context) -> tuple[list[Download], Meter]:
    downloads = with_known_labels(read_load_files(source, context), context)
    if len(downloads) > 1:
        context.name = listed([download.name for download in downloads], 2)
        newest = unnumbered(downloads[-1].name)
        context.note(f"{len(downloads)} files are joined. In any overlap the newer wins; the newest is {newest!r}.")
    return downloads, _meter(downloads, context)


def _with_inputs(
    meter: Meter,
    downloads: list[Download],
    source: Location,
    weather: Location | None,
    context: Context,
    reach: timedelta | None,
) -> Meter:
    inputs = [each for download in downloads for each in download.inputs]
    context.precedents.weather_date_order = context.date_order
    if weather is not None:
        inputs += _weather(weather, context, meter)
    found = {each.name for each in inputs}
    named = (*context.options.known_ahead, *context.options.sensors) if context.needs_inputs else ()
    if absent := [name for name in named if name not in found]:
        headings = downloads[-1].series[0].timed.table.headings
        context.fail(
            f"there is no column of numbers {listed(absent)} beside the load. Choose from {listed(headings, 30)}."
        )
    if len(found) * len(meter) > limits.INPUT_VALUES + limits.INPUTS * meter.load.count():
        context.fail(f"its readings are too few and far apart for {len(found)} inputs. Remove rows with stray dates.")
    meter = with_inputs(meter, inputs, reach)
    for name, values in meter.known_ahead.items():
        share = values.iloc[: len(meter)].notna().mean()
        if share < 0.9 and name not in context.options.sensors and values.notna().any():
            context.note(f"{name!r} covers only {share:.0%} of the readings' time.")
    return replace(meter, name=_name(source, downloads, context), notes=tuple(context.notes))


def _meter(downloads: list[Download], context: Context) -> Meter:
    placed = {at: layer for at, layer in _layers(downloads, context).items() if _has_readings(layer)}
    layers = list(placed.values())
    if not layers:
        raise NoReadingsError(
            f"{context.name}: found no readings: the load's cells are all empty. Check the export, or pass --column."
        )
    grid = plan_grid([part for layer in layers for _, part in layer], context)
    context.precedents.finest_step = min(part.step for layer in layers for _, part in layer)
    load = np.full(len(grid.edges) - 1, np.nan)
    ranks, zone = np.full(len(load), -1), context.zone or "UTC"

    def as_meter(kw: np.ndarray, first: int = 0) -> Meter:
        series = pd.Series(kw, index_of(grid, first, len(kw), zone), name="load_kw")
        return Meter(series, timedelta(seconds=grid.step), zone, keep_faults=context.options.keep_faults)

    overlaps = OverlapCheck(as_meter, context)
    for at, layer in placed.items():
        newer = np.sum([sign * on_grid(part, grid, context) for sign, part in layer], axis=0)
        overlaps.add(downloads[at], load, newer)
        rank = _ranks(downloads, at, grid.edges)
        wins = ~np.isnan(newer) & (rank >= ranks)
        load, ranks = np.where(wins, newer, load), np.where(wins, rank, ranks)
    overlaps.finish(load)
    present = np.flatnonzero(~np.isnan(load))
    if not len(present):
        raise NoReadingsError(
            f"{context.name}: its readings do not fill one interval of the resolution. Export more, or pass a finer "
            "--resolution."
        )
    # The meter starts with the file's first row, even a blank one, and ends with its last reading.
    first_row = min(part.starts[0] for layer in layers for _, part in layer)
    first = min(present[0], int(np.searchsorted(grid.edges, first_row)))
    load = load[first : present[-1] + 1]
    is_register = any(isinstance(each.content, Register) for each in downloads[-1].series)
    check_load(load, grid.step, downloads[-1].options, is_register or downloads[-1].is_standard, context)
    return as_meter(load, first)


def _has_readings(layer: list[tuple[int, Intervals]]) -> bool:
    return all(np.isfinite(part.kw).any() for _, part in layer)


def _ranks(downloads: list[Download], at: int, edges: np.ndarray) -> np.ndarray | int:
    """How new a layer is in each interval. A joined register is as new as the file that covers it, and else oldest."""
    if not any(isinstance(series.content, Register) for series in downloads[at].series):
        return at
    ranks = np.full(len(edges) - 1, -1)
    for number, download in enumerate(downloads[: at + 1]):
        for content in (series.content for series in download.series):
            if isinstance(content, Register) and len(content.times):
                first, last = np.searchsorted(edges, content.times[[0, -1]], side="right")
                ranks[max(first - 1, 0) : max(last - 1, 0)] = number
    return ranks


def _layers(downloads: list[Download], context: Context) -> dict[int, list[tuple[int, Intervals]]]:
    """By each file's place in the order of age, the signed parts that add up to its load.

    A register goes on counting between two downloads, so its readings are joined across files before they are used.
    """
    registers: dict[str, list[Register]] = {}
    newest: dict[str, Download] = {}
    for download in downloads:
        for series in download.series:
            if isinstance(series.content, Register):
                registers.setdefault(series.channel.label, []).append(series.content)
                newest[series.channel.label] = download
    layers = {}
    for at, (download, (counters, absences)) in enumerate(zip(downloads, _counters(downloads), strict=True)):
        own = [series.channel for series in download.series if isinstance(series.content, Register)]
        if all(newest[channel.label] is download for channel in own):
            joined = {each.label: _joined(registers[each.label]) for each in counters}
            if total := in_turns([joined[each.label] for each in counters if each.sign > 0], download, context):
                signed = [(1, total), *((each.sign, joined[each.label]) for each in counters if each.sign < 0)]
            else:
                for label, files in absences.items():
                    times = _joined(list(joined.values())).times
                    joined[label] = beside_others(joined[label], times, files, context)
                signed = [(each.sign, joined[each.label]) for each in counters]
            layers[at] = [(sign, register_intervals(register, context)) for sign, register in signed]
            if len(own) < len(download.series):
                layers[at].append((1, add_up(download, downloads, context)))
    return layers


def _counters(downloads: list[Download]) -> Iterator[tuple[list[Channel], dict[str, list[Download]]]]:
    """For each file, the counters that make up its load, and by label the files in a row that have lacked one.

    A file that has only some of the counters before it, and no new one, still needs them all.
    """
    counters: list[Channel] = []
    absences: dict[str, list[Download]] = {}
    column = None
    for download in downloads:
        own = [(each.channel, each.content) for each in download.series if isinstance(each.content, Register)]
        if not own:
            yield [], {}
            continue
        labels = {channel.label for channel, _ in own}
        if download.options.column != column or not labels < {each.label for each in counters}:
            counters, column = [channel for channel, _ in own], download.options.column
        absent = {each.label for each in counters} - {channel.label for channel, each in own if len(each.times)}
        absences = {label: [*absences.get(label, []), download] for label in sorted(absent)}
        yield counters, absences


def _joined(registers: list[Register]) -> Register:
    times, newest = np.unique(np.concatenate([each.times for each in registers[::-1]]), return_index=True)
    return Register(times, np.concatenate([each.readings for each in registers[::-1]])[newest])


def read_weather(weather: Location, context: Context, meter: Meter | None = None) -> list[Input]:
    """A weather file has its own clock and number formats; only where it does not say do the meter's stand in.

    Raises:
        EvoloadError: If it cannot be read, or if a `meter` is given and it has nothing for that meter's time.
    """
    inputs = _weather(weather, context, meter)
    if context.questions:
        raise _asking(context.questions)
    return inputs


def _weather(weather: Location, context: Context, meter: Meter | None) -> list[Input]:
    options, shown = context.options.model_copy(update={"date_order": None, "decimal": None}), context.precedents
    zone, order = options.weather_timezone or context.zone, context.options.date_order or shown.weather_date_order
    own = Context(options, "", zone, order, shown.temperature_units, notes=context.notes, left_out=context.left_out)
    own.questions = context.questions
    inputs = [each for download in read_weather_files(weather, own) for each in download.inputs]
    shown.weather_date_order = own.date_order
    if meter is not None and not context.questions:
        start, end = meter.start.timestamp(), (meter.end + INPUTS_AHEAD).timestamp()
        if not any(np.any((each.times >= start) & (each.times < end)) for each in inputs):
            days = f"between {meter.start:%Y-%m-%d} and {meter.end:%Y-%m-%d}"
            own.fail(f"it has no weather {days}. Give weather for those days.")
    return inputs


def _name(source: Location, downloads: list[Download], context: Context) -> str:
    if context.options.meter or isinstance(source, pd.DataFrame | pd.Series):
        return context.options.meter or "meter"
    is_one_file = isinstance(source, str | os.PathLike) and not Path(source).is_dir()
    name = Path(str(source) if is_one_file else downloads[0].name.partition("/")[0]).name
    return (name if is_one_file else unnumbered(name)).partition(".")[0]
