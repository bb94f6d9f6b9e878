"""A project's pull: its one meter, kept in the arrivals store."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from evoload.core.config.reading import ReadingOptions
from evoload.core.progress import Progress, silent
from evoload.feeds.holes import missing_days
from evoload.feeds.issued_weather import is_open_meteo
from evoload.feeds.pull import Extent, pull_into
from evoload.feeds.replies import Part, SourceState
from evoload.feeds.source import Fetch, midnight_before
from evoload.meter.gate import Admission
from evoload.meter.meter import Meter
from evoload.project.alerts.events import alert
from evoload.project.data.checkpoint import best_reading
from evoload.project.data.posted import add_good_rows, add_weather, add_weather_table
from evoload.project.data.weather_forecasts import refresh_issued
from evoload.project.layout import Project
from evoload.project.live import Added
from evoload.project.locks import pull_lock
from evoload.site.delays import note_delivery
from evoload.site.stores.ledger import Ledger


@dataclass(frozen=True)
class Pulled:
    added: int
    corrected: int
    until: pd.Timestamp
    weather_until: pd.Timestamp | None
    failures: dict[str, str] = field(default_factory=dict)
    """Why a source failed, by `readings` or `weather`."""
    notes: tuple[str, ...] = ()

    def as_json(self) -> dict[str, object]:
        times = {
            "until": self.until.isoformat(),
            "weather_until": self.weather_until and self.weather_until.isoformat(),
        }
        return (
            {"added": self.added, "corrected": self.corrected}
            | times
            | {"failures": self.failures, "notes": self.notes}
        )

    def describe(self) -> str:
        weather = f", and the weather until {self.weather_until.isoformat()}" if self.weather_until else ""
        counts = f"{self.added:,} readings added and {self.corrected:,} corrected"
        return f"{counts}. They run until {self.until.isoformat()}{weather}."


def pull(project: Project, progress: Progress = silent) -> Pulled:
    """Fetch from each source. One that fails raises an alert, is named in the result, and does not stop the other."""
    with pull_lock(project):
        before = best_reading(project).meter
        report = pull_into(_ProjectDestination(project), progress)
        after = best_reading(project).meter
        if "weather" not in report.failures and (trouble := _refresh_issued(project, after, progress)):
            report.notes.append(trouble)
        note_delivery(Ledger(project.ledger), after, datetime.now(UTC))
    change = Added.between(before, after)
    last = after.known_ahead.last_valid_index() if len(after.known_ahead.columns) else None
    weather_until = last and (last + after.step).tz_convert(after.timezone)
    return Pulled(change.added, change.corrected, change.until, weather_until, report.failures, tuple(report.notes))


def _refresh_issued(project: Project, meter: Meter, progress: Progress) -> str | None:
    if (source := project.settings.sources.weather) is None or not is_open_meteo(source):
        return None
    with tempfile.TemporaryDirectory() as scratch:
        places = Path(scratch), project.root, project.home / "cache"
        return refresh_issued(project, Fetch(source, midnight_before(meter.start), *places, progress=progress))


class _ProjectDestination:
    """See `feeds.pull.Destination`."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self.settings = project.settings
        self.ledger = Ledger(project.ledger)
        self.root = project.root
        self.home = project.home

    def extents(self) -> dict[str, Extent]:
        meter = best_reading(self._project).meter
        return {"": Extent(meter.start.to_pydatetime(), meter.end.to_pydatetime(), missing_days(meter.load))}

    def parts(self, reply: Path, state: SourceState, scratch: Path) -> Iterator[tuple[str, Callable[[], Part]]]:
        held = best_reading(self._project)
        shown = held.precedents
        yield "", lambda: Part(reply, self.settings.data, state, held.meter, shown.finest_step, shown.channels)

    def keep_readings(self, name: str, part: Part, new: Meter) -> Admission:
        """Inputs that come beside the load are kept too, if the project has such."""
        assert part.held is not None
        admission = add_good_rows(self._project, new.load)
        inputs = pd.concat([new.known_ahead, new.sensors], axis=1)
        if wanted := [column for column in (*part.held.known_ahead, *part.held.sensors) if column in inputs]:
            for refusal in admission.refused:
                inputs = inputs.drop(refusal.times, errors="ignore")
            add_weather_table(self._project, inputs[wanted].dropna(how="all"))
        return admission

    def keep_weather(self, reply: Path, options: ReadingOptions, start: datetime | None) -> None:
        add_weather(self._project, reply, options, only_changes=True, start=start)

    def weather_end(self) -> datetime | None:
        last = best_reading(self._project).meter.known_ahead.last_valid_index()
        return None if last is None else last.to_pydatetime()

    def alert(self, name: str, reason: str | None, anew: bool) -> None:
        alert(self._project, name, reason, anew=anew)
