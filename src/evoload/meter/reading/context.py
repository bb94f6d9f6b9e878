"""What the stages share while they read one meter."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NoReturn

from pydantic import BaseModel

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import UnreadableFileError
from evoload.meter.meter import Caution
from evoload.meter.reading.questions import PLACEHOLDERS, OpenQuestionsError, Question

Stamp = Literal["start", "end"]
_FLAGS = {"column": "--column", "unit": "--unit", "zone": "--timezone", "stamps": "--stamp"}


class OtherSupplyError(UnreadableFileError):
    """A file of gas, of export, or of another meter than was asked for. Among other files, it is passed over."""


class NoReadingsError(UnreadableFileError):
    """A table whose readings are all blank, or fill no interval. From a source, that is an empty reply."""


@dataclass(frozen=True)
class ChannelRecord:
    """What the readings so far showed of a channel that is added to others. Times are in seconds."""

    sum_name: str
    """The same for all the channels of one sum."""
    column: str | None
    """The option under which they were chosen."""
    last_read: float | None = None
    last_drawn: float | None = None
    """The time of its last reading that was not zero."""
    due_from: float | None = None
    """From when the sum is missing without it. None if it takes turns, is idle, or is gone."""


@dataclass
class Layout:
    """What one file showed, for another with the same headings that is too short to show it."""

    step: float | None = None
    stamp: Stamp | None = None
    cumulative: bool | None = None
    follows_clock_changes: bool = False
    keeps_standard_time: bool = False
    channel: ChannelRecord | None = None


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
    channels: dict[str, ChannelRecord] = {}
    """By label."""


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
    questions: list[Question] = field(default_factory=list)
    """What must be answered before the reading may be used."""
    accepted: list[Question] = field(default_factory=list)
    """The checks that failed, and that the options accept."""
    stated_units: dict[str, str | None] = field(default_factory=dict)
    """By name, the unit that each file states, unless the file has a `unit` option of its own."""
    steady_clocks: list[tuple[Layout, Question]] = field(default_factory=list)
    """Files whose times run through a clock change as if there were none."""
    own_options: dict[str, Any] = field(default_factory=dict)
    """Those of `options` that are for the file being read alone."""
    encoding_hint: str = ""
    """Ends each message about the headings of a file whose encoding was guessed, since they may be garbled."""
    bad_rows: list[str] | None = None
    """Given a list, rows that cannot be used never stop the reading: they are left out, and described in it."""

    def __post_init__(self) -> None:
        self.zone = self.zone or self.options.timezone

    @contextmanager
    def overriding(self, changes: dict[str, Any]) -> Iterator[None]:
        """Apply one file's own options. A zone among them is that of its stamps, and not the site's."""
        options, zone = self.options, self.zone
        self.options, self.zone = options.changed(changes), changes.get("timezone") or zone
        self.own_options = changes
        try:
            yield
        finally:
            self.own_options = {}
            self.options, self.zone = options, zone or self.zone

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def caution(self, text: str) -> None:
        self.note(Caution(text))

    def leave_out(self, text: str) -> None:
        """Tell of rows that cannot be used."""
        self.caution(text)
        if self.bad_rows is not None and text not in self.bad_rows:
            self.bad_rows.append(text)

    def ask(self, option: str | None, text: str, assumed: Any = None, answer: Any = None) -> NoReturn:
        """Stop at a question that `option` settles. With an `assumed` value for it, the reader starts again."""
        raise OpenQuestionsError.of([self._question(option, text, assumed, answer)])

    def ask_later(self, option: str, text: str, assumed: Any, answer: Any = None) -> None:
        """Go on with the `assumed` value, and ask for the option together with every other question."""
        question = self._question(option, text, assumed, answer)
        if question not in self.questions:
            self.questions.append(question)

    def _question(self, option: str | None, text: str, assumed: Any, answer: Any) -> Question:
        if option is None:
            return Question("file", text, self.name)
        if option in ("column", "meter", "unit"):
            text += self.encoding_hint
        meanwhile = {} if assumed is None else {option: assumed}
        return Question(option, text, self.name, {option: answer or PLACEHOLDERS[option]}, meanwhile)

    def doubt(self, check: str, text: str, option: str | None = None) -> None:
        """Report a failed check. It is a question, which `option` or `accept` settles, unless it is accepted."""
        answer = {option: PLACEHOLDERS[option]} if option else {"accept": [*self.options.accept, check]}
        remedy = "" if option else f" If the readings are right, pass --accept {check}."
        question = Question(check, f"CHECK: {text}{remedy}", self.name, answer, {"accept": [check]})
        found = self.accepted if check in self.options.accept else self.questions
        if question not in found:
            found.append(question)

    def decide(self, topic: str, value: str, *, asked: object, stated: object) -> None:
        """Record how a thing was settled, for `evoload inspect`. A guess in one file counts for the whole meter."""
        if topic not in self.decisions or self.decisions[topic].source != "guess":
            self.decisions[topic] = Settled(value, "user" if asked else "file" if stated else "guess", _FLAGS[topic])

    def overruled_units(self) -> dict[str, str]:
        """By file, the units that were stated and are not the `unit` option."""
        asked = self.options.unit
        return {name: unit for name, unit in self.stated_units.items() if unit and asked not in (None, unit)}

    def quiet(self) -> "Context":
        """A copy whose notes and questions are thrown away."""
        return Context(self.options, self.name, self.zone, self.date_order)

    def fail(self, message: str) -> NoReturn:
        raise UnreadableFileError(f"{self.name}: {message}{self.encoding_hint}")

    def pass_over(self, message: str) -> NoReturn:
        raise OtherSupplyError(f"{self.name}: {message}")
