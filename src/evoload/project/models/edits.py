"""What an edit of params.yaml does to a project that is running. docs/settings.md has the same table."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from evoload.core.config.settings import Settings
from evoload.core.config.unused import unused_settings
from evoload.core.durations import is_inferred, parse_gap
from evoload.core.errors import LedgerError, SettingsError
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.migrations.recorded import with_guesses
from evoload.project.layout import Project
from evoload.project.models.versions import Champion
from evoload.registry.tracking import as_params
from evoload.site.stores.ledger import Ledger

_TRAINED_WITH, _DIGEST, _INPUTS = "trained with", "digest", "inputs"
_SHAPE_THE_MODEL = (
    "data.",
    "model.",
    "search.",
    "train.",
    "split.validation",
    "forecast.preset",
    "forecast.seed",
    "forecast.pretrained",
    "forecast.exclude",
)
_ONLY_FOR_THE_REPORT = ("search.compare", "train.folds")
_TASK = {"step_seconds": "data.resolution", "horizon_steps": "forecast.horizon", "timezone": "data.timezone"}


@dataclass(frozen=True)
class Edits:
    """Settings that differ from those of the last training."""

    keys: tuple[str, ...] = ()
    changes_task: bool = False
    """Whether the step, the horizon, the gap or the zone differs from the champion's."""
    mistake: str | None = None
    """Why no model can be fitted as params.yaml asks. The champion then stands."""
    is_refused: bool = False
    """Whether a retrain would ignore one of the keys, and so must not start."""

    def __bool__(self) -> bool:
        return bool(self.keys)

    def describe(self) -> str | None:
        if not self.keys:
            return None
        now = " `evoload retrain` starts one now." if self.changes_task else ""
        return f"params.yaml has changed: {', '.join(self.keys)}. The model follows at the next retrain.{now}"


def pending_edits(project: Project, champion: Champion, meter: Meter) -> Edits:
    """The edits that the next retrain applies, by fitting a model anew."""
    before = champion.provenance.params
    with suppress(LedgerError):
        before = Ledger(project.ledger).recall(_TRAINED_WITH) or before
    if before:  # a key that is not on record had its default, but for how files are read, which a guess may have set
        defaults = {key: value for key, value in _shaping(Settings()).items() if not key.startswith("data.")}
        before = defaults | with_guesses(before, project.ledger)
    keys = [key for key, value in _shaping(project.settings).items() if before.get(key, value) != value]
    tried = {*champion.model.manifest.task.known_ahead, *before.get(_INPUTS, ())}
    if project.settings.sources.weather and champion.version and not tried.issuperset(meter.known_ahead.columns):
        keys.append("sources.weather")  # a warm start would never take the new inputs up
    if unused := [f"{key}: {why}" for key, why in unused_settings(project.settings).items() if key in keys]:
        return Edits(tuple(keys), mistake=f"params.yaml: {' '.join(unused)}", is_refused=True)
    try:
        wanted, fitted = task_for(meter, project.settings.forecast), champion.model.manifest.task
    except SettingsError as error:
        return Edits(tuple(keys), mistake=f"params.yaml: {error}")
    task = [key for name, key in _TASK.items() if getattr(wanted, name) != getattr(fitted, name)]
    if wanted.horizon == fitted.horizon and _TASK["horizon_steps"] in task:
        task.remove(_TASK["horizon_steps"])
    if wanted.gap != fitted.gap and not is_inferred(project.settings.forecast.gap):
        task.append("forecast.gap")
    return Edits(tuple(sorted({*keys, *task})), bool(task))


def note_trained(project: Project, meter: Meter) -> None:
    """These settings have had their training, whether or not its model won."""
    facts: dict[str, Any] = {_DIGEST: settings_digest(project.settings)}
    if project.settings.sources.weather:
        facts[_INPUTS] = list(meter.known_ahead.columns)
    Ledger(project.ledger).remember({_TRAINED_WITH: _shaping(project.settings) | facts})


def has_been_trained(project: Project) -> bool:
    """Whether the last training had the settings as they are now."""
    return (Ledger(project.ledger).recall(_TRAINED_WITH) or {}).get(_DIGEST) == settings_digest(project.settings)


def settings_digest(settings: Settings) -> str:
    """A text that changes with any setting that a retrain applies."""
    task = [settings.forecast.horizon]
    if not is_inferred(gap := settings.forecast.gap) and parse_gap(gap):
        task.append(gap)
    return hashlib.sha256(json.dumps([_shaping(settings), *task]).encode()).hexdigest()[:12]


def loggable(settings: Settings) -> dict[str, Any]:
    """The settings without those that may hold an address or a secret."""
    return settings.model_dump(mode="json", exclude={"live", "sources", "publish"})


def _shaping(settings: Settings) -> dict[str, str]:
    params = as_params(loggable(settings))
    return {k: v for k, v in params.items() if k.startswith(_SHAPE_THE_MODEL) and k not in _ONLY_FOR_THE_REPORT}
