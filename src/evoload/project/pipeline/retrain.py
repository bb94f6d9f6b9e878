"""The steps of the retrain flow, in their order. Each takes what the ones before it returned."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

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
from evoload.project.dvc import BAD_INPUT_MARKER, reproduce
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.locks import alias_lock, training_lock
from evoload.project.models.edits import note_trained, pending_edits, settings_digest
from evoload.project.models.ownership import claim_name
from evoload.project.models.project_registry import ProjectRegistry
from evoload.project.models.promoting import promote as promote_by_hand
from evoload.project.models.versions import last_served, open_registry
from evoload.project.pipeline.search import load_searches
from evoload.site.delays import deliveries_in, with_serving_gap
from evoload.site.lifecycle import LAST_RETRAIN, Site
from evoload.site.monitoring.drift import meter_fault
from evoload.site.outcomes import Keep, NotTrained, Outcome, Promote, PromotionVerdict, unless_overtaken
from evoload.site.retraining import Challenge, replacement

_DATA, _RIVAL, _WON = "retrain.data_hash", "retrain.rival", "retrain.won"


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


@dataclass(frozen=True)
class Registered:
    version: int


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
    needs_no_new_readings = work.replaces or model.manifest.late is None or work.site.new_gap() is not None
    if meter.fingerprint() == model.manifest.data_hash and not needs_no_new_readings:
        remedy = " Add newer ones, or try the edited settings on these with `evoload run`." * work.edited
        return NotTrained(version, f"The champion was fitted on these very readings.{remedy}")
    return NotTrained(version, fault) if (fault := meter_fault(meter)) else work


def validate(work: RetrainInput) -> RetrainInput:
    """Version the readings, and take them through DVC's ingest and validate stages."""
    project = work.project
    with staging(project):
        record(project)
        if (status := reproduce(project, stage="validate")) == 2:
            raise FailedValidationError((project.home / BAD_INPUT_MARKER).read_text(encoding="utf-8"))
        if status:
            raise ProjectError("The data stages failed. Run `dvc repro validate` to see why.")
        return _input(project, with_weather_forecasts(project, load_meter(project.prepared)))


def train(work: RetrainInput) -> Challenge | None:
    """Train a challenger, and compare it with the champion and the baselines on the latest readings.

    Returns None where a retrain that was killed has registered one already.
    """
    if open_registry(work.project).marked(_DATA, work.key):
        return None
    if work.replaces:
        site, (champion, version) = work.site, work.site.registry.serving()
        rival = None if version is None else champion  # without a version, a baseline is standing in
        fitted_for = rival.manifest.task.gap if rival else None
        settings = with_serving_gap(site.settings, site.meter, deliveries_in(site.ledger), fitted_for)
        return replacement(site.meter, settings, ConsoleProgress(), rival)
    return work.site.challenge(ConsoleProgress(), work.edited, _searched(work.project))


def register(work: RetrainInput, made: Challenge | None) -> Registered | NotTrained:
    """Add the challenger as a version, with its verdict, unless that has been done."""
    if made is not None and made.model is None:
        return NotTrained(work.site.registry.serving()[1], made.reason)
    registry = ProjectRegistry(work.project, work.site.meter)
    if found := registry.mlflow.marked(_DATA, work.key):
        return Registered(found[0])
    assert made is not None
    return Registered(registry.register(made, {_DATA: work.key, _RIVAL: str(work.rival), _WON: str(made.won)}))


def promote(work: RetrainInput, made: Challenge | None, registered: Registered) -> Outcome:
    """Act on the verdict that was registered with the version."""
    project, site, version = work.project, work.site, registered.version
    tags = (open_registry(project).marked(_DATA, work.key) or (0, {}))[1]
    with alias_lock(project):
        verdict: PromotionVerdict = Promote(tags["reason"]) if tags[_WON] == "True" else Keep(tags["reason"])
        rival = int(tags[_RIVAL]) if tags[_RIVAL].isdigit() else None
        verdict = unless_overtaken(verdict, version, rival, site.registry.alias())
        outcome = site.conclude(version, verdict, made.population if made else ())
    site.ledger.remember({f"{LAST_RETRAIN} {key}": outcome.as_json() for key in (work.key, site.meter.fingerprint())})
    note_trained(project)
    return outcome


def _input(project: Project, meter: Meter) -> RetrainInput:
    live = LiveSite(project)
    champion = live.champion()
    edits = pending_edits(project, champion, meter)
    if edits.is_refused:
        raise SettingsError(edits.mistake)
    site, replaces = live.site(meter), champion.version is None or edits.changes_task
    key = meter.fingerprint() + (f" {settings_digest(project.settings)}" if edits or replaces else "")
    if (gap := site.new_gap()) is not None:
        key += f" gap {format_gap(gap)}"
    if champion.model.manifest.late is None:
        key += " late model"
    return RetrainInput(project, site, key, open_registry(project).champion(), bool(edits), replaces)


def _carry_over(project: Project, meter: Meter) -> None:
    """Where the registry has no champion, as under a new name, the model that serves becomes it."""
    kept = LiveSite(project).champion()
    registry = ProjectRegistry(project, meter, kept)
    if kept.version is None or registry.alias() is not None:
        return
    with suppress(ProjectError):  # this registry may have no such version
        if registry.mlflow.target(kept.version) == last_served(project):
            promote_by_hand(project, registry.mlflow, kept.version, "it served on when the alias was lost")
            return
    reason = f"it is carried over from another name or registry, where it was version {kept.version}"
    evaluated = load(kept.folder / "holdout") if kept.folder and (kept.folder / "holdout").exists() else kept.model
    version = registry.add(kept.model, evaluated, reason, {}, kept.provenance.params, record=registry.errors(meter))
    promote_by_hand(project, registry.mlflow, version, reason)


def _searched(project: Project) -> list[Architecture]:
    """The population that the pipeline's search ended with."""
    with suppress(OSError, ValueError, IndexError):
        return list(load_searches(project)[0].population)
    return []
