"""`evoload whatif`, on a file or in a project."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evoload.app.cli.forecast import describe_model, fit_and_describe, read_and_describe, site_without_file
from evoload.app.cli.options import FORECASTING, MODEL, READING, AsJson, MaybeFile, Weather, with_flags
from evoload.app.cli.output import print_json, refuse_to_overwrite, say_notes, write_and_say
from evoload.core.errors import SettingsError

_SET = (
    "NAME=30 holds an input at a value (NAME=-5 at minus five); NAME+=5, NAME=+5 and NAME-=5 move it; "
    "closed=2024-08-15 closes the site. A temperature is on the file's scale, unless C or F follows it. Repeatable."
)


@with_flags(forecasting=FORECASTING, choice=MODEL, reading=READING)
def whatif(
    context: typer.Context,
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    settings: Annotated[list[str], typer.Option("--set", metavar="NAME=VALUE", help=_SET)],
    file: MaybeFile = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Start here, not at the last reading.")] = None,
    model_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="Ask this saved model.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write both forecasts here.")] = None,
    as_json: AsJson = False,
    weather: Weather = None,
) -> None:
    """Forecast under other weather, settings or closures.

    It sets the changed forecast beside the usual one. With FILE, it fits a model first; without, it asks the project's
    champion, unless --horizon is given. Over a week, a setting holds for the whole season, in each past year's weather.
    NAME is a column of the weather file, or one of --known-ahead or --sensors.

    Examples:

        evoload -C site whatif --set temperature+=5
        evoload -C site whatif --set closed=2024-08-15 --at 2024-08-15
        evoload -C site whatif --set temperature+=2 --horizon 90d
        evoload whatif meter.csv --known-ahead setpoint --set setpoint=24
    """
    from evoload.analysis.whatif.questions import check_question, what_if
    from evoload.core.config.settings import Settings
    from evoload.features.task import task_for
    from evoload.meter.text import to_csv
    from evoload.models.model import load

    refuse_to_overwrite([file, weather], [out])
    if model_dir is not None and (forecasting or choice):
        flags = ", ".join(f"--{name}" for name in (*forecasting, *choice))
        raise SettingsError(f"{flags} is for fitting a model, and --model-dir gives one. Leave out either.")
    model, version, troubles = None if model_dir is None else load(model_dir), None, []
    if file is None:
        horizon = forecasting.pop("horizon", None)
        site = site_without_file(context, "whatif", reading, forecasting, choice)
        meter, unreadable = site.readings() if weather is None else (site.with_weather(weather), None)
        troubles += [unreadable, site.staleness(meter) if at is None else None]
        if horizon is not None:
            own = site.settings().forecast.model_dump(include={"country", "closures", "exclude", "seed"})
            fitting = Settings.parse({"forecast": own | {"horizon": horizon}})
        elif model is None:
            champion = site.champion()
            model, version = champion.model, champion.version
            troubles.append(champion.trouble)
    else:
        fitting = Settings.parse({"forecast": forecasting} | choice)
        meter = read_and_describe(file, weather, reading)
    if model is None:
        check_question(meter, task_for(meter, fitting.forecast), settings, at)
        model = fit_and_describe(meter, fitting)
    else:
        describe_model(model, version)
    answer = what_if(model, meter, *settings, at=at)
    notes = [*answer.notes, *filter(None, troubles)]
    say_notes(notes)
    if out is not None:
        write_and_say("Both forecasts", out, to_csv(answer.table, answer.timezone))
    if as_json:
        print_json({"version": version} | answer.to_dict() | {"notes": notes})
    else:
        print(answer)
