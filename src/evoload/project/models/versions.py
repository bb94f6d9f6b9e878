"""The project's registry, copies of its versions on local disk, and champion.json, which names the last good one."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from evoload.core.errors import EvoloadError
from evoload.core.files import keep_newest, write_text
from evoload.models.model import Model, load
from evoload.project.layout import Project
from evoload.registry.lookup import Target, check_reachable, find_champion, registry_uri
from evoload.registry.provenance import Provenance
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking

_KEPT_COPIES = 5
_POINTER, _POINTER_VERSION = "champion.json", 2


@dataclass(frozen=True)
class Champion:
    """A model that serves, or is about to."""

    model: Model
    version: int | None
    """None for a baseline that stands in for the champion."""
    folder: Path | None = None
    """The local copy of the version's artifacts."""
    trouble: str | None = None
    """Why this may not be the registry's champion."""
    provenance: Provenance = field(default_factory=Provenance)


def open_registry(project: Project, name: str | None = None) -> Registry:
    """Start MLflow's client. A registry that is down is a short error, and not minutes of MLflow's retries."""
    check_reachable(registry_uri(project.home))
    return Registry(Tracking(project.home, name or project.settings.name))


def find_target(project: Project) -> Target | None:
    """The version that the `champion` alias names. If champion.json does too, it learns that it is still right."""
    known = last_served(project)
    target = find_champion(registry_uri(project.home), project.settings.name, known)
    if target and target == known and target.seen_in != known.seen_in:
        note_served(project, target)
    return target


def local_copy(project: Project, target: Target) -> Champion:
    """Open a version, and download it first where there is no sound copy. The registry has just named `target`."""
    folder = folder_of(project, target)
    with suppress(EvoloadError, OSError, ValueError):
        found = Champion(load(folder / "model"), target.version, folder, provenance=Provenance.read(folder))
        with suppress(OSError):
            os.utime(folder)
        return found
    model = open_registry(project).fetch(target.version, folder)
    with suppress(OSError):  # versions that are refused must not crowd out the one that serves
        os.utime(folder_of(project, last_served(project) or target))
    keep_newest(folder.parent, _KEPT_COPIES)
    return Champion(model, target.version, folder, provenance=Provenance.read(folder))


def last_served(project: Project) -> Target | None:
    """The champion when the registry last named one that could serve."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        pointer = json.loads((project.home / _POINTER).read_bytes())
        return Target(pointer["version"], pointer["run"], pointer.get("seen_in"))
    return None


def note_served(project: Project, target: Target) -> None:
    with suppress(EvoloadError, OSError):  # on a full disk, forecasts go on
        write_text(project.home / _POINTER, json.dumps({"format_version": _POINTER_VERSION} | asdict(target)))


def folder_of(project: Project, target: Target) -> Path:
    return project.home / "versions" / f"{target.version}-{Path(target.run or '').name}"
