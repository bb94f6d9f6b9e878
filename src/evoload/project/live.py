"""A project as it serves: the latest readings and the champion, kept in memory and kept current."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from evoload.config.settings import Settings
from evoload.durations import DAY, HOUR, parse_duration
from evoload.errors import LedgerError, ProjectError, SettingsError
from evoload.features.history import History
from evoload.forecasting.model import Model
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.baselines import BASELINES
from evoload.operations.ledger import Ledger
from evoload.project.decisions import alert
from evoload.project.edits import Edits, pending_edits
from evoload.project.follower import Cause, Follower, Serving
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.project.snapshot import best_reading, raw_state
from evoload.project.versions import Champion
from evoload.project.watchdog import overdue_jobs

LAST_GOOD = " (last good)"
ARCHIVE_AGE = timedelta(days=90)
"""Readings older than this are an archive and not a feed that has stopped, so they are forecast from their end."""


@dataclass(frozen=True)
class Served:
    table: pd.DataFrame
    version: int | None
    model: str
    origin: pd.Timestamp
    timezone: str
    stale: bool
    degraded: bool
    """Whether anything but the registry's champion gave the figures."""
    notes: tuple[str, ...]
    source: tuple[Meter, Model] = field(repr=False)
    """What the figures came from. The site's own may have moved on since."""


@dataclass(frozen=True)
class Status:
    version: int | None
    model: str
    registry_reachable: bool
    readings_until: pd.Timestamp
    stale: bool
    reasons: tuple[str, ...] = ()
    """What is amiss, if anything is."""
    alerts: tuple[str, ...] = ()
    """The kinds of those troubles that the other fields do not show."""


@dataclass(frozen=True)
class Added:
    added: int
    corrected: int
    until: pd.Timestamp

    @classmethod
    def between(cls, before: Meter, after: Meter) -> "Added":
        old = before.load.dropna()
        corrected = int(((after.load.reindex(old.index) - old).abs() > 1e-9 * old.abs()).sum())
        return cls(int(after.load.count()) - len(old), corrected, after.end.tz_convert(after.timezone))


def lacks_weather(model: Model, meter: Meter) -> bool:
    """Whether a model that uses weather has none for most of the horizon."""
    frame = model.manifest.frame
    if model.name in BASELINES or not frame.known_ahead:
        return False
    ahead = meter.known_ahead.get(frame.known_ahead[0])
    horizon = make_grid(meter.end, frame.horizon_steps, meter.step, meter.timezone)
    return ahead is None or bool(ahead.reindex(horizon).isna().mean() > 0.5)


class LiveSite:
    """Threads may share one."""

    def __init__(self, project: Project) -> None:
        self.project, self.ledger = project, Ledger(project.ledger)
        self._meter: tuple[str, Meter, str | None] | None = None
        self._params: bytes | None = None
        self._mistake: str | None = None
        self._follower = Follower()
        self._prepared: tuple[tuple[Model, Meter, int], tuple[Meter, History]] | None = None
        self._reading = threading.Lock()

    def settings(self) -> Settings:
        """Those of params.yaml, or the last that had no mistake."""
        self._follow_settings()
        return self.project.settings

    def meter(self) -> Meter:
        return self.readings()[0]

    def readings(self) -> tuple[Meter, str | None]:
        """The meter. If data/raw can no longer be read, the last one that could, and a sentence that says so."""
        with self._reading:
            self._follow_settings()
            state = raw_state(self.project)
            if self._meter is None or self._meter[0] != state:
                found = best_reading(self.project)
                self._meter = state, found.meter, found.trouble
            return self._meter[1:]

    def champion(self) -> Champion:
        """The model that serves, under the calendar of params.yaml. A baseline stands in where none suits the meter."""
        return self._serving().champion

    def edits(self) -> Edits:
        """The settings that wait for the next retrain."""
        champion = self.champion()
        return pending_edits(self.project, champion, self.meter())

    def needs_a_champion(self) -> bool:
        """Whether only a retrain can end the trouble: no model suits the readings, or the registry has none."""
        return self._serving().needs_retrain

    def troubles(self) -> dict[str, str | None]:
        """For each kind of trouble that shows in serving, a sentence; None where all is well."""
        serving, unreadable = self._serving(), self.readings()[1]
        champion, is_refused = serving.champion, serving.cause in (Cause.REFUSED, Cause.OUTDATED)
        return {
            "settings": self._mistake or self.edits().mistake,
            "unreadable": unreadable,
            "champion": champion.trouble if is_refused else None,
            "registry": None if is_refused else champion.trouble,
        }

    def tell_troubles(self) -> None:
        """Raise and clear alerts. A registry that does not answer is left to the monitor, as that often soon passes."""
        for kind, reason in self.troubles().items():
            if kind != "registry":
                alert(self.project, kind, reason)

    def forecast(self, from_now: bool = False, meter: Meter | None = None) -> Served:
        """Forecast from the latest reading, and record it. With `from_now`, a feed that has stopped is bridged."""
        meter, unreadable = self.readings() if meter is None else (meter, None)
        champion, age = self.champion(), datetime.now(UTC) - meter.end
        model = champion.model
        stale = self.staleness(meter, model.manifest.frame.horizon / 2)
        silent = age // meter.step if from_now and stale and age < ARCHIVE_AGE else 0
        laid_out, history = self._prepare(model, meter, silent)
        table = model.forecast_prepared(laid_out, history)
        notes = [*model.notes, *table.attrs["notes"], *filter(None, [stale, unreadable, champion.trouble])]
        edits = self.edits()
        notes += filter(None, [self._mistake or edits.mistake, edits.describe()])
        if from_now and age >= ARCHIVE_AGE:
            notes.append(f"The forecast is not from now: a gap of over {ARCHIVE_AGE.days} days is not bridged.")
        if table["model"].iloc[0] == model.name and (champion.trouble or silent or unreadable):
            cause = " (stale input)" if silent or unreadable else LAST_GOOD
            table["model"] += " (fallback)" if champion.version is None else cause
        try:
            self.ledger.issue(table, champion.version, lacks_weather(model, laid_out))
            self.tell_troubles()
        except LedgerError as error:
            notes.append(f"This forecast is not recorded. {error}")
        label, origin = table["model"].iloc[0], table["timestamp"].iloc[0]
        degraded = label != model.name
        return Served(
            table, champion.version, label, origin, meter.timezone, bool(stale), degraded, tuple(notes), (meter, model)
        )

    def status(self) -> Status:
        meter, champion = self.meter(), self.champion()
        until, stale = meter.end.tz_convert(meter.timezone), self.staleness(meter)
        remedy = stale and f"{stale} Add newer ones with `evoload add` or POST /readings."
        troubles = self.troubles()
        try:
            troubles |= {f"overdue {job}": why for job, why in overdue_jobs(self.project, meter.timezone).items()}
            troubles |= {name: why for name, why in self.ledger.alerts().items() if name.startswith("failure")}
        except LedgerError as error:
            troubles["ledger"] = str(error)
        reasons = tuple(filter(None, [*troubles.values(), remedy]))
        kinds = tuple(dict.fromkeys(name.split()[0] for name, why in troubles.items() if why and name != "registry"))
        return Status(
            champion.version, champion.model.name, not troubles["registry"], until, bool(stale), reasons, kinds
        )

    def assessment(self) -> dict[str, Any] | None:
        """What the monitor last found, unless that was about an earlier champion."""
        found = self.ledger.last_assessment()
        return found if found and found["version"] == self.champion().version else None

    def staleness(self, meter: Meter, patience: timedelta = ARCHIVE_AGE) -> str | None:
        """A sentence, if the next reading is overdue by `live.stale_after`, or by `patience` if that is less."""
        age = datetime.now(UTC) - meter.end
        if age <= min(parse_duration(self.project.settings.live.stale_after), patience) + meter.step:
            return None
        ago = f"{age // DAY:,} days" if age >= 2 * DAY else f"{age / HOUR:.1f} hours"
        return f"The readings are stale: they end at {meter.end.tz_convert(meter.timezone).isoformat()}, {ago} ago."

    def add_readings(self, rows: Sequence[tuple[datetime, float]]) -> Added:
        """Mean kW over the intervals that start at these times. A reading that is there already is corrected."""
        from evoload.project.posted import add_rows

        self._follow_settings()
        return Added.between(*add_rows(self.project, rows))

    def add_weather(self, path: Path) -> None:
        """Keep the weather, or the forecast of it, that a file holds, with the time at which it came."""
        from evoload.project.posted import add_weather

        self._follow_settings()
        add_weather(self.project, path)

    def add_file(self, path: Path) -> Added:
        from evoload.project.raw import add_files

        self._follow_settings()
        return Added.between(*(add_files(self.project, path, None, {}) or (self.meter(), self.meter())))

    def _follow_settings(self) -> None:
        """While params.yaml is missing or wrong, as in the middle of an edit, the settings before it stand."""
        params = b""
        with suppress(OSError):
            params = (self.project.root / "params.yaml").read_bytes()
        if params != self._params:
            try:
                self.project, self._mistake = with_good_settings(self.project)
            except SettingsError as error:
                if self._params is None:
                    alert(self.project, "settings", str(error))
                    raise ProjectError(str(error)) from error
                self._mistake = f"The settings from before the last edit stay in use. {error}"
            self._params = params

    def _serving(self) -> Serving:
        meter = self.meter()
        return self._follower.serving(self.project, meter)

    def _prepare(self, model: Model, meter: Meter, silent: int) -> tuple[Meter, History]:
        """The meter laid out for the model, with `silent` missing intervals after it. It lasts until either changes."""
        prepared = self._prepared
        if prepared is None or prepared[0] != (model, meter, silent):
            longer = replace(meter, load=meter.load.reindex(meter.grid(silent))) if silent else meter
            prepared = self._prepared = (model, meter, silent), model.prepare(longer)
        return prepared[1]
