"""The forecaster that serves: the seasonal baseline plus a weighted sum of the learners' corrections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch, Windows
from evoload.models.learners.base import Corrector

NAME = "evoload"

_EVEN_ODDS_ROWS = 10_000
_TRUST_WITH_YEARS = 0.85
_BINDING = 1000
"""The weight of the row that holds the sum of the weights at 1."""


@dataclass(frozen=True)
class Blend:
    """The weights may add up to less than 1; the rest is the share of the seasonal baseline alone."""

    regression: SeasonalRegression
    """The seasonal regression, with the scales of the inputs."""
    learners: Sequence[tuple[float, Corrector]]
    floor: float | None = None
    name: str = NAME
    no_weather_model: Corrector | None = None
    """The no-weather model. It takes over where the weather is missing, as stale weather is worse than none."""

    def predict(self, windows: Windows) -> np.ndarray:
        return np.concatenate([self.predict_batch(chunk.scaled(self.regression)) for chunk in windows.chunks()])

    def predict_batch(self, batch: Batch) -> np.ndarray:
        correction = np.zeros(batch.baseline.shape)
        for weight, learner in self.learners:
            correction += weight * learner.correction(batch)
        if self.no_weather_model is not None and (missing := batch.windows.without_weather).any():
            correction = np.where(missing, self.no_weather_model.correction(batch), correction)
        return np.clip(batch.to_kw(correction), self.floor, None)


def trust_in_validation(kinds: Sequence[str], rows: int, short_horizon: bool) -> float:
    """How far the weights of these kinds of learner may go towards least squares on so many validation rows."""
    # Errors a few steps ahead are nearly independent, so many rows do tell the best learner from the rest.
    trust = max(0.5, rows / (rows + _EVEN_ODDS_ROWS)) if short_horizon else 0.5
    # These come only with many validation weeks, and differ from the rest by far more than noise.
    return max(trust, _TRUST_WITH_YEARS) if {"additive", "kernel"} & set(kinds) else trust


def blend_weights(corrections: np.ndarray, target: np.ndarray, prior: np.ndarray, trust: float = 0.5) -> np.ndarray:
    """Weights for `corrections` (rows, learners), none negative and together at most 1.

    They go `trust` of the way from `prior` to the least-squares weights: a few weeks of validation tell good learners
    from useless ones, but not the best from the second best.
    """
    from scipy.optimize import nnls

    pull = np.sqrt(0.01 * np.sum(target**2)) * np.eye(len(prior))
    rows, wanted = np.vstack([corrections, pull]), np.concatenate([target, pull @ prior])
    fitted = nnls(rows, wanted)[0]
    if fitted.sum() > 1:  # to scale them all down would let a learner with small corrections crowd out the best
        bound = _BINDING * pull[0, 0]
        fitted = nnls(np.vstack([rows, np.full(len(prior), bound)]), np.append(wanted, bound))[0]
    total = min(float(fitted.sum()), 1.0)
    return ((1 - trust) * prior + trust * fitted / max(float(fitted.sum()), 1.0)) * (1.0 if total > 0.5 else 2 * total)
