"""The additive model as a member of the blend, for large, smooth loads with over a year of history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History
from evoload.features.splits import validation_mask
from evoload.features.windows import Batch
from evoload.models.additive.model import Additive, fit_additive
from evoload.models.architecture import Architecture, Partners, Weights
from evoload.models.learners.base import (
    BlendLearner,
    BlendMember,
    Corrector,
    Files,
    Fitted,
    WeightsLearner,
    dataset_of,
)

_LEAST_DAYS = 400
FINEST_STEP = timedelta(minutes=15)
_ROUGHEST = 0.08
"""Of the median distance of the load from the usual, as a share of the load."""

_fits: dict[tuple[object, float, float], Additive] = {}


def suits_additive(history: History) -> bool:
    present = ~np.isnan(history.scored)
    if present.sum() < _LEAST_DAYS * history.task.day_steps or history.task.step < FINEST_STEP:
        return False
    return bool(np.median(np.abs(history.anomaly[present])) < _ROUGHEST * np.median(history.actual[present]))


@dataclass(frozen=True)
class AdditiveCorrection:
    model: Additive

    def correction(self, batch: Batch) -> np.ndarray:
        model, windows = self.model, batch.windows
        history, weather, recent = windows.history, model.known_weather(windows), model.recent(windows)
        total = model.calendar(history, windows.targets) + weather + recent
        if batch.hidden:  # the forecast as the usual load, plus what three groups of inputs add to it
            week = 7 * history.task.day_steps
            earlier = (
                replace(
                    windows,
                    leads=np.maximum(windows.leads - n * week, -windows.origins[:, None]),
                    made_at=windows.as_of,
                )
                for n in (1, 2, 3)
            )
            parts = {
                "weather": weather - np.mean([model.known_weather(each) for each in earlier], axis=0),
                "recent": recent,
            }
            parts["year"] = total - model.from_kw(windows.raw[..., 0]) - sum(parts.values())
            total = total - sum(part for group, part in parts.items() if group in batch.hidden)
        return (model.to_kw(total) - batch.baseline) / batch.regression.residual_scale


@dataclass(frozen=True)
class AdditiveLearner(WeightsLearner):
    """It learns from every reading, not from the sampled rows, and has terms for the seasons and each holiday."""

    smoothing: float = 1.0
    stiffness: float = 1.0
    kind, share = "additive", 1.0

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list[BlendLearner]:
        chosen = networks[0].partners if networks else Partners()
        return (
            [cls(dataset_spec, chosen.weather_smoothing, chosen.stiffness)]
            if suits_additive(dataset_spec.history)
            else []
        )

    @classmethod
    def for_refit(cls, member: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> BlendLearner:
        return cls(dataset_spec, member.partners.weather_smoothing, member.partners.stiffness)

    def _facts(self, number: int) -> dict[str, object]:
        return {"partners": Partners(weather_smoothing=self.smoothing, stiffness=self.stiffness)}

    def fit(self) -> Fitted:
        dataset = dataset_of(self.dataset_spec)
        member = AdditiveCorrection(additive_of(self.dataset_spec, self.smoothing, self.stiffness))
        validation = member.correction(dataset.validation.batch) if dataset.validation else None
        return Fitted.on(dataset, 1, validation, weights=member.model.weights)

    @classmethod
    def corrector(cls, weights: Weights) -> Corrector:
        return AdditiveCorrection(Additive(weights))


def additive_of(dataset_spec: DatasetSpec, smoothing: float, stiffness: float) -> Additive:
    """Fit the model on all but the validation weeks, once for all the learners that a process gets on a data set."""
    if (key := (dataset_spec.key, smoothing, stiffness)) not in _fits:
        if any(other[0] != dataset_spec.key for other in _fits):
            _fits.clear()
        held = validation_mask(
            dataset_spec.history.scored[: dataset_spec.end], dataset_spec.history.task, dataset_spec.spread
        )
        _fits[key] = fit_additive(dataset_spec.history, ~(held & dataset_spec.validate), smoothing, stiffness)
    return _fits[key]
