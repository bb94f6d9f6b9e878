"""MinT (Wickramasuriya, Athanasopoulos and Hyndman 2019): who gives way where a total and its meters disagree.

The covariance of all errors is shrunk towards its diagonal, so copies of a meter do no harm. It is never formed: only
its products with the totals' disagreements are, so time and memory grow in step with the number of meters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from evoload.fleet.plan import Plan
from evoload.fleet.summing import Curve, seconds_of
from evoload.fleet.tree import MeterTree

_MOST_TIMES = 2500
_FEWEST_TIMES = 10
"""A total with fewer tested intervals has no say."""
_MOST_SAMPLED = 300
"""The shrinkage is estimated from up to so many series."""
_LEAST_SHRINKAGE = 0.05
"""The estimate takes the times as independent. Errors last for hours, so it is too low."""


@dataclass(frozen=True)
class MintWeights:
    meters: tuple[str, ...]
    totals: tuple[str, ...]
    shares: np.ndarray
    """(meters, totals): what a meter adds to its forecast for each kW by which a total's is above its meters' sum."""
    usual_gaps: np.ndarray
    """For each total, the root mean square of that disagreement, in kW."""


def estimate_weights(tree: MeterTree, plan: Plan, tested_errors: Callable[[str], Curve | None]) -> MintWeights:
    """Weigh the meters and totals by their latest errors on readings that its model had not seen."""
    edges, names = seconds_of(plan.grid)[-_MOST_TIMES - 1 :], [*tree.members, *tree.above]
    errors = np.full((len(names), len(edges) - 1), np.nan, np.float32)
    for row, name in zip(errors, names, strict=True):
        if (curve := tested_errors(name)) is not None:
            row[:] = curve.means(edges)
    is_tested = ~np.isnan(errors)
    has_a_say = is_tested[: len(tree.members)].sum(axis=1) >= _FEWEST_TIMES
    totals, meters = [name for name, ok in zip(tree.members, has_a_say, strict=True) if ok], list(tree.above)
    if not totals:
        return MintWeights(tuple(meters), (), np.zeros((len(meters), 0)), np.zeros(0))
    rows = np.append(has_a_say, np.ones(len(meters), bool))
    times = is_tested[: len(tree.members)][has_a_say].any(axis=0)
    summing = np.array([[total in above for above in tree.above.values()] for total in totals], np.float32)
    shares, usual_gaps = mint_shares(errors[np.ix_(rows, times)], summing)
    # `followed` is how far each total moves from its meters' sum (0) towards its own model's forecast (1). A few odd
    # days of correlated errors can make MinT overshoot either end, so it is held between the two.
    followed = np.einsum("ij,ji->i", summing, shares)
    shares = shares * (followed > 0) / np.maximum(followed, 1)
    return MintWeights(tuple(meters), tuple(totals), shares, usual_gaps)


def mint_shares(errors: np.ndarray, summing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`shares` and `usual_gaps`. `errors` is (totals, then meters; times), with NaN. `summing` is (totals, meters)."""
    count, times = len(summing), errors.shape[1]
    tested = np.maximum(np.sum(~np.isnan(errors), axis=1), 1)
    errors = np.nan_to_num(errors)
    variances = np.einsum("ij,ij->i", errors, errors, dtype=float) / tested
    shrinkage = _shrinkage(errors[variances > 0])
    gaps = errors[:count] - summing @ errors[count:]
    shrunk = shrinkage * variances[count:, None] * summing.T
    with_gaps = (1 - shrinkage) * (errors[count:] @ gaps.T) / times - shrunk
    among_gaps = (1 - shrinkage) * (gaps @ gaps.T) / times + shrinkage * np.diag(variances[:count]) + summing @ shrunk
    sizes = np.sqrt(np.diag(among_gaps))
    scale = np.where(sizes > 0, sizes, 1)  # so that a small total is not lost in the rounding of a large one
    inverse = np.linalg.pinv(among_gaps / np.outer(scale, scale), hermitian=True) / np.outer(scale, scale)
    return -with_gaps @ inverse, sizes


def _shrinkage(errors: np.ndarray) -> float:
    """Schäfer and Strimmer's: the noise in the correlations, over their size."""
    some = errors[:: 1 + len(errors) // _MOST_SAMPLED].astype(float)
    scaled, times = some / np.sqrt(np.mean(some**2, axis=1, keepdims=True)), some.shape[1]
    correlations, is_pair = scaled @ scaled.T / times, ~np.eye(len(some), dtype=bool)
    noise = (scaled**2 @ (scaled**2).T / times - correlations**2) / (times - 1)
    size = np.sum(correlations[is_pair] ** 2)
    return float(np.clip(noise[is_pair].sum() / size, _LEAST_SHRINKAGE, 1)) if size else 1.0


def errors_of(tested: pd.DataFrame, step: timedelta, timezone: str) -> Curve | None:
    """Reading less forecast at each time of some tested forecasts. Where several overlap, their mean."""
    if tested.empty:
        return None
    stamps, errors = pd.DatetimeIndex(tested["timestamp"]), tested["actual"].to_numpy() - tested["forecast"].to_numpy()
    seconds = seconds_of(stamps)
    places = np.rint((seconds - seconds.min()) / step.total_seconds()).astype(int)
    counts = np.bincount(places, ~np.isnan(errors))
    means = np.bincount(places, np.nan_to_num(errors)) / np.where(counts, counts, np.nan)
    return Curve.on(stamps.min(), step, timezone, means)
