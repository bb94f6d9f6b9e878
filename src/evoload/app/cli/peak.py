"""`evoload peak`, from a file or in a project."""

import json
from typing import Annotated, Any, Literal

import typer

from evoload.app.cli.forecast import (
    aimed_at,
    describe_model,
    fit_to_serve,
    live_site,
    read_and_describe,
    refuse_without_file,
    with_weather,
)
from evoload.app.cli.options import (
    FORECASTING,
    MODEL,
    READING,
    AsJson,
    Day,
    MaybeFile,
    Start,
    Weather,
    asked_period,
    with_flags,
)
from evoload.app.cli.output import say_notes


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
    from evoload.core.config.settings import Settings
    from evoload.meter.text import to_csv
    from evoload.models.peaks import check_peak_request, peak_rows

    asked = asked_period(day, start)
    check_peak_request(limit, per)
    if file is None:
        refuse_without_file(forecasting, choice, reading)
        site = live_site(context, "peak")
        meter = site.meter() if weather is None else with_weather(site, weather)
        champion = site.champion()
        describe_model(model := champion.model, champion.version)
        limit = site.settings().live.peak_limit if limit is None else limit
        table = site.peak(limit, per, meter=meter, start=start, day=day)
    else:
        settings, meter = Settings.parse({"forecast": forecasting} | choice), read_and_describe(file, weather, reading)
        if asked:
            meter, settings, asked = aimed_at(meter, settings, asked)
        meter, model = fit_to_serve(meter, settings)
        table = model.peak(meter, limit, per, asked.get("start"), asked.get("day"))
    say_notes(notes := [*model.notes, *table.attrs["notes"]])
    if as_json:
        print(json.dumps({"limit_kw": limit, "notes": notes, "peaks": peak_rows(table, meter.timezone)}))
    else:
        print(to_csv(table, meter.timezone), end="")
