"""The work on one meter, as a worker does it: its site's lifecycle, with a ledger and a registry in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError
from evoload.core.progress import silent
from evoload.evaluation.backtest import Backtest
from evoload.meter.fingerprint import Fingerprint, fingerprint_of, were_replaced
from evoload.meter.meter import Meter
from evoload.models.architecture import Architecture
from evoload.models.model import Model
from evoload.project.fleet.member import (
    Member,
    at_serving_gap,
    baseline_member,
    fit_and_test,
    has_enough_history,
    tested_member,
)
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.tested import beside_tested, forecasts_since
from evoload.site.delays import Deliveries
from evoload.site.issuing import lacks_weather, serves_without_weather, to_record
from evoload.site.lifecycle import ASSESSMENT, LAST_RETRAIN, Site, retrain_record, verdict_on
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.monitoring.drift import Assessment, MonitoredModel
from evoload.site.outcomes import Keep, Promote, PromotionVerdict, UseBaseline
from evoload.site.promotion import CHAMPION, contest, decide_refitted, with_calendar
from evoload.site.retraining import Challenge
from evoload.training.fleet.global_model import GlobalModels, before_test
from evoload.training.warm_start import warm_start


@dataclass(frozen=True)
class MeterChampion:
    """A meter's champion, and what the coordinator knows of it."""

    monitored: MonitoredModel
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
class _Contested:
    """What came of holding a new fit against the champion."""

    member: Member
    """The new fit, or the baseline that has beaten both."""
    verdict: PromotionVerdict
    retested: Member | None = None
    """The champion's new test, where its old one no longer says how it serves."""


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
    deliveries: Deliveries = field(default_factory=Deliveries)
    """How late the meter's readings have come before."""

    def prepare(self) -> None:
        pass

    def run(self) -> MeterResult:
        meter, settings = self.parcel.read(), self.parcel.settings(self.settings)
        stored = self.serving if self.serving and _can_serve(self.serving, meter) else None
        fitted_for = stored.monitored.model.manifest.task.gap if stored else None
        settings = at_serving_gap(settings, meter, self.deliveries.seeing(meter.end, datetime.now(UTC)), fitted_for)
        if stored is None:
            return self._serve(fit_and_test(meter, self.priors, settings)[0], None, meter, settings)
        model = with_calendar(stored.monitored.model, settings)
        serving = replace(stored, monitored=replace(stored.monitored, model=model))
        if not _needs_a_fit(serving, meter, settings):
            return self._watch(serving, meter, settings, self.retrain)
        held = _contest(stored, *fit_and_test(meter, self.priors, settings), meter, settings)
        if isinstance(held.verdict, Promote) and settings.promotion.approval == "auto":
            return self._serve(held.member, held.verdict, meter, settings)
        result = replace(self._watch(serving, meter, settings, False), member=held.member, verdict=held.verdict)
        if held.retested is None:
            return result
        return replace(result, outcome=result.outcome.rescored(meter, held.retested), tested=held.retested.tested)

    def _serve(self, member: Member, verdict: PromotionVerdict | None, meter: Meter, settings: Settings) -> MeterResult:
        fitted = MonitoredModel(member.model, member.record, meter.end)
        site = Site(meter, settings, MemoryLedger(), MemoryRegistry(fitted))
        result = _forecast(site, MeterSummary.of(self.parcel.name, meter, member))
        return replace(result, member=member, verdict=verdict, promote=True)

    def _watch(self, serving: MeterChampion, meter: Meter, settings: Settings, retrain: bool) -> MeterResult:
        champion, ledger = serving.monitored, MemoryLedger()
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
    if serving.refit_after is not None and meter.end < serving.refit_after:
        return False
    lacks_a_source = settings.sources.weather is None  # a source that has failed for now is no reason for a fit
    return not still_suits(serving, meter, settings) or (lacks_a_source and _is_flattered(serving, meter))


def _is_flattered(serving: MeterChampion, meter: Meter) -> bool:
    """Whether the champion was tested with weather, and serves without."""
    return serving.outcome.tested_weather != "none" and serves_without_weather(serving.monitored.model, meter)


def _can_serve(serving: MeterChampion, meter: Meter) -> bool:
    """Readings that were taken back leave it able to. One that was fitted on a reading from the future is not."""
    manifest = serving.monitored.model.manifest
    fits = manifest.task.step == meter.step and manifest.fitted_until <= max(meter.end, datetime.now(UTC))
    return fits and not were_replaced(serving.landmarks, meter)


def _contest(
    serving: MeterChampion, member: Member, evaluated: Model | None, meter: Meter, settings: Settings
) -> _Contested:
    """Hold a new fit against the champion on its test period, under one calendar, at one gap, with the same weather."""
    champion, retested = with_calendar(serving.monitored.model, settings), None
    if not champion.manifest.task.same_output(member.model.manifest.task):
        return _Contested(member, Promote("it was fitted for this horizon, which the champion does not forecast"))
    if evaluated is None and meter.end < champion.manifest.fitted_until:
        return _Contested(member, Keep("its readings end before the champion's, and are too few to test it on"))
    if evaluated is None:
        return _Contested(member, Promote("it was fitted for these settings, and the readings are too few for a test"))
    if (backtest := _beside_champion(serving, member, evaluated, meter)) is None:
        past = before_test(meter, settings.split)
        rival = warm_start(champion, past, settings, silent, keep_weights=False)
        backtest = contest(meter, evaluated, rival, len(past), len(meter))
        retested = tested_member(champion, rival, serving.outcome.method, meter, settings)
    verdict = decide_refitted(backtest, evaluated, champion, settings.promotion, meter.end)
    if isinstance(verdict, UseBaseline):
        reason = f"neither the champion nor a new fit beat it: {verdict.reason}"
        return _Contested(
            baseline_member(backtest.best_baseline, reason, meter, settings)[0], Promote(reason), retested
        )
    return _Contested(member, verdict, retested)


def _beside_champion(serving: MeterChampion, member: Member, evaluated: Model, meter: Meter) -> Backtest | None:
    """The new fit beside the champion's tested forecasts. None unless those were made as it would make them now."""
    champion, tested, weather = serving.monitored.model, serving.tested, serving.outcome.tested_weather
    if tested is None or tested.empty or not champion.manifest.task.same_timing(evaluated.manifest.task):
        return None
    if _is_flattered(serving, meter) or (weather == "none" and not serves_without_weather(champion, meter)):
        return None
    if serving.outcome.tested_gap not in ("", member.gap):
        return None
    before, now = (model.prepare(meter)[1].calendar.holiday[: len(meter)] for model in (champion, evaluated))
    if not np.array_equal(before, now):
        return None
    return beside_tested(evaluated, meter, tested[tested["origin"] >= evaluated.manifest.fitted_until], CHAMPION)


def still_suits(serving: MeterChampion, meter: Meter, settings: Settings) -> bool:
    """Not if the site's step, zone or calendar has changed, or if its readings were replaced rather than added to.

    Nor if it began with too little history for a model of its own, and now has enough.
    """
    manifest = serving.monitored.model.manifest
    if has_enough_history(meter, serving.monitored.model, settings):
        return False
    if not manifest.task.suits(meter, settings.forecast):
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
