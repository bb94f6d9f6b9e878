"""One pull: what is new in each source, through the reader, into the arrivals store."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pandas as pd

from evoload.config.feeds import SourceSettings
from evoload.durations import DAY, WEEK, format_duration, parse_duration
from evoload.errors import EvoloadError, SourceError
from evoload.feeds.issued_weather import is_open_meteo
from evoload.feeds.replies import SourceState, changed_readings, read_reply
from evoload.feeds.secrets import hidden
from evoload.feeds.source import THE_BEGINNING, Fetch, fetch, midnight_before
from evoload.meter.meter import Meter
from evoload.progress import Progress, silent
from evoload.project.alerts.events import alert
from evoload.project.data.checkpoint import best_reading
from evoload.project.data.posted import add_rows, add_weather, add_weather_table
from evoload.project.data.raw import add_files
from evoload.project.data.weather_forecasts import refresh_issued
from evoload.project.layout import Project
from evoload.project.live import Added
from evoload.project.locks import pull_lock
from evoload.site.delays import note_delivery
from evoload.stores.ledger import Ledger

_ENOUGH_HISTORY = 8 * WEEK
"""With less, the first pull asks for all that a source has."""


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
        sources, ledger, before = project.settings.sources, Ledger(project.ledger), best_reading(project).meter
        failures, notes = {}, []
        for role, settings, take in (("readings", sources.readings, _readings), ("weather", sources.weather, _weather)):
            if settings is not None:
                try:
                    notes += take(project, settings, progress)
                except EvoloadError as error:
                    failures[role] = f"The source of {role} failed. {hidden(str(error), settings)}"
            alert(project, f"source {role}", failures.get(role))
        after = best_reading(project).meter
        note_delivery(ledger, after, datetime.now(UTC))
    change = Added.between(before, after)
    last = after.known_ahead.last_valid_index() if len(after.known_ahead.columns) else None
    weather_until = last and (last + after.step).tz_convert(after.timezone)
    return Pulled(change.added, change.corrected, change.until, weather_until, failures, tuple(notes))


def _readings(project: Project, settings: SourceSettings, progress: Progress) -> list[str]:
    state, meter = SourceState.recall(Ledger(project.ledger), "readings", settings), best_reading(project).meter
    since = min(meter.end, state.until or meter.end) - parse_duration(settings.overlap)
    if state.until is None and meter.end - meter.start < _ENOUGH_HISTORY:
        since = THE_BEGINNING
    if (
        _each_reply(project, state, since, partial(_keep_readings, project, state), progress)
        or settings.kind == "folder"
    ):
        return []
    return [f"The source of readings has no rows since {since:%Y-%m-%d}."]


def _keep_readings(project: Project, state: SourceState, file: Path) -> None:
    held = best_reading(project)
    meter, options = held.meter, project.settings.data
    new = read_reply(file, options, state, meter.timezone, held.precedents.finest_step)
    if new is not None and new.step < meter.step and not meter.step % new.step:
        coarser = options.model_copy(update={"resolution": format_duration(meter.step)})
        new = read_reply(file, coarser, state, meter.timezone, held.precedents.finest_step)
    if new is None:
        return
    if new.step != meter.step:
        theirs, ours = format_duration(new.step), format_duration(meter.step)
        raise SourceError(f"Its readings have {theirs} steps, and the project's have {ours}. Set data.resolution.")
    if new.load.first_valid_index() < meter.start:  # older history changes the grid, which only a file can
        add_files(project, file, None, {})
    elif len(changed := changed_readings(meter.load, new.load)):
        add_rows(project, list(changed.items()))
    inputs = pd.concat([new.known_ahead, new.sensors], axis=1)
    if wanted := [name for name in (*meter.known_ahead, *meter.sensors) if name in inputs]:
        add_weather_table(project, inputs[wanted].dropna(how="all"))
    state.until = max(new.end.to_pydatetime(), state.until or new.start)


def _weather(project: Project, settings: SourceSettings, progress: Progress) -> list[str]:
    state, meter = SourceState.recall(Ledger(project.ledger), "weather", settings), best_reading(project).meter
    now, since = datetime.now(UTC), meter.start - DAY
    if state.until is not None and state.start is not None and state.start <= meter.start:
        since = min(now, state.until) - parse_duration(settings.overlap)
    options = project.settings.data
    if is_open_meteo(settings):  # options that are meant for the user's own files
        options = options.model_copy(update={"temperature_unit": "C", "date_order": None, "weather_timezone": "UTC"})

    def keep(file: Path) -> None:
        add_weather(project, file, options, only_changes=True)
        state.start, state.until = meter.start.to_pydatetime(), _weather_end(best_reading(project).meter, now)

    _each_reply(project, state, since, keep, progress)
    if not is_open_meteo(settings):
        return []
    with tempfile.TemporaryDirectory() as scratch:
        asked = _asked(project, state, meter.start, Path(scratch), progress)
        return list(filter(None, [refresh_issued(project, asked)]))


def _weather_end(meter: Meter, now: datetime) -> datetime:
    last = meter.known_ahead.last_valid_index()
    return min(now, (last or meter.start).to_pydatetime())


def _asked(project: Project, state: SourceState, since: datetime, scratch: Path, progress: Progress) -> Fetch:
    midnight = midnight_before(since)
    return Fetch(state.settings, midnight, scratch, project.root, project.home / "cache", state.memory, progress)


def _each_reply(
    project: Project, state: SourceState, since: datetime, keep: Callable[[Path], None], progress: Progress
) -> int:
    """Keep every reply that can be, and count them. One that cannot is reported once the others are in."""
    count, faults = 0, []
    with tempfile.TemporaryDirectory() as scratch:
        for reply in fetch(_asked(project, state, since, Path(scratch), progress)):
            count += 1
            try:
                keep(reply.file)
                state.memory |= reply.once_kept
            except EvoloadError as error:
                text = str(error).replace(f"{scratch}/", "")
                faults.append(text if reply.file.name in text else f"{reply.file.name}: {text}")
    state.remember(Ledger(project.ledger))
    if faults:
        raise SourceError(faults[0] + f" {len(faults) - 1} more files cannot be used." * (len(faults) > 1))
    return count
