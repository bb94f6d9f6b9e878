"""A distribution as its values at a few probability levels, the knots. Between them it is normal, piece by piece.

A normal score is the standard normal value with the same probability below it. Linear steps in those scores give any
quantile, and never let two cross.
"""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

KNOTS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
LOW, MEDIAN, HIGH = KNOTS.index(0.1), KNOTS.index(0.5), KNOTS.index(0.9)
_FURTHEST_SCORE = 6.0
_SKEW_ALLOWANCE = 0.2
"""Skewed errors may set the median and the mean this share of the 80% band apart. A forecast lies between them."""


def normal_scores(levels: Iterable[float]) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


KNOT_SCORES = normal_scores(KNOTS)


def values_at(knots: np.ndarray, scores: np.ndarray, known: np.ndarray = KNOT_SCORES) -> np.ndarray:
    """From `knots` (..., known) to the values at `scores` (..., any number). The outer pieces go on straight."""
    piece = np.clip(np.searchsorted(known, scores) - 1, 0, len(known) - 2)
    share = (scores - known[piece]) / np.diff(known)[piece]
    piece = np.broadcast_to(piece, (*knots.shape[:-1], scores.shape[-1]))
    low, high = (np.take_along_axis(knots, piece + side, axis=-1) for side in (0, 1))
    return low + share * (high - low)


def even_scores(count: int) -> np.ndarray:
    """The normal scores that divide a distribution into so many equally likely parts, one from the middle of each."""
    return normal_scores((np.arange(count) + 0.5) / count)


_SHARES_OF_MEAN = values_at(np.eye(len(KNOTS)), even_scores(500)).mean(axis=1)
"""A distribution's mean is the sum of its knots with these weights."""


def scores_of(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The normal score of each of `values` (...) in its own distribution. NaN stays NaN."""
    piece = np.clip(np.sum(values[..., None] > knots, axis=-1) - 1, 0, len(KNOTS) - 2)
    low, high = (np.take_along_axis(knots, piece[..., None] + side, axis=-1)[..., 0] for side in (0, 1))
    scores = KNOT_SCORES[piece] + np.diff(KNOT_SCORES)[piece] * (values - low) / np.maximum(high - low, 1e-12)
    return np.clip(scores, -_FURTHEST_SCORE, _FURTHEST_SCORE)


def conformal_quantiles(rows: np.ndarray) -> np.ndarray:
    """The knots of the n values that are present along the last axis. Each is at the rank level * (n + 1)."""
    ordered, counts = np.sort(rows, axis=-1), np.sum(~np.isnan(rows), axis=-1, keepdims=True)
    return ranked(ordered, np.clip(np.array(KNOTS) * (counts + 1) - 1, 0, np.maximum(counts - 1, 0)))


def ranked(ordered: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The values at ranks that need not be whole."""
    low, high = (np.take_along_axis(ordered, edge(ranks).astype(int), axis=-1) for edge in (np.floor, np.ceil))
    return low + (high - low) * (ranks % 1)


def quantiles_of(knots: np.ndarray, levels: Iterable[float], floor: float | None) -> np.ndarray:
    """The loads at rising probability levels, with the levels on the first axis."""
    values = np.clip(values_at(knots, normal_scores(levels)), floor, None)
    return np.moveaxis(np.maximum.accumulate(values, axis=-1), -1, 0)  # rounding could let two cross


def knots_about(forecast: np.ndarray, offsets: np.ndarray, floor: float | None) -> np.ndarray:
    """The knots in kW of a distribution that does not contradict its forecast.

    Where its mean is further from the forecast than skew explains, its middle moves towards the forecast. The ends of
    the 80% band, and all beyond them, stay as they were calibrated.
    """
    knots = np.clip(forecast[..., None] + offsets, floor, None)
    low, high = knots[..., [LOW]], knots[..., [HIGH]]
    distance = (knots @ _SHARES_OF_MEAN - forecast)[..., None]
    excess = np.maximum(np.abs(distance) - _SKEW_ALLOWANCE * (high - low), 0)
    middle = slice(LOW + 1, HIGH)
    room = np.where(distance > 0, low, high) - knots[..., middle]
    reach = np.abs(room @ _SHARES_OF_MEAN[middle])[..., None]
    knots[..., middle] += room * np.minimum(excess / np.where(reach > 0, reach, np.inf), 1)
    return knots


def spanning(knots: np.ndarray, low: float, high: float) -> np.ndarray:
    """Widen the knots until they are as wide as if any load from `low` to `high` were equally likely."""
    even = low + (high - low) * np.array(KNOTS)
    return np.sort(np.where(np.array(KNOTS) < 0.5, np.fmin(knots, even), np.fmax(knots, even)), axis=-1)


def around_zero(offsets: np.ndarray) -> np.ndarray:
    """Knots less the forecast, in order, and such that the 80% band holds the forecast."""
    levels = np.array(KNOTS)
    return np.sort(np.clip(offsets, np.where(levels >= 0.9, 0, -np.inf), np.where(levels <= 0.1, 0, np.inf)), axis=-1)
