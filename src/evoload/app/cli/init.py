"""`evoload init`."""

import shlex
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from evoload.app.cli.data import describe_reading
from evoload.app.cli.options import (
    FILE_HELP,
    FORECASTING,
    MODEL,
    READING,
    Day,
    Location,
    Weather,
    asked_period,
    with_flags,
)
from evoload.app.cli.output import say, say_notes
from evoload.core.errors import SettingsError

_SOURCE = "A database, a web address or a folder to pull readings from. '${NAME}' is that environment variable."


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
    from evoload.core.config.feeds import at_location
    from evoload.core.config.settings import Settings
    from evoload.core.config.unused import refuse_unused
    from evoload.features.calendar import describe_calendar
    from evoload.features.task import task_for
    from evoload.feeds.replies import SourceState, read_reply
    from evoload.meter.gate import check_first_readings, without_strays
    from evoload.meter.reader import read_with, settled_options
    from evoload.meter.reading.context import Context
    from evoload.project.layout import Project
    from evoload.project.pipeline.create import check_room, create_project
    from evoload.project.pipeline.first_pull import first_pull, source_at
    from evoload.site.delays import Deliveries, gap_advice, gap_note, note_delivery, with_serving_gap
    from evoload.site.stores.ledger import Ledger

    if source is None and (data is None or query):
        raise SettingsError("Give the readings with --data FILE, or with --source URL and any --query.")
    sources = {"readings": source and source_at(source, query), "weather": location and at_location(location)}
    pretrained = forecasting.get("pretrained", "auto")
    forecasting["pretrained"] = str(Path(pretrained).resolve()) if Path(pretrained).is_dir() else pretrained
    blocks = {"data": reading, "forecast": forecasting, "live": asked_period(day, None), "sources": sources}
    settings = Settings.parse(blocks | choice)
    refuse_unused(settings)
    check_room(directory)
    state = None
    with tempfile.TemporaryDirectory() as scratch:
        if data is None:
            assert settings.sources.readings is not None
            state = SourceState.of("readings", settings.sources.readings)
            data = first_pull(state, Path(scratch), settings.data)
        context = Context(settings.data)
        meter = read_with(data, weather, context)
        settings = settings.model_copy(update={"data": settled_options(context)})
        now = datetime.now(UTC)
        if state is not None:  # the project will leave a source's stray readings out too
            meter = without_strays(meter, now)
        check_first_readings(meter, now)
        task_for(meter, settings.forecast)  # refuses a horizon or a country that does not suit the meter
        describe_reading(meter)
        say(describe_calendar(settings.forecast.country, meter.timezone))
        settings = with_serving_gap(settings, meter, Deliveries().seeing(meter.end.to_pydatetime(), now))
        create_project(directory, data, weather, settings)
        ledger = Ledger(Project(directory).ledger)
        if state is not None:  # so that later, shorter replies are read as this one was
            read_reply(data, settings.data, state)
            state.model_copy(update={"until": meter.end.to_pydatetime()}).remember(ledger)
    note_delivery(ledger, meter, now)
    say_notes(filter(None, [gap_note(settings), gap_advice(meter, settings, now), *settings.sources.credits]))
    command = f"evoload -C {shlex.quote(str(directory))} {'up' if source else 'run'}"
    print(f"Made the project. Its settings are in params.yaml. Next:\n  {command}")
