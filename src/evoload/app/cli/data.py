"""`evoload inspect`, and what other commands say of the file that they have read."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from evoload.app.cli.options import READING, AsJson, File, Weather, with_flags
from evoload.app.cli.output import print_json, refuse_to_overwrite, say, say_notes
from evoload.core.durations import format_duration
from evoload.core.files import write_text

if TYPE_CHECKING:
    from evoload.meter.meter import Meter
    from evoload.meter.reading.context import Context

_MOST_LISTED = 10
_SOURCES = {"file": "the file says so", "user": "as you said", "guess": "GUESSED"}


def describe_reading(meter: "Meter") -> None:
    """Tell the user what was read and decided, before any long work starts."""
    from evoload.meter.quality import summarise_flags

    start, end = (f"{stamp.tz_convert(meter.timezone):%Y-%m-%d %H:%M}" for stamp in (meter.start, meter.end))
    say(f"Read {meter.load.count():,} readings of {format_duration(meter.step)}, {start} to {end} ({meter.timezone}).")
    say_notes(meter.notes)
    say(*(f"  flagged: {finding.describe()}" for finding in summarise_flags(meter)))


@with_flags(reading=READING)
def inspect(
    file: File,
    reading: dict[str, Any],
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the series as timestamp,load_kw.")] = None,
    weather: Weather = None,
) -> None:
    """Show how a meter file is read.

    It reads CSV, Excel, Parquet, Green Button XML and NEM12, zipped or not. Check the energy against a bill. Where
    the file leaves something open, such as its unit, it shows what it can, asks, and exits with status 2. The flags
    that answer work with the other commands too.

    Examples:

        evoload inspect meter.csv
        evoload inspect meter.csv --timezone Europe/Berlin --unit kWh --stamp end
    """
    from evoload.core.config.reading import ReadingOptions
    from evoload.meter.layers import INPUTS_AHEAD, split_inputs
    from evoload.meter.reader import read_despite_questions
    from evoload.meter.reading.context import Context
    from evoload.meter.reading.questions import OpenQuestionsError
    from evoload.meter.text import to_csv
    from evoload.meter.withdrawals import without_withdrawn

    refuse_to_overwrite([file, weather], [out])
    context = Context(ReadingOptions.parse(reading))
    meter = split_inputs(read_despite_questions(file, weather, context, INPUTS_AHEAD), context.options.sensors)
    meter = without_withdrawn(meter, context.options)
    if out is not None and not context.questions:
        write_text(out, to_csv(meter.load.reset_index(), meter.timezone, readings=["load_kw"]))
    _show(meter, context, as_json)
    if context.questions:
        raise OpenQuestionsError.of(context.questions)


def _show(meter: "Meter", context: "Context", as_json: bool) -> None:
    from evoload.meter.quality import summarise_flags
    from evoload.models.period import local

    findings, load = summarise_flags(meter), meter.load
    is_sized = all(each.name != "unit" for each in context.questions)
    suspect = [
        {"start": local(start, meter), "end": local(end, meter), "reason": reason}
        for start, end, reason in meter.suspect.itertuples(index=False)
    ]
    facts = {
        "step_seconds": round(meter.step.total_seconds()),
        "start": local(meter.start, meter),
        "end": local(meter.end, meter),
        "timezone": meter.timezone,
        "readings": int(load.count()),
        "missing": int(load.isna().sum()),
        "energy_kwh": float(f"{meter.energy_kwh:.12g}") if is_sized else None,
        "known_ahead": list(meter.known_ahead.columns),
        "sensors": list(meter.sensors.columns),
        "decisions": {topic: asdict(each) for topic, each in context.decisions.items()},
        "suspect": suspect,
        "rows": dict(context.rows),
        "questions": [{"name": each.name, "file": each.file, "text": each.text} for each in context.questions],
    }
    if as_json:
        flagged = [f"Flagged: {finding.describe()}." for finding in findings]
        print_json(facts | {"quality": [asdict(finding) for finding in findings], "notes": [*meter.notes, *flagged]})
        return
    if context.questions:
        print("This is how it would be read on guesses. No command uses it until the questions below are answered.")
    print(f"Readings:  {facts['readings']:,} of {format_duration(meter.step)}, {facts['missing']:,} missing")
    print(f"Period:    {facts['start']} to {facts['end']} ({meter.timezone})")
    supposing = "" if is_sized else f", if the values are in {context.decisions['unit'].value}"
    print(f"Load:      mean {load.mean():,.3f} kW, from {load.min():,.3f} to {load.max():,.3f}{supposing}")
    print(f"Energy:    {meter.energy_kwh:,.3f} kWh{supposing}")
    for topic, each in sorted(context.decisions.items()):
        print(f"{topic.capitalize() + ':':<11}{each.value} ({_SOURCES[each.source]}; {each.flag} changes it)")
    left_out = (f"; {count:,} left out as {reason}" for reason, count in context.rows.items() if reason != "read")
    print(f"Rows:      {context.rows['read']:,} read{''.join(left_out)}")
    accepted = [f"{each.name}: {each.file}" for each in context.accepted]
    flagged = [each.describe() for each in findings]
    latest = [f"{each['start']}..{each['end']}  {each['reason']}" for each in suspect[-_MOST_LISTED:]]
    if len(suspect) > _MOST_LISTED:
        latest.insert(0, f"These are the last {_MOST_LISTED} of {len(suspect):,}; --json lists all.")
    sections = {"Flagged": flagged, "Set aside": latest, "Notes": meter.notes, "Accepted checks": accepted}
    for title, lines in sections.items():
        if lines:
            print(f"{title}:", *lines, sep="\n  ")
    sys.stdout.flush()  # so that the questions come last, where both streams go to one place
