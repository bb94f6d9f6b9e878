"""The model that serves: the registry's champion if it can, or else the last good model."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evoload.core.durations import format_duration
from evoload.core.errors import UnfitVersionError, WriteError
from evoload.core.wording import listed
from evoload.meter.meter import Meter
from evoload.migrations.recorded import with_guesses
from evoload.models.model import load
from evoload.project.data.checkpoint import best_reading
from evoload.project.layout import Project
from evoload.project.models.ownership import is_own
from evoload.project.models.versions import Champion, folder_of, last_served, local_copy, note_served
from evoload.registry.lookup import Target
from evoload.registry.provenance import Provenance

_SET_THE_SIZE = ("unit", "column", "meter", "cumulative")
"""The keys under `data` that decide how large the readings come out."""


def take_up(project: Project, target: Target, known: Champion | None = None) -> Champion:
    """Check a version, and make it the last good model. Raises `UnfitVersionError` if it cannot serve."""
    if known is not None and known.folder == folder_of(project, target):
        return replace(known, trouble=None) if known.trouble else known
    meter = best_reading(project).meter
    try:
        champion = local_copy(project, target)
    except WriteError:
        raise
    except Exception as error:
        raise UnfitVersionError(target.version, f"its files cannot be had ({str(error).rstrip('.')[:200]})") from error
    is_new = target != last_served(project)
    if why := why_refused(project, champion, meter, is_new):
        raise UnfitVersionError(target.version, why)
    if is_new:
        note_served(project, target)
    return champion


def why_refused(project: Project, champion: Champion, meter: Meter, is_new: bool = True) -> str | None:
    """Why a version is not served unless a person asks for it.

    One that is serving already may go on without an input, as it does whenever the weather runs out.
    """
    if why := champion.model.broken_learner:
        return f"it cannot be loaded ({why.rstrip('.')})"
    if champion.provenance.asked:
        return None
    if not is_own(project, meter, champion.provenance):
        return "it was fitted on another site's meter"
    if not is_new:
        return None
    task = champion.model.manifest.task
    inputs = [*meter.known_ahead.columns, *meter.sensors.columns]
    if lacking := [name for name in (*task.known_ahead, *task.sensors) if name not in inputs]:
        return f"it needs inputs that the project lacks: {listed(lacking)}"
    return why_outdated(project, champion, meter) or why_broken(champion, meter)


def why_outdated(project: Project, champion: Champion, meter: Meter) -> str | None:
    """Why a version no longer suits the readings, as after an edit of how they are read."""
    manifest, made = champion.model.manifest, champion.provenance
    if manifest.task.step != meter.step:
        own = format_duration(manifest.task.step)
        return f"it has {own} steps, and the readings have {format_duration(meter.step)} steps"
    suits = made.has_readings_of(meter)
    if suits is None and _is_read_otherwise(project, champion):
        known = meter.until(manifest.fitted_until)
        suits = len(known) > 0 and known.fingerprint() == manifest.data_hash
    return "it was fitted on other readings than the project now has" if suits is False and not made.asked else None


def _is_read_otherwise(project: Project, champion: Champion) -> bool:
    """Whether a setting that decides the size of the readings has changed since the version was fitted."""
    then = with_guesses(champion.provenance.params, project.ledger)
    now = {f"data.{key}": str(getattr(project.settings.data, key)) for key in _SET_THE_SIZE}
    return any(then.get(key, value) != value for key, value in now.items())


def why_broken(champion: Champion, meter: Meter) -> str | None:
    """Why a version gives no usable forecast of this meter."""
    try:
        table = champion.model.forecast(meter)
    except Exception as error:
        return f"it gives no forecast ({str(error).rstrip('.')[:200]})"
    return None if np.isfinite(table.select_dtypes("number")).all(axis=None) else "its forecasts are not numbers"


def last_good(project: Project) -> Champion | None:
    """The champion when the registry last named a good one, or else the pipeline's own copy of it."""
    refused = None
    with suppress(OSError, ValueError):
        if target := last_served(project):
            folder = folder_of(project, target)
            kept = Champion(load(folder / "model"), target.version, folder)
            with suppress(OSError, ValueError):
                kept = replace(kept, provenance=Provenance.read(folder))
            if not why_refused(project, kept, best_reading(project).meter, is_new=False):
                return kept
            refused = kept.model.manifest
    with suppress(OSError, ValueError, KeyError):
        version = json.loads(project.summary.read_bytes())["registry"]["champion_version"]
        kept = Champion(load(project.models / "champion"), version)
        if version and kept.model.manifest != refused and not kept.model.broken_learner:
            return kept
    return None
