"""Moving the `champion` alias, by hand or on a verdict."""

import sys

from evoload.errors import IncompatibleModelError, ProjectError
from evoload.operations.registry import Move, Registry
from evoload.project.champion import take_up, why_broken, why_refused
from evoload.project.decisions import announce
from evoload.project.layout import Project
from evoload.project.locks import alias_lock
from evoload.project.snapshot import best_reading
from evoload.project.versions import keep_provenance, local_copy


def promote(project: Project, registry: Registry, version: int, reason: str, rollback: bool = False) -> bool:
    """Make a version the champion, once it is on local disk and has given a forecast. False if it is already."""
    with alias_lock(project):
        target, previous, meter = registry.target(version), registry.champion(), best_reading(project).meter
        copy = local_copy(project, target, registry)
        if broken := why_broken(copy, meter):
            raise IncompatibleModelError(f"Version {version} cannot serve: {broken}. Choose another.")
        if (doubt := why_refused(project, copy, meter)) and copy.folder:
            keep_provenance(copy.folder, copy.provenance.model_copy(update={"asked": True}))
            print(f"  warning: version {version} serves as you ask, although {doubt}.", file=sys.stderr)
        if previous == version:
            return False
        registry.promote(version, reason, rollback)
        take_up(project, target)
    sentence = f"Version {version} is the champion{' again' * rollback}: {reason.rstrip('.')}."
    announce(project, "rollback" if rollback else "promotion", sentence, version=version, previous=previous)
    return True


def reward(project: Project, registry: Registry, version: int, reason: str) -> tuple[bool, str]:
    """Promote a winner, or leave it as the challenger where a person must approve. Returns which, and the reason."""
    if project.settings.promotion.approval == "auto" or registry.champion() in (None, version):
        promote(project, registry, version, reason)
        return True, reason
    registry.nominate(version)
    reason = f"{reason.rstrip('.')}; it waits for `evoload promote {version}`"
    announce(project, "approval", f"Version {version} has won: {reason}.", version=version)
    return False, reason


def roll_back(project: Project, registry: Registry, reason: str) -> int:
    """Return to the version that the champion took over from. Repeated, it goes further back."""
    with alias_lock(project):
        earlier = _predecessor(registry.moves(), registry.champion())
        if earlier is None:
            raise ProjectError(
                "No champion is on record before this one. Choose from `evoload models`, and run `evoload promote`."
            )
        promote(project, registry, earlier, reason, rollback=True)
    return earlier


def _predecessor(moves: list[Move], champion: int | None) -> int | None:
    """Champions form a stack, which a rollback pops. A move made in MLflow itself shows as a break in the record."""
    stack: list[int | None] = [None]
    for move in moves:
        if move.previous != stack[-1]:
            stack.append(move.previous)
        stack = stack[:-1] if move.rollback else [*stack, move.version]
    if champion != stack[-1]:
        return stack[-1]
    return stack[-2] if len(stack) > 1 else None
