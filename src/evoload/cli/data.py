"""Commands that take a meter file in: inspect, init and add."""

import shlex
import tempfile
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.cli.options import (
    FILE_HELP,
    FORECASTING,
    MODEL,
    READING,
    AsJson,
    Day,
    File,
    Location,
    MaybeFile,
    Weather,
    asked_period,
    with_flags,
)
from evoload.cli.output import print_json, refuse_to_overwrite, say, say_notes
from evoload.cli.pipeline import find_project
from evoload.durations import format_duration
from evoload.errors import SettingsError

if TYPE_CHECKING:
    from evoload.meter.meter import Meter

_SOURCES = {"file": "the file says so", "user": "as you said", "guess": "GUESSED"}
_SOURCE = "A database, a web address or a folder to pull readings from. '${NAME}' is that environment variable."


def describe_reading(meter: "Meter") -> None:
    """Tell the user what was read and decided, before any long work starts."""
    from evoload.meter.quality import find_flags, summarise_flags

    start, end = (f"{stamp.tz_convert(meter.timezone):%Y-%m-%d %H:%M}" for stamp in (meter.start, meter.end))
    say(f"Read {meter.load.count():,} readings of {format_duration(meter.step)}, {start} to {end} ({meter.timezone}).")
    say_notes(meter.notes)
    say(*(f"  flagged: {finding.describe()}" for finding in summarise_flags(meter, find_flags(meter))))


@with_flags(reading=READING)
def inspect(
    file: File,
    reading: dict[str, Any],
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the series as timestamp,load_kw.")] = None,
    weather: Weather = None,
) -> None:
    """Show how a meter file is read.

    It reads CSV, Excel, Parquet, Green Button XML and NEM12, zipped or not. Check the energy against a bill, and the
    notes for what was assumed. The flags that put it right work with the other commands too.

    Examples:
      evoload inspect meter.csv
      evoload inspect meter.csv --timezone Europe/Berlin --unit kWh --stamp end
    """
    from evoload.config.reading import ReadingOptions
    from evoload.files import write_text
    from evoload.meter.quality import find_flags, summarise_flags
    from evoload.meter.reader import read_with
    from evoload.meter.reading.context import DOUBT, Context
    from evoload.meter.text import to_csv

    refuse_to_overwrite([file, weather], [out])
    meter = read_with(file, weather, context := Context(ReadingOptions.parse(reading)))
    findings, load = summarise_flags(meter, find_flags(meter)), meter.load
    if out is not None:
        write_text(out, to_csv(load.reset_index(), meter.timezone, readings=["load_kw"]))
    facts = {
        "step_seconds": round(meter.step.total_seconds()),
        "start": meter.start.tz_convert(meter.timezone).isoformat(),
        "end": meter.end.tz_convert(meter.timezone).isoformat(),
        "timezone": meter.timezone,
        "readings": int(load.count()),
        "missing": int(load.isna().sum()),
        "energy_kwh": float(f"{meter.energy_kwh:.12g}"),
        "known_ahead": list(meter.known_ahead.columns),
        "sensors": list(meter.sensors.columns),
        "decisions": {topic: asdict(each) for topic, each in context.decisions.items()},
        "rows": dict(context.rows),
    }
    if as_json:
        flagged = [f"Flagged: {finding.describe()}." for finding in findings]
        print_json(facts | {"quality": [asdict(finding) for finding in findings], "notes": [*meter.notes, *flagged]})
        return
    print(f"Readings:  {facts['readings']:,} of {format_duration(meter.step)}, {facts['missing']:,} missing")
    print(f"Period:    {facts['start']} to {facts['end']} ({meter.timezone})")
    print(f"Load:      mean {load.mean():,.3f} kW, from {load.min():,.3f} to {load.max():,.3f}")
    print(f"Energy:    {meter.energy_kwh:,.3f} kWh")
    for topic, each in sorted(context.decisions.items()):
        print(f"{topic.capitalize() + ':':<11}{each.value} ({_SOURCES[each.source]}; {each.flag} changes it)")
    left_out = (f"; {count:,} left out as {reason}" for reason, count in context.rows.items() if reason != "read")
    print(f"Rows:      {context.rows['read']:,} read{''.join(left_out)}")
    doubts = [note.removeprefix(DOUBT) for note in meter.notes if note.startswith(DOUBT)]
    notes = [note for note in meter.notes if not note.startswith(DOUBT)]
    for title, lines in (("Flagged", [each.describe() for each in findings]), ("Notes", notes), ("CHECK", doubts)):
        if lines:
            print(f"{title}:", *lines, sep="\n  ")


@with_flags(forecasting=FORECASTING, choice=MODEL, reading=READING)
def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")],
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    data: Annotated[Path | None, typer.Option(metavar="FILE", help=FILE_HELP)] = None,
    weather: Weather = None,
    source: Annotated[str | None, typer.Option(metavar="URL", help=_SOURCE)] = None,
    query: Annotated[str | None, typer.Option(metavar="SQL", help="The source's query. It may use :since.")] = None,
    location: Location = None,
    day: Day = None,
) -> None:
    """Make a project around a meter file or a source, with git and DVC set up.

    A project is a folder that keeps one meter's readings, settings and models. FILE is copied into it, and the flags
    are saved in its params.yaml. Without --data, the first readings are pulled from --source. Nothing is trained until
    `evoload run`.

    Examples:
      evoload init site --data meter.csv --timezone Europe/London
      evoload init site --source sqlite:///m.db --query 'select t, kw from m'
      evoload -C site run
    """
    from evoload.config.feeds import at_location
    from evoload.config.settings import Settings
    from evoload.features.calendar import describe_calendar
    from evoload.features.task import task_for
    from evoload.feeds.replies import SourceState, read_reply
    from evoload.feeds.sources.open_meteo import CREDIT
    from evoload.meter.reader import read_meter
    from evoload.pipeline.create import check_room, create_project
    from evoload.pipeline.first_pull import first_pull, source_at
    from evoload.project.layout import Project
    from evoload.site.delays import gap_advice, note_delivery
    from evoload.stores.ledger import Ledger

    if source is None and (data is None or query):
        raise SettingsError("Give the readings with --data FILE, or with --source URL and any --query.")
    sources = {"readings": source and source_at(source, query), "weather": location and at_location(location)}
    pretrained = forecasting.get("pretrained", "auto")
    forecasting["pretrained"] = str(Path(pretrained).resolve()) if Path(pretrained).is_dir() else pretrained
    blocks = {"data": reading, "forecast": forecasting, "live": asked_period(day, None), "sources": sources}
    settings, state = Settings.parse(blocks | choice), None
    check_room(directory)
    with tempfile.TemporaryDirectory() as scratch:
        if data is None:
            assert settings.sources.readings is not None
            data = first_pull(state := SourceState.of("readings", settings.sources.readings), Path(scratch))
        meter = read_meter(data, weather=weather, **reading)
        task_for(meter, settings.forecast)
        describe_reading(meter)
        say(describe_calendar(settings.forecast.country, meter.timezone))
        create_project(directory, data, weather, settings)
        ledger = Ledger(Project(directory).ledger)
        if state is not None:  # so that later, shorter replies are read as this one was
            read_reply(data, settings.data, state)
            state.model_copy(update={"until": meter.end.to_pydatetime()}).remember(ledger)
    note_delivery(ledger, meter, now := datetime.now(UTC))
    say_notes(filter(None, [gap_advice(meter, settings, now), location and CREDIT]))
    command = f"evoload -C {shlex.quote(str(directory))} {'up' if source else 'run'}"
    print(f"Made the project. Its settings are in params.yaml. Next:\n  {command}")


@with_flags(reading=READING)
def add(
    context: typer.Context,
    reading: dict[str, Any],
    file: MaybeFile = None,
    weather: Weather = None,
) -> None:
    """Add new readings or weather to the project.

    Where they overlap what is there, the new values win. The file is read with the project's settings; a flag given
    here applies to this file alone. To take a file back, delete its copy in data/raw, and run `dvc add data/raw`.

    Examples:
      evoload -C site add march.csv
      evoload -C site add --weather tomorrow.csv
    """
    from evoload.config.reading import ReadingOptions
    from evoload.project.data.raw import add_files
    from evoload.project.live import Added
    from evoload.site.delays import note_delivery
    from evoload.stores.ledger import Ledger

    if file is None and weather is None:
        raise SettingsError("There is nothing to add. Give a meter file, or --weather FILE.")
    project = find_project(context)
    asked, usual = ReadingOptions.parse(reading).model_dump(mode="json"), project.settings.data.model_dump(mode="json")
    own = {key: asked[key] for key in reading if asked[key] != usual[key]}
    if whole := own.keys() & {"resolution", "keep_faults", "weather_timezone"}:
        raise SettingsError(
            f"{', '.join(sorted(whole))} applies to the whole project. Set it under `data` in params.yaml."
        )
    added = add_files(project, file, weather, own)
    if added is None:
        print("The project already holds this. Nothing changed.")
        return
    before, after = added
    say_notes(note for note in after.notes if note not in before.notes)
    note_delivery(Ledger(project.ledger), after, datetime.now(UTC))
    change = Added.between(before, after)
    until = change.until.isoformat()
    print(f"Added {change.added:,} readings and corrected {change.corrected:,}. They now run until {until}.")
