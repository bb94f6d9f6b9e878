"""Flags that several commands share."""

import functools
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from evoload.core.errors import AmbiguousFileError, SettingsError

FILE_HELP = "A meter file, or a folder of downloads."
File = Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)]
MaybeFile = Annotated[Path | None, typer.Argument(metavar="FILE", help=FILE_HELP)]
AsJson = Annotated[bool, typer.Option("--json", metavar="", help="Print one JSON value.")]
MeterName = Annotated[
    str | None, typer.Option("--meter", metavar="NAME", help="In a fleet's folder, the meter or the total.")
]
Weather = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of times and temperatures: the past, and the forecast if you have one."),
]

Day = Annotated[
    str | None,
    typer.Option("--day", metavar="DAY", help="Forecast this day on the site's clock: today, tomorrow or a date."),
]
Start = Annotated[str | None, typer.Option("--start", metavar="TIME", help="Forecast the horizon from this time.")]

Location = Annotated[
    str | None,
    typer.Option(
        metavar="LAT,LON", help="Take the weather there from Open-Meteo, which is free for non-commercial use."
    ),
]

Flags = dict[str, tuple[Any, str | None, str]]
"""For each flag: its type, the placeholder that help shows for its value, and its help."""

READING: Flags = {
    "timezone": (str, "ZONE", "The site's zone, such as Europe/London."),
    "column": (str, "NAME", "The load column. Several with commas are added up; 'net' is import minus export."),
    "unit": (str, "UNIT", "W, kW, MW, Wh, kWh or MWh."),
    "stamp": (Literal["start", "end"], None, "Which end of its interval a time marks."),
    "date_order": (Literal["dmy", "mdy"], None, "How to read a date like 03/04/2024."),
    "cumulative": (bool, None, "Whether the values are a register that counts up."),
    "meter": (str, "ID", "Which meter, where a file or a fleet's folder holds several."),
    "resolution": (str, "STEP", "A coarser step to bring the readings to, such as 1h."),
    "decimal": (Literal["comma", "point"], None, "How to read a number like 1,234."),
    "keep_faults": (bool, None, "Take every reading as real, however false it looks."),
    "void": (list[str], "SPAN", "Count the readings of FROM..TO as missing. It may be given several times."),
    "weather_timezone": (str, "ZONE", "The weather file's zone, if it is not the meter's."),
    "temperature_unit": (Literal["C", "F"], None, "The scale of temperatures, if their heading does not say."),
    "known_ahead": (str, "A,B", "Further columns to use that are known in advance, such as a schedule."),
    "sensors": (str, "A,B", "Further columns to use that are known only afterwards, such as room temperatures."),
    "ignore": (str, "A,B", "Weather columns to leave out."),
    "encoding": (str, "NAME", "The text's encoding, such as cp1252, where it is read wrongly."),
    "clock": (Literal["local", "standard", "utc"], "CLOCK", "local, utc, or standard, which has no summer time."),
    "accept": (str, "A,B", "Go on despite the checks of these names."),
    "mislabelled": (str, "UNIT", "A unit that some of the files state wrongly, and that --unit overrules."),
}
FORECASTING: Flags = {
    "horizon": (str, "DURATION", "How far ahead, from one step to 366d.  [default: 24h]"),
    "gap": (
        str,
        "DURATION",
        "The usual time from the last reading to the forecast's start, up to 8d.  [default: auto]",
    ),
    "country": (str, "CODE", "Whose holidays apply, such as GB or DE-BY, or 'none'.  [default: from the zone]"),
    "closures": (str, "DATES", "The site's own days off, with commas: 2024-08-15 or 2024-12-23..2025-01-03."),
    "preset": (
        Literal["quick", "standard", "thorough"],
        "NAME",
        "How long to search and train: quick, standard or thorough.  [default: quick]",
    ),
    "seed": (int, "N", "The same data and seed give the same model.  [default: 0]"),
    "pretrained": (str, "NAME", "A Chronos-2 model for the blend: amazon/chronos-2 (478 MB), a folder, or 'none'."),
    "exclude": (str, "DATES", "Days to leave out of fitting and scoring, such as 2020-03-16..2020-06-30."),
}
MODEL: Flags = {"model": (str, "NAME", "Another model to fit, such as arima, svr or lstm.  [default: evoload]")}
SCHEDULER: Flags = {"scheduler": (str, "ADDRESS", "A Dask scheduler whose workers train the search's candidates.")}
_HEADINGS = {"reading": "Reading the file (each is needed only where the file does not say)"}


def with_flags(**groups: Flags) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command each group's flags. It receives those that were set as one dict, under the group's name."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            for group, flags in groups.items():
                values = {name: arguments.pop(name) for name in flags}
                values = {name: ",".join(each) if isinstance(each, list) else each for name, each in values.items()}
                arguments[group] = {name: value for name, value in values.items() if value is not None}
            try:
                command(**arguments)
            except SettingsError as error:
                raise SettingsError(_as_flags(str(error), [n for group in groups for n in arguments[group]])) from error
            except AmbiguousFileError as error:
                # Without a FILE a command reads the project's own files, and takes no reading flag; but `add` does.
                takes_flags = arguments.get("file", True) is not None or command.__name__ == "add"
                raise (_with_command_line(error) if "reading" in groups and takes_flags else error) from None

        parameters = [each for each in inspect.signature(command).parameters.values() if each.name not in groups]
        for group, flags in groups.items():
            parameters += [_parameter(name, *flags[name], _HEADINGS.get(group, "Fitting the model")) for name in flags]
        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate


def _with_command_line(error: AmbiguousFileError) -> AmbiguousFileError:
    from evoload.meter.reading.questions import OpenQuestionsError

    return error.for_command(["evoload", *sys.argv[1:]]) if isinstance(error, OpenQuestionsError) else error


def asked_period(day: str | None, start: str | None) -> dict[str, str | None]:
    """`--day` and `--start`, checked, as keys of the `live` block. Either one replaces both of a file's."""
    from evoload.core.config.base import day_text, time_text

    if day is not None and start is not None:
        raise SettingsError("--day and --start both say when the forecast starts. Give only one of the two.")
    if day is None and start is None:
        return {}
    return {"day": None if day is None else day_text(day), "start": None if start is None else time_text(start)}


def flag(name: str) -> str:
    """How the user types an option."""
    return f"--{name.replace('_', '-')}"


def _parameter(name: str, kind: Any, value: str | None, text: str, heading: str) -> inspect.Parameter:
    spelling = [flag(name)]
    if kind is bool:  # Typer adds a --no- form, whose column would squeeze the other flags of the panel
        spelling, value = [], ""
        heading = "What the values are"
    option = typer.Option(*spelling, metavar=value, help=text, show_default=False, rich_help_panel=heading)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _as_flags(message: str, given: list[str]) -> str:
    """Settings name a fault by its key in params.yaml. One that came from a flag is named by the flag."""
    for name in given:
        message = re.sub(rf"(?m)^(data\.|forecast\.)?{name}(\.\w+)?: ", f"{flag(name)}: ", message)
    return message
