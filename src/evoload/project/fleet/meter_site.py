"""One meter or total of a fleet, served as a project is: for the commands with `--meter`, and for HTTP.

Its readings are those of the fleet's last run, with whatever has been posted since.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.config.learners import allow_learners
from evoload.core.config.reading import ReadingOptions
from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, format_duration
from evoload.core.errors import EvoloadError, IncompatibleModelError, ProjectError, SettingsError, UnreadableFileError
from evoload.core.wording import listed
from evoload.fleet.reconciling import Adjustment, forecast_from
from evoload.meter.grid import Moment
from evoload.meter.intake import Added, set_aside_trouble, take_in
from evoload.meter.layers import check_room_for_inputs
from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter, read_weather
from evoload.meter.reading.context import Context
from evoload.models.forecast import Forecast
from evoload.models.period import Day
from evoload.project.alerts.events import ProjectLedger
from evoload.project.data.mix_ups import refuse_weather_as_readings
from evoload.project.data.posted import checked_weather, readings_series
from evoload.project.data.voiding import Voided, announced, restoring, ruling_on
from evoload.project.fleet.arrived import Arrived
from evoload.project.fleet.registry import FleetRegistry, MeterRegistry
from evoload.project.fleet.request import Request, last_request
from evoload.project.fleet.roster import Listed, current_meter, load_roster, tree_of
from evoload.project.fleet.store import MeterState, Store, ledger_file, posts_of
from evoload.project.layout import Project
from evoload.project.live import LiveSite, ReadState
from evoload.project.locks import alias_lock, raw_lock
from evoload.project.models.champion import why_broken
from evoload.project.models.edits import Edits
from evoload.project.models.follower import Cause, ServingModel
from evoload.project.models.promoting import announce_champion
from evoload.project.models.versions import Champion
from evoload.registry.lookup import Target
from evoload.registry.provenance import Provenance
from evoload.registry.registry import Registry
from evoload.site.delays import note_delivery
from evoload.site.issuing import with_calendar
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryRegistry
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.stores.arrivals import LOAD, Arrivals, PostedReadings, PostedWeather

_NOT_RECONCILED = "This is its own model's forecast. Only those of the fleet's last run are made to add up."


class UnknownMeterError(SettingsError):
    """The fleet has no meter or total of that name."""


@dataclass(frozen=True)
class MeterProject(Project):
    """The fleet's folder, with one meter's settings, ledger and arrivals."""

    safe_name: str = ""
    own_settings: Settings = field(default_factory=Settings)

    @property
    def settings(self) -> Settings:
        return self.own_settings

    @property
    def ledger(self) -> Path:
        return ledger_file(self.root, self.safe_name)

    @property
    def arrivals(self) -> Path:
        return posts_of(self.root, self.safe_name)


@dataclass(frozen=True)
class _ReconciledSite(Site):
    """Where it forecasts what the fleet's last run did, it gives the figures that the run gave."""

    state: MeterState = field(default_factory=MeterState)
    given: tuple[Adjustment, str] | None = None

    def predict(self, from_now: bool = False, *, start: Moment | None = None, day: Day | None = None) -> Forecast:
        made = super().predict(from_now, start=start, day=day)
        late = self.state.start if self.state.start != self.state.own_start else None
        if late and start is None and day is None and made.origin < late:
            moved = forecast_from(self.registry.serving()[0], self.meter, pd.Timestamp(late))
            made = replace(moved, version=made.version, notes=tuple(dict.fromkeys([*made.notes, *moved.notes])))
        if self.given is None:
            return made
        adjustment, label = self.given
        lacks = [f"It is the {label}: summary.csv names those meters."] if "(" in label else []
        if len(made.mean) == len(adjustment.base) and np.allclose(made.mean, adjustment.base, rtol=1e-6, atol=0):
            return replace(adjustment.of_forecast(made), notes=(*made.notes, *lacks))
        return replace(made, notes=(*made.notes, *lacks, _NOT_RECONCILED))


class MeterSite(LiveSite):
    """Threads may share one. Alerts, MQTT and retrains are left to the fleet's runs."""

    def __init__(self, out: Path, name: str, settings: Settings | None = None) -> None:
        """`settings` are those of a run that is under way; by default the last one's."""
        self.name, self._out, self._store, self._of_the_run = name, out.resolve(), Store(out), settings
        self._champion: tuple[object, ServingModel] | None = None
        self._follow_settings()
        super().__init__(self.project)

    @property
    def is_total(self) -> bool:
        return self._known.listed.is_total

    def site(self, meter: Meter | None = None) -> Site:
        own = self.meter()
        champion = self._serving(own).champion
        serving = MonitoredModel(champion.model, ErrorRecord(), champion.model.manifest.fitted_until)
        return _ReconciledSite(
            own if meter is None else meter,
            self.project.settings,
            ProjectLedger(self.project),
            MemoryRegistry(serving, champion.version or 0),
            champion_is_void=champion.provenance.has_learned_from(own.withdrawals),
            state=self._known.state,
            given=self._store.adjustment(self.name),
        )

    def with_weather(self, file: Path) -> Meter:
        meter = self.meter()
        return Arrived(weather=self._weather_in(file, meter)).stored(meter)

    def add_readings(self, rows: Sequence[tuple[datetime, float]], replace: bool = False) -> Added:
        return self._add(readings_series(rows), replace)

    def add_file(self, path: Path, replace: bool = False, options: dict[str, Any] | None = None) -> Added:
        meter = self.meter()
        known = {"timezone": meter.timezone, "resolution": format_duration(meter.step)}
        own = ReadingOptions.parse(self._known.listed.options | known).for_arrival().changed(options or {})
        new = read_meter(path, **own.model_dump())
        refuse_weather_as_readings([path], own, meter, new)
        return self._add(new.load.dropna(), replace)

    def add_weather(self, path: Path, options: dict[str, Any] | None = None) -> None:
        with self._taking(), raw_lock(self.project):
            meter = self._own_meter()
            table = self._weather_in(path, meter, options)
            check_room_for_inputs(meter, table.columns)
            Arrivals(self.project.arrivals).append([PostedWeather(table, {})])

    def void(self, span: str, undo: bool = False) -> tuple[Voided, str | None]:
        with raw_lock(self.project):
            meter = self._own_meter()
            ruling = ruling_on(span, undo, meter, self._stored(), self.project.settings.data)
            Arrivals(self.project.arrivals).append([ruling])
            for total in self._known.listed.above:
                self._store.note_ruling(total, self.name)
        is_due = self.site().champion_is_void
        return announced(self.project, ruling, meter), "The champion was fitted on them." if is_due else None

    def registry(self) -> Registry:
        return self._registry().mlflow

    def promote(self, version: int, reason: str, rollback: bool = False) -> bool:
        registry = self._registry()
        with alias_lock(self.project):
            if broken := why_broken(Champion(registry.fetch(version)[0], version), self.meter()):
                raise IncompatibleModelError(f"Version {version} cannot serve: {broken}. Choose another.")
            if (previous := registry.alias()) == version:
                return False
            registry.mlflow.promote(version, reason, rollback)
        announce_champion(self.project, version, previous, reason, rollback)
        return True

    def _add(self, new: pd.Series, replace: bool) -> Added:
        def store(good: pd.Series) -> Meter:
            if len(good):
                Arrivals(self.project.arrivals).append([*again, PostedReadings(good.to_frame(LOAD), step, zone)])
            return self.meter()

        with self._taking(), raw_lock(self.project):
            meter = self._own_meter()
            step, zone = meter.step, meter.timezone
            grid = meter.grid(int(np.clip((new.index[-1] - meter.end) // step + 3, 0, 3660 * DAY // step)))
            if len(astray := new.index.difference(grid)):
                raise UnreadableFileError(
                    f"{astray[0].isoformat()} starts none of the meter's {format_duration(step)} intervals. Send the "
                    "mean kW of each, and put older history in the meter's file."
                )
            again = restoring(new, meter, self._stored(), self.project.settings.data)
            added = take_in(meter, new, store, replace)
        note_delivery(self.ledger, added.meter, datetime.now(UTC))
        return added

    def _own_meter(self) -> Meter:
        meter = self.meter()
        if self.is_total:
            raise SettingsError(
                f"{listed([self.name])} is a total, with no readings of its own. Name one of its meters."
            )
        return meter

    def _stored(self) -> Meter:
        return Arrived.kept_in(self.project.arrivals).stored(self._store.meter(self.name))

    def _weather_in(self, file: Path, meter: Meter, options: dict[str, Any] | None = None) -> pd.DataFrame:
        context = Context(self.project.settings.data.for_arrival().changed(options or {}), zone=meter.timezone)
        return checked_weather(file, read_weather(file, context, meter), meter)

    def _follow_settings(self) -> None:
        """Look up what the fleet's last run stored of this meter."""
        roster, request = load_roster(self._store), last_request(self._out)
        if not roster:
            raise ProjectError(f"The fleet must run once first: evoload -C {self._out} monitor")
        if self.name not in roster:
            raise UnknownMeterError(f"The fleet has no meter or total {listed([self.name])}. It has {listed(roster)}.")
        request = request or Request(path=self._out, settings=Settings())
        if self._of_the_run is not None:
            request = request.model_copy(update={"settings": self._of_the_run})
        state = self._store.state(self.name)
        if state.span is None:
            raise ProjectError(f"{listed([self.name])} has no forecast. {state.line(self.name).message}")
        allow_learners(request.settings.train.learners, self._out / ".evoload", self._out)
        own = roster[self.name]
        settings = own.settings(request.settings, state.span.timezone)
        self._known = _Known(request, own, state)
        self.project = MeterProject(self._out, meter=self.name, safe_name=own.safe_name, own_settings=settings)

    def _read(self) -> ReadState:
        with self._reading:
            self._follow_settings()
            state = self._known.state
            ruled = self._store.ruled_since_run(self.name) if self.is_total else []
            mark = f"{state.readings_digest} {state.failure} {Arrivals(self.project.arrivals).head()} {len(ruled)}"
            if self._meter is None or self._meter.state != mark:
                meter = self._summed_again(ruled) if ruled else self._meter_named(self.name)
                failure = (
                    state.failure and f"The last run failed for it, so its earlier readings serve. {state.failure}"
                )
                self._meter = ReadState(mark, meter, failure, None, set_aside_trouble(meter))
            return self._meter

    def _meter_named(self, name: str) -> Meter:
        return current_meter(self._out, name, load_roster(self._store)[name], self._known.request.settings)

    def _summed_again(self, ruled: Sequence[str]) -> Meter:
        """A total's load, with what has been voided or declared real in these meters since the last run."""
        from evoload.project.fleet.totals import Totals

        roster = load_roster(self._store)
        totals = Totals.of(tree_of(roster), {name: self._store.state(name) for name in roster})
        if totals is None or self.name not in totals.tree.members:
            return self._meter_named(self.name)
        return totals.readings(self.name, self._store, self._meter_named, ruled).meter

    def _registry(self) -> MeterRegistry:
        return MeterRegistry(FleetRegistry(self._out, self._known.request), self._known.listed.safe_name)

    def _serving(self, meter: Meter) -> ServingModel:
        """The version that the alias names. If the registry does not answer, that of the last run."""
        state, settings, trouble = self._known.state, self.project.settings, None
        registry, target = self._registry(), state.champion
        if registry.fleet.may_have_moved():
            try:
                target = registry.champion() or target
            except EvoloadError as error:
                trouble = f"Version {state.version} serves as the last good model. {error}"
        key = target, settings.forecast, trouble
        if self._champion is None or self._champion[0] != key:
            assert target is not None
            champion = replace(self._load(registry, target), trouble=trouble)
            self._champion = key, ServingModel(champion, Cause.UNREACHABLE if trouble else None)
        return self._champion[1]

    def _load(self, registry: MeterRegistry, target: Target) -> Champion:
        model, tags = registry.load_copy() if target == self._known.state.champion else None, None
        if model is None:
            model, _, tags = registry.fetch(target.version)
        tags = self._known.state.withdrawal_tags if tags is None else tags
        made = Provenance(tags=tags | {"fitted_until": model.manifest.fitted_until.isoformat()})
        return Champion(with_calendar(model, self.project.settings), target.version, provenance=made)

    def _edits(self, champion: Champion, meter: Meter) -> Edits:
        return Edits()  # a fleet's settings change only with a run, which applies them

    def _tell(self, made: Forecast, site: Site, is_own: bool) -> None:
        pass


@dataclass(frozen=True)
class _Known:
    """What the fleet's last run stored of a meter."""

    request: Request
    listed: Listed
    state: MeterState
