"""`evoload replay`: what the live loop would have done with a meter's history."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.app.cli.data import describe_reading
from evoload.app.cli.options import FORECASTING, MODEL, READING, AsJson, File, Weather, with_flags
from evoload.app.cli.output import print_json, say_notes
from evoload.core.errors import SettingsError
from evoload.core.progress import ConsoleProgress

if TYPE_CHECKING:
    from evoload.site.replay import Replay


@with_flags(forecasting=FORECASTING, choice=MODEL, reading=READING)
def replay(
    forecasting: dict[str, Any],
    choice: dict[str, Any],
    reading: dict[str, Any],
    file: File,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help="Fit on the readings before this time.")],
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Stop here, not at the last reading.")] = None,
    params: Annotated[Path | None, typer.Option(metavar="YAML", help="Take the settings from a params.yaml.")] = None,
    weather: Weather = None,
    as_json: AsJson = False,
) -> None:
    """Play history, to see how often retraining would have paid.

    It fits a model on the readings before --from, and feeds it the rest as if live, three times: retraining never,
    weekly, and on drift. Each week played costs a retrain, so start with a month or two.

    Examples:

        evoload replay meter.csv --from 2024-01-01 --until 2024-03-01
    """
    from evoload.core.config.learners import allow_learners
    from evoload.core.config.settings import Settings, load_settings
    from evoload.features.task import task_for
    from evoload.meter.grid import to_utc
    from evoload.meter.reader import read_meter
    from evoload.models.fallback import without_missing_inputs
    from evoload.site import replay as replaying

    values = load_settings(params).model_dump(exclude_unset=True) if params else {}
    flags = {"forecast": forecasting, "data": reading}
    settings = Settings.parse(values | {key: values.get(key, {}) | given for key, given in flags.items()} | choice)
    if params:
        allow_learners(settings.train.learners, None, params.parent)
    if settings.live.start or settings.live.day not in (None, "today", "tomorrow"):
        raise SettingsError("A replay plays many days, and `live` names one. Remove live.start or live.day from it.")
    meter = read_meter(file, weather=weather, **settings.data.model_dump(exclude_unset=True))
    describe_reading(meter)
    if settings.sources.weather is None:  # otherwise the site has weather forecasts, though the file may not
        meter, notes = without_missing_inputs(meter, task_for(meter, settings.forecast))
        say_notes(notes)
    elif meter.known_ahead.empty:
        raise SettingsError("A replay does not pull `sources.weather`. Give that weather with --weather FILE.")
    if until is not None:
        if to_utc(until, meter.timezone) <= max(to_utc(start, meter.timezone), meter.start):
            raise SettingsError(
                f"--until {until} leaves nothing to play. Give a time after --from, within the readings."
            )
        meter = meter.until(until)
    result = replaying.replay(meter, start, settings, ConsoleProgress())
    say_notes(result.notes)
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print("\n".join(_lines(result, meter.timezone)))


def _lines(result: "Replay", timezone: str) -> list[str]:
    from zoneinfo import ZoneInfo

    outcomes = {"never": result.never, "weekly": result.weekly, "drift": result.drift}
    lines = [f"{'':<16}{'RMSE, kW':>10}{'retrains':>10}{'promotions':>12}{'alarms':>8}"]
    for policy, each in outcomes.items():
        alarms = each.alarms if policy == "drift" else "-"
        lines.append(f"{policy:<16}{each.rmse:>10.5g}{each.retrains:>10}{each.promotions:>12}{alarms:>8}")
    lines += [f"{name:<16}{value:>10.5g}" for name, value in result.baselines.items()]
    for policy, each in outcomes.items():
        lines += ["", f"Retrains, {policy}:"] if each.decisions else []
        for attempt in each.decisions:
            why = f"{attempt.trigger} " if policy == "drift" else ""
            lines.append(f"  {attempt.at.astimezone(ZoneInfo(timezone)):%Y-%m-%d}  {why}{attempt.reason}")
    return lines
