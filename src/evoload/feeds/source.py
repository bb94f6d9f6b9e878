"""What a source is asked, how it can fail, and the one way to call it."""

import os
import re
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, time
from importlib import import_module
from pathlib import Path
from typing import Any

import tenacity

from evoload.core.config.feeds import VARIABLE, SourceSettings
from evoload.core.durations import parse_duration
from evoload.core.errors import EvoloadError, SourceError
from evoload.core.progress import Progress, silent
from evoload.feeds.secrets import expanded, hidden, variable

THE_BEGINNING = datetime(1970, 1, 2, tzinfo=UTC)
"""The start that asks for everything. It is a day after the epoch, so that it is not negative in any zone."""
_LONGEST_PAUSE = 65
"""In seconds. A server that asks for a longer wait is left to the next pull."""
_BACK_OFF = tenacity.wait_exponential(exp_base=3)


class MoreToComeError(SourceError):
    """A pull has reached its limit. What it fetched is good, and the next pull goes on from there."""


class TransientError(SourceError):
    """A failure that may pass by itself. `pause` is the wait in seconds that the server asks for, if it does."""

    def __init__(self, message: str, pause: float = 0) -> None:
        super().__init__(message)
        self.pause = pause


def _pause(tries: Any) -> float:
    return float(max(_BACK_OFF(tries), tries.outcome.exception().pause))


retried = tenacity.retry(
    retry=tenacity.retry_if_exception(lambda each: isinstance(each, TransientError) and each.pause <= _LONGEST_PAUSE),
    wait=_pause,
    stop=tenacity.stop_after_attempt(4),
    reraise=True,
)
"""Decorates a call that is tried again after 1, 3 and 9 seconds, or after as long as the server asks."""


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


def fetch(asked: Fetch) -> Iterator[Reply]:
    """The source's replies. Whatever goes wrong is a `SourceError` that holds no secret, and chains to none."""
    try:
        asked.settings.check()
        yield from import_module(f"evoload.feeds.sources.{asked.settings.plain_kind}").fetch(asked)
    except Exception as error:
        text = str(error) if isinstance(error, EvoloadError) else f"{type(error).__name__}: {error}"
        if isinstance(error, TransientError):
            text += " The next pull tries again."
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
