"""What a candidate is worth: the error of the blend that it would be part of, in each period of validation."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.dataset import DatasetSpec, Rows
from evoload.models.architecture import Architecture
from evoload.models.blend import blend_weights, trust_in_validation
from evoload.models.learners import blend_learners
from evoload.models.learners.base import BlendLearner, Fitted
from evoload.models.learners.network import NetworkLearner

_MOST_PERIODS = 24
_PERIOD_DAYS = 3


@dataclass
class Blending:
    """Keeps the other learners' corrections of the validation rows, as most candidates share them."""

    dataset_spec: DatasetSpec
    settings: Settings
    fits: dict[str, Fitted | None] = field(default_factory=dict)
    _rows: Rows | None = None

    def partners(self, candidate: Architecture) -> dict[str, BlendLearner]:
        """The other learners under the candidate's genes, each by a key to its fit."""
        if self.settings.search.fitness == "alone":
            return {}
        kinds = [kind for kind in blend_learners() if kind is not NetworkLearner]
        learners = [each for kind in kinds for each in kind.propose(self.dataset_spec, [candidate], self.settings)]
        return {key_of(each): each for each in learners if not each.is_no_weather_model}

    def squared_errors(self, candidate: Architecture, fitted: Fitted) -> list[float]:
        """The mean of each period, in kW squared, scaled so that their mean is that of all the rows."""
        if self._rows is None:
            self._rows = self.dataset_spec.validation_rows(fitted.regression)
        used = np.isfinite(self._rows.target)
        others = [(each, fit) for key, each in self.partners(candidate).items() if (fit := self.fits.get(key))]
        learners, fits = zip((NetworkLearner, fitted), *others, strict=True)
        target, table = self._rows.target[used], np.column_stack([np.asarray(each.validation)[used] for each in fits])
        if not np.isfinite(table).all():
            return [np.inf]
        kinds = [each.kind for each in learners]
        shares = np.array([each.share / kinds.count(each.kind) for each in learners])
        trust = trust_in_validation(kinds, len(target), self.dataset_spec.history.task.short_horizon)
        weights = blend_weights(table, target, shares / shares.sum(), trust) if others else np.ones(1)
        squares = ((target - table @ weights) * fitted.regression.residual_scale) ** 2
        sums = np.bincount(self._periods, squares)
        return [float(each) for each in sums * len(sums) / len(squares)]

    @cached_property
    def _periods(self) -> np.ndarray:
        """Stretches of a few days at the least, as errors within one go together."""
        assert self._rows is not None
        targets = self._rows.batch.windows.targets[np.isfinite(self._rows.target)]
        days, numbers = np.unique(targets // self.dataset_spec.history.task.day_steps, return_inverse=True)
        return numbers * int(np.clip(len(days) // _PERIOD_DAYS, min(2, len(days)), _MOST_PERIODS)) // len(days)


def key_of(learner: BlendLearner) -> str:
    return (
        f"{type(learner).__name__} { {name: value for name, value in vars(learner).items() if name != 'dataset_spec'} }"
    )
