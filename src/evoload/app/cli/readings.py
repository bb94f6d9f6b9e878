"""Commands that change a project's readings: add, void and pull."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.app.cli.fleet import FLEET_FOLLOWS, holds_fleet
from evoload.app.cli.options import READING, AsJson, MaybeFile, MeterName, Weather, with_flags
from evoload.app.cli.output import print_json, say, say_notes
from evoload.app.cli.pipeline import find_project, live_site
from evoload.core.errors import SettingsError, SourceError
from evoload.core.progress import ConsoleProgress

if TYPE_CHECKING:
    from evoload.meter.intake import Added
    from evoload.project.layout import Project

_FOR_ALL_FILES = {"resolution", "keep_faults"}
_SPAN = "FROM..TO: two dates on the site's clock, both included, or two times, the second not included."


@with_flags(reading=READING)
def add(
    context: typer.Context,
    reading: dict[str, Any],
    file: MaybeFile = None,
    weather: Weather = None,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", metavar="", help="These readings replace the stored ones, though their scale differs."
        ),
    ] = False,
) -> None:
    """Add new readings or weather to the project.

    Where they overlap what is there, the new values win, unless they are a steady multiple of the stored ones,
    as in another unit. The file is read with the project's settings; a flag given here applies to this file alone.
    `evoload void` takes readings back. In a fleet's folder, --meter names the meter.

    Examples:

        evoload -C site add march.csv
        evoload -C site add --weather tomorrow.csv
    """
    if file is None and weather is None:
        raise SettingsError("There is nothing to add. Give a meter file, or --weather FILE.")
    if "void" in reading:
        raise SettingsError("--void is for a file that is read alone. Add this one, and then run `evoload void SPAN`.")
    if holds_fleet(context.obj):
        added: Added | None = _add_to_meter(context, file, weather, replace, reading)
    else:
        added = _add_to_project(find_project(context), file, weather, replace, reading)
    if added is None:
        print("The project already holds this. Nothing changed.")
        return
    say_notes(added.notes)
    until = added.until.isoformat()
    print(f"Added {added.added:,} readings and corrected {added.corrected:,}. They now run until {until}.")
    if added.set_aside:
        print(f"{added.set_aside:,} of them are set aside, as the site cannot have drawn such a load. Check the unit.")


def _add_to_project(
    project: "Project", file: Path | None, weather: Path | None, replace: bool, reading: dict[str, Any]
) -> "Added | None":
    from evoload.core.config.reading import ReadingOptions
    from evoload.project.data.raw import add_files, record, staging

    asked = ReadingOptions.parse(reading).model_dump(mode="json")
    usual = project.settings.data.model_dump(mode="json")
    own = {key: asked[key] for key in reading if key in ("unit", "clock") or asked[key] != usual[key]}
    if whole := own.keys() & _FOR_ALL_FILES:
        raise SettingsError(
            f"{', '.join(sorted(whole))} applies to the whole project. Set it under `data` in params.yaml."
        )
    added = add_files(project, file, weather, own, replace)
    with staging(project):
        record(project)
    return added


def _add_to_meter(
    context: typer.Context, file: Path | None, weather: Path | None, replace: bool, reading: dict[str, Any]
) -> "Added":
    from evoload.core.config.reading import ReadingOptions
    from evoload.meter.intake import Added
    from evoload.project.fleet.meter_site import MeterSite

    site = live_site(context, reading.pop("meter", None))
    assert isinstance(site, MeterSite)
    if whole := reading.keys() & _FOR_ALL_FILES:
        raise SettingsError(f"{', '.join(sorted(whole))} applies to the whole fleet. Give it to `evoload fleet`.")
    reading = ReadingOptions.parse(reading).model_dump(include=set(reading))
    if weather is not None:
        site.add_weather(weather, reading)
    added = site.add_file(file, replace, reading) if file else Added(site.meter(), site.meter().load.index[:0])
    say(FLEET_FOLLOWS)
    return added


def void(
    context: typer.Context,
    span: Annotated[str, typer.Argument(metavar="SPAN", help=_SPAN)],
    undo: Annotated[
        bool, typer.Option("--undo", metavar="", help="The readings are real, whatever was said of them.")
    ] = False,
    as_json: AsJson = False,
    meter: MeterName = None,
) -> None:
    """Take wrong readings back, or say that suspect ones are real.

    The span's readings then count as missing everywhere. They stay stored, and newer values for the same times count.
    Forecasts that were made from them are no longer held against the model, and a model that was fitted on them is
    replaced at the next retrain.

    Examples:

        evoload -C site void 2024-03-04..2024-03-10
        evoload -C site void 2024-03-04T06:00..2024-03-04T09:00 --undo
    """
    from evoload.project.data.raw import record, staging

    site = live_site(context, meter)
    done, why_due = site.void(span, undo)
    if meter is None:
        with staging(site.project):
            record(site.project)
    if as_json:
        span_times = {"start": done.start.isoformat(), "end": done.end.isoformat()}
        print_json(span_times | {"readings": done.readings, "retrain": why_due is not None})
        return
    print(done.sentence)
    if why_due:
        folder = "" if context.obj == Path() else f" -C {shlex.quote(str(context.obj))}"
        say(f"{why_due} Run `evoload{folder} retrain`, or leave that to `evoload up`.")
    if meter:
        say("The fleet's files follow at its next run, such as `evoload monitor`.")


def pull(context: typer.Context, as_json: AsJson = False) -> None:
    """Fetch what is new from the project's sources, once.

    They are under `sources` in params.yaml. The last days are read again, so that revised and late readings are caught.
    `evoload run` and the scheduled forecast pull by themselves. If a source fails, the other is still pulled, and the
    exit status is 2.

    Examples:

        evoload -C site pull
    """
    from evoload.project.data import pulling

    project = find_project(context, unwatched=True)
    if not project.settings.sources.are_set:
        raise SettingsError("There is nothing to pull from. Add `sources` to params.yaml, as docs/feeds.md shows.")
    pulled = pulling.pull(project, ConsoleProgress())
    say_notes(pulled.notes)
    if as_json:
        counts = {"added": pulled.added, "corrected": pulled.corrected}
        ends = {"until": pulled.until, "weather_until": pulled.weather_until}
        times = {name: end and end.isoformat() for name, end in ends.items()}
        print_json({**counts, **times, "failures": pulled.failures, "notes": pulled.notes})
    else:
        print(pulled.describe())
    if pulled.failures:
        raise SourceError("\n".join(pulled.failures.values()))
