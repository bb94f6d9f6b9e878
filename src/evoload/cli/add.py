"""`evoload add`."""

from datetime import UTC, datetime
from typing import Any

import typer

from evoload.cli.options import (
    READING,
    MaybeFile,
    Weather,
    with_flags,
)
from evoload.cli.output import say_notes
from evoload.cli.pipeline import find_project
from evoload.errors import SettingsError


@with_flags(reading=READING)
def add(
    context: typer.Context,
    reading: dict[str, Any],
    file: MaybeFile = None,
    weather: Weather = None,
) -> None:
    """Add new readings or weather to the project.

    Where they overlap what is there, the new values win. The file is read with the project's settings; a flag given
    here applies to this file alone. To take a file back, delete its copy in data/raw, and run `dvc add data/raw`.

    Examples:
      evoload -C site add march.csv
      evoload -C site add --weather tomorrow.csv
    """
    from evoload.config.reading import ReadingOptions
    from evoload.project.data.raw import add_files
    from evoload.project.live import Added
    from evoload.site.delays import note_delivery
    from evoload.stores.ledger import Ledger

    if file is None and weather is None:
        raise SettingsError("There is nothing to add. Give a meter file, or --weather FILE.")
    project = find_project(context)
    asked, usual = ReadingOptions.parse(reading).model_dump(mode="json"), project.settings.data.model_dump(mode="json")
    own = {key: asked[key] for key in reading if asked[key] != usual[key]}
    if whole := own.keys() & {"resolution", "keep_faults", "weather_timezone"}:
        raise SettingsError(
            f"{', '.join(sorted(whole))} applies to the whole project. Set it under `data` in params.yaml."
        )
    added = add_files(project, file, weather, own)
    if added is None:
        print("The project already holds this. Nothing changed.")
        return
    before, after = added
    say_notes(note for note in after.notes if note not in before.notes)
    note_delivery(Ledger(project.ledger), after, datetime.now(UTC))
    change = Added.between(before, after)
    until = change.until.isoformat()
    print(f"Added {change.added:,} readings and corrected {change.corrected:,}. They now run until {until}.")
