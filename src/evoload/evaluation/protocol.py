"""What every forecaster offers."""

from typing import Protocol

import numpy as np

from evoload.features.windows import Windows


class Forecaster(Protocol):
    @property
    def name(self) -> str:
        """What stands in the `model` column, and in tables of scores."""

    def predict(self, windows: Windows) -> np.ndarray:
        """kW for each origin and lead, from what was known before each origin."""
