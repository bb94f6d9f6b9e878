"""The one pull, for a project and for a fleet: what to ask each source for, and what to keep of its replies."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time
from functools import partial
from pathlib import Path
from typing import Protocol

import pandas as pd
from pydantic import BaseModel

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY, WEEK, parse_duration
from evoload.core.errors import AmbiguousFileError, EvoloadError, SourceError, UnreadableFileError
from evoload.core.progress import Progress
from evoload.core.wording import counted
from evoload.feeds import holes
from evoload.feeds.replies import Part, SourceState, whole_intervals, without_broken_lines
from evoload.feeds.source import THE_BEGINNING, Fetch, Reply, fetch, midnight_before, uses_since
from evoload.meter.intake import Added
from evoload.meter.meter import Meter
from evoload.meter.reading.questions import OpenQuestionsError

_ENOUGH_HISTORY = 8 * WEEK
"""With less, the first pull asks for all that a source has."""
_LONGEST_LAG = 30 * DAY
"""A meter that is further behind the newest has stopped. It no longer holds the query back, and has a hole instead."""
_WEATHER_HISTORY = 730 * DAY
"""For a fleet whose meters are not pulled, and so are not known yet."""
_MARGIN = 2 * DAY
"""Asked for before what is needed, since a reply's first day may be partial, and its zone up to a day from UTC."""
_FAULTS_SHOWN = 3
_SCRATCH = "evoload-pull-"


class Extent(BaseModel):
    """What is held of one meter."""

    start: datetime
    until: datetime
    missing_days: frozenset[date]
    """The days in UTC on which a reading is missing, between the first and the last."""

    @staticmethod
    def of(meter: Meter) -> "Extent":
        inside = meter.load.loc[meter.load.first_valid_index() : meter.load.last_valid_index()]
        days = frozenset(inside.index[inside.isna()].tz_convert("UTC").normalize().unique().date)
        return Extent(start=meter.start.to_pydatetime(), until=meter.end.to_pydatetime(), missing_days=days)


class Destination(Protocol):
    """Where pulled values are kept."""

    def extents(self) -> dict[str, Extent]:
        """By each meter's name."""

    def parts(self, reply: Path, state: SourceState, scratch: Path) -> Iterator[tuple[str, Callable[[], Part]]]:
        """The name of each meter in a reply, and how to get its part. A project's one meter has an empty name."""

    def keep_readings(self, name: str, part: Part, new: Meter) -> Added:
        """Pass the readings through the gate, and store those that it admits."""

    def keep_weather(self, reply: Path, options: ReadingOptions, start: datetime | None) -> None:
        """Store the weather from `start` on."""

    def weather_end(self) -> datetime | None:
        """The time of the last weather that is held."""


@dataclass
class SourcePull:
    """One pull of one source. A file, a meter or a row that fails holds no other back.

    Its texts may hold secrets: pass them through `secrets.hidden`.
    """

    destination: Destination
    state: SourceState
    root: Path
    """What a source's relative path starts from."""
    home: Path
    """The folder `.evoload`."""
    progress: Progress
    added: int = 0
    corrected: int = 0
    failures: list[str] = field(default_factory=list)
    """Of the source, of a file, or of all that a meter sent."""
    bad_rows: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed_meters: set[str] = field(default_factory=set)
    question: OpenQuestionsError | None = None
    """The first that a reply raised."""

    def trouble(self) -> str | None:
        if not (faults := list(dict.fromkeys([*self.failures, *self.bad_rows]))):
            return None
        opening = "failed." if self.failures else "has rows that cannot be used. The others were taken."
        more = [f"And {counted(len(faults) - _FAULTS_SHOWN, 'more fault')}."] if len(faults) > _FAULTS_SHOWN else []
        return " ".join([f"The source of {self.state.role} {opening}", *faults[:_FAULTS_SHOWN], *more])

    def readings(self) -> None:
        held = self.destination.extents()
        settings = self.state.settings
        since = self._readings_since(list(held.values()))
        count = self._each_reply(since, self._keep_readings)
        if not count and not self.failures and settings.plain_kind != "folder":
            self.notes.append(f"The source of readings has no rows since {since:%Y-%m-%d}.")
        if since == THE_BEGINNING or not uses_since(settings):
            return
        if self.destination.extents().keys() - held.keys():  # a new meter may have older readings too
            self._each_reply(THE_BEGINNING, self._keep_readings)
        elif count or not self.failures:
            self._fill_holes(since)

    def _readings_since(self, held: list[Extent]) -> datetime:
        if not held:
            return THE_BEGINNING
        ends = [min(each.until, datetime.now(UTC)) for each in held]
        if self.state.until is None and max(ends) - min(each.start for each in held) < _ENOUGH_HISTORY:
            return THE_BEGINNING
        end = min(end for end in ends if end >= max(ends) - _LONGEST_LAG)
        return midnight_before(min(end, self.state.until or end) - parse_duration(self.state.settings.overlap))

    def _fill_holes(self, since: datetime) -> None:
        """Ask for what is missing before the overlap. If that fails, the pull has still done its work."""
        now = datetime.now(UTC)
        days = set[date]()
        for each in self.destination.extents().values():
            days |= each.missing_days | set(pd.date_range(each.until.astimezone(UTC).date(), since.date()).date)
        days = {day for day in days if (since - holes.REACH).date() <= day <= since.date()}
        if due := holes.due_days(days, self.state.holes, now):
            again = replace(self, failures=[])  # it shares the other lists
            start = datetime.combine(min(due), time(), UTC) - _MARGIN
            again._each_reply(start, partial(again._keep_readings, only_missing=True))
            self.added = again.added
            if again.failures and not self.failures:
                self.notes.append(f"The readings missing from {min(due)} on could not be fetched. {again.failures[0]}")
        self.state.holes = holes.record_asking(days, self.state.holes, now)

    def _keep_readings(self, reply: Reply, asked: Fetch, only_missing: bool = False) -> bool:
        """Returns whether the reply is done with. One that waits for a setting, or gave nothing of use, is not."""
        mark = json.dumps(reply.once_kept)
        taken = self.state.taken.pop(mark, [])
        with tempfile.TemporaryDirectory(dir=asked.scratch) as scratch:
            mended = Path(scratch, reply.file.name)
            # The reader would take a line whose quotation mark is never closed, though it may be cut short.
            lines = without_broken_lines(reply.file, mended) if reply.file.read_bytes().count(b'"') % 2 else []
            failed = {} if lines else self._keep_parts(reply.file, asked, only_missing, taken)
            if any(type(error) is UnreadableFileError for error in failed.values()):
                lines = without_broken_lines(reply.file, mended)
            if lines:
                self.bad_rows.append(f"{mended.name}: {counted(len(lines), 'broken line')}, like line {lines[0]}.")
                failed = self._keep_parts(mended, asked, only_missing, taken)
        self.failed_meters.update(failed)
        self.failures += [_about(name, reply.file, self._explained(error)) for name, error in failed.items()]
        is_held_back = any(isinstance(error, AmbiguousFileError) for error in failed.values())
        if taken and is_held_back and self.state.settings.plain_kind == "folder":
            self.state.taken[mark] = taken
        return bool(taken or not failed) and not is_held_back

    def _keep_parts(self, file: Path, asked: Fetch, only_missing: bool, taken: list[str]) -> dict[str, EvoloadError]:
        """Keep each meter that is not `taken` yet, and add it to those. Returns why the others failed."""
        failed = {}
        # Where only holes are filled, no held reading would show the fault of a meter that has just failed.
        passed_over = {*taken, *(self.failed_meters if only_missing else ())}
        with tempfile.TemporaryDirectory(dir=asked.scratch) as scratch:
            try:
                for name, get_part in self.destination.parts(file, self.state, Path(scratch)):
                    if name in passed_over:
                        continue
                    try:
                        bad_rows = self._keep_part(name, get_part(), asked, only_missing)
                    except EvoloadError as error:
                        failed[name] = error.with_traceback(None)  # which would keep the meter in memory
                    else:
                        self.bad_rows += [_about(name, file, text) for text in bad_rows]
                        taken.append(name)
            except EvoloadError as error:
                failed[""] = error
        return failed

    def _keep_part(self, name: str, part: Part, asked: Fetch, only_missing: bool) -> list[str]:
        """Returns what is wrong with the rows that were left out."""
        new, bad_rows = part.read()
        if new is None:
            return bad_rows
        now = datetime.now(UTC)
        new = whole_intervals(new, part, asked, now)
        if only_missing and part.held is not None:
            is_missing = part.held.load.reindex(new.load.index).isna() & (new.load.index >= part.held.start)
            new = replace(new.load_only(), load=new.load.where(is_missing))
        if part.held is None and not new.load.count():
            return bad_rows
        taken = self.destination.keep_readings(name, part, new)
        self.added += taken.added
        self.corrected += taken.corrected
        good = new.load.dropna().index
        for refusal in taken.refused:
            good = good.difference(refusal.times)
        if good.empty and taken.refused and not only_missing:
            raise SourceError(" ".join(refusal.reason for refusal in taken.refused))
        if len(good):
            end = (good[-1] + new.step).to_pydatetime()
            self.state.until = min(now, max(end, self.state.until or end))
            part.remember()
        return bad_rows + [refusal.reason for refusal in taken.refused]

    def weather(self, options: ReadingOptions) -> None:
        state = self.state
        now = datetime.now(UTC)
        starts = [each.start for each in self.destination.extents().values()]
        start = min(starts, default=state.start or now - _WEATHER_HISTORY)
        since = start - DAY
        is_covered = state.start is not None and state.start <= start
        if is_covered and state.until is not None and self.destination.weather_end() is not None:
            since = min(now, state.until) - parse_duration(state.settings.overlap)
        if state.settings.plain_kind == "open_meteo":  # these options are meant for the user's own files
            plain = {"temperature_unit": "C", "date_order": None, "weather_timezone": "UTC"}
            options = options.model_copy(update=plain)
        may_be_cut = uses_since(state.settings)

        def keep(reply: Reply, asked: Fetch) -> bool:
            self.destination.keep_weather(reply.file, options, since if may_be_cut else None)
            state.start = start
            state.until = min(now, self.destination.weather_end() or start)
            return True

        self._each_reply(since - _MARGIN if may_be_cut else since, keep)

    def _each_reply(self, since: datetime, keep: Callable[[Reply, Fetch], bool]) -> int:
        """Keep every reply that can be, and count them. The source forgets none that `keep` is not done with."""
        count = 0
        state, home = self.state, self.home
        parent = home / "scratch" if (home / "scratch").is_dir() else None  # a fleet's reply may outgrow /tmp
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=parent) as scratch:
            places = Path(scratch), self.root, home / "cache"
            asked = Fetch(state.settings, midnight_before(since), *places, state.memory, self.progress)
            try:
                for reply in fetch(asked):
                    count += 1
                    try:
                        if keep(reply, asked):
                            state.memory |= reply.once_kept
                    except EvoloadError as error:
                        self.failures.append(_about("", reply.file, self._explained(error)))
            except EvoloadError as error:
                self.failures.append(str(error))
        return count

    def _explained(self, error: EvoloadError) -> str:
        if isinstance(error, OpenQuestionsError):
            self.question = self.question or error
            error = error.for_project()
        return f"It is held back, and asked for again. {error}" if isinstance(error, AmbiguousFileError) else str(error)


def _about(meter: str, file: Path, text: str) -> str:
    """A fault's text, with the meter or the file that it is about, and no temporary path."""
    text = re.sub(rf"\S*{_SCRATCH}\S*[/\\]", "", text)
    return text if not meter and file.name in text else f"{meter or file.name}: {text}"
