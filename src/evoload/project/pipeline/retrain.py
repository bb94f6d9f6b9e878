"""The steps of the retrain flow, in their order. Each takes what the ones before it returned."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from evoload.core.durations import format_gap
from evoload.core.errors import FailedValidationError, ProjectError, SettingsError
from evoload.core.progress import ConsoleProgress
from evoload.meter.meter import Meter
from evoload.meter.store import load_meter
from evoload.models.architecture import Architecture
from evoload.models.model import load
from evoload.project.alerts.events import alerting
from evoload.project.data.raw import record, staging
from evoload.project.data.reading import read_raw
from evoload.project.data.weather_forecasts import with_weather_forecasts
from evoload.project.dvc import BAD_INPUT_MARKER, commit_lock, reproduce
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.locks import alias_lock, training_lock
from evoload.project.models.edits import note_trained, pending_edits, settings_digest
from evoload.project.models.ownership import claim_name
from evoload.project.models.project_registry import ProjectRegistry
from evoload.project.models.versions import last_served, open_registry
from evoload.project.pipeline.search import load_searches
from evoload.site.lifecycle import Site
from evoload.site.monitoring.drift import meter_fault
from evoload.site.outcomes import NotTrained, Outcome, Registered
from evoload.site.promotion import Candidate, Decision
from evoload.site.protocols import LAST_RETRAIN
from evoload.site.retraining import challenge, new_gap, note_retrain, replace_champion

_CHECKPOINT = "retrain checkpoint"
"""The ledger's key for the verdict on the latest challenger."""
_MARK = "retrain.challenger"
"""The tag by which that challenger's version is found."""


@dataclass(frozen=True)
class RetrainInput:
    """What a retrain works on."""

    project: Project
    site: Site
    key: str
    """The readings, and whatever else calls for a retrain on them. Each key has one retrain."""
    rival: int | None
    """The version that the alias named at the start."""
    edited: bool
    replaces: bool
    """Whether no champion does the task that is now asked for."""


@contextmanager
def retraining(root: str) -> Iterator[Project]:
    """Hold the project's training lock, and alert if the steps inside fail."""
    project = Project(Path(root))
    with training_lock(project), alerting(project, "retrain"):
        yield project


def preprocess(project: Project) -> RetrainInput | NotTrained:
    """Read all that has arrived, find the champion, and see whether there is anything to train on."""
    LiveSite(project).champion()  # a project that has never run is told so before MLflow is started
    with staging(project):
        meter = read_raw(project)
    project = claim_name(project, meter)
    _carry_over(project, meter)
    work = _input(project, meter)
    model, version = work.site.registry.serving()
    if done := work.site.ledger.recall(f"{LAST_RETRAIN} {work.key}"):
        reason = f"These readings have had their retrain, which made version {done['version']}. Add newer ones."
        return NotTrained(done["version"], reason)
    if meter.fingerprint() == model.manifest.data_hash and not work.replaces:
        remedy = " Add newer ones, or try the edited settings on these with `evoload run`." if work.edited else ""
        return NotTrained(version, f"The champion was fitted on these very readings.{remedy}")
    if fault := meter_fault(meter):
        return NotTrained(version, fault)
    return work


def validate(work: RetrainInput) -> RetrainInput:
    """Version the readings, and take them through DVC's ingest and validate stages."""
    project = work.project
    with staging(project):
        record(project)
        status = reproduce(project, stage="validate")
        if status == 2:
            raise FailedValidationError((project.home / BAD_INPUT_MARKER).read_text(encoding="utf-8"))
        if status:
            raise ProjectError("The data stages failed. Run `dvc repro validate` to see why.")
        commit_lock(project, "Check the readings for a retrain")
        return _input(project, with_weather_forecasts(project, load_meter(project.prepared)))


def train(work: RetrainInput) -> Decision | Registered | NotTrained:
    """Train a challenger, and compare it with the champion and the baselines on the latest readings.

    Where a retrain was killed after it had registered its challenger, that is returned, and nothing is trained.
    """
    if registered := _checkpoint(work):
        return registered
    if work.replaces:
        decision = replace_champion(work.site, ConsoleProgress())
    else:
        decision = challenge(work.site, ConsoleProgress(), work.edited, _searched(work.project))
    # The alias may have been moved by hand while the challenger was trained.
    return replace(decision, rival=work.rival) if isinstance(decision, Decision) else decision


def register(work: RetrainInput, trained: Decision | Registered) -> Registered:
    """Add the challenger as a version, unless that has been done. Its verdict goes into the ledger first."""
    if isinstance(trained, Registered):
        return trained
    mark = hashlib.sha256((work.key + trained.candidate.model.manifest.model_dump_json()).encode()).hexdigest()
    verdict = TypeAdapter(Registered).dump_python(trained.registered_as(0), mode="json", exclude={"version"})
    work.site.ledger.remember({_CHECKPOINT: {"key": work.key, "mark": mark, "verdict": verdict}})
    registry = ProjectRegistry(work.project, work.site.meter)
    return trained.registered_as(registry.mlflow.marked(_MARK, mark) or registry.register(trained, marks={_MARK: mark}))


def promote(work: RetrainInput, registered: Registered) -> Outcome:
    """Act on the verdict, and remember that these readings and settings have had their retrain."""
    site = work.site
    with alias_lock(work.project):
        outcome = site.conclude(registered)
    note_retrain(site.ledger, site.meter.end, registered.population)
    site.ledger.remember({f"{LAST_RETRAIN} {key}": outcome.as_json() for key in (work.key, site.meter.fingerprint())})
    note_trained(work.project, site.meter)
    return outcome


def _checkpoint(work: RetrainInput) -> Registered | None:
    kept = work.site.ledger.recall(_CHECKPOINT)
    if kept and kept["key"] == work.key and (version := open_registry(work.project).marked(_MARK, kept["mark"])):
        return TypeAdapter(Registered).validate_python(kept["verdict"] | {"version": version})
    return None


def _input(project: Project, meter: Meter) -> RetrainInput:
    live = LiveSite(project)
    champion = live.champion()
    edits = pending_edits(project, champion, meter)
    if edits.is_refused:
        raise SettingsError(edits.mistake)
    site = live.site(meter)
    replaces = champion.version is None or edits.changes_task or site.champion_is_void
    key = meter.fingerprint()
    if edits or replaces:
        key += f" {settings_digest(project.settings)}"
    if site.champion_is_void:
        key += f" void {champion.version} {max(each.at for each in meter.withdrawals).isoformat()}"
    if (gap := new_gap(site)) is not None:
        key += f" gap {format_gap(gap)}"
    return RetrainInput(project, site, key, site.registry.alias(), bool(edits), replaces or gap is not None)


def _carry_over(project: Project, meter: Meter) -> None:
    """Where the registry has no champion, as under a new name, the model that serves becomes it."""
    live = LiveSite(project)
    kept = live.champion()
    registry = ProjectRegistry(project, meter)
    if kept.version is None or registry.alias() is not None:
        return
    site = replace(live.site(meter), registry=registry)
    evaluated = load(kept.folder / "holdout") if kept.folder and (kept.folder / "holdout").exists() else kept.model
    errors = ProjectRegistry(project, meter, kept).errors(meter)
    decision = site.consider(Candidate(kept.model, evaluated, "carried over", None, errors))
    is_registered = False
    with suppress(ProjectError):  # this registry may have no such version
        is_registered = registry.mlflow.target(kept.version) == last_served(project)
    if is_registered:
        registered = decision.with_reason("it served on when the alias was lost").registered_as(kept.version)
    else:
        reason = f"it is carried over from another name or registry, where it was version {kept.version}"
        decision = decision.with_reason(reason)
        registered = decision.registered_as(registry.register(decision, params=kept.provenance.params))
    with alias_lock(project):
        site.conclude(registered)


def _searched(project: Project) -> list[Architecture]:
    """The population that the pipeline's search ended with."""
    with suppress(OSError, ValueError, IndexError):
        return list(load_searches(project)[0].population)
    return []
