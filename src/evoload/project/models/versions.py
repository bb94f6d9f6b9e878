"""The project's registry, and copies of its versions on local disk."""

import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from evoload.core.errors import EvoloadError
from evoload.core.files import keep_newest, replacing, write_text
from evoload.models.model import Model, load
from evoload.project.layout import Project
from evoload.registry.lookup import NeedsMlflowError, Target, find_champion, registry_uri
from evoload.registry.provenance import Provenance

if TYPE_CHECKING:
    from evoload.registry.registry import Registry

_COPIES = 5
_PROVENANCE = "provenance.json"


@dataclass(frozen=True)
class Champion:
    model: Model
    version: int | None
    folder: Path | None = None
    """The local copy of the version's artifacts."""
    trouble: str | None = None
    """Why this may not be the registry's champion."""
    provenance: Provenance = field(default_factory=Provenance)


def open_registry(project: Project, name: str | None = None) -> "Registry":
    """A registry that is down is a short error, and not minutes of MLflow's retries."""
    with suppress(NeedsMlflowError):
        find_champion(registry_uri(project.home), project.settings.name)
    return connect(project, name)


def connect(project: Project, name: str | None = None) -> "Registry":
    from evoload.registry.registry import Registry
    from evoload.registry.tracking import Tracking

    return Registry(Tracking(project.home, name or project.settings.name))


def local_copy(project: Project, target: Target, registry: "Registry | None" = None) -> Champion:
    """Open a version, and download it first where there is no sound copy. The registry has just named `target`."""
    folder = folder_of(project, target)
    try:
        model = load(folder / "model")
        with suppress(OSError):
            os.utime(folder)
    except (EvoloadError, OSError):
        registry = registry or connect(project)
        with replacing(folder) as draft:
            registry.download(target.version, draft)
            model = load(draft / "model")
            keep_provenance(draft, registry.provenance(target.run))
        with suppress(OSError):  # versions that are refused must not crowd out the one that serves
            os.utime(folder_of(project, last_served(project) or target))
        keep_newest(folder.parent, _COPIES)
    if not (folder / _PROVENANCE).exists():  # the copy is from an earlier release
        with suppress(Exception):
            keep_provenance(folder, (registry or connect(project)).provenance(target.run))
    return Champion(model, target.version, folder, provenance=provenance_in(folder))


def provenance_in(folder: Path) -> Provenance:
    with suppress(OSError, ValueError):
        return Provenance.model_validate_json((folder / _PROVENANCE).read_bytes())
    return Provenance()


def keep_provenance(folder: Path, provenance: Provenance) -> None:
    write_text(folder / _PROVENANCE, provenance.model_dump_json())


def last_served(project: Project) -> Target | None:
    """The champion when the registry last named one that could serve."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        pointer = json.loads((project.home / "champion.json").read_bytes())
        return Target(pointer["version"], pointer["run"])
    return None


def note_served(project: Project, target: Target) -> None:
    if last_served(project) != target:
        with suppress(EvoloadError, OSError):
            write_text(project.home / "champion.json", json.dumps({"format_version": 1} | asdict(target)))


def folder_of(project: Project, target: Target) -> Path:
    return project.home / "versions" / f"{target.version}-{Path(target.run or '').name}"
