"""A project as it serves: the latest readings and the champion, kept in memory and kept current."""

import json
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, LedgerError, NoChampionError, ProjectError, SettingsError, WriteError
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.meter.grid import Moment
from evoload.meter.intake import Added, set_aside_trouble
from evoload.meter.meter import Meter
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.models.blend import NAME
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.peaks import peak_trouble
from evoload.models.period import Day
from evoload.models.prediction import Caveat
from evoload.project.alerts.events import alert
from evoload.project.alerts.watchdog import overdue_jobs
from evoload.project.data.checkpoint import best_reading, raw_state
from evoload.project.data.held import held_trouble
from evoload.project.data.weather_forecasts import LIVE_SPAN, with_weather_forecasts
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.project.locks import alias_lock
from evoload.project.models.edits import Edits, pending_edits
from evoload.project.models.follower import Cause, Follower, ServingModel
from evoload.project.models.project_registry import site_of
from evoload.project.models.versions import Champion, open_registry
from evoload.registry.lookup import is_shared
from evoload.registry.registry import Registry
from evoload.site.delays import ADD_READINGS, deliveries_in, staleness
from evoload.site.issuing import fallback_trouble, is_current, with_caveat
from evoload.site.lifecycle import Site
from evoload.site.stores.arrivals import ArrivalsError
from evoload.site.stores.ledger import Ledger
from evoload.site.verdict import ForecastVerdict, forecast_troubles, monitored_troubles, skill_trouble

if TYPE_CHECKING:
    from evoload.project.data.voiding import Voided

_LEAST_FREE_BYTES = 20_000_000
"""With less free space than this, the disk counts as full."""


@dataclass(frozen=True)
class LiveForecast:
    """A forecast of the project's. Its notes include the project's troubles."""

    forecast: Forecast
    source: tuple[Meter, Model] = field(repr=False)
    """What the figures came from. The site's own may have moved on since."""
    stale: bool

    @property
    def degraded(self) -> bool:
        """Whether anything but the registry's champion, on current readings, gave the figures."""
        return self.forecast.caveat is not Caveat.NONE


@dataclass(frozen=True)
class Status:
    version: int | None
    model: str
    registry_reachable: bool
    readings_until: pd.Timestamp
    stale: bool
    verdict: ForecastVerdict
    alerts: tuple[str, ...] = ()
    """The kinds of those troubles that the other fields do not show."""


@dataclass(frozen=True)
class ReadState:
    """The readings in one state of the files, and their troubles."""

    state: str
    meter: Meter
    unreadable: str | None
    held_back: str | None
    set_aside: str | None


class LiveSite:
    """Threads may share one."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.ledger = Ledger(project.ledger)
        self._meter: ReadState | None = None
        self._failed_write: str | None = None
        self._params: bytes | None = None
        self._mistake: str | None = None
        self._follower = Follower()
        self._reading = threading.Lock()

    @property
    def is_total(self) -> bool:
        """Whether its load is the sum of a fleet's meters."""
        return False

    def settings(self) -> Settings:
        """The settings of params.yaml, or the last that had no mistake."""
        self._follow_settings()
        return self.project.settings

    def meter(self) -> Meter:
        return self.readings()[0]

    def readings(self) -> tuple[Meter, str | None]:
        """The meter. If data/raw or the arrivals store cannot be read, the best to be had, and a sentence about it."""
        found = self._read()
        return found.meter, found.unreadable

    def champion(self) -> Champion:
        """The model that serves, under the calendar of params.yaml. A baseline stands in where none suits the meter."""
        return self._serving(self.meter()).champion

    def edits(self) -> Edits:
        """The settings that wait for the next retrain."""
        meter = self.meter()
        return self._edits(self._serving(meter).champion, meter)

    def needs_a_champion(self) -> bool:
        """Whether only a retrain can end the trouble: no model suits the readings, or the registry has none."""
        return self._serving(self.meter()).needs_retrain

    def troubles(self) -> dict[str, str | None]:
        """For each kind of trouble that shows in serving, a sentence; None where all is well."""
        found = self._read()
        serving = self._serving(found.meter)
        champion = serving.champion
        is_refused = serving.cause in (Cause.REFUSED, Cause.OUTDATED)
        troubles = {
            "settings": self._mistake or self._edits(champion, found.meter).mistake,
            "unreadable": found.unreadable,
            "set_aside": found.set_aside,
            "disk": _disk_trouble(self.project),
            "held": found.held_back or held_trouble(self.project),
            "champion": champion.trouble if is_refused else None,
            "registry": None if is_refused else champion.trouble,
        }
        if serving.cause is Cause.UNREACHABLE:  # so there is no telling whether its champion can serve
            del troubles["champion"]
        return troubles | {"pretrained": champion.model.missing_weights}

    def tell_troubles(self) -> None:
        """Raise and clear alerts. A registry that does not answer is left to the monitor, as that often soon passes."""
        for kind, reason in self.troubles().items():
            if kind != "registry":
                alert(self.project, kind, reason)

    def site(self, meter: Meter | None = None) -> Site:
        """The project at this moment, with its own readings or with `meter`."""
        own = self.meter()
        meter = own if meter is None else meter
        return site_of(self.project, meter, self._serving(own).champion)

    def predict(
        self, from_now: bool = False, meter: Meter | None = None, start: Moment | None = None, day: Day | None = None
    ) -> LiveForecast:
        """Forecast as `Site.predict` does, from the project's readings or from `meter`. Nothing is recorded."""
        site = self.site(meter)
        caveat, notes = self._caveats()
        return _served(site, with_caveat(site.predict(from_now, start=start, day=day), caveat), notes)

    def forecast(
        self, from_now: bool = False, meter: Meter | None = None, start: Moment | None = None, day: Day | None = None
    ) -> LiveForecast:
        """As `predict`, but the forecast is recorded, and alerts are raised or cleared."""
        site = self.site(meter)
        caveat, notes = self._caveats()
        made = site.forecast(from_now, caveat, start=start, day=day)
        self._tell(made, site, is_own=start is None and day is None)
        return _served(site, made, notes)

    def with_weather(self, file: Path) -> Meter:
        """The readings, with one more weather file on top. It is not kept."""
        from evoload.project.data.reading import read_raw

        return read_raw(self.project, weather=[file])

    def void(self, span: str, undo: bool = False) -> "tuple[Voided, str | None]":
        """Take readings back, or with `undo` declare them real. Also returns why a retrain is then due, if one is."""
        from evoload.project.data.voiding import void
        from evoload.project.monitoring import reconsider

        self._follow_settings()
        done, found = void(self.project, span, undo), reconsider(self.project)
        return done, found.reason if found and found.retrain else None

    def registry(self) -> Registry:
        """A project that has never run is told so at once: MLflow would take seconds to build an empty database."""
        if not is_shared(self.project.home) and not (self.project.home / "mlflow.db").exists():
            raise NoChampionError
        return open_registry(self.project)

    def promote(self, version: int, reason: str, rollback: bool = False) -> bool:
        """Make a version the champion by hand. False if it is already."""
        from evoload.project.models.promoting import promote
        from evoload.project.pipeline.report import follow_champion

        moved = promote(self.project, self.registry(), version, reason, rollback)
        follow_champion(self.project)
        return moved

    def roll_back(self, reason: str) -> int:
        """Return to the version that the champion took over from. Repeated, it goes further back."""
        registry = self.registry()
        with alias_lock(self.project):
            earlier = registry.predecessor()
            self.promote(earlier, reason, rollback=True)
        return earlier

    def _tell(self, made: Forecast, site: Site, is_own: bool) -> None:
        """Raise or clear the alerts that a forecast bears on. Only the site's own counts against its limit."""
        self.tell_troubles()
        if is_current(made, site.meter, site.now):
            alert(self.project, "fallback", fallback_trouble(made.label, made.readings_until, made.origin, site.meter))
            if is_own:
                alert(self.project, "peak", self._peak_trouble(made, site))

    def _edits(self, champion: Champion, meter: Meter) -> Edits:
        return pending_edits(self.project, champion, meter)

    def _caveats(self) -> tuple[Caveat, list[str]]:
        """What the project knows to be amiss with a forecast, and what its reader should be told."""
        found = self._read()
        champion = self._serving(found.meter).champion
        edits = self._edits(champion, found.meter)
        troubles = found.unreadable, found.set_aside, champion.trouble, self._mistake or edits.mistake, edits.describe()
        notes = [*filter(None, troubles), *self.project.settings.sources.credits]
        if found.unreadable:
            return Caveat.STALE_INPUT, notes
        return Caveat.LAST_GOOD if champion.trouble else Caveat.NONE, notes

    def _peak_trouble(self, made: Forecast, site: Site) -> str | None:
        """An alert ends only at half the probability that began it, or it would come and go."""
        limit = site.settings.live.peak_limit
        least = site.settings.live.peak_probability
        if limit is None:
            return None
        with suppress(LedgerError):
            if "peak" in self.ledger.alerts():
                least /= 2
        return peak_trouble(made.peak(limit), limit, least, site.meter)

    def status(self, served: LiveForecast | None = None) -> Status:
        """What /health, the dashboard and the monitor report. `served` is the present forecast, if that is at hand."""
        meter = self.meter()
        champion = self._serving(meter).champion
        stale = self.staleness(meter)
        remedy = stale and f"{stale} {ADD_READINGS}"
        troubles = self.troubles()
        troubles["disk"] = troubles["disk"] or self._failed_write
        try:
            troubles |= {f"overdue {job}": why for job, why in overdue_jobs(self.project, meter.timezone).items()}
            raised = self.ledger.alerts().items()
            troubles |= {
                name: why for name, why in raised if name.startswith(("failure", "fallback", "source", "publish"))
            }
            troubles |= monitored_troubles(self.assessment())
        except LedgerError as error:
            troubles["ledger"] = str(error)
        troubles["skill"] = troubles.get("skill") or self._tested_trouble(champion)
        try:
            served = served or self.predict(from_now=True)
            troubles |= {kind: why for kind, why in forecast_troubles(served.forecast, *served.source).items() if why}
        except EvoloadError as error:
            troubles["forecast"] = f"No forecast can be made. {error}"
        verdict = ForecastVerdict.of(troubles | {"stale": remedy})
        kinds = tuple(dict.fromkeys(name.split()[0] for name, why in troubles.items() if why and name != "registry"))
        until = meter.end.tz_convert(meter.timezone)
        return Status(
            champion.version, champion.model.name, not troubles["registry"], until, bool(stale), verdict, kinds
        )

    def _tested_trouble(self, champion: Champion) -> str | None:
        """A sentence, if the last run tested this champion, and found it clearly behind a baseline."""
        with suppress(OSError, ValueError, KeyError):
            run = json.loads(self.project.summary.read_bytes())
            if (run["registry"]["version"], run["data_hash"]) == (champion.version, champion.model.manifest.data_hash):
                naive = {name: each["rmse"] for name, each in run["test"].items() if name in ALL_BASELINES}
                return skill_trouble(run["test"][NAME]["rmse"], naive, "On its test period")
        return None

    def assessment(self) -> dict[str, Any] | None:
        """What the monitor last found, unless that was about an earlier champion."""
        found = self.ledger.last_assessment()
        return found if found and found["version"] == self.champion().version else None

    def staleness(self, meter: Meter) -> str | None:
        """A sentence, if the readings are later than `live.stale_after` and than is usual."""
        return staleness(meter, self.project.settings, datetime.now(UTC), deliveries_in(self.ledger))

    def add_readings(self, rows: Sequence[tuple[datetime, float]], replace: bool = False) -> Added:
        """Mean kW over the intervals that start at these times. A reading that is there already is corrected.

        With `replace`, that holds even where their scale differs from that of the stored ones.
        """
        from evoload.project.data.posted import add_rows

        with self._taking():
            return add_rows(self.project, rows, replace)

    def add_weather(self, path: Path) -> None:
        """Keep the weather, or the forecast of it, that a file holds, with the time at which it came."""
        from evoload.project.data.posted import add_weather

        with self._taking():
            add_weather(self.project, path)

    def add_file(self, path: Path, replace: bool = False) -> Added:
        """As `evoload add`, but where DVC is busy, the file is left for the next retrain to version."""
        from evoload.project.data.raw import add_files, record, staging

        with self._taking():
            added = add_files(self.project, path, None, {}, replace, is_posted=True)
            with suppress(TimeoutError, ProjectError), staging(self.project, wait=False):
                record(self.project)
        return added or Added(self.meter(), self.meter().load.index[:0])

    @contextmanager
    def _taking(self) -> Iterator[None]:
        """Wrap the storing of a post. If the write fails, `status` reports that until a later post is stored."""
        self._follow_settings()
        try:
            yield
        except (WriteError, OSError) as error:
            self._failed_write = f"The last post could not be stored. {error}"
            raise
        except OpenQuestionsError as error:
            raise error.for_project() from None
        self._failed_write = None

    def _read(self) -> ReadState:
        with self._reading:
            self._follow_settings()
            state = raw_state(self.project)
            if self._meter is None or self._meter.state != state:
                found = best_reading(self.project)
                meter, trouble = found.meter, found.trouble
                try:
                    meter = with_weather_forecasts(self.project, meter, LIVE_SPAN)
                except ArrivalsError as error:
                    trouble = trouble or str(error)
                self._meter = ReadState(state, meter, trouble, found.files.held_back, set_aside_trouble(found.meter))
            return self._meter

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

    def _serving(self, meter: Meter) -> ServingModel:
        return self._follower.serving(self.project, meter)


def _served(site: Site, made: Forecast, notes: list[str]) -> LiveForecast:
    source = site.meter, site.registry.serving()[0]
    return LiveForecast(replace(made, notes=(*made.notes, *notes)), source, bool(site.staleness()))


def _disk_trouble(project: Project) -> str | None:
    """A sentence, if there is no room for what the project must store."""
    try:
        for folder in filter(Path.exists, (project.home, project.raw)):
            if (free := shutil.disk_usage(folder).free) < _LEAST_FREE_BYTES:
                return f"The disk of {folder} is full, with {free / 1e6:.0f} MB left. Free some space."
        _try_writing(project.home, minute=int(time.time() // 60))
    except OSError as error:
        return f"Cannot write in {project.home}: {error.strerror}. Check the disk's free space and the permissions."
    return None


@lru_cache(maxsize=1)
def _try_writing(folder: Path, minute: int) -> None:
    """A quota or a read-only disk shows only in a write. One that succeeds is not repeated within its minute."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(4096))
