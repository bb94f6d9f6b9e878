"""What a source is, and the one way to call it."""

import os
import pkgutil
import re
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, time
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

from evoload.core.config.feeds import VARIABLE, SourceSettings
from evoload.core.durations import parse_duration
from evoload.core.errors import EvoloadError, SettingsError, SourceError
from evoload.core.progress import Progress, silent
from evoload.feeds import sources
from evoload.feeds.secrets import expanded, hidden, variable

THE_BEGINNING = datetime(1970, 1, 2, tzinfo=UTC)


class MoreToComeError(SourceError):
    """A pull has reached its limit. What it fetched is good, and the next pull goes on from there."""


@dataclass(frozen=True)
class Fetch:
    """What a source is asked for."""

    settings: SourceSettings
    since: datetime
    """Nothing earlier is needed. It is a midnight in UTC."""
    scratch: Path
    """An empty folder for the replies."""
    root: Path = field(default_factory=Path)
    """What a relative path starts from."""
    cache: Path | None = None
    """A folder that lasts from one pull to the next, and may be deleted."""
    memory: MutableMapping[str, Any] = field(default_factory=dict)
    """JSON values that the source keeps from pull to pull."""
    progress: Progress = silent
    until: datetime | None = None
    """Nothing later is needed. By default, all that there is."""

    @property
    def seconds(self) -> float:
        return parse_duration(self.settings.timeout).total_seconds()

    def check_size(self, size: int) -> None:
        if size > self.settings.max_mb * 1e6:
            raise SourceError(
                f"The reply is over {self.settings.max_mb:g} MB. Ask only for what follows `:since`, or for fewer "
                "columns, or raise `max_mb`."
            )


@dataclass(frozen=True)
class Reply:
    """A file for the reader."""

    file: Path
    once_kept: dict[str, Any] = field(default_factory=dict)
    """What goes into the source's memory when the file's values have been stored."""


class SourceKind(Protocol):
    """A module of `feeds.sources`."""

    NEEDS: tuple[str, ...]
    """The settings that it cannot do without."""

    def fetch(self, asked: Fetch) -> Iterator[Reply]:
        """Yield files, oldest first, or none if there is nothing. Raise `SourceError` with the cause and a remedy."""


def source_of(settings: SourceSettings) -> SourceKind:
    """Raises `SettingsError` if there is no such kind, or a key that it needs is missing."""
    kinds = [each.name for each in pkgutil.iter_modules(sources.__path__)]
    if (kind := settings.plain_kind) not in kinds:
        raise SettingsError(f"There is no kind of source {settings.kind!r}. Choose from: {', '.join(kinds)}.")
    source: Any = import_module(f"{sources.__name__}.{kind}")
    if missing := [key for key in source.NEEDS if not getattr(settings, key)]:
        raise SettingsError(f"A source of kind {kind} needs {' and '.join(missing)}. docs/feeds.md has examples.")
    return source


def fetch(asked: Fetch) -> Iterator[Reply]:
    """The source's replies. Whatever goes wrong is a `SourceError` that holds no secret, and chains to none."""
    try:
        yield from source_of(asked.settings).fetch(asked)
    except Exception as error:
        text = str(error) if isinstance(error, EvoloadError) else f"{type(error).__name__}: {error}"
        kind = MoreToComeError if isinstance(error, MoreToComeError) else SourceError
    else:
        return
    raise kind(hidden(text, asked.settings)[:1000])


def uses_since(settings: SourceSettings) -> bool:
    """Whether what the source returns depends on the start that it is asked for."""
    written = " ".join([settings.url or "", settings.query or "", *settings.params.values()])
    return bool(re.search(r"[:{$]since", VARIABLE.sub(lambda found: os.environ.get(found[1], ""), written)))


def midnight_before(moment: datetime) -> datetime:
    """In UTC, as `Fetch.since` is."""
    return datetime.combine(moment.astimezone(UTC).date(), time(), UTC)


def bound_variables(query: str, sign: str) -> tuple[str, dict[str, Any]]:
    """A query whose `${NAME}`s are parameters, and their values. So a value can never become part of the query."""
    if VARIABLE.fullmatch(query.strip()):
        return expanded(query), {}
    values = {f"env_{name}": variable(name) for name in VARIABLE.findall(query)}
    return re.sub(rf"('?){VARIABLE.pattern}\1", rf"{sign}env_\2", query), values


def user_cache() -> Path:
    """For replies that belong to no project."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111  (Path raises without a home)
    return Path(base, "evoload")
