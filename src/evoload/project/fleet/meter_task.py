"""The work on one meter, as a worker does it: its site's lifecycle, on a ledger and a registry in memory.

What those two record goes back to the coordinator, which alone writes to the real ones.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from evoload.core.config.learners import ALLOWED_MODULES
from evoload.core.config.settings import Settings
from evoload.core.errors import IncompatibleModelError, NotEnoughHistoryError
from evoload.features.enough import why_no_network
from evoload.features.history import history_to_fit
from evoload.features.task import task_for
from evoload.meter.fingerprint import Fingerprint, fingerprint_of, were_replaced
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.project.fleet.backtests import backtest_from, tested_since, tested_table
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.site.delays import Deliveries, deliveries_in, serving_gap, with_gap
from evoload.site.issuing import serves_without_weather, with_calendar
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.monitoring.drift import Assessment, MonitoredModel
from evoload.site.monitoring.error_record import record_of
from evoload.site.outcomes import Outcome
from evoload.site.promotion import CHAMPION, Candidate, Decision
from evoload.training.fitting import Baseline, Fleet, Refit, fit_model
from evoload.training.fleet.global_model import GlobalModels, before_test, has_enough_history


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


@dataclass(frozen=True)
class MeterResult:
    summary: MeterSummary
    forecast: pd.DataFrame
    fingerprint: Fingerprint
    ledger: MemoryLedger
    """The new forecast, the monitor's events, and all that the site remembers."""
    tested: pd.DataFrame | None
    """New tested forecasts: see backtests.py."""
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

    files: MeterFiles
    settings: Settings
    global_models: GlobalModels
    champion: MeterChampion | None = None
    ledger: MemoryLedger = field(default_factory=MemoryLedger)
    """The champion's latest forecasts, and what the site remembers."""
    may_retrain: bool = True
    allowed_modules: dict[str, str | None] = field(default_factory=ALLOWED_MODULES.copy)
    """Those of the user's own learners, which the worker may import as the coordinator may."""

    def prepare(self) -> None:
        ALLOWED_MODULES.update(self.allowed_modules)

    def run(self) -> MeterResult:
        """Fit the meter if it needs that, monitor a champion that stays, retrain it if it has drifted, and forecast."""
        meter = self.files.read()
        champion = self.champion if self.champion and _can_serve(self.champion, meter) else None
        fitted_for = champion.monitored.model.manifest.task.gap if champion else None
        settings = _at_serving_gap(self.files.settings(self.settings), meter, deliveries_in(self.ledger), fitted_for)
        ledger = MemoryLedger(issued=list(self.ledger.issued), state=dict(self.ledger.state))
        if champion is None:
            registry = MemoryRegistry()
            summary = MeterSummary(meter=self.files.name, status="ok")
        else:
            model = with_calendar(champion.monitored.model, settings)
            registry = MemoryRegistry(replace(champion.monitored, model=model), champion.version)
            summary = champion.summary
        site = Site(meter, settings, ledger, registry)

        tested = assessment = retrain = None
        if champion is None or _needs_a_fit(champion, site):
            summary, tested = self._fit(site, summary)
        if champion is not None and registry.alias() == champion.version:
            if tested is None:
                tested, until = tested_since(model, meter, summary.tested_until or model.manifest.fitted_until)
                summary = summary.model_copy(update={"tested_until": until})
            assessment = site.monitor()
            if assessment.retrain and self.may_retrain and not registry.decisions:
                retrain = site.retrain()

        forecast = site.forecast(start=settings.live.start, day=settings.live.day).table()
        if not np.isfinite(forecast.select_dtypes("number")).all(axis=None):
            raise IncompatibleModelError(
                "Its model gives forecasts that are not numbers. Check it with `evoload inspect`."
            )
        # Only the coordinator learns a new version's real number, so it records the events that name one.
        provisional = registry.decisions.keys()
        events = [(kind, why, facts) for kind, why, facts in ledger.events if facts.get("version") not in provisional]
        return MeterResult(
            summary=summary.renewed(meter, registry.serving()[0]),
            forecast=forecast,
            fingerprint=fingerprint_of(meter),
            ledger=MemoryLedger(ledger.issued[len(self.ledger.issued) :], events, ledger.state),
            tested=tested,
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


def new_fit(site: Site, global_models: GlobalModels) -> Candidate:
    """A model of all the readings, with the evidence of the same model before it saw the test period."""
    meter, settings = site.meter, site.settings
    past = before_test(meter, settings.split)
    with suppress(NotEnoughHistoryError):
        evaluated = fit_model(past, settings, start_from=Fleet(global_models))
        models = {evaluated.name: evaluated}
        if (rival := site.rival_of(evaluated)) is not None:
            has_seen_the_test = rival.manifest.fitted_until > past.end
            models[CHAMPION] = fit_model(past, settings, start_from=Refit(rival)) if has_seen_the_test else rival
        contest = backtest_from(models, meter, len(past))
        model = fit_model(meter, settings, start_from=Fleet(global_models, evaluated))
        record = record_of(evaluated, meter, past.end, meter.end)
        return Candidate(model, evaluated, _method_of(model), contest, record, on_trust=True)
    reason = why_no_network(history_to_fit(meter, settings.forecast)) or "too few readings are left to test a model on"
    baseline = fit_model(meter, settings, start_from=Baseline(reason))
    return Candidate(baseline, baseline, _method_of(baseline), contest=None)


def _method_of(model: Model) -> str:
    return "baseline" if model.manifest.baseline else model.manifest.from_fleet or "alone"


def _at_serving_gap(
    settings: Settings, meter: Meter, seen: Deliveries, fitted_for: timedelta | None = None
) -> Settings:
    """The settings with this meter's gap stated. Without a day or a start, its forecast follows its readings."""
    if settings.live.day or settings.live.start:
        seen = seen.seeing(meter.end, datetime.now(UTC))
        return with_gap(settings, serving_gap(meter, settings, seen, fitted_for))
    return with_gap(settings, task_for(meter, settings.forecast).gap)


def _can_serve(champion: MeterChampion, meter: Meter) -> bool:
    """Not if the step has changed or the readings were replaced, nor if it was fitted on a reading from the future."""
    manifest = champion.monitored.model.manifest
    if manifest.task.step != meter.step or manifest.fitted_until > max(meter.end, datetime.now(UTC)):
        return False
    return not were_replaced(champion.fingerprint, meter)


def _needs_a_fit(champion: MeterChampion, site: Site) -> bool:
    meter, settings, model = site.meter, site.settings, site.registry.serving()[0]
    manifest = model.manifest
    if champion.is_outdated:
        return True
    if champion.refit_after is not None and meter.end < champion.refit_after:
        return False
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
