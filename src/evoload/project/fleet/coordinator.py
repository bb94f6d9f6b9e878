"""The coordinator: which meters and totals need work, what a worker is told of each, and what is kept of its answer."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.config.learners import allow_learners
from evoload.core.config.settings import PromotionSettings
from evoload.core.durations import DAY, parse_duration
from evoload.core.errors import EvoloadError
from evoload.core.workers.dispatch import Refused
from evoload.core.workers.job import Crashed, Failure, Job, TimedOut
from evoload.meter.meter import Meter
from evoload.models.period import date_of
from evoload.project.fleet.arrived import Arrived
from evoload.project.fleet.meter_task import MeterChampion, MeterInput, MeterResult, MeterTask
from evoload.project.fleet.publishing import publish_run
from evoload.project.fleet.registry import FleetRegistry, MeterRegistry
from evoload.project.fleet.request import Request
from evoload.project.fleet.roster import current_meter, roster_of, save_roster, tree_of
from evoload.project.fleet.sources import MeterSource
from evoload.project.fleet.store import CHECKED_REGISTRY, MeterState, Store, ledger_of, posts_of
from evoload.project.fleet.totals import LateForecast, Totals
from evoload.registry.lookup import Target, check_reachable, registry_state
from evoload.site.issuing import with_calendar
from evoload.site.memory import MemoryLedger
from evoload.site.monitoring.drift import WATCHED_DAYS, MonitoredModel
from evoload.site.outcomes import AwaitsApproval, Outcome, conclude
from evoload.site.promotion import Decision
from evoload.site.stores.arrivals import Arrivals
from evoload.training.fleet.global_model import GlobalModels

JobRunner = Callable[[str, int, Iterator[tuple[str, Job[Any]]]], Iterable[tuple[str, Any]]]
"""Takes a label for the progress, a number of jobs, and those jobs by name. Yields each one's result or `Failure`."""


class Coordinator:
    """The one writer of a fleet's folder and registry, for one run."""

    def __init__(self, out: Path, request: Request, sources: Sequence[MeterSource], may_retrain: bool) -> None:
        allow_learners(request.settings.train.learners, out / ".evoload", out)
        self.sources = {source.name: source for source in sources}
        self.roster = roster_of(sources, request.settings)
        self.store = Store(out)
        self.registry = FleetRegistry(out, request)
        check_reachable(self.registry.uri)
        self._done = {"fitted": 0, "renewed": 0, "retrained": 0, "promoted": 0}
        self._drifted: set[str] = set()
        """Those that this run found to have drifted, even if it has put that right."""
        self._out = out
        self._settings = request.settings
        self._settings_key = request.key
        self._may_retrain = may_retrain
        self._began = datetime.now(UTC)
        self._tree = tree_of(self.roster)
        # Noted before any is read, so that a post which comes during the run is taken up by the next.
        self._digests = {name: each.digest + self._last_post(name) for name, each in self.sources.items()}
        self._aliases: dict[str, Target | None] = {}
        self._may_have_moved = self.registry.may_have_moved()

    def has_work(self) -> bool:
        if any(map(self.needs_work, self.sources)):
            return True
        totals = self._totals()
        return bool(totals and (any(map(self.needs_work, totals.tree.members)) or self._late_starts(totals)))

    def needs_work(self, name: str) -> bool:
        state = self.store.state(name)
        if state.done_for != self._inputs(name, state):
            return True
        if state.failure:
            return False
        is_in_place = self._registry_of(name).copy.is_dir() and self._alias(name, state) == state.champion
        return not is_in_place or not state.readings_digest or (state.is_retrain_due and self._may_retrain)

    def needs_a_fit(self) -> bool:
        """Whether any meter needs work, and has not been fitted with the present settings."""
        states = ((name, self.store.state(name)) for name in self.sources)
        return any(state.settings_key != self._settings_key and self.needs_work(name) for name, state in states)

    def update(self, run: JobRunner, global_models: GlobalModels) -> None:
        """Visit the meters, then the totals, and then forecast any late meter for the totals' period."""

        def visit(label: str, names: Iterable[str], input_of: Callable[[str], MeterInput]) -> None:
            pending = list(filter(self.needs_work, names))
            for name, result in run(label, len(pending), self._tasks(pending, input_of, global_models)):
                self.accept(name, result)

        visit("meters", self.sources, lambda name: self.sources[name].files())
        if (totals := self._totals()) is None:
            return
        visit("totals", totals.tree.members, lambda name: totals.readings(name, self.store, self._meter))
        starts = self._late_starts(self._totals() or totals)
        for name, late in run("late meters", len(starts), self._late_forecasts(starts)):
            state = self.store.state(name)
            state.start = starts[name]  # if it failed, its readings stand in for it
            table, state.peak = (None, state.peak) if isinstance(late, Failure) else late
            self.store.put(name, state, forecast=table)

    def accept(self, name: str, result: MeterResult | Failure) -> None:
        """Apply what a worker has recorded. The meter's row comes last, so a run that is killed does this again."""
        state = self.store.state(name)
        if isinstance(result, Failure):
            state.failure = _in_words(result)
            state.done_for = self._inputs(name, state) if isinstance(result, Refused) else ""
            self.store.put(name, state)
            return
        ledger = ledger_of(self._out, self.roster[name].safe_name)
        for event in result.ledger.events:
            ledger.add_event(*event)
        state.is_as_issued &= state.done_for == self._inputs(name, state)
        if (found := result.assessment) is None:
            state = MeterState()
        elif not state.is_as_issued:
            state.status, state.reason = found.status, found.reason
            if result.retrain is not None:
                state.reason += f" {result.retrain.reason if result.decision is None else result.decision.reason}"
            state.is_retrain_due = found.retrain and not self._may_retrain
            if found.drift:
                self._drifted.add(name)

        record = None
        if result.decision is not None and self._conclude(name, state, result.decision, result).promoted:
            record = result.decision.candidate.record
        self._count(name, "fitted" if result.decision and not result.retrain else "renewed")
        ledger.remember(result.ledger.state)
        state.failure, state.summary, state.fingerprint = None, result.summary, result.fingerprint
        state.readings_digest, state.floor, state.alerts = result.packed.digest, result.floor, result.alerts
        state.peak = result.peak
        state.own_start = state.start = result.start
        state.done_for = self._inputs(name, state)
        self.store.put(name, state, record, result.packed)

    def finish(self, notes: Sequence[str]) -> dict[str, Any]:
        """Reconcile the forecasts and give them out. Returns the run in figures, and its `text`."""
        states, listing = self._states(), save_roster(self.store, self.roster)
        self._check_aliases(states)
        figures = publish_run(self._out, self._settings, self.roster, states, listing, notes)
        working = {name: states[name] for name in self.sources if not states[name].failure}
        troubled = {
            "drifted": [name for name, each in working.items() if each.status == "drift" or name in self._drifted],
            "data_faults": [name for name, each in working.items() if each.status == "data_fault"],
            "retrain_due": [name for name, each in working.items() if each.is_retrain_due],
        }
        return figures | self._done | troubled

    def _tasks(
        self, names: Iterable[str], input_of: Callable[[str], MeterInput], global_models: GlobalModels
    ) -> Iterator[tuple[str, Job[Any]]]:
        """Make each meter's job when it is asked for. A meter whose champion or posts cannot be had fails here."""
        for name in names:
            listed = self.roster[name]
            try:
                champion, ledger = self._champion(name), ledger_of(self._out, listed.safe_name)
                in_memory = MemoryLedger(state=ledger.state())
                if champion is not None:
                    read_until = champion.summary.end or champion.monitored.since
                    in_memory.issued.append(ledger.forecasts(read_until - WATCHED_DAYS * DAY))
                arrived, readings = Arrived.kept_in(posts_of(self._out, listed.safe_name)), input_of(name)
            except EvoloadError as error:
                self.accept(name, Failure(str(error)))
                continue
            settings = listed.settings(self._settings, None)
            yield name, MeterTask(readings, settings, global_models, champion, in_memory, self._may_retrain, arrived)

    def _late_starts(self, totals: Totals) -> dict[str, datetime]:
        """Where each late meter's forecast should start. With `live.day` or `live.start`, all start there already."""
        return {} if self._settings.live.day or self._settings.live.start else totals.late_starts()

    def _late_forecasts(self, starts: dict[str, datetime]) -> Iterator[tuple[str, Job[Any]]]:
        for name, start in starts.items():
            if champion := self._champion(name):
                model = with_calendar(champion.monitored.model, self.roster[name].settings(self._settings, None))
                yield name, LateForecast(model, self._meter(name), start, self.roster[name].limit)

    def _meter(self, name: str) -> Meter:
        return current_meter(self._out, name, self.roster[name], self._settings)

    def _states(self) -> dict[str, MeterState]:
        """Every meter's state, without the fingerprints, which would be most of the memory."""
        return {name: self.store.state(name).model_copy(update={"fingerprint": ()}) for name in self.roster}

    def _totals(self) -> Totals | None:
        totals = Totals.of(self._tree, self._states())
        if totals is not None:
            self._digests |= {name: totals.digest(name) for name in totals.tree.members}
        return totals

    def _count(self, name: str, what: str) -> None:
        self._done[what] += not self.roster[name].is_total

    def _check_aliases(self, states: dict[str, MeterState]) -> None:
        """Note it if no alias has been moved, so that the next run need not import MLflow to ask again."""
        now = registry_state(self.registry.uri)
        if now is None or now == self.store.recall(CHECKED_REGISTRY):
            return
        versions = self.registry.champion_versions()
        if all(versions.get(self._registry_of(name).name) == state.version for name, state in states.items()):
            self.store.remember(CHECKED_REGISTRY, now)

    def _conclude(self, name: str, state: MeterState, decision: Decision, result: MeterResult) -> Outcome:
        """Register the candidate, act on its verdict, and bring `state` up to date."""
        registry, rule = self._registry_of(name), self._settings.promotion
        version = registry.register(decision, "promotion" if result.retrain else "test", result.withdrawal_tags)
        registered = decision.registered_as(version)
        if decision.rival is None:  # no champion can serve these readings, so there is none to wait for approval with
            registered, rule = replace(registered, rival=registry.alias()), PromotionSettings()
        add_event = ledger_of(self._out, self.roster[name].safe_name).add_event
        outcome = conclude(registry, add_event, rule, registered, f"`evoload promote {version} --meter {name}`")
        if outcome.promoted:
            registry.save_copy(decision.candidate.model)
            state.champion = self._aliases[name] = registry.champion()
            state.withdrawal_tags = result.withdrawal_tags
        if result.retrain:
            self._count(name, "retrained")
            if outcome.promoted:
                self._count(name, "promoted")
                state.status = "retrained"
            elif isinstance(outcome, AwaitsApproval):
                state.reason += f" Version {outcome.version} waits for approval."
            return outcome
        state.settings_key = self._settings_key
        if not outcome.promoted and result.summary.end:
            state.status, state.reason = "refitted", outcome.describe()
            state.refit_after = result.summary.end + parse_duration(self._settings.drift.cool_down)
        return outcome

    def _champion(self, name: str) -> MeterChampion | None:
        """The version that the alias names. Its copy is made again if it is missing, damaged or of another version."""
        state, registry = self.store.state(name), self._registry_of(name)
        if state.summary is None or (target := self._alias(name, state)) is None:
            return None
        model = registry.load_copy() if target == state.champion else None
        if model is None:
            model, record, state.withdrawal_tags = registry.fetch(target.version)
            registry.save_copy(model)
            state.champion, state.done_for = target, ""
            self.store.put(name, state, record)
        monitored = MonitoredModel(model, self.store.record(name), model.manifest.fitted_until)
        return MeterChampion(
            monitored=monitored,
            version=target.version,
            summary=state.summary,
            fingerprint=state.fingerprint,
            is_outdated=state.settings_key != self._settings_key,
            refit_after=state.refit_after,
            withdrawal_tags=state.withdrawal_tags,
            tested=self.store.tested(name),
        )

    def _alias(self, name: str, state: MeterState) -> Target | None:
        """The version that a meter's alias names. The registry is asked once in a run."""
        if self._may_have_moved and name not in self._aliases:
            self._aliases[name] = self._registry_of(name).champion()
        return self._aliases.get(name, state.champion)

    def _inputs(self, name: str, state: MeterState) -> str:
        """A text that changes with the settings, the readings, the day or start that is asked for, and the alerts."""
        live, zone = self._settings.live, state.summary.timezone if state.summary else "UTC"
        asked = str(date_of(live.day, zone, self._began)) if live.day else live.start
        limit = None if (kw := self.roster[name].limit) is None else f"{kw} {live.peak_probability}"
        return " ".join(filter(None, [self._settings_key, self._digests[name], asked, limit, live.baseline]))

    def _last_post(self, name: str) -> str:
        head = Arrivals(posts_of(self._out, self.roster[name].safe_name)).head()
        return hashlib.sha256(repr(head).encode()).hexdigest()[:16] if head[1] else ""

    def _registry_of(self, name: str) -> MeterRegistry:
        return MeterRegistry(self.registry, self.roster[name].safe_name)


def _in_words(failure: Failure) -> str:
    match failure:
        case Crashed():
            return f"It {failure.reason}. Try it alone with `evoload forecast`."
        case TimedOut():
            return f"It {failure.reason}. Raise --time-limit, or try it with `evoload forecast`."
    return failure.reason
