"""The kernel regression as a member of the blend. It takes part only where a search has found that it pays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evoload.features.history import History
from evoload.features.windows import Batch
from evoload.models.additive.model import Additive
from evoload.models.architecture import Weights
from evoload.models.kernel.regression import predict_kernel
from evoload.models.learners.additive import FINEST_STEP, AdditiveMember

ADDITIVE_PREFIX = "additive."
"""Marks the weights of the additive model that it corrects."""
_LEAST_DAYS, _LEAST_KW = 700, 20_000


def suits_kernel(history: History) -> bool:
    """Whether a gain on validation can be trusted: on a grid's load, where each season has been seen twice.

    Validation weeks lie between the fitted ones. So where one year differs from the next, as a building's do, the
    regression gains there by recalling the weeks around, and then loses on the future.
    """
    is_long = history.scored_days >= _LEAST_DAYS and history.task.step >= FINEST_STEP
    return is_long and bool(history.scored[~np.isnan(history.scored)].mean() >= _LEAST_KW)


@dataclass(frozen=True)
class KernelMember:
    """It corrects the seasonal regression, or an additive model of its own."""

    weights: Weights

    def correction(self, batch: Batch) -> np.ndarray:
        return predict_kernel(self.weights, batch, self.base(batch))

    def base(self, batch: Batch) -> np.ndarray:
        """The correction that it starts from."""
        return self._additive.correction(batch) if self._additive else np.zeros(batch.baseline.shape)

    @cached_property
    def _additive(self) -> AdditiveMember | None:
        names = [name for name in self.weights if name.startswith(ADDITIVE_PREFIX)]
        weights = {name.removeprefix(ADDITIVE_PREFIX): self.weights[name] for name in names}
        return AdditiveMember(Additive(weights)) if weights else None
