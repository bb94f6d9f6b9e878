"""`evoload split`: divide a net load into its parts, and forecast the solar output in it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from evoload.app.cli.options import READING, AsJson, File, Weather, with_flags
from evoload.app.cli.output import print_json, refuse_to_overwrite, refuse_unwritable, say, say_notes, write_and_say
from evoload.core.durations import format_duration
from evoload.core.progress import ConsoleProgress

if TYPE_CHECKING:
    import pandas as pd

    from evoload.analysis.netload.model import Splitter
    from evoload.meter.meter import Meter

app = typer.Typer(no_args_is_help=True, help="Divide a net load into solar and other parts.")

Folder = Annotated[Path, typer.Argument(metavar="MODEL", help="The folder that `split fit` wrote.")]
Net = Annotated[str | None, typer.Option(metavar="COLUMN", help="The net load, if the file has several columns.")]
Out = Annotated[Path | None, typer.Option(metavar="CSV", help="Write the table here, and not to standard output.")]
Scale = Annotated[
    float | None, typer.Option(metavar="X", help="This site's size over the fitted one's.  [default: measured]")
]
Latitude = Annotated[
    float | None, typer.Option(metavar="DEGREES", help="Negative in the south.  [default: from the solar readings]")
]


@app.command()
@with_flags(reading={name: flag for name, flag in READING.items() if name != "sensors"})
def fit(
    file: File,
    net: Annotated[str, typer.Option(metavar="COLUMN", help="The net load, or a difference such as 'load - pv'.")],
    parts: Annotated[str, typer.Option(metavar="A,B", help="The sub-meters' columns.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="A folder for the model.")],
    reading: dict[str, Any],
    part_unit: Annotated[str | None, typer.Option(metavar="UNIT", help="The parts' unit, if not the net's.")] = None,
    horizon: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Also learn to forecast solar output this far, such as 6h.")
    ] = None,
    weather: Weather = None,
    latitude: Latitude = None,
    preset: Annotated[Literal["quick", "standard", "thorough"], typer.Option(help="How long to train.")] = "quick",
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**30, help="For every random choice.")] = 0,
    workers: Annotated[int, typer.Option(metavar="N", min=1, max=64, help="Processes that fit.")] = 2,
    as_json: AsJson = False,
) -> None:
    """Learn the parts of a net load from sub-meters.

    FILE has a column for the net load and one for each part. The model is scored on readings that it has not seen.

    Examples:

        evoload split fit home.csv --net net_kw --parts pv_kw,car_kw --out model
    """
    from evoload.analysis.netload.fitting import fit_split
    from evoload.analysis.netload.reading import read_submeters
    from evoload.models.storage import refuse_other_folder

    refuse_other_folder(out)
    refuse_unwritable(out)
    data = read_submeters(file, net, parts, part_unit=part_unit, weather=weather, **reading)
    _say_read(data.meter, weather=horizon is not None)
    model = fit_split(
        data, horizon=horizon, preset=preset, latitude=latitude, seed=seed, workers=workers, progress=True
    )
    model.save(out)
    known = model.manifest
    say_notes(known.notes)
    if as_json:
        print_json(known.model_dump(mode="json", include={"parts", "rest", "sun", "held_out", "scores", "notes"}))
    else:
        _print_fit(model)
    say(f"Model: {out}")


@app.command()
@with_flags(reading=READING)
def apply(
    model: Folder,
    file: File,
    reading: dict[str, Any],
    out: Out = None,
    net: Net = None,
    scale: Scale = None,
    latitude: Latitude = None,
) -> None:
    """Estimate the parts from the net load alone.

    Examples:

        evoload split apply model net.csv --out parts.csv
    """

    refuse_to_overwrite([file, *model.glob("*")], [out])
    splitter = _open(model, latitude)
    meter = splitter.read(file, **reading | ({"column": net} if net else {}))
    _say_read(meter, weather=False)
    _write(splitter.apply(meter, scale, ConsoleProgress()), meter, out)
    say(f"In kW: {_equation(splitter)}.")


@app.command()
@with_flags(reading=READING)
def forecast(
    model: Folder,
    file: File,
    reading: dict[str, Any],
    out: Out = None,
    net: Net = None,
    weather: Weather = None,
    scale: Scale = None,
    latitude: Latitude = None,
) -> None:
    """Forecast solar output from the net load and the weather.

    The model must have been fitted with --horizon.

    Examples:

        evoload split forecast model net.csv --weather weather.csv --out solar.csv
    """
    refuse_to_overwrite([file, weather, *model.glob("*")], [out])
    splitter = _open(model, latitude)
    meter = splitter.read(file, weather=weather, **reading | ({"column": net} if net else {}))
    _say_read(meter, weather=True)
    _write(splitter.forecast(meter, scale), meter, out)


def _open(folder: Path, latitude: float | None) -> "Splitter":
    from evoload.analysis.netload.model import load_split

    splitter = load_split(folder)
    return splitter if latitude is None else splitter.at_latitude(latitude)


def _say_read(meter: "Meter", weather: bool) -> None:

    first, last = meter.load.index[[0, -1]].tz_convert(meter.timezone)
    say(f"Read {meter.name}: {len(meter):,} steps of {format_duration(meter.step)}, {first.date()} to {last.date()}")
    say_notes(note for note in meter.notes if weather or " is an input known " not in note)


def _write(table: "pd.DataFrame", meter: "Meter", out: Path | None) -> None:
    from evoload.meter.text import to_csv

    say_notes(table.attrs.pop("notes"))
    if out is None:
        print(to_csv(table, meter.timezone), end="")
    else:
        write_and_say("Table", out, to_csv(table, meter.timezone))


def _equation(model: "Splitter") -> str:
    return " ".join(["net load = remainder", *(f"{'+' if p.sign > 0 else '-'} {p.name}" for p in model.parts)])


def _print_fit(model: "Splitter") -> None:
    known, scores = model.manifest, model.scores
    print(*(part.describe() for part in model.parts), f"In kW: {_equation(model)}.", sep="\n")
    if known.sun:
        print(f"Nights are those of latitude {known.sun.latitude:g}; --latitude changes that.")
    if known.held_out is None or scores.empty:
        return
    print(f"\nRMSE in kW from {known.held_out[0][:10]} to {known.held_out[1][:10]}, of a fit on the readings before:")
    table = scores.pivot_table("rmse", ["task", "part"], "model", sort=False).rename_axis(columns=None)
    print(table.reset_index().to_string(index=False, float_format="{:.4f}".format, na_rep=""))
    for (task, part), row in table.iterrows():
        if row["evoload"] > row.min():
            print(f"For {part} ({task}), {row.idxmin()} did better than the model.")
    if known.ahead:
        print("Looking ahead, persistence and yesterday read the solar meter, which the model does not.")
    if known.ahead and known.ahead.weather:
        print("Observed weather stands in for a weather forecast, which flatters the scores ahead.")
