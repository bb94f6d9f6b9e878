"""The forecaster that serves: the seasonal baseline plus a weighted sum of the members' corrections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch, Windows
from evoload.models.learners.base import Member

NAME = "evoload"


@dataclass(frozen=True)
class Blend:
    """The weights may add up to less than 1; the rest is the share of the seasonal baseline alone."""

    regression: SeasonalRegression
    learners: Sequence[tuple[float, Member]]
    floor: float | None = None
    name: str = NAME

    def predict(self, windows: Windows) -> np.ndarray:
        return np.concatenate([self.predict_batch(chunk.scaled(self.regression)) for chunk in windows.chunks()])

    def predict_batch(self, batch: Batch) -> np.ndarray:
        correction = np.zeros(batch.baseline.shape)
        for weight, member in self.learners:
            correction += weight * member.correction(batch)
        return np.clip(batch.to_kw(correction), self.floor, None)
