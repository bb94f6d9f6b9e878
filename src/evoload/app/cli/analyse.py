"""`evoload analyse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from evoload.app.cli.data import describe_reading
from evoload.app.cli.options import FORECASTING, READING, File, Weather, with_flags
from evoload.app.cli.output import refuse_to_overwrite, say, say_notes
from evoload.core.errors import SettingsError
from evoload.core.files import write_text
from evoload.core.progress import ConsoleProgress
from evoload.core.wording import names_in

_PAGE = "analysis.html"
_TASK = {name: FORECASTING[name] for name in ("horizon", "country", "closures", "seed")} | {
    "preset": (FORECASTING["preset"][0], None, "Fit on up to 10,000, 50,000 or 200,000 rows.  [default: quick]")
}
_ONLY_HELP = "Any of: stationarity, lags, importances, elimination, windows, ablation, learning, scores."
_GROUP_HELP = "Columns to leave out together; repeat it for each group.  [default: grouped by their names]"


@with_flags(forecasting=_TASK, reading=READING)
def analyse(
    forecasting: dict[str, Any],
    reading: dict[str, Any],
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the page and the CSV files here.")],
    model: Annotated[str, typer.Option(metavar="NAME", help="Such as ridge, svr or lstm.")] = "extra_trees",
    only: Annotated[str | None, typer.Option(metavar="A,B", help=_ONLY_HELP)] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="NAME=A,B", help=_GROUP_HELP)] = None,
    test: Annotated[float, typer.Option(metavar="SHARE", help="The last share, kept back for scoring.")] = 0.2,
    weather: Weather = None,
) -> None:
    """Find which lags and inputs matter, and where a model errs.

    It writes analysis.html and a CSV file for each table.

    Examples:

        evoload analyse meter.csv --weather weather.csv --out analysis
        evoload analyse meter.csv --out analysis --model ridge --only lags,scores
    """
    from evoload.analysis.page import csv_files, findings, render_analysis
    from evoload.analysis.survey import TABLES, check_choice, sized_for, survey_meter
    from evoload.core.config.models import ModelSpec
    from evoload.core.config.settings import Settings
    from evoload.meter.reader import read_meter

    if not 0 < test <= 0.7:
        raise SettingsError(f"--test {test:g} must be a share above 0 and at most 0.7, such as 0.2.")
    settings = Settings.parse({"forecast": forecasting, "split": {"test": test}})
    spec, wanted, groups = ModelSpec.parse({"name": model}, "--model"), names_in(only), _groups(group or [])
    check_choice(spec, wanted)
    if out.resolve() == file.resolve() or any(path.is_file() for path in (out, *out.parents)):
        raise SettingsError(f"--out {out} is the input, or a file stands in its way. Give another folder.")
    refuse_to_overwrite([file, weather], [out / _PAGE, *(out / f"{name}.csv" for name in TABLES)])
    meter = read_meter(file, weather=weather, **reading)
    describe_reading(meter)
    spec = sized_for(spec, meter, settings.forecast.preset)
    survey = survey_meter(meter, settings, spec, wanted, groups, ConsoleProgress())
    for name, text in (csv_files(survey) | {_PAGE: render_analysis(meter, survey)}).items():
        write_text(out / name, text)
    say_notes(dict.fromkeys(survey.notes))
    for finding in findings(survey).values():
        print(finding.caption.strip(), flush=True)
    say(f"Page: {out / _PAGE}")


def _groups(flags: list[str]) -> dict[str, tuple[str, ...]]:
    groups: dict[str, tuple[str, ...]] = {}
    for flag in flags:
        name, _, columns = flag.partition("=")
        if not name.strip() or not names_in(columns):
            raise SettingsError(f"--group {flag} needs a name and its columns. Write it as rooms=T1,T2.")
        groups[name.strip()] = (*groups.get(name.strip(), ()), *names_in(columns))
    return groups
