"""The first readings of a project that is made from a source."""

import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from evoload.core.config.feeds import SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError, SettingsError, SourceError
from evoload.feeds.replies import SourceState, is_unfinished, read_reply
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


def first_pull(state: SourceState, scratch: Path, options: ReadingOptions | None = None) -> Path:
    """A file, or a folder of files, with all that the source has."""
    (files := scratch / "readings").mkdir()
    with suppress(MoreToComeError):  # the project's first pull goes on from there
        for number, reply in enumerate(fetch(Fetch(state.settings, THE_BEGINNING, scratch, memory=state.memory)), 1):
            is_dropped = not reply.file.is_relative_to(scratch)
            shutil.copyfile(reply.file, files / f"{number:06}_{reply.file.name if is_dropped else 'meter.csv'}")
            state.memory |= reply.once_kept
    if not (found := list(files.iterdir())):
        raise SourceError("The source has no readings. Check its query. In SQLite, compare numbers with :since_unix.")
    if state.settings.plain_kind != "folder":
        with suppress(EvoloadError):  # the caller reads the files, and tells what is wrong with them
            _drop_unfinished_row(max(found), state.settings, options or ReadingOptions())
    return found[0] if len(found) == 1 else files


def _drop_unfinished_row(file: Path, source: SourceSettings, options: ReadingOptions) -> None:
    """Take out the sum of an interval that is still running. It is the last row, or the first under the headings."""
    meter = read_reply(file, options, SourceState.of("readings", source))
    if meter is None or not is_unfinished(meter, source, datetime.now(UTC))[-1]:
        return
    lines = file.read_bytes().rstrip().splitlines(keepends=True)
    whole = meter.load.iloc[:-1].dropna()
    trial = file.parents[1] / file.name
    for kept in (lines[:-1], lines[:1] + lines[2:]):
        trial.write_bytes(b"".join(kept))
        shorter = read_reply(trial, options, SourceState.of("readings", source))
        if shorter is not None and shorter.load.dropna().equals(whole):
            trial.replace(file)
            return
