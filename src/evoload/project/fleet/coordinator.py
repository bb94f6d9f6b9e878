"""The coordinator: which meters need work, what a worker is told of each, and what is kept of its answer."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.config.learners import allow_learners
from evoload.core.config.settings import PromotionSettings
from evoload.core.durations import DAY, parse_duration
from evoload.core.errors import EvoloadError
from evoload.core.wording import counted, listed
from evoload.core.workers.dispatch import Refused
from evoload.core.workers.job import Crashed, Failure, TimedOut
from evoload.models.period import date_of
from evoload.project.fleet.backtests import extended
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.meter_task import MeterChampion, MeterResult, MeterTask
from evoload.project.fleet.outputs import OUTPUTS, write_outputs
from evoload.project.fleet.registry import FleetRegistry, MeterRegistry
from evoload.project.fleet.request import Request
from evoload.project.fleet.sources import MeterSource
from evoload.project.fleet.store import MeterState, Store, ledger_of, safe_names
from evoload.registry.lookup import Target, registry_state
from evoload.site.memory import MemoryLedger
from evoload.site.monitoring.drift import WATCHED_DAYS, MonitoredModel
from evoload.site.outcomes import AwaitsApproval, Outcome, conclude
from evoload.site.promotion import Decision
from evoload.training.fleet.global_model import GlobalModels

_WRITTEN = "written"
"""A digest of the rows that the outputs were last written from, and the text that went with them."""
_GONE_FOR_GOOD = 28 * DAY
"""A meter that has been absent for this long was taken out on purpose."""
_CHECKED_REGISTRY = "checked registry"
"""The state of the registry's file when every meter's alias last named the version that is stored here."""


class Coordinator:
    """The one writer of a fleet's folder and registry, for one run."""

    def __init__(self, out: Path, request: Request, sources: Sequence[MeterSource], may_retrain: bool) -> None:
        allow_learners(request.settings.train.learners, out / ".evoload", out)
        self.sources = {source.name: source for source in sources}
        self.store = Store(out)
        self.registry = FleetRegistry(out, request)
        self._done = {"fitted": 0, "renewed": 0, "retrained": 0, "promoted": 0}
        self._drifted: set[str] = set()
        """Those that this run found to have drifted, even if it has put that right."""
        self._out = out
        self._settings = request.settings
        self._settings_key = request.key
        self._may_retrain = may_retrain
        self._safe_names = safe_names(list(self.sources))
        self._began = datetime.now(UTC)
        checked = self.store.recall(_CHECKED_REGISTRY)
        self._may_have_moved = checked is None or checked != registry_state(self.registry.uri)

    def needs_work(self, name: str) -> bool:
        state = self.store.state(name)
        if state.done_for != self._inputs(name, state):
            return True
        if state.failure:
            return False
        is_in_place = self._registry_of(name).copy.is_dir() and self._alias(name, state) == state.champion
        return not is_in_place or (state.is_retrain_due and self._may_retrain)

    def needs_fit(self, name: str) -> bool:
        return self.store.state(name).settings_key != self._settings_key

    def tasks(self, names: Iterable[str], global_models: GlobalModels) -> Iterator[tuple[str, MeterTask]]:
        """Each meter's task, made only when it is asked for. A meter whose champion cannot be had fails here."""
        for name in names:
            try:
                champion, ledger = self._champion(name), ledger_of(self._out, self._safe_names[name])
                in_memory = MemoryLedger(state=ledger.state())
                if champion is not None:
                    read_until = champion.summary.end or champion.monitored.since
                    in_memory.issued.append(ledger.forecasts(read_until - WATCHED_DAYS * DAY))
            except EvoloadError as error:
                self.accept(name, Failure(str(error)))
                continue
            files = self.sources[name].files()
            yield name, MeterTask(files, self._settings, global_models, champion, in_memory, self._may_retrain)

    def accept(self, name: str, result: MeterResult | Failure) -> None:
        """Apply what a worker has recorded. The meter's row comes last, so a run that is killed does this again."""
        state = self.store.state(name)
        if isinstance(result, Failure):
            state.failure = _in_words(result)
            state.done_for = self._inputs(name, state) if isinstance(result, Refused) else ""
            self.store.put(name, state)
            return
        ledger, tested = ledger_of(self._out, self._safe_names[name]), result.tested
        for event in result.ledger.events:
            ledger.add_event(*event)
        if (found := result.assessment) is None:
            state = MeterState()
        else:
            state.status, state.reason = found.status, found.reason
            if result.retrain is not None:
                state.reason += f" {result.retrain.reason if result.decision is None else result.decision.reason}"
            state.is_retrain_due = found.retrain and not self._may_retrain
            if found.drift:
                self._drifted.add(name)
            if tested is not None:
                tested = extended(self.store.tables(name)[1], tested)

        record = None
        if result.decision is not None and self._conclude(name, state, result.decision, result).promoted:
            record = result.decision.candidate.record
        self._done["fitted" if result.decision and not result.retrain else "renewed"] += 1
        for table in result.ledger.issued:
            ledger.issue(table, state.version, bool(table["without_weather"].iloc[0]))
        ledger.remember(result.ledger.state)
        state.failure = None
        state.summary = result.summary
        state.fingerprint = result.fingerprint
        state.done_for = self._inputs(name, state)
        self.store.put(name, state, record, result.forecast, tested)

    def finish(self, notes: Sequence[str]) -> dict[str, Any]:
        """Write the tables and the page, unless they are up to date. Returns the run in figures, and its `text`."""
        summaries, digest = [], hashlib.sha256()
        troubled: dict[str, list[str]] = {"drifted": [], "data_faults": [], "retrain_due": []}
        for name in self.sources:
            state = self.store.state(name)
            summaries.append(state.line(name))
            digest.update(f"{name!r} {state.model_dump_json()}".encode())
            if state.failure:
                continue
            if state.status == "drift" or name in self._drifted:
                troubled["drifted"].append(name)
            if state.status == "data_fault":
                troubled["data_faults"].append(name)
            if state.is_retrain_due:
                troubled["retrain_due"].append(name)
        warnings = self._meters_gone(summaries)
        digest.update(repr(warnings).encode())
        written_for, text = json.loads(self.store.recall(_WRITTEN) or '["", ""]')
        if written_for != digest.hexdigest() or not all((self._out / file).is_file() for file in OUTPUTS):
            text = write_outputs(self._out, summaries, self.store.tables, [*warnings, *notes], self._settings)
            text = "\n".join([text, *warnings])
            self.store.remember(_WRITTEN, json.dumps([digest.hexdigest(), text]))
        self._check_aliases()
        failed = {each.meter: each.message for each in summaries if each.status != "ok"}
        figures = {"meters": len(summaries), "ok": len(summaries) - len(failed), "failed": failed, "text": text}
        return figures | self._done | troubled

    def _meters_gone(self, summaries: Sequence[MeterSummary]) -> list[str]:
        """A sentence, if the total has lately lost meters whose files or rows are no longer among the readings."""
        latest = max((each.end for each in summaries if each.end), default=self._began)
        gone = []
        for name in sorted(self.store.names() - self.sources.keys()):
            last = self.store.state(name).summary
            if last and last.end and latest - last.end < _GONE_FOR_GOOD:
                gone.append(name)
        if not gone:
            return []
        lacking = counted(len(gone), "meter")
        return [f"The total lacks {lacking} that earlier runs had, and the readings no longer hold: {listed(gone)}."]

    def _check_aliases(self) -> None:
        """Note it if no alias has been moved, so that the next run need not import MLflow to ask again."""
        now = registry_state(self.registry.uri)
        if now is None or now == self.store.recall(_CHECKED_REGISTRY):
            return
        if all(self._registry_of(name).champion() == self.store.state(name).champion for name in self.sources):
            self.store.remember(_CHECKED_REGISTRY, now)

    def _conclude(self, name: str, state: MeterState, decision: Decision, result: MeterResult) -> Outcome:
        """Register the candidate, act on its verdict, and bring `state` up to date."""
        registry, rule = self._registry_of(name), self._settings.promotion
        registered = decision.registered_as(registry.register(decision, "promotion" if result.retrain else "test"))
        if decision.rival is None:  # no champion can serve these readings, so there is none to wait for approval with
            registered, rule = replace(registered, rival=registry.alias()), PromotionSettings()
        add_event = ledger_of(self._out, self._safe_names[name]).add_event
        outcome = conclude(registry, add_event, rule, registered, f"the alias `champion` of {registry.name} in MLflow")
        if outcome.promoted:
            registry.save_copy(decision.candidate.model)
            state.champion = registry.champion()
        if result.retrain:
            self._done["retrained"] += 1
            if outcome.promoted:
                self._done["promoted"] += 1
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
            model, record = registry.fetch(target.version)
            registry.save_copy(model)
            state.champion, state.done_for = target, ""
            self.store.put(name, state, record)
        monitored = MonitoredModel(model, self.store.record(name), model.manifest.fitted_until)
        is_outdated = state.settings_key != self._settings_key
        return MeterChampion(
            monitored, target.version, state.summary, state.fingerprint, is_outdated, state.refit_after
        )

    def _alias(self, name: str, state: MeterState) -> Target | None:
        return self._registry_of(name).champion() if self._may_have_moved else state.champion

    def _inputs(self, name: str, state: MeterState) -> str:
        """A text that changes with the settings, the meter's files, and the day or start that is asked for."""
        live, zone = self._settings.live, state.summary.timezone if state.summary else "UTC"
        asked = str(date_of(live.day, zone, self._began)) if live.day else live.start
        return " ".join(filter(None, [self._settings_key, self.sources[name].digest, asked]))

    def _registry_of(self, name: str) -> MeterRegistry:
        return MeterRegistry(self.registry, self._safe_names[name])


def _in_words(failure: Failure) -> str:
    match failure:
        case Crashed():
            return f"It {failure.reason}. Try it alone with `evoload forecast`."
        case TimedOut():
            return f"It {failure.reason}. Raise --time-limit, or try it with `evoload forecast`."
    return failure.reason
