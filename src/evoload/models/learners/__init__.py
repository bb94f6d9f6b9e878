"""Every kind of model that evoload fits. docs/contributing.md shows how to add one.

Public, to subclass: `Learner`, `BlendLearner` and `ArrayLearner`. Read base.py first.
"""

from importlib import import_module
from typing import Any

from evoload.core.errors import IncompatibleModelError
from evoload.models.learners.base import BlendLearner, Learner

LEARNERS = {
    "boosting": "evoload.models.learners.trees:TreesLearner",
    "network": "evoload.models.learners.network:NetworkLearner",
    "additive": "evoload.models.learners.additive:AdditiveLearner",
    "kernel": "evoload.models.learners.kernel:KernelLearner",
    "seasonal": "evoload.models.learners.seasonal:SeasonalLearner",
    "named": "evoload.models.named.job:NamedLearner",
}
"""By the kind that a manifest names. Each is imported when it is first used."""


def learner_of(kind: str) -> type[Any]:
    """The `Learner` class of a kind.

    Raises:
        IncompatibleModelError: If this evoload has none of that kind.
    """
    if kind not in LEARNERS:
        raise IncompatibleModelError(f"The model has a learner of the unknown kind {kind!r}. Upgrade evoload.")
    module, _, name = LEARNERS[kind].partition(":")
    learner: type[Learner[Any, Any, Any]] = getattr(import_module(module), name)
    return learner


def blend_learners() -> list[type[BlendLearner]]:
    """The kinds that can be members of the blend, in the order of the list."""
    return [learner for learner in map(learner_of, LEARNERS) if issubclass(learner, BlendLearner)]
