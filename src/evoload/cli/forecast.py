"""`evoload forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from evoload.cli.output import say
from evoload.cli.pipeline import find_project, open_registry


def forecast(
    context: typer.Context, out: Annotated[Path | None, typer.Option(help="Write the CSV here.")] = None
) -> None:
    """Forecast from the project's latest reading with its champion."""
    from evoload.files import write_text
    from evoload.project.data_stages import read_raw
    from evoload.report.tables import to_csv

    project = find_project(context)
    version, model = open_registry(project).load_champion()
    meter = read_raw(project)
    text = to_csv(model.forecast(meter), meter.timezone)
    say(f"Forecast by version {version} ({model.name}).")
    if out is None:
        print(text, end="")
    else:
        write_text(out, text)
