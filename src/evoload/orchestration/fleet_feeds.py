"""A fleet's pull. One reply holds every meter; it is cut on disk, and taken in one meter at a time."""

import json
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from evoload.config.feeds import SourceSettings
from evoload.durations import DAY, format_duration, parse_duration
from evoload.errors import EvoloadError, SourceError
from evoload.feeds.issued_weather import is_open_meteo
from evoload.feeds.replies import SourceState, changed_readings, read_reply
from evoload.feeds.secrets import hidden
from evoload.feeds.source import THE_BEGINNING, Fetch, Reply, fetch, midnight_before
from evoload.files import write_text
from evoload.fleet.request import Request
from evoload.fleet.sources import MeterSource, find_sources
from evoload.fleet.store import safe_names
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context, Layout
from evoload.meter.reading.files import PLAIN_OPTIONS
from evoload.meter.reading.inputs import as_table
from evoload.meter.reading.sources import OPTIONS_SUFFIX
from evoload.progress import Progress
from evoload.project.alerts.events import alert
from evoload.project.data import posted_files
from evoload.project.layout import Project
from evoload.stores.arrivals import LOAD, Arrivals, PostedReadings, PostedWeather
from evoload.stores.ledger import Ledger

_LONGEST_LAG = timedelta(days=30)
"""A meter that is further behind the newest has stopped, and no longer holds the query back."""
_WEATHER_HISTORY = timedelta(days=730)


class _PulledMeter(BaseModel):
    file: str
    start: datetime
    until: datetime
    step_seconds: float
    layouts: list[tuple[tuple[str, ...], Layout]] = []


@dataclass
class FleetPull:
    """The meters are kept in `data/meters`, a file each, and every change to one in an arrivals store of its own."""

    out: Path
    request: Request
    progress: Progress
    failures: dict[str, str] = field(default_factory=dict)
    added: int = 0
    corrected: int = 0

    def __post_init__(self) -> None:
        self._project = Project(self.out)
        self._ledger, self._folder = Ledger(self._project.ledger), self.out / "data" / "meters"
        stored = self._ledger.recall("pulled meters") or {}
        self._meters = {name: _PulledMeter.model_validate(each) for name, each in stored.items()}
        self._meters = {name: each for name, each in self._meters.items() if (self._folder / each.file).exists()}

    @property
    def files(self) -> dict[str, Path]:
        """By each meter's name."""
        return {name: self._folder / each.file for name, each in self._meters.items()}

    @property
    def weather(self) -> Path | None:
        file = self.out / "data" / "weather.csv"
        return file if self.request.settings.sources.weather and file.exists() else None

    def run(self) -> None:
        """A source that fails raises an alert, and leaves what was pulled before."""
        sources = self.request.settings.sources
        for role, settings in (("readings", sources.readings), ("weather", sources.weather)):
            if settings is not None:
                state = SourceState.recall(self._ledger, role, settings)
                try:
                    self._readings(state) if role == "readings" else self._weather(state)
                except EvoloadError as error:
                    self.failures[role] = f"The source of {role} failed. {hidden(str(error), settings)}"
                state.remember(self._ledger)
                alert(self._project, f"source {role}", self.failures.get(role))
        if sources.readings and not self._meters:
            raise SourceError(self.failures.get("readings") or "The source has no readings. Check its query.")

    def lines(self) -> list[str]:
        return [f"Pulled: {self.added:,} readings added and {self.corrected:,} corrected.", *self.failures.values()]

    def _readings(self, state: SourceState) -> None:
        known, since = set(self._meters), THE_BEGINNING
        if known and state.until is not None:
            ends = [each.until for each in self._meters.values()]
            since = min(end for end in ends if end >= max(ends) - _LONGEST_LAG) - parse_duration(state.settings.overlap)
        faults = self._take_all(state, since)
        if since != THE_BEGINNING and set(self._meters) - known:  # a new meter may have older readings too
            faults = self._take_all(state, THE_BEGINNING)
        state.until = max((each.until for each in self._meters.values()), default=None)
        if faults:
            raise SourceError(faults[0] + f" {len(faults) - 1} more meters cannot be used." * (len(faults) > 1))

    def _take_all(self, state: SourceState, since: datetime) -> list[str]:
        faults, request = [], self.request
        for reply, scratch in self._replies(state.settings, since, state):
            sources = find_sources(reply.file, request.settings.data, request.sites, scratch, self.progress)
            safe = safe_names([*self._meters, *(each.name for each in sources if each.name not in self._meters)])
            for done, source in enumerate(sources, 1):
                try:
                    self._take(source, safe[source.name], state.settings, scratch)
                except EvoloadError as error:
                    faults.append(f"{source.name}: {str(error).replace(f'{scratch}{os.sep}', '')}")
                self.progress("pulling meters", done, len(sources))
            self._ledger.remember({"pulled meters": {k: v.model_dump(mode="json") for k, v in self._meters.items()}})
            state.memory |= reply.once_kept
        return faults

    def _take(self, source: MeterSource, safe: str, settings: SourceSettings, scratch: Path) -> None:
        parcel, known = source.parcel(), self._meters.get(source.name)
        options, state = parcel.reading_options(), SourceState.of("readings", settings)
        state.layouts = known.layouts if known else []
        (piece := scratch / "reply.csv").write_bytes(parcel.files[0][1])
        if (new := read_reply(piece, options, state, step=known.step_seconds if known else None)) is None:
            return
        if known and new.step.total_seconds() != known.step_seconds:
            raise SourceError(f"Its step has changed to {format_duration(new.step)}. Set data.resolution.")
        file = self._folder / (known.file if known else f"{len(self._meters) + 1}-{safe}.csv")
        held = posted_files.read_table(file, new.timezone) if known else None
        held = pd.DataFrame({LOAD: new.load.iloc[:0]}) if held is None else held
        if not len(changed := changed_readings(held[LOAD], new.load)):
            return
        delivery = PostedReadings(changed.to_frame(LOAD), new.step, new.timezone, whole_days=new.step == DAY)
        Arrivals(self._project.home / "arrivals" / f"{file.stem}.db").append([delivery])
        whole = posted_files.on_top(held, delivery)
        write_text(file.with_name(file.name + OPTIONS_SUFFIX), json.dumps(PLAIN_OPTIONS))
        write_text(file, posted_files.as_text(whole))
        self.added += (added := len(whole.table) - len(held))
        self.corrected += len(changed) - added
        span = {"start": whole.table.index[0], "until": whole.table.index[-1] + new.step}
        facts = {"file": file.name, "step_seconds": new.step.total_seconds(), "layouts": state.layouts}
        self._meters[source.name] = _PulledMeter.model_validate(span | facts)

    def _weather(self, state: SourceState) -> None:
        """One table for all meters."""
        file, options, now = self.out / "data" / "weather.csv", self.request.settings.data, pd.Timestamp.now("UTC")
        start = min((each.start for each in self._meters.values()), default=state.start or now - _WEATHER_HISTORY)
        held = posted_files.read_table(file, "UTC") if state.until else None
        is_whole = held is not None and state.until and state.start and state.start <= start
        since = state.until - parse_duration(state.settings.overlap) if is_whole and state.until else start - DAY
        if is_open_meteo(state.settings):
            options = options.model_copy(update={"temperature_unit": "C", "date_order": None})
        for reply, _ in self._replies(state.settings, since, state):
            new = PostedWeather(as_table(read_weather(reply.file, Context(options))), {})
            whole = posted_files.on_top(new.table.iloc[:0] if held is None else held, new)
            if len(table := whole.table) and (held is None or not table.round(6).equals(held.round(6))):
                Arrivals(self._project.arrivals).append([new])
                write_text(file.with_name(file.name + OPTIONS_SUFFIX), json.dumps(posted_files.options_for(whole)))
                write_text(file, posted_files.as_text(whole))
                held = table
            state.memory |= reply.once_kept
        if held is not None:
            state.start, state.until = pd.Timestamp(start).to_pydatetime(), min(now, held.index[-1]).to_pydatetime()

    def _replies(self, settings: SourceSettings, since: datetime, state: SourceState) -> Iterator[tuple[Reply, Path]]:
        midnight, home = midnight_before(since), self._project.home
        with tempfile.TemporaryDirectory(dir=home / "scratch") as scratch:
            root = self.request.path if self.request.settings.sources.readings else self.request.path.parent
            asked = Fetch(settings, midnight, Path(scratch), root, home / "cache", state.memory, self.progress)
            for reply in fetch(asked):
                with tempfile.TemporaryDirectory(dir=scratch) as pieces:
                    yield reply, Path(pieces)
