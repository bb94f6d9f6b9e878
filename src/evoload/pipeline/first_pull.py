"""The first readings of a project that is made from a source."""

import shutil
from contextlib import suppress
from pathlib import Path

from evoload.config.feeds import SourceSettings
from evoload.errors import SettingsError, SourceError
from evoload.feeds.replies import SourceState
from evoload.feeds.secrets import expanded, holds_a_secret
from evoload.feeds.source import THE_BEGINNING, Fetch, MoreToComeError, fetch


def source_at(address: str, query: str | None) -> SourceSettings:
    """A folder, a web address or a database, by the look of it."""
    if holds_a_secret(address):
        raise SettingsError(
            "--source holds a password or a token, and would be committed with params.yaml. Put the address in an "
            "environment variable, and pass its name in single quotes: --source '${METERS}'."
        )
    if "://" not in (actual := expanded(address)):
        return SourceSettings(kind="folder", path=str(Path(address).resolve()) if actual == address else address)
    if actual == address and address.startswith("sqlite:///"):  # the project is another folder than this
        address = f"sqlite:///{Path(address.removeprefix('sqlite:///')).resolve()}"
    kind = "http" if actual.lower().startswith(("http://", "https://")) else "sql"
    if kind == "sql" and not query:
        raise SettingsError("A database needs --query, such as 'select t, kw from readings where t >= :since'.")
    return SourceSettings(kind=kind, url=address, query=query)


def first_pull(state: SourceState, scratch: Path) -> Path:
    """A file, or a folder of files, with all that the source has."""
    (files := scratch / "readings").mkdir()
    with suppress(MoreToComeError):  # the project's first pull goes on from there
        for number, reply in enumerate(fetch(Fetch(state.settings, THE_BEGINNING, scratch, memory=state.memory)), 1):
            is_dropped = not reply.file.is_relative_to(scratch)
            shutil.copyfile(reply.file, files / f"{number:06}_{reply.file.name if is_dropped else 'meter.csv'}")
            state.memory |= reply.once_kept
    if not (found := list(files.iterdir())):
        raise SourceError("The source has no readings. Check its query. In SQLite, compare numbers with :since_unix.")
    return found[0] if len(found) == 1 else files
