"""A model belongs to one site. On a registry that is shared, so does its name."""

import hashlib
import re
import socket
import sys

from evoload.core.errors import ProjectError
from evoload.core.files import write_text
from evoload.meter.meter import Meter
from evoload.migrations.versions import with_site_tags
from evoload.project.alerts.events import announce
from evoload.project.layout import Project
from evoload.project.models.versions import open_registry
from evoload.registry.lookup import is_shared
from evoload.registry.provenance import PLACE, SAMPLE, SITE, Provenance, sample_of


def site_tags(project: Project, meter: Meter) -> dict[str, str]:
    """The tags that mark a version, or a registered model, as this project's."""
    return {SITE: project.settings.site_id or "", PLACE: _place(project), SAMPLE: sample_of(meter)}


def is_own(project: Project, meter: Meter, made: Provenance) -> bool:
    """Whether this project made a version: here, before it was moved, or in a clone of it."""
    ours, theirs = project.settings.site_id, made.tags.get(SITE)
    if ours and theirs and ours != theirs:
        return False
    place = _place(project)
    if not is_shared(project.home) or with_site_tags(made.tags, project.root, place).get(PLACE) == place:
        return True
    # The id is not enough, as it comes along when a project is copied for another meter.
    return made.has_readings_of(meter) is True


def claim_name(project: Project, meter: Meter) -> Project:
    """Make sure that the registered model under the project's `name` is its own.

    Where another site has that name, the project takes a new one, writes it into params.yaml, and says so.

    Returns:
        The project, with the name that it has now.

    Raises:
        ProjectError: If the registry cannot be reached, or no name is free.
    """
    if not is_shared(project.home):
        return project
    name, site_id, tags = project.settings.name, project.settings.site_id or "", site_tags(project, meter)
    endings = [_digest(site_id or _place(project)), _digest(site_id + _place(project) + tags[SAMPLE])]
    for candidate in (name, *(f"{name}-{ending[:6]}" for ending in endings)):
        registry = open_registry(project, candidate)
        if (owner := registry.reserve(tags)) is None or is_own(project, meter, owner):
            registry.tag(tags)
            return project if candidate == name else _rename(project, candidate)
    raise ProjectError(f"Another site's model has the name {name!r} in MLflow. Change `name` in params.yaml.")


def _rename(project: Project, name: str) -> Project:
    path, old = project.root / "params.yaml", project.settings.name
    text, count = re.subn(r"(?m)^name:[ \t]*[^#\s]*", f'name: "{name}"', path.read_text(encoding="utf-8"))
    write_text(path, text if count else f'{text.rstrip()}\nname: "{name}"\n')
    renamed = Project(project.root)
    sentence = (
        f"Another site's model has the name {old!r} in MLflow, so this project's is now {name!r}: "
        f"models:/{name}@champion. That is in params.yaml; commit it."
    )
    print(f"  note: {sentence}", file=sys.stderr, flush=True)
    announce(renamed, "name", sentence, name=name)
    return renamed


def _place(project: Project) -> str:
    return _digest(f"{socket.gethostname()}:{project.home.resolve()}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
