"""The coordinator's books: which meters need work, what a worker is told of each, and what is kept of its answer."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from evoload.core.config.settings import PromotionSettings
from evoload.core.durations import DAY, parse_duration
from evoload.core.workers import Failure
from evoload.core.workers.dispatch import Refused
from evoload.models.model import Model
from evoload.models.period import date_of
from evoload.project.fleet.champions import Champions, MeterAliases
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.meter_task import MeterChampion, MeterResult, MeterTask
from evoload.project.fleet.request import Request
from evoload.project.fleet.sources import MeterSource
from evoload.project.fleet.store import MeterState, Store, safe_names
from evoload.project.fleet.tested import extended
from evoload.registry.lookup import Target
from evoload.site.delays import Deliveries, deliveries_in, note_readings_until
from evoload.site.lifecycle import verdict_on
from evoload.site.monitoring.drift import WATCHED_DAYS, MonitoredModel
from evoload.site.outcomes import AwaitsApproval, Outcome, Promote, Promoted, PromotionVerdict, settle
from evoload.site.stores.ledger import Ledger
from evoload.training.fleet.global_model import GlobalModels


class FleetState:
    def __init__(self, out: Path, request: Request, sources: Sequence[MeterSource], retrain: bool) -> None:
        self.sources = {source.name: source for source in sources}
        self.store, self.champions = Store(out / ".evoload" / "fleet.db"), Champions(out, request)
        self.done: Counter[str] = Counter()
        """How many meters this run has `fitted`, `renewed`, `retrained` and `promoted`."""
        self.drifted: set[str] = set()
        """Those that this run found to have drifted, even if it has put that right."""
        self._ledgers, self._settings, self._retrain = out / ".evoload" / "ledgers", request.settings, retrain
        self._key, self._safe = request.key, safe_names(list(self.sources))
        self._began = datetime.now(UTC)
        self._follows_the_clock = request.settings.live.day in ("today", "tomorrow")

    def needs_work(self, name: str) -> bool:
        entry = self.store.entry(name)
        if entry.seen != self._state(name, entry):
            return True
        if entry.failure:
            return False
        safe = self._safe[name]
        in_place = self.champions.has_copy(safe) and self.champions.target(safe) == _target(entry)
        return not in_place or (entry.due and self._retrain)

    def needs_fit(self, name: str) -> bool:
        return self.store.entry(name).key != self._key

    def visit(self, name: str, priors: GlobalModels) -> MeterTask:
        """A meter's task, with the global models that it may start from."""
        seen = deliveries_in(self._ledger(name)) if self._follows_the_clock else Deliveries()
        return MeterTask(self.sources[name].parcel(), self._settings, priors, self._serving(name), self._retrain, seen)

    def accept(self, name: str, result: MeterResult | Failure) -> None:
        """Register, save and record. The meter's row comes last, so a run that is killed before it does this again."""
        entry, safe, ledger = self.store.entry(name), self._safe[name], self._ledger(name)
        if isinstance(result, Failure):
            entry.seen, entry.failure = self._state(name, entry) if isinstance(result, Refused) else "", result.reason
            self.store.put(name, entry)
            return
        if self._follows_the_clock:
            note_readings_until(ledger, result.until, self._began)
        record, tested, member, made = None, None, result.member, result.challenge
        if member is not None and result.promote:
            entry, tested = MeterState(), member.tested
        elif result.tested is not None:
            tested = extended(self.store.tables(name)[1], result.tested)
        for event in result.events:
            ledger.add_event(*event)
        if (found := result.assessment) is not None:
            entry.status, entry.reason, entry.due = found.status, found.reason, found.retrain and not self._retrain
            if found.drift:
                self.drifted.add(name)
        if member is not None:
            verdict = result.verdict or Promote(f"It was fitted for these readings and settings ({member.method}).")
            version = self.champions.register(
                safe, member.model, member.record, member.method, {"test": member.scores}, verdict.reason
            )
            outcome = self._settle(name, entry, version, member.model, verdict, is_contested=result.verdict is not None)
            entry.key, record = self._key, member.record if outcome.promoted else None
            if not outcome.promoted:
                entry.status, entry.reason = "refitted", outcome.describe()
                entry.refit_after = result.until + parse_duration(self._settings.drift.cool_down)
        elif made is not None:
            entry.reason += f" {made.reason}"
        if made is not None and made.model is not None:
            entry.since, entry.population = result.until, made.population
            scores = {"promotion": made.scores}
            version = self.champions.register(safe, made.model, made.record, made.method, scores, made.reason)
            match self._settle(name, entry, version, made.model, verdict_on(made)):
                case Promoted():
                    entry.status, record = "retrained", made.record
                case AwaitsApproval():
                    entry.reason += f" Version {version} waits for approval."
            self.done.update(retrained=1, promoted=int(result.promote))
        if result.recorded is not None and len(result.recorded):
            ledger.issue(result.recorded, entry.version, result.without_weather)
        entry.failure, entry.outcome, entry.landmarks = None, result.outcome, result.landmarks
        entry.seen = self._state(name, entry)
        self.store.put(name, entry, record, result.forecast, tested)
        self.done["renewed" if member is None else "fitted"] += 1

    def _settle(
        self,
        name: str,
        entry: MeterState,
        version: int,
        model: Model,
        verdict: PromotionVerdict,
        is_contested: bool = True,
    ) -> Outcome:
        """Where no champion can serve, there is nothing to wait with, so no approval is asked for."""
        safe, rule = self._safe[name], self._settings.promotion if is_contested else PromotionSettings()
        aliases = MeterAliases(self.champions, safe, model)
        outcome = settle(aliases, self._ledger(name).add_event, rule, version, verdict)
        if outcome.promoted:
            target = self.champions.promote(
                safe, version, model, verdict.reason
            )  # also where a killed run set the alias
            entry.version, entry.run = target.version, target.run
        elif rule.approval == "auto":  # otherwise the alias is kept for a winner that waits
            aliases.set_challenger(version)
        return outcome

    def outcome(self, name: str, entry: MeterState) -> MeterSummary:
        """The meter's line in the summary."""
        if entry.failure or entry.outcome is None:
            return MeterSummary.failed(name, entry.failure or "It has not been fitted yet.")
        alert = (
            entry.reason
            if entry.due or entry.status in ("drift", "data_fault", "degraded", "retrained", "refitted")
            else ""
        )
        message = " ".join(filter(None, [alert, entry.outcome.message]))
        live = {"version": entry.version, "drift": entry.status or "", "message": message}
        return entry.outcome.model_copy(update=live)

    def _serving(self, name: str) -> MeterChampion | None:
        """The champion, if there is one. The registry's alias decides which version that is."""
        entry, safe = self.store.entry(name), self._safe[name]
        if entry.outcome is None or (target := self.champions.target(safe)) is None:
            return None
        model = self.champions.copy(safe) if target == _target(entry) else None
        if model is None:
            model, record = self.champions.fetch(safe, target.version)
            entry.version, entry.run, entry.seen = target.version, target.run, ""
            self.store.put(name, entry, record)
        until = model.manifest.fitted_until
        monitored = MonitoredModel(model, self.store.record(name), max(until, entry.since or until))
        tested, read_until = self.store.tables(name)[1], entry.outcome.end or until
        issued = self._ledger(name).forecasts(max(monitored.since, read_until - WATCHED_DAYS * DAY))
        issued = issued[(issued["version"] == target.version).fillna(False)]
        facts = (
            target.version,
            {"status": entry.status, "retrain": entry.due},
            tested,
            entry.key != self._key,
            entry.refit_after,
        )
        return MeterChampion(monitored, entry.outcome, issued, entry.population, entry.landmarks, *facts)

    def _state(self, name: str, entry: MeterState) -> str:
        """It changes with the settings, the meter's files, and the day or start that is asked for."""
        live, zone = self._settings.live, entry.outcome.timezone if entry.outcome else "UTC"
        asked = str(date_of(live.day, zone, self._began)) if live.day else live.start
        return " ".join(filter(None, [self._key, self.sources[name].digest, asked]))

    def _ledger(self, name: str) -> Ledger:
        return Ledger(self._ledgers / f"{self._safe[name]}.db")


def _target(entry: MeterState) -> Target:
    return Target(entry.version or 0, entry.run or "")
