"""What the stages share while they read one meter."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NoReturn

from pydantic import BaseModel

from evoload.config.reading import ReadingOptions
from evoload.errors import AmbiguousFileError, UnreadableFileError
from evoload.wording import counted, listed  # noqa: F401  (released under this module's name)

Stamp = Literal["start", "end"]
DOUBT = "CHECK: "
_FLAGS = {"column": "--column", "unit": "--unit", "zone": "--timezone", "stamps": "--stamp"}


class OtherSupplyError(UnreadableFileError):
    """A file of gas, of export, or of another meter than was asked for. Among other files, it is passed over."""


class NoReadingsError(UnreadableFileError):
    """A table whose readings are all blank, or fill no interval. From a source, that is an empty reply."""


@dataclass
class Layout:
    """What one file showed, for another with the same headings that is too short to show it."""

    step: float | None = None
    stamp: Stamp | None = None
    cumulative: bool | None = None


@dataclass(frozen=True)
class Settled:
    """How the reader settled one thing."""

    value: str
    source: Literal["file", "user", "guess"]
    flag: str
    """What changes it."""


class Precedents(BaseModel):
    """What a meter's files showed, for a later post that is too short to show it."""

    finest_step: float | None = None
    """In seconds, before any `resolution`."""
    weather_date_order: str | None = None
    temperature_units: dict[str, str] = {}


@dataclass
class Context:
    options: ReadingOptions
    name: str = ""
    """The file being read."""
    zone: str | None = None
    date_order: str | None = None
    temperature_units: dict[str, str] = field(default_factory=dict)
    layouts: dict[tuple[str, ...], Layout] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    precedents: Precedents = field(default_factory=Precedents)
    left_out: set[Path] = field(default_factory=set)
    """Files of a folder that are not to be read."""
    needs_inputs: bool = True
    """Whether the columns that the options name must be there. A source may leave them to another."""
    decisions: dict[str, Settled] = field(default_factory=dict)
    """Of the column, the unit, the zone and the stamps."""
    rows: Counter[str] = field(default_factory=Counter)
    """How many rows were read, and how many were left out for each reason."""

    def __post_init__(self) -> None:
        self.zone = self.zone or self.options.timezone

    @contextmanager
    def overriding(self, changes: dict[str, Any]) -> Iterator[None]:
        """Options for one file. Its zone is only that of its stamps, not the site's."""
        options, zone = self.options, self.zone
        self.options, self.zone = options.model_copy(update=changes), changes.get("timezone") or zone
        try:
            yield
        finally:
            self.options, self.zone = options, zone or self.zone

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def doubt(self, text: str) -> None:
        """A note that the result may be wrong."""
        self.note(f"{DOUBT}{text}")

    def decide(self, topic: str, value: str, *, asked: object, stated: object) -> None:
        """A guess in any one file stands for the whole meter."""
        if topic not in self.decisions or self.decisions[topic].source != "guess":
            self.decisions[topic] = Settled(value, "user" if asked else "file" if stated else "guess", _FLAGS[topic])

    def quiet(self) -> "Context":
        """For a look aside, whose notes nobody needs."""
        return Context(self.options, self.name, self.zone, self.date_order)

    def fail(self, message: str) -> NoReturn:
        raise UnreadableFileError(f"{self.name}: {message}")

    def pass_over(self, message: str) -> NoReturn:
        raise OtherSupplyError(f"{self.name}: {message}")

    def ask(self, message: str) -> NoReturn:
        raise AmbiguousFileError(f"{self.name}: {message}")
