"""The seasonal regression as a member of the blend: it has the weight that the others leave."""

from collections.abc import Sequence

import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.features.windows import Batch
from evoload.models.architecture import Architecture
from evoload.models.learners.base import BlendLearner, BlendMember, Corrector, Files, Fitted


class NoCorrection:
    def correction(self, batch: Batch) -> np.ndarray:
        return np.zeros(batch.baseline.shape)


class SeasonalLearner(BlendLearner):
    """Building a dataset fits the regression, and the manifest holds it. So it has no file, and corrects nothing."""

    kind = "seasonal"

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list[BlendLearner]:
        return []  # it comes with every other learner's fit

    def fit(self) -> Fitted:
        dataset = self.dataset_spec.build()
        return Fitted.on(dataset, 0, np.zeros_like(dataset.validation.target) if dataset.validation else None)

    @classmethod
    def save(cls, record: BlendMember, fitted: Fitted) -> dict[str, bytes]:
        return {}

    @classmethod
    def load(cls, record: BlendMember, files: Files) -> Corrector:
        return NoCorrection()

    @classmethod
    def file_of(cls, record: BlendMember) -> None:
        return None

    def _facts(self, number: int) -> dict[str, object]:
        return {"name": self.kind, "steps": 0}
