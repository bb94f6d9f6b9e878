"""`evoload study`: rerun a paper, on its data or on yours."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from evoload.app.cli.options import READING, Weather, with_flags
from evoload.app.cli.output import refuse_to_overwrite, say
from evoload.core.errors import SettingsError
from evoload.core.progress import ConsoleProgress
from evoload.core.wording import names_in

if TYPE_CHECKING:
    from evoload.analysis.studies.runner import Run

StudyPreset = Literal["quick", "standard", "thorough", "paper"]


@with_flags(reading=READING)
def study(
    reading: dict[str, Any],
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="One of --list, or your own YAML file.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="A meter file, or a folder.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For results.csv, report.html and a cache.")] = None,
    preset: Annotated[
        StudyPreset, typer.Option(help="How much work to do; paper is the published settings.")
    ] = "quick",
    task: Annotated[str | None, typer.Option(metavar="A,B", help="Only these tasks, such as 30min.")] = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Only these rows, and the baselines.")] = None,
    parts: Annotated[str | None, typer.Option(metavar="A,B", help="For prosumer: the sub-meters' columns.")] = None,
    weather: Weather = None,
    country: Annotated[str | None, typer.Option(metavar="CODE", help="Whose holidays apply, or 'none'.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="For every random choice.")] = 0,
    workers: Annotated[int, typer.Option(metavar="N", min=1, max=64, help="Processes that fit.")] = 2,
    estimate: Annotated[
        bool, typer.Option("--estimate", metavar="", help="Only measure how long it would take.")
    ] = False,
    show: Annotated[bool, typer.Option("--list", metavar="", help="List the studies.")] = False,
) -> None:
    """Rerun a paper's experiment, on its data or on yours.

    The paper's models are scored beside evoload and the simple baselines. If it is stopped, the same command resumes
    it.

    Examples:

        evoload study --list
        evoload study ga-lstm --data meter.csv --estimate
        evoload study ga-lstm --data meter.csv --out results
    """
    from evoload.analysis.studies.catalogue import load_study, study_names

    if show:
        for each in study_names():
            found = load_study(each)
            print(f"{each:<12} {found.title}. {found.paper} Tasks: {', '.join(task.title for task in found.tasks)}.")
        return
    if name is None or data is None or (out is None and not estimate):
        raise SettingsError("Write `evoload study NAME --data FILE --out DIR`. `evoload study --list` has the names.")
    chosen = load_study(name)

    from evoload.analysis.studies.runner import PAGE, RESULTS, Run
    from evoload.analysis.studies.sources import StudySource

    out = out or Path()
    refuse_to_overwrite([data, weather], [] if estimate else [out / RESULTS, out / PAGE])
    source = StudySource(data, reading, country, weather, parts)
    run = Run(chosen, source, out, preset, seed, names_in(task), names_in(models), workers, ConsoleProgress(), say)
    if estimate or preset == "paper":
        _estimate(run, estimate)
    if not estimate:
        _run(run)
        say(f"Results: {out / RESULTS}", f"Report: {out / PAGE}")


def _estimate(run: "Run", alone: bool) -> None:
    from evoload.analysis.studies.estimate import estimate, rough_duration

    table = estimate(run)
    line = "{:<12}{:<22}{:>6}  {}".format
    lines = [line("task", "model", "fits", "time")]
    lines += [line(row.task, row.model, row.fits, rough_duration(row.seconds)) for row in table.itertuples()]
    total = f"Estimate: about {rough_duration(table['seconds'].sum())} on {run.workers} cores, if nothing is cached."
    (print if alone else say)("\n".join([*lines, total]))


def _run(run: "Run") -> None:
    from evoload.report.panels import cell

    results = run.run()
    shown = ["task", "model", "rmse", "mae", "cv_pct", "published_rmse", "unit"]
    if len(run.sites) > 1:
        shown.insert(0, "site")
    print(results[shown].astype(object).map(cell).to_string(index=False))
    say(*(f"  {row.task}, {row.model} failed: {row.failure}" for row in results.itertuples() if row.failure))
    if len(cuts := run.cuts.table()):
        say(f"The {run.preset} preset cut: {'; '.join(dict.fromkeys(cuts['what']))}. The report says by how much.")
    if reused := run.cache.reused:
        say(f"{reused:,} fits were taken from {run.cache.folder}.")
