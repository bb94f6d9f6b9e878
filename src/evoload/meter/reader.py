"""`read_meter`, and the reader's stages in order. reading/__init__.py says which module holds each."""

import os
from copy import deepcopy
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import FORECAST_REACH
from evoload.core.errors import EvoloadError
from evoload.core.wording import listed
from evoload.meter.frames import is_frame
from evoload.meter.inputs import Input
from evoload.meter.layers import INPUTS_AHEAD, split_inputs, with_inputs
from evoload.meter.meter import Meter
from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import NUMBERED, Download, Location, read_load_files, read_weather_files, unnumbered
from evoload.meter.reading.joining import join_files
from evoload.meter.reading.questions import PLACEHOLDERS, OpenQuestionsError, Question
from evoload.meter.reading.summer_time import keeps_standard_time
from evoload.meter.unread import unread_note
from evoload.meter.weather_forecast import forecasts_among
from evoload.meter.withdrawals import without_withdrawn

_WELL_COVERED = 0.9  # an input that covers less of the readings' time gets a note


def read_meter(source: Location, *, weather: Location | None = None, **options: Any) -> Meter:
    """Read a meter's readings onto a regular UTC grid, in kW.

    Args:
        source: A file, a folder of downloads, a table of pandas, Polars or Arrow, or a list from oldest to newest.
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
    """Like `read_meter`, for a caller that wants to see in the `context` how each thing was settled."""
    meter = split_inputs(read_layer(source, weather, context, INPUTS_AHEAD), context.options.sensors)
    return without_withdrawn(meter, context.options)


def read_layer(source: Location, weather: Location | None, context: Context, reach: timedelta | None = None) -> Meter:
    """Read a meter that later readings will be added to (see layers.py). Its inputs end `reach` after its load."""
    meter = read_despite_questions(source, weather, context, reach)
    if context.questions:
        raise _asking(context.questions)
    return meter


def read_despite_questions(
    source: Location, weather: Location | None, context: Context, reach: timedelta | None = None
) -> Meter:
    """Run the stages. Where an option is missing they assume a value, and leave a question in the context."""
    try:
        downloads, meter = _read_load(source, context)
        inputs = [each for download in downloads for each in download.inputs]
        context.precedents.weather_date_order = context.date_order
        if weather is not None:
            inputs += _read_weather(weather, context, meter)
    except OpenQuestionsError as error:
        raise _asking([*context.questions, *error.questions]) from None
    _check_inputs(inputs, meter, downloads[-1], context)
    meter = with_inputs(meter, inputs, reach)
    for name, values in meter.known_ahead.items():
        share = values.iloc[: len(meter)].notna().mean()
        if share < _WELL_COVERED and name not in context.options.sensors and values.notna().any():
            context.caution(f"{name!r} covers only {share:.0%} of the readings' time.")
    if note := unread_note(meter):
        context.note(note)
    meter = replace(meter, weather_forecasts=forecasts_among(inputs))
    headings = tuple(dict.fromkeys(each.heading for each in inputs if each.heading))
    return replace(meter, name=_name(source, downloads, context), notes=tuple(context.notes), headings=headings)


def _read_load(source: Location, context: Context) -> tuple[list[Download], Meter]:
    """Read each file and join them. Start again whenever a question, or the files as a whole, change an option."""
    if context.options.clock is None and any(each.keeps_standard_time for each in context.layouts.values()):
        context.options = context.options.changed({"clock": "standard"})  # as a source's longer reply showed
    start = deepcopy(context)
    while True:
        try:
            downloads = read_load_files(source, context)
            meter = join_files(downloads, context)
            changes = _settle_mislabelled(context) or _settle_clock(meter, context)
            if not changes:
                return downloads, meter
        except OpenQuestionsError as error:
            changes = dict(error.questions[0].assumed)
            if not changes or any(getattr(start.options, key) is not None for key in changes):
                raise
            start.questions += error.questions
        except EvoloadError:
            if start.questions:  # an assumption may be the cause, so only the questions are reported
                raise OpenQuestionsError.of([]) from None
            raise
        start.options = start.options.model_copy(update=changes)
        vars(context).update(vars(deepcopy(start)), bad_rows=context.bad_rows)  # the caller may hold that list


def _settle_mislabelled(context: Context) -> dict[str, Any]:
    """Where the files differ in the unit that they state, the `unit` option is only for those that state none."""
    overruled = context.overruled_units()
    if context.options.mislabelled is not None or not overruled or len(set(context.stated_units.values())) == 1:
        return {}
    first = min(context.stated_units)
    if first not in overruled or not NUMBERED.match(first):
        return {"mislabelled": ()}
    text = (  # a later file must not change unseen how a project's first one is read
        f"it states {overruled[first]}, and the unit is set to {context.options.unit}. Set mislabelled to "
        f"{overruled[first]} if the file is wrong, or to none if it is right."
    )
    context.questions.append(Question("mislabelled", text, first, {"mislabelled": PLACEHOLDERS["mislabelled"]}))
    return {}


def _settle_clock(meter: Meter, context: Context) -> dict[str, Any]:
    """Times that run straight through a clock change are standard time if the load shows it. Otherwise, ask."""
    questions = [question for layout, question in context.steady_clocks if not layout.follows_clock_changes]
    if questions and context.options.clock is None:
        if not any(each.follows_clock_changes for each in context.layouts.values()) and keeps_standard_time(meter):
            return {"clock": "standard"}
        context.questions += questions
    return {}


def settled_options(context: Context) -> ReadingOptions:
    """The options after a reading, with what its files showed and later files may not: the clock, and a wrong unit."""
    options, overruled = context.options, sorted(set(context.overruled_units().values()))
    return options.changed({"mislabelled": overruled}) if overruled and options.mislabelled is None else options


def read_weather(weather: Location, context: Context, meter: Meter | None = None) -> list[Input]:
    """Read inputs without a load. If a `meter` is given, some of them must be for its time."""
    inputs = _read_weather(weather, context, meter)
    if context.questions:
        raise _asking(context.questions)
    return inputs


def _read_weather(weather: Location, context: Context, meter: Meter | None) -> list[Input]:
    """A weather file has its own clock and number formats. The meter's are used only where it does not say."""
    own = Context(
        context.options.model_copy(update={"date_order": None, "decimal": None}),
        zone=context.options.weather_timezone or context.zone,
        date_order=context.options.date_order or context.precedents.weather_date_order,
        temperature_units=context.precedents.temperature_units,
        notes=context.notes,
        left_out=context.left_out,
        questions=context.questions,
    )
    inputs = [each for download in read_weather_files(weather, own) for each in download.inputs]
    context.precedents.weather_date_order = own.date_order
    if meter is not None and not context.questions:
        start, end = meter.start.timestamp(), (meter.end + FORECAST_REACH).timestamp()
        if not any(np.any((each.times >= start) & (each.times < end)) for each in inputs):
            days = f"between {meter.start:%Y-%m-%d} and {meter.end:%Y-%m-%d}"
            own.fail(f"it has no weather {days}. Give weather for those days.")
    return inputs


def _check_inputs(inputs: list[Input], meter: Meter, newest: Download, context: Context) -> None:
    """The inputs that the options name must be there, and all must fit in memory on the meter's grid."""
    found = {each.name for each in inputs}
    absent = [name for name in (*context.options.known_ahead, *context.options.sensors) if name not in found]
    if absent and context.needs_inputs:
        headings = listed(newest.series[0].timed.table.headings, 30)
        context.fail(f"there is no column of numbers {listed(absent)} beside the load. Choose from {headings}.")
    if len(found) * len(meter) > limits.INPUT_VALUES + limits.INPUTS * meter.load.count():
        context.fail(f"its readings are too few and far apart for {len(found)} inputs. Remove rows with stray dates.")


def _asking(questions: list[Question]) -> OpenQuestionsError:
    error = OpenQuestionsError.of(questions)
    return error.for_project() if any(NUMBERED.match(each.file) for each in questions) else error


def _name(source: Location, downloads: list[Download], context: Context) -> str:
    if context.options.meter or any(map(is_frame, source if isinstance(source, list | tuple) else [source])):
        return context.options.meter or "meter"
    if isinstance(source, str | os.PathLike) and not Path(source).is_dir():
        return Path(source).name.partition(".")[0]
    return unnumbered(downloads[0].name.partition("/")[0]).partition(".")[0]
