"""Where a fleet keeps what it pulls. One reply holds every meter; it is cut on disk, and taken one meter at a time."""

import json
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.durations import DAY
from evoload.core.errors import SourceError
from evoload.core.files import write_text
from evoload.core.progress import Progress
from evoload.feeds.pull import Extent
from evoload.feeds.replies import Part, SourceState
from evoload.meter.grid import make_grid
from evoload.meter.inputs import as_table
from evoload.meter.intake import Added, set_aside_trouble, take_in
from evoload.meter.meter import Meter
from evoload.meter.reader import read_weather
from evoload.meter.reading.context import Context, Layout
from evoload.meter.reading.sources import OPTIONS_SUFFIX
from evoload.migrations.pulls import FORMAT_VERSION, upgrade_pulled_meter
from evoload.project.alerts.events import alert
from evoload.project.data.pulling import Pulled, pull_sources
from evoload.project.fleet.request import Request
from evoload.project.fleet.sites import stem
from evoload.project.fleet.sources import MeterSource, find_sources
from evoload.project.fleet.store import safe_names
from evoload.project.layout import Project
from evoload.site.stores import posted_files
from evoload.site.stores.arrivals import LOAD, Arrivals, Posted, PostedReadings, PostedWeather
from evoload.site.stores.ledger import Ledger


class _PulledMeter(Extent):
    format_version: int = FORMAT_VERSION
    file: str
    step_seconds: float
    timezone: str
    layouts: list[tuple[tuple[str, ...], Layout]]


class FleetPull:
    """The meters are kept in `data/meters`, a file each, and every change to one in an arrivals store of its own.

    It is a `feeds.pull.Destination`.
    """

    def __init__(self, out: Path, request: Request, progress: Progress) -> None:
        self._request = request
        self._progress = progress
        self._project = Project(out)
        self._ledger = Ledger(self._project.ledger)
        self._folder = out / "data" / "meters"
        self._weather = out / "data" / "weather.csv"
        self._meters = {
            name: _PulledMeter.model_validate(upgrade_pulled_meter(each, out))
            for name, each in (self._ledger.recall("pulled meters") or {}).items()
            if (self._folder / each["file"]).exists()
        }

    @property
    def files(self) -> dict[str, Path]:
        """Each meter's file, by its name."""
        return {name: self._folder / each.file for name, each in self._meters.items()}

    @property
    def weather(self) -> Path | None:
        return self._weather if self._request.settings.sources.weather and self._weather.exists() else None

    def run(self) -> Pulled:
        """A source that fails raises an alert, and leaves what was pulled before."""
        path, settings = self._request.path, self._request.settings
        root = path if settings.sources.readings else path.parent
        pulled = pull_sources(self._project, settings, root, self, self._progress)
        if settings.sources.readings and not self._meters:
            cause = pulled.failures.get("readings") or "The source has no readings. Check its query."
            raise pulled.question or SourceError(cause)
        return pulled

    def extents(self) -> dict[str, Extent]:
        return dict(self._meters)

    def parts(self, reply: Path, state: SourceState, scratch: Path) -> Iterator[tuple[str, Callable[[], Part]]]:
        request = self._request
        known = set() if stem(reply.name) in self._meters else set(self._meters)  # or the file is that one meter's
        sources = find_sources(reply, request.settings.data, request.sites, scratch, self._progress, known=known)
        # Rows without a meter's name go by their file's, which only a dropped file has from its user.
        is_nameless = state.settings.plain_kind != "folder" and [each.name for each in sources] == [reply.stem]
        if is_nameless and known:
            raise SourceError("It names no meter. Give it a column with each row's meter, as the earlier replies had.")
        for done, source in enumerate(sources, 1):
            yield source.name, partial(self._part, source, state, scratch / "reply.csv")
            self._progress("pulling meters", done, len(sources))
        records = {name: each.model_dump(mode="json") for name, each in self._meters.items()}
        self._ledger.remember({"pulled meters": records})

    def _part(self, source: MeterSource, state: SourceState, file: Path) -> Part:
        sent = source.files()
        own = SourceState.of("readings", state.settings)
        options = sent.reading_options()
        file.write_bytes(sent.files[0][1])
        if (known := self._meters.get(source.name)) is None:
            return Part(file, options, own, None, None)
        own.layouts = known.layouts
        zone = options.timezone or known.timezone
        step = timedelta(seconds=known.step_seconds)
        table = posted_files.read_table(self._folder / known.file, zone)
        return Part(file, options, own, None if table is None else _meter_of(table, step, zone), known.step_seconds)

    def keep_readings(self, name: str, part: Part, new: Meter) -> Added:
        held = part.held
        known = self._meters.get(name)
        file = known.file if known else f"{len(self._meters) + 1}-{safe_names([name])[name]}.csv"

        def store(good: pd.Series) -> Meter:
            if held is not None and good.empty:
                return held
            delivery = PostedReadings(good.to_frame(LOAD), new.step, new.timezone, whole_days=new.step == DAY)
            whole = posted_files.on_top(None if held is None else held.load.to_frame(LOAD), delivery)
            meter = _meter_of(whole.table, new.step, new.timezone)
            Arrivals(self._project.home / "arrivals" / f"{Path(file).stem}.db").append([delivery])
            _write(self._folder / file, whole)
            return meter

        added = take_in(held, new.load, store, in_part=True)
        if len(added.times):
            trouble = set_aside_trouble(added.meter)
            alert(self._project, f"set_aside {name}", trouble and f"{name}: {trouble}")
        self._meters[name] = _PulledMeter(
            **dict(Extent.of(added.meter)),
            file=file,
            step_seconds=added.meter.step.total_seconds(),
            timezone=added.meter.timezone,
            layouts=part.state.layouts if added.refused and added.times.empty else part.shown.layouts,
        )
        return added

    def keep_weather(self, reply: Path, options: ReadingOptions, start: datetime | None) -> None:
        """Add a reply to the one table of weather that all meters share."""
        held = posted_files.read_table(self._weather, "UTC")
        new = PostedWeather(as_table(read_weather(reply, Context(options))).loc[start:], {})
        if new.table.empty:
            return
        whole = posted_files.on_top(held, new)
        if held is None or not whole.table.round(6).equals(held.round(6)):
            Arrivals(self._project.arrivals).append([new])
            _write(self._weather, whole)

    def weather_end(self) -> datetime | None:
        held = posted_files.read_table(self._weather, "UTC")
        return None if held is None else held.index[-1].to_pydatetime()


def _meter_of(table: pd.DataFrame, step: timedelta, zone: str) -> Meter:
    load = table[LOAD]
    grid = make_grid(load.index[0], round((load.index[-1] - load.index[0]) / step) + 1, step, zone)
    if len(astray := load.index.difference(grid)):
        raise SourceError(f"{astray[0].isoformat()} starts none of its intervals. Check the time zone and the query.")
    return Meter(load.reindex(grid), step, zone)


def _write(file: Path, posted: Posted) -> None:
    write_text(file.with_name(file.name + OPTIONS_SUFFIX), json.dumps(posted_files.options_for(posted)))
    write_text(file, posted_files.as_text(posted))
