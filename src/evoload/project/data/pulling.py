"""Pulling from the sources of a project or a fleet, and where a project keeps what it pulls."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, parse_duration
from evoload.core.files import write_bytes
from evoload.core.progress import Progress, silent
from evoload.feeds.pull import Destination, Extent, SourcePull
from evoload.feeds.replies import Part, SourceState
from evoload.feeds.secrets import hidden
from evoload.feeds.source import Fetch, midnight_before
from evoload.meter.intake import Added
from evoload.meter.meter import Meter
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.project.alerts.events import alert
from evoload.project.data.checkpoint import best_reading
from evoload.project.data.posted import add_changed_weather, add_good_rows, read_posted_weather
from evoload.project.data.weather_forecasts import issued_file
from evoload.project.layout import Project
from evoload.project.locks import pull_lock
from evoload.site.delays import note_delivery
from evoload.site.stores.arrivals import Arrivals, PostedWeather
from evoload.site.stores.ledger import Ledger


@dataclass
class Pulled:
    added: int = 0
    corrected: int = 0
    failures: dict[str, str] = field(default_factory=dict)
    """Why a source failed, or some of its rows did, by `readings` or `weather`."""
    notes: list[str] = field(default_factory=list)
    question: OpenQuestionsError | None = None
    """The first that a reply raised."""
    until: pd.Timestamp | None = None
    """Where a project's readings end, on the site's clock."""
    weather_until: pd.Timestamp | None = None

    def describe(self) -> str:
        readings = f" They run until {self.until.isoformat()}" if self.until else ""
        weather = f", and the weather until {self.weather_until.isoformat()}" if self.weather_until else ""
        counts = f"{self.added:,} readings added and {self.corrected:,} corrected."
        return f"{counts}{readings}{weather}." if readings else counts


def pull_sources(project: Project, settings: Settings, root: Path, into: Destination, progress: Progress) -> Pulled:
    """Fetch from each source. One that fails raises an alert, is named in the result, and does not stop the other."""
    pulled = Pulled()
    ledger = Ledger(project.ledger)
    for role, source in settings.sources:
        if source is None:
            alert(project, f"source {role}", None)
            continue
        state = SourceState.recall(ledger, role, source)
        one = SourcePull(into, state, root, project.home, progress)
        if role == "readings":
            one.readings()
            pulled.added, pulled.corrected, pulled.question = one.added, one.corrected, one.question
        else:
            one.weather(settings.data.for_source())
        is_worse = bool(one.failures) and not state.has_failed
        state.has_failed = bool(one.failures)
        state.remember(ledger)
        pulled.notes += [hidden(note, source) for note in one.notes]
        if trouble := one.trouble():
            pulled.failures[role] = hidden(trouble, source)
        alert(project, f"source {role}", pulled.failures.get(role), anew=is_worse)
    return pulled


def pull(project: Project, progress: Progress = silent) -> Pulled:
    """A project's pull."""
    with pull_lock(project):
        best_reading(project)  # raises if there is nothing to check the replies against
        pulled = pull_sources(project, project.settings, project.root, _ProjectDestination(project), progress)
        meter = best_reading(project).meter
        if "weather" not in pulled.failures:
            pulled.notes += _fetch_past_forecasts(project, meter, progress)
        note_delivery(Ledger(project.ledger), meter, datetime.now(UTC))
    pulled.until = meter.end.tz_convert(meter.timezone)
    if last := meter.known_ahead.last_valid_index():
        pulled.weather_until = (last + meter.step).tz_convert(meter.timezone)
    return pulled


def _fetch_past_forecasts(project: Project, meter: Meter, progress: Progress) -> list[str]:
    """Open-Meteo's, once for each location and horizon. Returns why that failed, if it did.

    A failure is not tried again for a day, since a plan may lack them.
    """
    source = project.settings.sources.open_meteo
    file = issued_file(project)
    if source is None or file is None or file.exists():
        return []
    failed = file.with_suffix(".failed")
    if failed.exists() and time.time() - failed.stat().st_mtime < DAY.total_seconds():
        return []
    from evoload.feeds.sources.open_meteo import fetch_issued

    with tempfile.TemporaryDirectory() as scratch:
        asked = Fetch(source, midnight_before(meter.start), Path(scratch), cache=file.parent, progress=progress)
        table, notes = fetch_issued(asked, parse_duration(project.settings.forecast.horizon))
    if notes:
        write_bytes(failed, b"")
    else:
        write_bytes(file, table.to_parquet())
    return notes


@dataclass
class _ProjectDestination:
    """See `feeds.pull.Destination`."""

    project: Project

    def extents(self) -> dict[str, Extent]:
        return {"": Extent.of(best_reading(self.project).meter)}

    def parts(self, reply: Path, state: SourceState, scratch: Path) -> Iterator[tuple[str, Callable[[], Part]]]:
        held = best_reading(self.project)
        shown = held.files.precedents
        yield "", lambda: Part(reply, self.project.settings.data, state, held.meter, shown.finest_step, shown.channels)

    def keep_readings(self, name: str, part: Part, new: Meter) -> Added:
        """Inputs that come beside the load are kept too, if the project has such."""
        added = add_good_rows(self.project, new.load)
        inputs = pd.concat([new.known_ahead, new.sensors], axis=1)
        if wanted := [column for column in (*added.meter.known_ahead, *added.meter.sensors) if column in inputs]:
            for refusal in added.refused:
                inputs = inputs.drop(refusal.times, errors="ignore")
            units = Arrivals(self.project.arrivals).guessed_units()
            add_changed_weather(self.project, PostedWeather(inputs[wanted].dropna(how="all"), units))
        return added

    def keep_weather(self, reply: Path, options: ReadingOptions, start: datetime | None) -> None:
        new = read_posted_weather(self.project, reply, options)
        add_changed_weather(self.project, replace(new, table=new.table.loc[start:]))

    def weather_end(self) -> datetime | None:
        last = best_reading(self.project).meter.known_ahead.last_valid_index()
        return None if last is None else last.to_pydatetime()
