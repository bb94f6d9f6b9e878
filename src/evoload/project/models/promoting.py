"""Moving the `champion` alias, once the version has been checked."""

import sys

from evoload.core.errors import IncompatibleModelError
from evoload.project.alerts.events import announce
from evoload.project.data.checkpoint import best_reading
from evoload.project.layout import Project
from evoload.project.locks import alias_lock
from evoload.project.models.champion import take_up, why_broken, why_refused
from evoload.project.models.versions import find_target, local_copy
from evoload.registry.registry import Registry


def promote(project: Project, registry: Registry, version: int, reason: str, rollback: bool = False) -> bool:
    """Make a version the champion by hand, and announce that. False if it is already."""
    with alias_lock(project):
        previous = registry.champion()
        if not move_alias(project, registry, version, reason, rollback):
            return False
        announce_champion(project, version, previous, reason, rollback)
    return True


def announce_champion(
    project: Project, version: int, previous: int | None, reason: str, rollback: bool = False
) -> None:
    """Tell the ledger and the webhook that a person has changed the champion."""
    sentence = f"Version {version} is the champion{' again' if rollback else ''}: {reason.rstrip('.')}."
    announce(project, "rollback" if rollback else "promotion", sentence, version=version, previous=previous)


def move_alias(project: Project, registry: Registry, version: int, reason: str, rollback: bool = False) -> bool:
    """Move the alias to a version, once it is on local disk and has given a forecast. False if it is there already."""
    with alias_lock(project):
        target = registry.target(version)
        copy = local_copy(project, target)
        meter = best_reading(project).meter
        if broken := why_broken(copy, meter):
            raise IncompatibleModelError(f"Version {version} cannot serve: {broken}. Choose another.")
        if (doubt := why_refused(project, copy, meter)) and copy.folder:
            copy.provenance.model_copy(update={"asked": True}).write(copy.folder)
            print(f"  warning: version {version} serves as you ask, although {doubt}.", file=sys.stderr)
        if registry.champion() == version:
            return False
        if copy.provenance.has_learned_from(meter.withdrawals):
            warning = "was fitted on readings that are void, so the next retrain replaces it"
            print(f"  warning: version {version} serves as you ask, but {warning}.", file=sys.stderr)
        registry.promote(version, reason, rollback)
        take_up(project, find_target(project) or target)
    return True
