"""`evoload forecast`, from a file or in a project."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.app.cli.data import describe_reading
from evoload.app.cli.options import (
    FORECASTING,
    MODEL,
    READING,
    SCHEDULER,
    Day,
    Location,
    MaybeFile,
    Start,
    Weather,
    asked_period,
    flag,
    with_flags,
)
from evoload.app.cli.output import refuse_to_overwrite, say, say_notes
from evoload.app.cli.pipeline import find_project
from evoload.core.errors import ProjectError, SettingsError

if TYPE_CHECKING:
    from evoload.core.config.feeds import SourceSettings
    from evoload.core.config.settings import Settings
    from evoload.meter.meter import Meter
    from evoload.models.model import Model
    from evoload.project.live import LiveSite, Served


@with_flags(forecasting=FORECASTING, choice=MODEL | SCHEDULER, reading=READING)
def forecast(
    context: typer.Context,
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    file: MaybeFile = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the forecast here, not to the screen.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Also write a report.")] = None,
    weather: Weather = None,
    from_now: Annotated[
        bool, typer.Option("--from-now", help="In a project whose readings have stopped, forecast from the present.")
    ] = False,
    day: Day = None,
    start: Start = None,
    location: Location = None,
    quantiles: Annotated[
        str | None,
        typer.Option(metavar="LEVELS", help="These levels in place of the usual four, such as 0.01,0.5,0.975."),
    ] = None,
) -> None:
    """Forecast the load, from a meter file or in a project.

    With FILE, it fits a model, which takes a minute or two, and keeps nothing but what you ask for. Without FILE, it
    uses the project's champion, the model in service, and records the forecast in the ledger. The forecast starts after
    the last reading, or where --day or --start says: up to 8 days later. It is in kW; q10 to q90 is the 80% band, and
    q05 to q95 the 90% band.

    Examples:

        evoload forecast meter.csv --timezone Europe/London --report report.html
        evoload forecast meter.csv --weather weather.csv --horizon 7d --out week.csv
        evoload forecast meter.csv --location 52.2,0.12 --day tomorrow
        evoload -C site forecast --day tomorrow --out tomorrow.csv
    """
    from evoload.core.config.feeds import at_location
    from evoload.core.config.settings import Settings
    from evoload.core.files import write_text
    from evoload.evaluation.quantiles import checked_levels
    from evoload.meter.text import to_csv

    refuse_to_overwrite([file, weather], [out, report])
    asked, levels = asked_period(day, start), checked_levels(quantiles)
    if file is not None and from_now:
        raise SettingsError("--from-now is for a project. For a FILE, say when to start with --day or --start.")
    if from_now and asked:
        raise SettingsError("--from-now and --day or --start both say when the forecast starts. Give only one.")
    if file is not None:
        settings = Settings.parse({"forecast": forecasting} | choice)
        if settings.scheduler and settings.model.is_named:
            raise SettingsError(f"--scheduler is for the search, and {settings.model.name} has none. Leave one out.")
        place = None if location is None else at_location(location)
        meter = read_and_describe(file, weather, reading)
        if asked:
            meter, settings, asked = aimed_at(meter, settings, asked)
        meter, of_weather = (meter, []) if place is None else _at_place(meter, place, settings, reading)
        meter, model = fit_to_serve(meter, settings)
        table = model.forecast(meter, **asked)
        table.attrs["notes"] += of_weather
    else:
        refuse_without_file(forecasting, choice, reading, {} if location is None else {"location": location})
        site = live_site(context, "forecast")
        served = _serve(site, weather, from_now, asked)
        (meter, model), table = served.source, served.table
    say_notes([*model.notes, *table.attrs["notes"]])
    shown = table
    if quantiles is not None:  # the ledger and the report keep the usual levels
        shown = model.forecast(meter, quantiles=quantiles, **asked) if file else served.at_levels(levels.values())
    if out is None:
        print(to_csv(shown, meter.timezone), end="")
    else:
        write_text(out, to_csv(shown, meter.timezone))
        say(f"Forecast: {out}")
    if report is None:
        return
    if file is None:
        from evoload.app.server.dashboard import champion_report

        write_text(report, champion_report(site.project, served).render(table))
    else:
        from evoload.core.config.reading import ReadingOptions
        from evoload.report.page import render_report

        searches = [model.search] if model.search else []
        used = settings.model_copy(update={"data": ReadingOptions.parse(reading)})
        write_text(report, render_report(meter, model, table, searches, settings=used))
    say(f"Report: {report}")


def read_and_describe(file: Path, weather: Path | None, reading: dict[str, Any]) -> "Meter":
    from evoload.meter.gate import check_first_readings
    from evoload.meter.reader import read_meter

    meter = read_meter(file, weather=weather, **reading)
    check_first_readings(meter, datetime.now(UTC))
    describe_reading(meter)
    return meter


def fit_to_serve(meter: "Meter", settings: "Settings") -> tuple["Meter", "Model"]:
    """A model for one forecast of this meter, on the inputs that it has for that; and the meter to give it."""
    from dataclasses import replace

    from evoload.features.task import task_for
    from evoload.models.fallback import without_missing_inputs

    as_served, notes = without_missing_inputs(meter, task_for(meter, settings.forecast))
    model = fit_and_describe(as_served, settings)
    model.manifest = model.manifest.model_copy(update={"notes": (*model.notes, *notes)})
    return replace(meter, sensors=as_served.sensors), model


def fit_and_describe(meter: "Meter", settings: "Settings") -> "Model":
    from evoload.core.config.unused import refuse_unused
    from evoload.core.progress import ConsoleProgress
    from evoload.features.calendar import describe_calendar
    from evoload.report.summary import against_best_baseline
    from evoload.training.fitting import fit_with

    refuse_unused(settings)
    say(describe_calendar(settings.forecast.country, meter.timezone))
    model = fit_with(meter, settings, ConsoleProgress())
    if model.search and (verdict := model.search.verdict()):
        say(f"Search: {verdict}")
    say(f"Model: {model.manifest.describe()}")
    say(f"On validation: {against_best_baseline(model.manifest.validation, model.name)}")
    return model


def describe_model(model: "Model", version: int | None) -> None:
    say(f"Model: {f'version {version}, ' if version else ''}{model.manifest.describe()}")


def refuse_without_file(*groups: dict[str, Any]) -> None:
    if flags := [flag(name) for group in groups for name in group]:
        raise SettingsError(f"{', '.join(flags)} only goes with a FILE. In a project, edit params.yaml and run again.")


def live_site(context: typer.Context, command: str) -> "LiveSite":
    from evoload.project.live import LiveSite

    try:
        return LiveSite(find_project(context, unwatched=command == "forecast"))
    except ProjectError as error:
        raise ProjectError(f"{error} To forecast without one, give a file: `evoload {command} FILE`.") from None


def with_weather(site: "LiveSite", weather: Path) -> "Meter":
    """The project's readings, with one more weather file on top. The project does not keep it."""
    from evoload.project.data.reading import read_raw

    return read_raw(site.project, weather=[weather])


def _at_place(
    meter: "Meter", place: "SourceSettings", settings: "Settings", reading: dict[str, Any]
) -> tuple["Meter", list[str]]:
    from evoload.core.config.reading import ReadingOptions
    from evoload.core.durations import parse_duration
    from evoload.core.progress import ConsoleProgress
    from evoload.feeds.location import with_local_weather

    horizon = parse_duration(settings.forecast.horizon)
    return with_local_weather(meter, place, horizon, ReadingOptions.parse(reading), ConsoleProgress())


def aimed_at(
    meter: "Meter", settings: "Settings", asked: dict[str, str | None]
) -> tuple["Meter", "Settings", dict[str, str | None]]:
    """Check the period before the fit. Fit on the readings before it, and for its gap if there are enough of them."""
    from evoload.features.task import task_for
    from evoload.models.period import check_reach, date_of, local, period_of
    from evoload.site.delays import Deliveries, gap_note, with_serving_gap

    asked = asked | {"day": asked["day"] and str(date_of(asked["day"], meter.timezone))}  # the fit may pass midnight
    task = task_for(meter, settings.forecast)
    check_reach(meter, task, period := period_of(meter, task, **asked))
    if period.first < len(meter):
        meter = meter.head(period.first)
        say_notes([f"The readings from {local(meter.end, meter)} on are left out, as the forecast starts there."])
    aimed = settings.model_copy(update={"live": settings.live.model_copy(update=asked)})
    settings = with_serving_gap(aimed, meter, Deliveries())
    say(*filter(None, [gap_note(settings)]))
    return meter, settings, asked


def _serve(site: "LiveSite", weather: Path | None, from_now: bool, asked: dict[str, str | None]) -> "Served":
    served = site.forecast(from_now, None if weather is None else with_weather(site, weather), **asked)
    describe_model(served.source[1], served.version)
    served.table.attrs["notes"] = list(served.notes)
    if site.project.settings.publish.mqtt and not asked and weather is None:  # only the forecast that is the site's own
        from evoload.project.feeds import publish_forecast

        served.table.attrs["notes"] += publish_forecast(site.project, served)
    return served
