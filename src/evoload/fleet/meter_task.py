"""The work on one meter, as a worker does it: its site's lifecycle, with a ledger and a registry in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from evoload.config.settings import Settings
from evoload.errors import IncompatibleModelError
from evoload.fleet.global_model import GlobalModels
from evoload.fleet.member import Member, fit_and_test, has_come_of_age
from evoload.fleet.meter_files import MeterFiles
from evoload.fleet.meter_summary import MeterSummary
from evoload.fleet.tested import beside_tested, forecasts_since
from evoload.forecasting.model import Model
from evoload.meter.fingerprint import Fingerprint, fingerprint_of, were_replaced
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.monitoring.drift import Assessment, MonitoredModel
from evoload.site.issuing import lacks_weather, to_record
from evoload.site.lifecycle import ASSESSMENT, LAST_RETRAIN, Site, retrain_record, verdict_on
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.outcomes import Promote, PromotionVerdict
from evoload.site.promotion import CHAMPION, decide, same_task
from evoload.site.retraining import Challenge


@dataclass(frozen=True)
class MeterChampion:
    """A meter's champion, and what the coordinator knows of it."""

    standing: MonitoredModel
    """The champion, with the errors to expect of it."""
    outcome: MeterSummary
    issued: pd.DataFrame
    """The forecasts that it has given."""
    population: tuple[Architecture, ...]
    landmarks: Fingerprint = ()
    """A fingerprint of the readings, which tells if they are replaced."""
    version: int = 1
    assessed: Mapping[str, Any] = field(default_factory=dict)
    """The monitor's last `status`, and whether it asked for a `retrain`."""
    tested: pd.DataFrame | None = None
    """The forecasts that it and the champions before it gave of readings that they had not seen."""
    is_outdated: bool = False
    """Whether the settings have changed since it was fitted."""
    refit_after: datetime | None = None
    """A new fit has lost to it, or waits for approval, and is not tried again before the readings reach this time."""


@dataclass(frozen=True)
class MeterResult:
    outcome: MeterSummary
    forecast: pd.DataFrame
    until: datetime
    """The end of the readings."""
    member: Member | None = None
    """Where the meter was fitted from nothing."""
    assessment: Assessment | None = None
    challenge: Challenge | None = None
    promote: bool = False
    """Whether the member or the challenger gave the forecast, and is to be the champion."""
    landmarks: Fingerprint = ()
    """A fingerprint of the readings, which tells if they are replaced."""
    tested: pd.DataFrame | None = None
    """The champion's forecasts of readings that have come since the meter's tested forecasts ended."""
    verdict: PromotionVerdict | None = None
    """On the member or the challenger. None for a member that no champion can compete with."""
    events: tuple[tuple[str, str, Mapping[str, Any]], ...] = ()
    """What the monitor recorded."""
    without_weather: bool = False
    recorded: pd.DataFrame | None = None
    """What the meter's ledger keeps of the forecast."""


@dataclass(frozen=True)
class MeterTask:
    """It holds all that the work needs, so a worker reads no file."""

    parcel: MeterFiles
    """The meter's files."""
    settings: Settings
    priors: GlobalModels
    """The fleet's global models."""
    serving: MeterChampion | None
    retrain: bool

    def run(self) -> MeterResult:
        meter, settings, serving = self.parcel.read(), self.parcel.settings(self.settings), self.serving
        member, verdict = None, None
        if serving is None or _needs_a_fit(serving, meter, settings):
            member, evaluated = fit_and_test(meter, self.priors, settings)
            if serving is not None and _can_serve(serving, meter):
                verdict = _contest(serving, evaluated, meter, settings)
            if verdict is None or (isinstance(verdict, Promote) and settings.promotion.approval == "auto"):
                fitted = MonitoredModel(member.model, member.record, meter.end)
                site = Site(meter, settings, MemoryLedger(), MemoryRegistry(fitted))
                result = _forecast(site, MeterSummary.of(self.parcel.name, meter, member))
                return replace(result, member=member, verdict=verdict, promote=True)
        assert serving is not None
        result = self._watch(serving, meter, settings, self.retrain and member is None)
        return result if member is None else replace(result, member=member, verdict=verdict)

    def _watch(self, serving: MeterChampion, meter: Meter, settings: Settings, retrain: bool) -> MeterResult:
        champion, ledger = serving.standing, MemoryLedger()
        registry = MemoryRegistry(champion, serving.version)
        ledger.issue(serving.issued, serving.version)
        assessed = {"version": serving.version, "until": meter.end.isoformat(), **serving.assessed}
        ledger.remember({ASSESSMENT: assessed, LAST_RETRAIN: retrain_record(champion.since, serving.population)})
        site = Site(meter, settings, ledger, registry)
        found = site.monitor()
        events, made, promoted = tuple(ledger.events), None, False
        if found.retrain and retrain and (made := site.challenge()).model is not None:
            promoted = site.conclude(registry.register(made), verdict_on(made)).promoted
        before = serving.outcome.tested_until or champion.model.manifest.fitted_until
        tested, until = forecasts_since(champion.model, meter, before)
        result = _forecast(
            site, serving.outcome.renewed(meter, registry.model).model_copy(update={"tested_until": until})
        )
        facts: dict[str, Any] = {"challenge": made, "verdict": made and verdict_on(made), "promote": promoted}
        return replace(result, assessment=found, events=events, tested=tested, **facts)


def _needs_a_fit(serving: MeterChampion, meter: Meter, settings: Settings) -> bool:
    if serving.is_outdated:
        return True
    is_waiting = serving.refit_after is not None and meter.end < serving.refit_after and _can_serve(serving, meter)
    return not is_waiting and not still_suits(serving, meter, settings)


def _can_serve(serving: MeterChampion, meter: Meter) -> bool:
    manifest = serving.standing.model.manifest
    fits = manifest.frame.step == meter.step and manifest.fitted_until <= meter.end
    return fits and not were_replaced(serving.landmarks, meter)


def _contest(serving: MeterChampion, evaluated: Model | None, meter: Meter, settings: Settings) -> PromotionVerdict:
    """Hold a new fit against the forecasts that the champion gave of readings that neither had seen."""
    champion, tested = serving.standing.model, serving.tested
    if evaluated is not None and tested is not None and same_task(champion, evaluated):
        unseen = tested[tested["origin"] >= evaluated.manifest.fitted_until] if len(tested) else tested
        if backtest := beside_tested(evaluated, meter, unseen, CHAMPION):
            newer = meter.fingerprint() != champion.manifest.data_hash
            return decide(backtest, evaluated.name, settings.promotion, newer_data=newer)
    return Promote("it was fitted for these readings and settings, and no champion's forecasts can be held against it")


def still_suits(serving: MeterChampion, meter: Meter, settings: Settings) -> bool:
    """Not if the site's step, zone or calendar has changed, or if its readings were replaced rather than added to.

    Nor if it began with too little history for a model of its own, and now has enough.
    """
    manifest = serving.standing.model.manifest
    if has_come_of_age(meter, serving.standing.model, settings):
        return False
    if not manifest.frame.suits(meter, settings.forecast):
        return False
    if meter.fingerprint() == manifest.data_hash:
        return True
    replaced = were_replaced(serving.landmarks, meter)
    if meter.end == manifest.fitted_until:  # corrections need no fit, but older history is worth one
        return replaced is False and meter.start.timestamp() >= serving.landmarks[0][0]
    return meter.end > manifest.fitted_until and not replaced


def _forecast(site: Site, summary: MeterSummary) -> MeterResult:
    meter, made = site.meter, site.forecast(start=site.settings.live.start, day=site.settings.live.day)
    table = made.table()
    if not np.isfinite(table.select_dtypes("number")).all(axis=None):
        raise IncompatibleModelError("Its model gives forecasts that are not numbers. Check it with `evoload inspect`.")
    blind = lacks_weather(site.registry.serving()[0], meter, made.timestamps)
    facts: dict[str, Any] = {"without_weather": blind, "recorded": to_record(made, meter)}
    return MeterResult(summary, table, meter.end, landmarks=fingerprint_of(meter), **facts)
