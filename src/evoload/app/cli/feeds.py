"""`evoload pull`."""

import typer

from evoload.app.cli.options import AsJson
from evoload.app.cli.output import print_json, say_notes
from evoload.app.cli.pipeline import find_project
from evoload.core.errors import SettingsError, SourceError


def pull(context: typer.Context, as_json: AsJson = False) -> None:
    """Fetch what is new from the project's sources, once.

    They are under `sources` in params.yaml. The last days are read again, so that revised and late readings are caught.
    `evoload run` and the scheduled forecast pull by themselves. If a source fails, the other is still pulled, and the
    exit status is 2.

    Examples:

        evoload -C site pull
    """
    from evoload.core.progress import ConsoleProgress
    from evoload.project.data import pulling

    project = find_project(context, unwatched=True)
    if not project.settings.sources.are_set:
        raise SettingsError("There is nothing to pull from. Add `sources` to params.yaml, as docs/feeds.md shows.")
    pulled = pulling.pull(project, ConsoleProgress())
    say_notes(pulled.notes)
    if as_json:
        counts = {"added": pulled.added, "corrected": pulled.corrected}
        ends = {"until": pulled.until, "weather_until": pulled.weather_until}
        times = {name: end and end.isoformat() for name, end in ends.items()}
        print_json({**counts, **times, "failures": pulled.failures, "notes": pulled.notes})
    else:
        print(pulled.describe())
    if pulled.failures:
        raise SourceError("\n".join(pulled.failures.values()))
