"""`evoload forecast` and `evoload peak`: views of one forecast, from a file or in a project."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from evoload.app.cli.data import describe_reading
from evoload.app.cli.fleet import holds_fleet
from evoload.app.cli.options import (
    FORECASTING,
    MODEL,
    READING,
    SCHEDULER,
    AsJson,
    Day,
    Location,
    MaybeFile,
    Start,
    Weather,
    asked_period,
    flag,
    with_flags,
)
from evoload.app.cli.output import print_json, refuse_to_overwrite, say, say_notes, write_and_say
from evoload.app.cli.pipeline import live_site
from evoload.core.durations import parse_duration
from evoload.core.errors import ProjectError, SettingsError
from evoload.core.progress import ConsoleProgress

if TYPE_CHECKING:
    from evoload.core.config.settings import Settings
    from evoload.meter.meter import Meter
    from evoload.models.forecast import Forecast
    from evoload.models.model import Model
    from evoload.project.live import LiveSite

Period = dict[str, str | None]
"""The `day` or the `start` that the user asked for, if any."""
_PATHS = "Give N equally likely paths of the load, up to 10,000, in place of the table."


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
        bool,
        typer.Option(
            "--from-now", metavar="", help="In a project whose readings have stopped, forecast from the present."
        ),
    ] = False,
    day: Day = None,
    start: Start = None,
    location: Location = None,
    quantiles: Annotated[
        str | None,
        typer.Option(metavar="LEVELS", help="These levels in place of the usual four, such as 0.01,0.5,0.975."),
    ] = None,
    paths: Annotated[int | None, typer.Option(metavar="N", min=1, max=10_000, help=_PATHS)] = None,
    as_json: AsJson = False,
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
        evoload -C site forecast --paths 500 --out paths.csv
    """
    from evoload.app.tables import json_rows
    from evoload.evaluation.quantiles import checked_levels
    from evoload.meter.text import to_csv

    refuse_to_overwrite([file, weather], [out, report])
    period = asked_period(day, start)
    checked_levels(quantiles)
    if from_now and file is not None:
        raise SettingsError("--from-now is for a project. For a FILE, say when to start with --day or --start.")
    if from_now and period:
        raise SettingsError("--from-now and --day or --start both say when the forecast starts. Give only one.")
    if paths and quantiles is not None:
        raise SettingsError("--paths gives paths in place of the table, whose levels --quantiles sets. Give only one.")
    if file is not None:
        outlook = _from_file(file, weather, period, {"forecast": forecasting, "data": reading} | choice, location)
    else:
        flags = forecasting, choice, {} if location is None else {"location": location}
        outlook = _from_project(
            site_without_file(context, "forecast", reading, *flags), weather, period, from_now, issue=True
        )
    say_notes(outlook.notes)

    made = outlook.forecast
    table = made.paths(paths).reset_index() if paths else made.table(quantiles)
    if as_json:
        rows = {"paths" if paths else "forecast": json_rows(table, made.timezone)}
        text = json.dumps({"version": made.version, "model": made.label, "notes": outlook.notes} | rows) + "\n"
    else:
        text = to_csv(table, made.timezone)
    if out is None:
        print(text, end="")
    else:
        write_and_say("Forecast", out, text)
    if report is not None:
        write_and_say("Report", report, outlook.page(made))


@with_flags(forecasting=FORECASTING, choice=MODEL, reading=READING)
def peak(
    context: typer.Context,
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    file: MaybeFile = None,
    limit: Annotated[
        float | None, typer.Option(metavar="KW", help="Give the probability of passing this load.")
    ] = None,
    per: Annotated[Literal["day", "month", "horizon"], typer.Option(help="What a row covers.")] = "day",
    weather: Weather = None,
    day: Day = None,
    start: Start = None,
    as_json: AsJson = False,
) -> None:
    """Forecast each day's highest load and its energy.

    The highest reading is mostly above the top of the forecast's curve, as no curve knows which interval will stand
    out. A row has its median and 80% band in kW, its likeliest time, and the same band for the energy in kWh. With
    FILE, it fits a model. In a project it uses the champion, and the limit is live.peak_limit unless you give one.

    Examples:

        evoload peak meter.csv --timezone Europe/London --limit 250
        evoload -C site peak --day tomorrow --json
    """
    from evoload.app.tables import json_rows
    from evoload.meter.text import to_csv
    from evoload.models.peaks import check_peak_request

    period = asked_period(day, start)
    check_peak_request(limit, per)
    if file is not None:
        outlook = _from_file(file, weather, period, {"forecast": forecasting, "data": reading} | choice)
    else:
        site = site_without_file(context, "peak", reading, forecasting, choice)
        outlook = _from_project(site, weather, period)
        limit = site.settings().live.peak_limit if limit is None else limit
    say_notes(outlook.notes)

    table, zone = outlook.forecast.peak(limit, per), outlook.forecast.timezone
    if as_json:
        print_json({"limit_kw": limit, "notes": outlook.notes, "peaks": json_rows(table, zone)})
    else:
        print(to_csv(table, zone), end="")


@dataclass(frozen=True)
class _Outlook:
    """The forecast that a command shows a view of, whether it comes from a file or a project."""

    forecast: "Forecast"
    model: "Model"
    page: Callable[["Forecast"], str]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([*self.model.notes, *self.forecast.notes]))


def _from_project(
    site: "LiveSite", weather: Path | None, period: Period, from_now: bool = False, issue: bool = False
) -> _Outlook:
    """The champion's forecast. To `issue` it is to record it in the ledger, and publish it if it is the site's own."""
    meter = None if weather is None else site.with_weather(weather)
    served = (site.forecast if issue else site.predict)(from_now, meter, **period)
    made, model = served.forecast, served.source[1]
    if issue and site.settings().publish.mqtt and not period and weather is None and site.project.meter is None:
        from evoload.project.feeds import publish_forecast

        made = replace(made, notes=(*made.notes, *publish_forecast(site.project, served)))
    describe_model(model, made.version)

    def page(shown: "Forecast") -> str:
        from evoload.app.server.dashboard import champion_report

        return champion_report(site.project, served).render(shown, verdict=site.status(served).verdict)

    return _Outlook(made, model, page)


def _from_file(
    file: Path, weather: Path | None, period: Period, blocks: dict[str, Any], location: str | None = None
) -> _Outlook:
    """Fit a model for this one forecast. `blocks` are the flags, laid out as in params.yaml."""
    from evoload.core.config.feeds import at_location
    from evoload.core.config.settings import Settings
    from evoload.features.task import task_for
    from evoload.models.fallback import without_missing_inputs

    settings = Settings.parse(blocks)
    if settings.scheduler and settings.model.is_named:
        raise SettingsError(f"--scheduler is for the search, and {settings.model.name} has none. Leave one out.")
    place = None if location is None else at_location(location)
    meter = read_and_describe(file, weather, blocks["data"])
    if period:
        meter, settings, period = _for_period(meter, settings, period)
    weather_notes: list[str] = []
    if place is not None:
        from evoload.feeds.location import with_local_weather

        horizon = parse_duration(settings.forecast.horizon)
        meter, weather_notes = with_local_weather(meter, place, horizon, settings.data, ConsoleProgress())

    # The fit may use only the inputs that the forecast will have, or its scores would flatter it.
    usable, input_notes = without_missing_inputs(meter, task_for(meter, settings.forecast))
    model = fit_and_describe(usable, settings)
    meter = replace(meter, sensors=usable.sensors)
    made = model.predict(meter, start=period.get("start"), day=period.get("day"))

    def page(shown: "Forecast") -> str:
        from evoload.report.page import Report

        return Report(meter, model, [model.search] if model.search else [], settings=settings).render(shown)

    return _Outlook(replace(made, notes=(*input_notes, *made.notes, *weather_notes)), model, page)


def _for_period(meter: "Meter", settings: "Settings", period: Period) -> tuple["Meter", "Settings", Period]:
    """Check the period before the fit. Fit on the readings before it, and for its gap if there are enough of them."""
    from evoload.features.task import task_for
    from evoload.models.period import check_reach, date_of, local, period_of
    from evoload.site.delays import Deliveries, gap_note, with_serving_gap

    if period["day"]:  # `tomorrow` becomes a date now, as the fit may last past midnight
        period = period | {"day": str(date_of(period["day"], meter.timezone))}
    task = task_for(meter, settings.forecast)
    intervals = period_of(meter, task, **period)
    check_reach(meter, task, intervals)
    if intervals.first < len(meter):
        meter = meter.head(intervals.first)
        say_notes([f"The readings from {local(meter.end, meter)} on are left out, as the forecast starts there."])
    settings = settings.model_copy(update={"live": settings.live.model_copy(update=period)})
    settings = with_serving_gap(settings, meter, Deliveries())
    if note := gap_note(settings):
        say(note)
    return meter, settings, period


def read_and_describe(file: Path, weather: Path | None, reading: dict[str, Any]) -> "Meter":
    from evoload.meter.gate import check_first_readings
    from evoload.meter.reader import read_meter

    meter = read_meter(file, weather=weather, **reading)
    check_first_readings(meter, datetime.now(UTC))
    describe_reading(meter)
    return meter


def fit_and_describe(meter: "Meter", settings: "Settings") -> "Model":
    from evoload.core.config.unused import refuse_unused
    from evoload.features.calendar import describe_calendar
    from evoload.report.summary import against_best_baseline
    from evoload.training.fitting import fit_model

    refuse_unused(settings)
    say(describe_calendar(settings.forecast.country, meter.timezone))
    model = fit_model(meter, settings, ConsoleProgress())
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


def site_without_file(
    context: typer.Context, command: str, reading: dict[str, Any], *flags: dict[str, Any]
) -> "LiveSite":
    """The project; or in a fleet's folder, what --meter names, and by default the total. Other flags are refused."""
    from evoload.fleet.tree import TOP

    meter = reading.pop("meter", TOP) if holds_fleet(context.obj) else None
    refuse_without_file(*flags, reading)
    try:
        return live_site(context, meter, unwatched=command == "forecast")
    except ProjectError as error:
        if meter is not None:
            raise
        raise ProjectError(f"{error} To forecast without one, give a file: `evoload {command} FILE`.") from None
