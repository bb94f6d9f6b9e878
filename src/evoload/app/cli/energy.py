"""`evoload budget`, `evoload expected` and `evoload score`, on a file or in a project."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from evoload.app.cli.fleet import holds_fleet, open_fleet
from evoload.app.cli.forecast import read_and_describe, refuse_without_file, site_without_file
from evoload.app.cli.options import FORECASTING, MODEL, READING, AsJson, MaybeFile, Weather, with_flags
from evoload.app.cli.output import print_json, refuse_to_overwrite, say, say_notes, write_and_say
from evoload.core.errors import SettingsError
from evoload.core.progress import ConsoleProgress
from evoload.core.wording import counted, listed, number

if TYPE_CHECKING:
    from evoload.core.config.settings import Settings
    from evoload.meter.meter import Meter

Page = Annotated[Path | None, typer.Option("--report", metavar="HTML", help="Also write a page with the charts.")]
_CALENDAR = {name: FORECASTING[name] for name in ("country", "closures", "exclude", "seed")}
_SCORING = {name: each for name, each in FORECASTING.items() if name != "horizon"} | {
    "gap": (str, "DURATION", "How old the latest reading was at each origin.  [default: 0h]")
}


@with_flags(forecasting=_CALENDAR, reading=READING)
def budget(
    context: typer.Context,
    forecasting: dict[str, Any],
    reading: dict[str, Any],
    file: MaybeFile = None,
    year: Annotated[int | None, typer.Option(help="A calendar year, in place of the next twelve whole months.")] = None,
    weather: Weather = None,
    report: Page = None,
    as_json: AsJson = False,
) -> None:
    """Forecast each month's energy and peak for a year.

    It takes about a year of readings, and two are better. Each month and the total have an 80% band, and the last two
    years beside them. Energy is in kWh, and peaks are in kW.

    Examples:

        evoload budget meter.csv --year 2027 --report budget.html
        evoload -C site budget --json
    """
    from evoload.analysis.energy.budget import budget_of
    from evoload.app.tables import json_rows
    from evoload.meter.text import to_csv

    refuse_to_overwrite([file, weather], [report])
    meter, settings = _readings(context, "budget", file, weather, {"forecast": forecasting, "data": reading})
    table = budget_of(meter, year, settings.forecast, ConsoleProgress())
    year_total = table.iloc[-1]
    say(
        f"The twelve months from {table['month'].iloc[0]}: {number(year_total['energy_kwh'])} kWh (80% band "
        f"{number(year_total['energy_q10'])} to {number(year_total['energy_q90'])}), with a peak of "
        f"{number(year_total['peak_kw'])} kW."
    )
    say_notes(table.attrs["notes"])
    if as_json:
        *months, total = json_rows(table, meter.timezone)
        print_json({"notes": table.attrs["notes"], "months": months, "total": total})
    else:
        print(to_csv(table, meter.timezone), end="")
    if report is not None:
        from evoload.analysis.energy.pages import budget_page

        write_and_say("Report", report, budget_page(meter, table))


@with_flags(forecasting=_CALENDAR, reading=READING)
def expected(
    context: typer.Context,
    forecasting: dict[str, Any],
    reading: dict[str, Any],
    file: MaybeFile = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN", help="FROM..TO to learn from.  [default: live.baseline, or the year before the period]"
        ),
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(metavar="SPAN", help="FROM..TO to judge, or the last `week` or whole `month`.  [default: month]"),
    ] = None,
    per: Annotated[Literal["period", "month", "day", "interval"], typer.Option(help="What a row covers.")] = "period",
    weather: Weather = None,
    report: Page = None,
    as_json: AsJson = False,
) -> None:
    """Set what a site used beside what it should have used.

    A model is fitted on the baseline and frozen. It predicts the period from its calendar and weather alone, so it
    shows waste, or what a retrofit has saved. Figures are in kWh; q10 to q90 is the 80% band of what was expected. A
    span is two dates on the site's clock, both included, or two times. In a fleet's folder, without --meter, it ranks
    all meters by their excess, in standard deviations of what is usual for each.

    Examples:

        evoload expected meter.csv --period 2024-01-01..2024-12-31 --per month
        evoload -C site expected --per day --report last_month.html
    """
    from evoload.analysis.energy.expected import compare, period_named, year_before
    from evoload.analysis.energy.pages import expected_page, fit_sentence, verdict_sentence
    from evoload.app.tables import json_rows
    from evoload.meter.text import to_csv

    refuse_to_overwrite([file, weather], [report])
    if file is None and "meter" not in reading and holds_fleet(context.obj):
        refuse_without_file(forecasting, reading)
        if weather is not None or per != "period":
            raise SettingsError("--weather and --per are for one meter. Name it with --meter NAME.")
        _rank(context.obj, baseline, period, report, as_json)
        return
    meter, settings = _readings(context, "expected", file, weather, {"forecast": forecasting, "data": reading})
    period = period_named(period, meter)
    baseline = baseline or settings.live.baseline or year_before(period, meter.timezone)
    found = compare(meter, baseline, period, settings.forecast)
    say(f"Baseline {baseline}, period {period}. {fit_sentence(found)}", verdict_sentence(found))
    say_notes(found.notes)
    table = found.table(per)
    if as_json:
        print_json({"baseline": baseline, "period": period, **table.attrs, "rows": json_rows(table, meter.timezone)})
    else:
        print(to_csv(table, meter.timezone), end="")
    if report is not None:
        write_and_say("Report", report, expected_page(meter, baseline, found, per))


def _rank(folder: Path, baseline: str | None, period: str | None, report: Path | None, as_json: bool) -> None:
    from evoload.analysis.energy.pages import ranking_page
    from evoload.app.tables import json_rows
    from evoload.meter.text import to_csv
    from evoload.project.fleet.ranking import rank_meters

    table = rank_meters(folder, open_fleet(folder).settings, baseline, period, ConsoleProgress())
    if table["excess_sd"].isna().all():
        raise SettingsError(f"No meter can be judged. {next(iter(table['message']), 'Run `evoload monitor` first.')}")
    over = table[table["actual_kwh"] > table["q90"]]
    if len(over):
        first = over.iloc[0]
        say(
            f"{counted(len(over), 'meter')} used more than the 80% band allows. The clearest is "
            f"{listed([first['meter']])}, with {number(first['difference_kwh'])} kWh more than expected."
        )
    else:
        say("No meter used more than the 80% band allows.")
    if as_json:
        print_json({"baseline": baseline, "period": period or "month", "rows": json_rows(table, "UTC")})
    else:
        print(to_csv(table), end="")
    if report is not None:
        write_and_say("Report", report, ranking_page(table))


@with_flags(forecasting=_SCORING, choice=MODEL, reading=READING)
def score(
    context: typer.Context,
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    forecasts: Annotated[
        Path,
        typer.Argument(metavar="FORECASTS", help="A table of timestamp and forecast, with any origin and quantiles."),
    ],
    file: Annotated[
        Path | None, typer.Option("--data", metavar="FILE", help="The readings, if not a project's.")
    ] = None,
    forecast_unit: Annotated[
        str | None, typer.Option(metavar="UNIT", help="That of the forecasts, where it is not kW or in their heading.")
    ] = None,
    weather: Weather = None,
    as_json: AsJson = False,
) -> None:
    """Score a vendor's or an operator's forecasts beside evoload's.

    evoload is fitted on the readings before the first of them. It and the naive baselines then forecast the same
    timestamps from the same origins. Errors are in kW, and each p-value is of the difference from their forecasts.

    Examples:

        evoload score vendor.csv --data meter.csv --timezone Europe/London
        evoload -C site score vendor.csv --gap 16h --json
    """
    from evoload.analysis.scoring import score_forecasts
    from evoload.app.tables import json_rows
    from evoload.core.config.settings import ForecastSettings
    from evoload.meter.other_forecasts import read_forecasts

    gap = ForecastSettings.parse({"gap": forecasting.pop("gap", "0h")}).gap
    if gap == "auto":
        raise SettingsError("--gap must be a duration here, such as 16h.")
    meter, settings = _readings(context, "score", file, weather, {"forecast": forecasting, "data": reading} | choice)
    settings = settings.model_copy(update={"forecast": settings.forecast.model_copy(update={"gap": gap})})
    found = score_forecasts(*read_forecasts(forecasts, meter, forecast_unit), meter, settings, ConsoleProgress())
    say_notes(found.notes)
    if as_json:
        scores = {row.pop("model"): row for row in json_rows(found.scores, meter.timezone)}
        by_lead = found.by_lead.astype(object).where(found.by_lead.notna(), None).to_dict("records")
        print_json(found.facts | {"verdict": found.verdict, "notes": found.notes, "scores": scores, "by_lead": by_lead})
        return
    by_lead = found.by_lead.pivot(index="lead_hours", columns="model", values="rmse")[found.scores["model"]]
    tables = (
        each.to_string(index=False, na_rep="", float_format=number) for each in (found.scores, by_lead.reset_index())
    )
    print("{pairs:,} forecasts from {origins:,} origins, {first} to {last}.\n".format(**found.facts))
    print(next(tables), "RMSE by lead:", next(tables), found.verdict, sep="\n\n")


def _readings(
    context: typer.Context, command: str, file: Path | None, weather: Path | None, blocks: dict[str, Any]
) -> tuple["Meter", "Settings"]:
    """A file's, with the flags as settings; or the project's. `blocks` are the flags, laid out as in params.yaml."""
    from evoload.core.config.settings import Settings
    from evoload.features.calendar import describe_calendar

    if file is not None:
        settings, meter = Settings.parse(blocks), read_and_describe(file, weather, blocks["data"])
        say(describe_calendar(settings.forecast.country, meter.timezone))
        return meter, settings
    site = site_without_file(context, command, blocks.pop("data"), blocks.pop("forecast"), blocks)
    meter, trouble = site.readings() if weather is None else (site.with_weather(weather), None)
    say_notes(filter(None, [trouble]))
    if command != "score" and site.is_total:
        say_notes(["A total is modelled on its own summed load, so its meters' figures need not add up to it."])
    return meter, site.settings()
