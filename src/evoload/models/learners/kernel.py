"""The kernel regression as a member of the blend. It takes part only where a search has found that it pays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.features.windows import Batch
from evoload.models.additive.model import Additive
from evoload.models.architecture import Architecture, Partners, Weights
from evoload.models.kernel.regression import fit_kernel, predict_kernel
from evoload.models.learners.additive import FINEST_STEP, AdditiveCorrection, additive_of
from evoload.models.learners.base import (
    BlendLearner,
    BlendMember,
    Corrector,
    Files,
    Fitted,
    WeightsLearner,
    dataset_of,
)
from evoload.models.learners.seasonal import NoCorrection

_BASE = "additive."
"""Marks the weights of the additive model that it corrects."""
_LEAST_DAYS, _LEAST_KW = 700, 20_000


def suits_kernel(history: History) -> bool:
    """Whether a gain on validation can be trusted: on a grid's load, where each season has been seen twice.

    Validation weeks lie between the fitted ones. So where one year differs from the next, as a building's do, the
    regression gains there by recalling the weeks around, and then loses on the future.
    """
    readings = history.scored[~np.isnan(history.scored)]
    is_long = len(readings) >= _LEAST_DAYS * history.task.day_steps and history.task.step >= FINEST_STEP
    return is_long and bool(readings.mean() >= _LEAST_KW)


@dataclass(frozen=True)
class KernelCorrection:
    weights: Weights
    base: Corrector

    def correction(self, batch: Batch) -> np.ndarray:
        return predict_kernel(self.weights, batch, self.base.correction(batch))


@dataclass(frozen=True)
class KernelLearner(WeightsLearner):
    """It corrects the seasonal regression, or an additive model of its own, as `choices.kernel` says."""

    choices: Partners
    kind, share = "kernel", 2.0

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list[BlendLearner]:
        chosen = networks[0].partners if networks else Partners()
        own = chosen.model_dump(include={"kernel_penalty", "kernel_width", "lag_days"})
        choices = (
            Partners(kernel="seasonal", **own),
            Partners(kernel="additive", weather_smoothing=chosen.weather_smoothing, stiffness=chosen.stiffness, **own),
        )
        return [cls(dataset_spec, each) for each in choices if chosen.kernel in (each.kernel, "both")]

    @classmethod
    def for_refit(cls, member: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> BlendLearner:
        return cls(dataset_spec, member.partners)

    def _facts(self, number: int) -> dict[str, object]:
        return {"partners": self.choices}

    def fit(self) -> Fitted:
        dataset, choices = dataset_of(self.dataset_spec), self.choices
        weights: Weights = {}
        if choices.kernel == "additive":
            additive = additive_of(self.dataset_spec, choices.weather_smoothing, choices.stiffness)
            weights = {_BASE + name: values for name, values in additive.weights.items()}
        base = _base_of(weights).correction(dataset.fit.batch)
        weights |= fit_kernel(
            dataset.fit, base, choices.lag_days, choices.kernel_width, choices.kernel_penalty, self.dataset_spec.seed
        )
        validation = self.corrector(weights).correction(dataset.validation.batch) if dataset.validation else None
        return Fitted.on(dataset, 1, validation, weights=weights)

    @classmethod
    def corrector(cls, weights: Weights) -> Corrector:
        return KernelCorrection(weights, _base_of(weights))


def _base_of(weights: Weights) -> Corrector:
    own = {name.removeprefix(_BASE): values for name, values in weights.items() if name.startswith(_BASE)}
    return AdditiveCorrection(Additive(own)) if own else NoCorrection()
