"""The steps of the retrain flow."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from evoload.errors import FailedValidationError, ProjectError
from evoload.forecasting.model import load
from evoload.meter.meter import Meter
from evoload.meter.store import load_meter
from evoload.models.architecture import Architecture
from evoload.operations.drift import meter_fault
from evoload.operations.ledger import Ledger
from evoload.operations.retraining import Challenge, challenge, replacement
from evoload.progress import ConsoleProgress
from evoload.project.aliases import promote, reward
from evoload.project.data_stages import read_raw
from evoload.project.decisions import alerting, announce
from evoload.project.dvc import BAD_INPUT_MARKER, reproduce
from evoload.project.edits import Edits, note_trained, pending_edits, settings_digest
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.locks import alias_lock, training_lock
from evoload.project.monitoring import LAST_RETRAIN, standing_of
from evoload.project.ownership import claim_name, site_tags
from evoload.project.raw import record, staging
from evoload.project.search_stage import load_searches
from evoload.project.versions import Champion, open_registry

_DATA, _RIVAL, _WON = "retrain.data_hash", "retrain.rival", "retrain.won"


class RetrainStage:
    """Enter it, then call the steps in the order they are written.

    The verdict is registered with the challenger, so a retrain that is killed after that is finished by the next.
    """

    _champion: Champion
    _meter: Meter
    _edits: Edits
    _key: str
    """The readings, and any edited settings. Each key has one retrain."""
    _alias: int | None

    def __init__(self, root: str) -> None:
        self._project = Project(Path(root))
        self._ledger, self._locks = Ledger(self._project.ledger), ExitStack()
        self._skipped: dict[str, Any] | None = None
        self._challenge: Challenge | None = None

    def __enter__(self) -> Self:
        self._locks.enter_context(training_lock(self._project))
        self._locks.enter_context(alerting(self._project, "retrain"))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._locks.__exit__(kind, error, trace)

    def prepare(self) -> None:
        """Version the new readings, and take them through the ingest and validate stages."""
        LiveSite(self._project).champion()  # a project that has never run is told so before MLflow is started
        with staging(self._project):
            meter = read_raw(self._project)
            project = self._project = claim_name(self._project, meter)
            self._carry_over(meter)
            self._champion, self._alias = LiveSite(project).champion(), open_registry(project).champion()
            self._take(meter)
            self._skipped = self._reason_to_skip()
            if self._skipped:
                return
            record(project)
            if status := reproduce(project, stage="validate"):
                if status == 2:
                    raise FailedValidationError((project.home / BAD_INPUT_MARKER).read_text(encoding="utf-8"))
                raise ProjectError("The data stages failed. Run `dvc repro validate` to see why.")
            self._take(load_meter(project.prepared))

    def challenge(self) -> None:
        """Train a challenger, and hold it against the champion and the baselines."""
        project = self._project
        if self._skipped or open_registry(project).marked(_DATA, self._key):
            return
        if self._needs_replacing():
            self._challenge = replacement(self._meter, project.settings, ConsoleProgress())
        else:
            standing, starts = standing_of(project, self._champion, self._meter), self._population()
            edited = bool(self._edits)
            self._challenge = challenge(standing, self._meter, project.settings, ConsoleProgress(), starts, edited)
        if self._challenge.model is None:
            self._skipped = self._outcome(self._champion.version, False, self._challenge.reason)

    def settle(self) -> dict[str, Any]:
        """Register the challenger, and promote it if it won. Returns `version`, `promoted`, `reason` and `trained`."""
        if self._skipped:
            return self._skipped
        project, key = self._project, self._key
        registry = open_registry(project)
        if (made := self._challenge) is not None and made.model is not None:
            registry.register(
                made.model,
                made.model,
                params=project.settings.model_dump(mode="json", exclude={"live"}) | {"method": made.method},
                metrics=made.scores[made.model.name] | {"promotion": made.scores},
                git_commit=current_commit(project.root),
                reason=made.reason,
                record=made.record.model_dump_json(),
                marks={_DATA: key, _RIVAL: str(self._alias), _WON: str(made.won)} | site_tags(project, self._meter),
                site=self._meter.name,
            )
        version, tags = registry.marked(_DATA, key) or (0, {})
        promoted, reason = False, tags["reason"]
        with alias_lock(project):
            current = registry.champion()
            if current != version:
                registry.nominate(version)
            if tags[_WON] == "True" and (current == version or str(current) == tags[_RIVAL]):
                promoted, reason = reward(project, registry, version, reason)
            else:
                if tags[_WON] == "True":
                    reason = f"it beat version {tags[_RIVAL]}, but version {current} became the champion meanwhile"
                announce(project, "kept", f"Version {version} is not promoted: {reason.rstrip('.')}.", version=version)
        outcome = self._outcome(version, promoted, reason, trained=True)
        population = [each.model_dump(mode="json") for each in (made.population if made else self._population())]
        last = {"until": self._meter.end.isoformat(), "population": population}
        keys = {f"{LAST_RETRAIN} {each}": outcome for each in (key, self._meter.fingerprint())}
        self._ledger.remember(keys | {LAST_RETRAIN: last | {"settings": settings_digest(project.settings)}})
        note_trained(project)
        return outcome

    def _carry_over(self, meter: Meter) -> None:
        """Under a new name, or in a new registry, the model that serves becomes the first version."""
        project, registry = self._project, open_registry(self._project)
        if not registry.is_empty() or (kept := LiveSite(project).champion()).version is None:
            return
        reason = f"it is carried over from another name or registry, where it was version {kept.version}"
        version = registry.register(
            kept.model,
            load(kept.folder / "holdout") if kept.folder and (kept.folder / "holdout").exists() else kept.model,
            params=kept.provenance.params,
            metrics={},
            git_commit=current_commit(project.root),
            reason=reason,
            record=standing_of(project, kept, meter).record.model_dump_json(),
            marks=site_tags(project, meter),
            site=meter.name,
        )
        promote(project, registry, version, reason)

    def _take(self, meter: Meter) -> None:
        self._meter, self._edits = meter, pending_edits(self._project, self._champion, meter)
        edited = f" {settings_digest(self._project.settings)}" if self._edits or self._needs_replacing() else ""
        self._key = meter.fingerprint() + edited

    def _needs_replacing(self) -> bool:
        return self._champion.version is None or self._edits.changes_task

    def _reason_to_skip(self) -> dict[str, Any] | None:
        if done := self._ledger.recall(f"{LAST_RETRAIN} {self._key}"):
            reason = f"These readings have had their retrain, which made version {done['version']}. Add newer ones."
            return self._outcome(done["version"], False, reason)
        if self._meter.fingerprint() == self._champion.model.manifest.data_hash and not self._needs_replacing():
            remedy = " Add newer ones, or try the edited settings on these with `evoload run`." * bool(self._edits)
            return self._outcome(
                self._champion.version, False, f"The champion was fitted on these very readings.{remedy}"
            )
        fault = meter_fault(self._meter)
        return self._outcome(self._champion.version, False, fault) if fault else None

    def _population(self) -> list[Architecture]:
        """Where a search would start: from the last retrain's population, or else from the pipeline's."""
        last = self._ledger.recall(LAST_RETRAIN)
        if last and last["population"] and last["until"] >= self._champion.model.manifest.fitted_until.isoformat():
            return [Architecture.model_validate(each) for each in last["population"]]
        with suppress(OSError, ValueError, IndexError):
            return list(load_searches(self._project)[0].population)
        return []

    @staticmethod
    def _outcome(version: int | None, promoted: bool, reason: str, trained: bool = False) -> dict[str, Any]:
        return {"version": version, "promoted": promoted, "reason": reason, "trained": trained}
