"""The width and skew of the errors in each situation, from a small network that was fitted once, on many buildings.

One meter has too few odd days to learn this from. Its own validation errors settle how far the network is trusted, and
calibrate it. scripts/fit_shape.py writes the weights. Saved models depend on them, so new weights need a new file.
"""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from pydantic import BaseModel

from evoload.features.seasonal import lead_band
from evoload.features.windows import Windows
from evoload.models.distribution.knots import KNOT_SCORES, KNOTS, MEDIAN, conformal_quantiles, scores_of, values_at
from evoload.models.distribution.situation import situation_of

WEIGHTS = "shape_v1.json"
_TRUSTS = (0.9, 0.6, 0.3)
_TOLERANCE = 1.03
"""The network is there for days that validation may not have had, so it may lose by this much on those that it had."""
_PULLS = (0.0, 0.25, 0.5, 0.75, 1.0)
_USUAL_PULL = 0.75
_PRIOR_ROWS = 300


class Shape(BaseModel, frozen=True):
    """How one model's errors are spread. They are in units of their usual size."""

    plain: tuple[float, ...]
    """Their knots on validation, whatever the situation."""
    trust: float
    """The network's share in the mixture of its knots and the plain ones."""
    scores: tuple[float, ...] = tuple(KNOT_SCORES)
    """Where in that mixture the knots of the validation errors fell, as normal scores."""
    pull: float = 0.0
    """How far the forecast moves towards the network's median."""
    lead_shifts: tuple[tuple[float, ...], ...] = ((0.0,),)
    """What is added to the knots in each band of leads. Where the network has a share, it allows for the lead."""

    def shift_at(self, leads: np.ndarray) -> np.ndarray:
        return np.array(self.lead_shifts).take(lead_band(leads), axis=0, mode="clip")

    def mixed(self, learned: np.ndarray) -> np.ndarray:
        """The knots before the conformal step."""
        return self.trust * learned + (1 - self.trust) * np.array(self.plain)


def learned_knots(windows: Windows, forecast: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The network's knots of the error, in units of its usual `size`: (origins, leads, knots)."""
    knots, end = np.empty((*forecast.shape, len(KNOTS))), 0
    for chunk in windows.chunks():
        rows, end = slice(end, end + len(chunk.origins)), end + len(chunk.origins)
        knots[rows] = network(_weights(), situation_of(chunk, forecast[rows], size[rows]))
    return knots


def network(weights: Mapping[str, np.ndarray], signs: np.ndarray) -> np.ndarray:
    """It gives the median, and the logarithms of the steps from knot to knot."""
    for layer in ("first", "second"):
        signs = signs @ weights[layer] + weights[f"{layer}_bias"]
        signs = signs * (1 + np.tanh(signs / 2)) / 2
    out = signs @ weights["last"] + weights["last_bias"]
    knots = np.cumsum(np.exp(np.clip(out, -8, 4)), axis=-1)
    return knots - knots[..., MEDIAN, None] + out[..., :1]


def fit_shape(learned: np.ndarray, errors: np.ndarray, size: np.ndarray, may_pull: bool) -> Shape:
    """Fit to the validation rows. `learned` are the network's knots, and `errors` are in units of `size`."""
    plain, levels = tuple(conformal_quantiles(errors)), np.array(KNOTS)

    def calibrated(trust: float) -> tuple[float, Shape]:
        knots = (shape := Shape(plain=plain, trust=trust)).mixed(learned)
        scores = conformal_quantiles(scores_of(knots, errors))
        scores += (KNOT_SCORES - scores) * _PRIOR_ROWS / (len(errors) + _PRIOR_ROWS)
        misses = errors[:, None] - values_at(knots, scores)
        loss = float(size @ np.maximum(levels * misses, (levels - 1) * misses).mean(axis=1))
        return loss, shape.model_copy(update={"scores": tuple(scores.tolist())})

    tried = [calibrated(trust) for trust in _TRUSTS]
    shape = next(shape for loss, shape in tried if loss <= _TOLERANCE * min(loss for loss, _ in tried))
    if not may_pull:
        return shape
    best = min(_PULLS, key=lambda pull: size @ np.abs(errors - pull * learned[:, MEDIAN]))
    return shape.model_copy(update={"pull": best and (best + _USUAL_PULL) / 2})


@cache
def _weights() -> dict[str, np.ndarray]:
    stored = json.loads(files("evoload.models.distribution").joinpath(WEIGHTS).read_bytes())
    return {name: np.array(values) for name, values in stored["weights"].items()}
