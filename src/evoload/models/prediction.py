"""What the parts of a model hand to one another."""

from enum import Enum
from typing import NamedTuple, Protocol

import numpy as np

from evoload.features.windows import Windows


class Caveat(Enum):
    """Why a forecast is less than the champion's usual one. Its value ends the label in the `model` column."""

    NONE = ""
    LAST_GOOD = " (last good)"
    """The model that served before, as the registry's champion is not to be had."""
    STALE_INPUT = " (stale input)"
    NO_PRETRAINED = " (without pretrained)"
    """The weights of the model's pretrained member are not on this machine."""
    FALLBACK = " (fallback)"
    """A naive forecast stands in for the model, or the last day's readings are false and earlier ones stand in."""


class Prediction(NamedTuple):
    """Forecasts from some origins, in kW. Every array has the origins on its first axis."""

    mean: np.ndarray
    """(origins, leads)."""
    offsets: np.ndarray
    """What to add for each knot of the distribution: (origins, leads, knots). With no bands, there are no knots."""
    names: np.ndarray
    """The name of the forecaster that served each origin."""

    @classmethod
    def of(cls, mean: np.ndarray, name: str) -> "Prediction":
        """A prediction that has no bands."""
        return cls(mean, np.empty((*mean.shape, 0)), np.full(len(mean), name, dtype=object))


class Predictor(Protocol):
    """A forecaster with the distribution of its errors, or a composition of such. It never changes."""

    def forecast(self, windows: Windows, bands: bool) -> Prediction:
        """The bands take most of the time, so they are left out unless they are asked for."""
