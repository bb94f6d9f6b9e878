"""The model that serves: the registry's champion if it can, or else the last good model."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np

from evoload.core.durations import format_duration
from evoload.core.errors import EvoloadError, NoChampionError, UnfitVersionError, WriteError
from evoload.core.wording import listed
from evoload.meter.meter import Meter
from evoload.migrations.recorded import with_guesses
from evoload.models.model import load
from evoload.project.data.checkpoint import best_reading
from evoload.project.layout import Project
from evoload.project.models.ownership import is_own
from evoload.project.models.versions import (
    Champion,
    connect,
    folder_of,
    last_served,
    local_copy,
    note_served,
    open_registry,
    provenance_in,
)
from evoload.registry.lookup import NeedsMlflowError, Target, find_champion, registry_uri, unreachable

__all__ = ["Champion", "local_copy", "open_registry"]

_SET_THE_SIZE = ("unit", "column", "meter", "cumulative")


def follow_alias(project: Project, known: Champion | None = None) -> Champion:
    """The registry's champion; `known` itself if the alias has not moved.

    Raises:
        NoChampionError: If the registry has none.
        UnfitVersionError: If it cannot serve this project. The last good model then stays what it was.
        RegistryUnreachableError: If the registry does not answer.
    """
    return take_up(project, find_target(project), known)


def find_target(project: Project) -> Target:
    """The version that the `champion` alias names."""
    try:
        try:
            target = find_champion(registry_uri(project.home), project.settings.name)
        except NeedsMlflowError:
            registry = connect(project)
            target = registry.target(version) if (version := registry.champion()) else None
    except EvoloadError:
        raise
    except Exception as error:
        raise unreachable(error) from error
    if target is None:
        raise NoChampionError
    return target


def take_up(project: Project, target: Target, known: Champion | None = None) -> Champion:
    """Check a version, and make it the last good model."""
    if known is not None and known.folder == folder_of(project, target):
        return replace(known, trouble=None) if known.trouble else known
    meter = best_reading(project).meter
    try:
        champion = local_copy(project, target)
    except WriteError:
        raise
    except Exception as error:
        raise UnfitVersionError(target.version, f"its files cannot be had ({str(error).rstrip('.')[:200]})") from error
    if why := why_refused(project, champion, meter, is_new=target != last_served(project)):
        raise UnfitVersionError(target.version, why)
    note_served(project, target)
    return champion


def why_refused(project: Project, champion: Champion, meter: Meter, is_new: bool = True) -> str | None:
    """Why a version is not served unless a person asks for it.

    One that is serving already may go on without an input, as it does whenever the weather runs out.
    """
    if champion.provenance.asked:
        return None
    if not is_own(project, meter, champion.provenance):
        return "it was fitted on another site's meter"
    if not is_new:
        return None
    task = champion.model.manifest.task
    if lacking := [name for name in (*task.known_ahead, *task.sensors) if name not in _inputs(meter)]:
        return f"it needs inputs that the project lacks: {listed(lacking)}"
    return why_outdated(project, champion, meter) or why_broken(champion, meter)


def why_outdated(project: Project, champion: Champion, meter: Meter) -> str | None:
    """Why a version no longer suits the readings, as after an edit of how they are read."""
    manifest, made = champion.model.manifest, champion.provenance
    if manifest.task.step != meter.step:
        steps = format_duration(manifest.task.step), format_duration(meter.step)
        return "it has {} steps, and the readings have {} steps".format(*steps)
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
            kept = Champion(load(folder / "model"), target.version, folder, provenance=provenance_in(folder))
            if not why_refused(project, kept, best_reading(project).meter, is_new=False):
                return kept
            refused = kept.model.manifest
    with suppress(OSError, ValueError, KeyError):
        version = json.loads((project.models / "summary.json").read_bytes())["registry"]["champion_version"]
        if version and (model := load(project.models / "champion")).manifest != refused:
            return Champion(model, version)
    return None


def _inputs(meter: Meter) -> list[str]:
    return [*meter.known_ahead.columns, *meter.sensors.columns]
