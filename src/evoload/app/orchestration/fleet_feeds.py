"""Where a fleet keeps what it pulls. One reply holds every meter; it is cut on disk, and taken one meter at a time."""

import json
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY
from evoload.core.errors import SourceError
from evoload.core.files import write_text
from evoload.core.progress import Progress
from evoload.feeds.holes import missing_days
from evoload.feeds.pull import Extent, pull_into
from evoload.feeds.replies import Part, SourceState, read_reply
from evoload.meter.gate import Admission, admit
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.meter.plausibility import set_aside_trouble
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context, Layout
from evoload.meter.reading.inputs import as_table
from evoload.meter.reading.sources import OPTIONS_SUFFIX
from evoload.project.alerts.events import alert
from evoload.project.data import posted_files
from evoload.project.fleet.request import Request
from evoload.project.fleet.sources import MeterSource, find_sources
from evoload.project.fleet.store import safe_names
from evoload.project.layout import Project
from evoload.site.stores.arrivals import LOAD, Arrivals, PostedReadings, PostedWeather
from evoload.site.stores.ledger import Ledger


class _PulledMeter(BaseModel):
    file: str
    start: datetime
    until: datetime
    step_seconds: float
    layouts: list[tuple[tuple[str, ...], Layout]] = []
    timezone: str | None = None
    missing_days: frozenset[date] = frozenset()


class FleetPull:
    """The meters are kept in `data/meters`, a file each, and every change to one in an arrivals store of its own.

    It is a `feeds.pull.Destination`.
    """

    def __init__(self, out: Path, request: Request, progress: Progress) -> None:
        self._request, self._progress, self._project = request, progress, Project(out)
        self._folder, self._weather = out / "data" / "meters", out / "data" / "weather.csv"
        self.settings = request.settings
        self.ledger = Ledger(self._project.ledger)
        self.root = request.path if request.settings.sources.readings else request.path.parent
        self.home = self._project.home
        self.failures: dict[str, str] = {}
        self.added = self.corrected = 0
        stored = self.ledger.recall("pulled meters") or {}
        meters = {name: _PulledMeter.model_validate(each) for name, each in stored.items()}
        self._meters = {name: each for name, each in meters.items() if (self._folder / each.file).exists()}
        for each in self._meters.values():
            step = timedelta(seconds=each.step_seconds)
            if each.until > datetime.now(UTC) + step:  # an earlier release let a reading from the future in
                table = posted_files.read_table(self._folder / each.file, each.timezone or "UTC")
                held = None if table is None else _meter_of(table[LOAD], step, each.timezone or "UTC")
                each.until = each.start if held is None else held.end.to_pydatetime()

    @property
    def files(self) -> dict[str, Path]:
        """By each meter's name."""
        return {name: self._folder / each.file for name, each in self._meters.items()}

    @property
    def weather(self) -> Path | None:
        return self._weather if self.settings.sources.weather and self._weather.exists() else None

    def run(self) -> None:
        """A source that fails raises an alert, and leaves what was pulled before."""
        report = pull_into(self, self._progress)
        self.failures = report.failures
        if self.settings.sources.readings and not self._meters:
            cause = self.failures.get("readings") or "The source has no readings. Check its query."
            raise report.question or SourceError(cause)

    def lines(self) -> list[str]:
        return [f"Pulled: {self.added:,} readings added and {self.corrected:,} corrected.", *self.failures.values()]

    def extents(self) -> dict[str, Extent]:
        return {name: Extent(each.start, each.until, each.missing_days) for name, each in self._meters.items()}

    def parts(self, reply: Path, state: SourceState, scratch: Path) -> Iterator[tuple[str, Callable[[], Part]]]:
        sources = find_sources(reply, self.settings.data, self._request.sites, scratch, self._progress)
        for done, source in enumerate(sources, 1):
            yield source.name, partial(self._part, source, state, scratch / "reply.csv")
            self._progress("pulling meters", done, len(sources))
        self.ledger.remember(
            {"pulled meters": {name: each.model_dump(mode="json") for name, each in self._meters.items()}}
        )

    def _part(self, source: MeterSource, state: SourceState, file: Path) -> Part:
        parcel, own = source.parcel(), SourceState.of("readings", state.settings)
        options = parcel.reading_options()
        file.write_bytes(parcel.files[0][1])
        if (known := self._meters.get(source.name)) is None:
            return Part(file, options, own, None, None)
        own.layouts = known.layouts
        if (zone := options.timezone or known.timezone) is None:  # earlier releases took it from each reply
            sent = read_reply(file, options, own.model_copy(), step=known.step_seconds)
            zone = "UTC" if sent is None else sent.timezone
        step = timedelta(seconds=known.step_seconds)
        table = posted_files.read_table(self._folder / known.file, zone)
        held = None if table is None else _meter_of(table[LOAD], step, zone)
        return Part(file, options, own, held, known.step_seconds)

    def keep_readings(self, name: str, part: Part, new: Meter) -> Admission:
        known, meter = self._meters.get(name), part.held
        admission = admit(meter, new.load, datetime.now(UTC))
        file = known.file if known else f"{len(self._meters) + 1}-{safe_names([name])[name]}.csv"
        if len(changed := admission.readings):
            held = changed.iloc[:0] if meter is None else meter.load.dropna()
            delivery = PostedReadings(changed.to_frame(LOAD), new.step, new.timezone, whole_days=new.step == DAY)
            whole = posted_files.on_top(held.to_frame(LOAD), delivery)
            meter = _meter_of(whole.table[LOAD], new.step, new.timezone)
            Arrivals(self.home / "arrivals" / f"{Path(file).stem}.db").append([delivery])
            _write(self._folder / file, whole)
            self.added += (added := len(whole.table) - len(held))
            self.corrected += len(changed) - added
            if meter is not None:
                alert(
                    self._project, f"set_aside {name}", (trouble := set_aside_trouble(meter)) and f"{name}: {trouble}"
                )
        if meter is not None:
            self._meters[name] = _PulledMeter(
                file=file,
                start=meter.start.to_pydatetime(),
                until=meter.end.to_pydatetime(),
                step_seconds=meter.step.total_seconds(),
                layouts=part.state.layouts if admission.refused and changed.empty else part.shown.layouts,
                timezone=meter.timezone,
                missing_days=missing_days(meter.load),
            )
        return admission

    def keep_weather(self, reply: Path, options: ReadingOptions, start: datetime | None) -> None:
        """One table for all meters."""
        held = posted_files.read_table(self._weather, "UTC")
        new = PostedWeather(as_table(read_weather(reply, Context(options))).loc[start:], {})
        if new.table.empty:
            return
        whole = posted_files.on_top(new.table.iloc[:0] if held is None else held, new)
        if held is None or not whole.table.round(6).equals(held.round(6)):
            Arrivals(self._project.arrivals).append([new])
            _write(self._weather, whole)

    def weather_end(self) -> datetime | None:
        held = posted_files.read_table(self._weather, "UTC")
        return None if held is None else held.index[-1].to_pydatetime()

    def alert(self, name: str, reason: str | None, anew: bool) -> None:
        alert(self._project, name, reason, anew=anew)


def _meter_of(load: pd.Series, step: timedelta, zone: str) -> Meter | None:
    """Without any reading from the future, which an earlier release may have stored."""
    if (load := load[load.index <= datetime.now(UTC) + step]).empty:
        return None
    grid = make_grid(load.index[0], round((load.index[-1] - load.index[0]) / step) + 1, step, zone)
    if len(astray := load.index.difference(grid)):
        raise SourceError(f"{astray[0].isoformat()} starts none of its intervals. Check the time zone and the query.")
    return Meter(load.reindex(grid), step, zone)


def _write(file: Path, posted: posted_files.Posted) -> None:
    write_text(file.with_name(file.name + OPTIONS_SUFFIX), json.dumps(posted_files.options_for(posted)))
    write_text(file, posted_files.as_text(posted))
