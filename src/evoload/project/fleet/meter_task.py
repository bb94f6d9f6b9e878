"""The work on one meter, as a worker does it: its site's lifecycle, on a ledger and a registry in memory.

What those two record goes back to the coordinator, which alone writes to the real ones.
"""

import io
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Protocol

import numpy as np
import pandas as pd

from evoload.analysis.energy.expected import excess_alert
from evoload.core.config.learners import ALLOWED_MODULES
from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError
from evoload.features.task import task_for
from evoload.fleet.backtests import extended, tested_since, tested_table
from evoload.fleet.candidates import new_fit
from evoload.meter.fingerprint import Fingerprint, fingerprint_of, were_replaced
from evoload.meter.intake import set_aside_trouble
from evoload.meter.meter import Meter
from evoload.meter.store import read_parquet
from evoload.meter.surge import surge_trouble
from evoload.models.forecast import Forecast
from evoload.models.model import Model
from evoload.models.peaks import peak_trouble
from evoload.project.fleet.arrived import Arrived
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.store import PackedMeter
from evoload.registry.provenance import Provenance, withdrawal_tags
from evoload.report.answer import PeakOutlook
from evoload.site.checkup import stale_trouble
from evoload.site.delays import Deliveries, deliveries_in, note_delivery, serving_gap, with_gap
from evoload.site.issuing import fallback_trouble, lacks_weather, serves_without_weather, with_calendar
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.monitoring.drift import Assessment, MonitoredModel
from evoload.site.outcomes import Outcome
from evoload.site.promotion import CHAMPION, Decision
from evoload.site.protocols import ASSESSMENT
from evoload.training.fleet.global_model import GlobalModels, has_enough_history


class MeterInput(Protocol):
    """A meter's files, or a total's sum."""

    def read(self) -> Meter: ...


@dataclass(frozen=True)
class MeterChampion:
    """A meter's champion, and what the coordinator knows of it."""

    monitored: MonitoredModel
    version: int
    summary: MeterSummary
    fingerprint: Fingerprint
    """Of the readings that it last forecast from. It tells whether they have been replaced."""
    is_outdated: bool = False
    """Whether the settings have changed since it was fitted."""
    refit_after: datetime | None = None
    """A new fit has lost to it, or waits for approval, and is not tried again before the readings reach this time."""
    withdrawal_tags: dict[str, str] = field(default_factory=dict)
    tested: bytes = b""
    """Its tested forecasts so far, as Parquet: see fleet/backtests.py."""

    def has_learned_from(self, meter: Meter) -> bool:
        """Whether it was fitted on readings that have been voided since."""
        until = self.monitored.model.manifest.fitted_until.isoformat()
        return Provenance(tags=self.withdrawal_tags | {"fitted_until": until}).has_learned_from(meter.withdrawals)


@dataclass(frozen=True)
class MeterResult:
    summary: MeterSummary
    start: datetime
    peak: PeakOutlook
    floor: float | None
    packed: PackedMeter
    withdrawal_tags: dict[str, str]
    alerts: dict[str, str]
    fingerprint: Fingerprint
    ledger: MemoryLedger
    """The monitor's events, and all that the site remembers."""
    assessment: Assessment | None
    """What the monitor found. None where a new fit has just taken over, with tested forecasts of its own."""
    decision: Decision | None
    """On the model that was fitted or retrained, which is yet to be registered."""
    retrain: Outcome | None
    """None if no retrain was tried."""


@dataclass(frozen=True)
class FilesToLearnFrom:
    """A meter that the fleet's global models learn from."""

    files: MeterFiles

    def load(self, settings: Settings) -> tuple[Meter, Settings]:
        meter = self.files.read()
        return meter, _at_serving_gap(self.files.settings(settings), meter, Deliveries())


@dataclass(frozen=True)
class MeterTask:
    """A job that holds all that the work needs, so a worker reads no file."""

    files: MeterInput
    settings: Settings
    """With the meter's own holidays and limit."""
    global_models: GlobalModels
    champion: MeterChampion | None = None
    ledger: MemoryLedger = field(default_factory=MemoryLedger)
    """The champion's latest forecasts, and what the site remembers."""
    may_retrain: bool = True
    arrived: Arrived = field(default_factory=Arrived)
    allowed_modules: dict[str, str | None] = field(default_factory=ALLOWED_MODULES.copy)
    """Those of the user's own learners, which the worker may import as the coordinator may."""

    def prepare(self) -> None:
        ALLOWED_MODULES.update(self.allowed_modules)

    def run(self) -> MeterResult:
        """Fit the meter if it needs that, monitor a champion that stays, retrain it if it has drifted, and forecast."""
        from_files = self.files.read()
        options = self.settings.data.model_copy(update={"timezone": from_files.timezone})
        meter, settings = self.arrived.on(from_files, options), self.settings.model_copy(update={"data": options})
        champion = self.champion if self.champion and _can_serve(self.champion, meter) else None
        fitted_for = champion.monitored.model.manifest.task.gap if champion else None
        settings = _at_serving_gap(settings, meter, deliveries_in(self.ledger), fitted_for)
        ledger = MemoryLedger(issued=list(self.ledger.issued), state=dict(self.ledger.state))
        if champion is None:
            registry = MemoryRegistry()
            summary = MeterSummary(meter=meter.name, status="ok")
        else:
            model = with_calendar(champion.monitored.model, settings)
            registry = MemoryRegistry(replace(champion.monitored, model=model), champion.version)
            summary = champion.summary
        site = Site(
            meter, settings, ledger, registry, champion_is_void=bool(champion and champion.has_learned_from(meter))
        )

        tested = assessment = retrain = None
        if champion is None or _needs_a_fit(champion, site, self.may_retrain):
            summary, tested = self._fit(site, summary)
        if champion is not None and registry.alias() == champion.version:
            if tested is None:
                tested, until = tested_since(model, meter, summary.tested_until or model.manifest.fitted_until)
                summary = summary.model_copy(update={"tested_until": until})
            earlier = read_parquet(io.BytesIO(champion.tested))
            tested = earlier if tested is None else extended(earlier, tested)
            assessment = site.monitor()
            if assessment.retrain and self.may_retrain and not registry.decisions:
                retrain = site.retrain()
                if retrain.promoted and (site.champion_is_void or registry.serving()[0].name != model.name):
                    summary = summary.after_retrain(next(iter(registry.decisions.values())))

        note_delivery(ledger, meter, site.now)
        made = site.predict(start=settings.live.start, day=settings.live.day)
        serving, is_total = registry.serving()[0], not isinstance(self.files, MeterFiles)
        # Only the coordinator learns a new version's real number, so it records the events that name one.
        provisional = registry.decisions.keys()
        events = [(kind, why, facts) for kind, why, facts in ledger.events if facts.get("version") not in provisional]
        return MeterResult(
            summary=summary.renewed(meter, serving).model_copy(update={"is_total": is_total}),
            start=made.origin.to_pydatetime(),
            peak=PeakOutlook.of(made, settings.live.peak_limit),
            floor=made.distribution.floor,
            packed=PackedMeter.of(from_files, meter, issued_table(made, serving, meter), tested),
            withdrawal_tags=withdrawal_tags(meter),
            alerts=_alerts(replace(site, settings=with_gap(settings, self.settings.forecast.gap)), made, is_total),
            fingerprint=fingerprint_of(meter),
            ledger=MemoryLedger(events=events, state=ledger.state),
            assessment=assessment,
            decision=next(iter(registry.decisions.values()), None),
            retrain=retrain,
        )

    def _fit(self, site: Site, summary: MeterSummary) -> tuple[MeterSummary, pd.DataFrame | None]:
        """Put a new fit forward. Returns the summary of what then serves, and any new tested forecasts of it."""
        candidate = new_fit(site, self.global_models)
        decision, contest = site.consider(candidate), candidate.contest
        if site.conclude(site.register(decision)).promoted:
            winner = decision.candidate
            summary = MeterSummary(meter=summary.meter, status="ok", method=winner.method)
            if contest is None:
                return summary, pd.DataFrame()
            name = winner.evaluated.name
            return summary.scored(contest, name, winner.model, site.meter), tested_table(contest, name, site.meter)
        if contest is not None and CHAMPION in contest.forecasts:
            anew = summary.scored(contest, CHAMPION, site.registry.serving()[0], site.meter)
            if (anew.tested_gap, anew.tested_weather) != (summary.tested_gap, summary.tested_weather):
                return anew, tested_table(contest, CHAMPION, site.meter)  # its old test does not show how it serves
        return summary, None


def issued_table(made: Forecast, model: Model, meter: Meter) -> pd.DataFrame:
    """A forecast's table, with what its ledger will record beside it once it has been reconciled."""
    table = made.table()
    if not np.isfinite(table.select_dtypes("number")).all(axis=None):
        raise IncompatibleModelError("Its model gives forecasts that are not numbers. Check it with `evoload inspect`.")
    return table.assign(
        readings_until=made.readings_until, without_weather=lacks_weather(model, meter, made.timestamps)
    )


def _alerts(site: Site, made: Forecast, is_total: bool) -> dict[str, str]:
    """A total leaves most troubles to its meters. Its limit is for its reconciled forecast, which comes later.

    The site must have the gap as the user gave it, since an inferred one does not excuse stale readings.
    """
    meter, live, found = site.meter, site.settings.live, dict[str, str | None]()
    if not is_total:
        found |= (site.ledger.recall(ASSESSMENT) or {}).get("alerts", {})
        found["set_aside"] = set_aside_trouble(meter)
        found["fallback"] = fallback_trouble(made.label, made.readings_until, made.origin, meter)
        if live.peak_limit is not None:
            found["peak"] = peak_trouble(made.peak(live.peak_limit), live.peak_limit, live.peak_probability, meter)
    found["stale"] = stale_trouble(site)
    found["surge"] = surge_trouble(meter)
    found["excess"] = excess_alert(site)
    return {kind: why for kind, why in found.items() if why}


def _at_serving_gap(
    settings: Settings, meter: Meter, seen: Deliveries, fitted_for: timedelta | None = None
) -> Settings:
    """The settings with this meter's gap stated. Without a day or a start, its forecast follows its readings."""
    if settings.live.day or settings.live.start:
        seen = seen.seeing(meter.end, datetime.now(UTC))
        return with_gap(settings, serving_gap(meter, settings, seen, fitted_for))
    return with_gap(settings, task_for(meter, settings.forecast).gap)


def _can_serve(champion: MeterChampion, meter: Meter) -> bool:
    """False after a change of the step, the readings or a learner's code, or if it was fitted on future readings."""
    model = champion.monitored.model
    manifest = model.manifest
    if manifest.task.step != meter.step or manifest.fitted_until > max(meter.end, datetime.now(UTC)):
        return False
    return not (were_replaced(champion.fingerprint, meter) or model.broken_learner)


def _needs_a_fit(champion: MeterChampion, site: Site, may_retrain: bool) -> bool:
    meter, settings, model = site.meter, site.settings, site.registry.serving()[0]
    manifest = model.manifest
    if champion.is_outdated:
        return True
    if champion.refit_after is not None and meter.end < champion.refit_after:
        return False
    # Voided readings also spoil the champion's test scores. A new fit repeats that test; a retrain scores only days.
    if site.champion_is_void and may_retrain:
        return True
    if not manifest.task.suits(meter, settings.forecast) or has_enough_history(meter, model, settings):
        return True
    # Its scores are too good if it was tested with weather and serves without. A source may only have failed for now.
    was_told_the_weather = champion.summary.tested_weather != "none"
    if was_told_the_weather and settings.sources.weather is None and serves_without_weather(model, meter):
        return True
    if meter.end == manifest.fitted_until and meter.fingerprint() != manifest.data_hash:
        # Corrections need no fit, but older history is worth one.
        is_comparable = were_replaced(champion.fingerprint, meter) is not None
        return not is_comparable or meter.start.timestamp() < champion.fingerprint[0][0]
    return meter.end < manifest.fitted_until
