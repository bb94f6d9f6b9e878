"""The regression: linear in every input, plus Gaussian bumps around some of the rows (the Nyström approximation).

Each time of day has its own, so one that differs from its neighbours, as when a tariff switches, is not smoothed over.
"""

from collections.abc import Sequence

import numpy as np

from evoload.features.dataset import Rows
from evoload.features.windows import Batch
from evoload.models.additive.model import time_slots
from evoload.models.architecture import Weights
from evoload.models.kernel.inputs import KernelInputs, kernel_inputs

_CENTRES = 256
_CLIP = 6.0
_LINEAR_RIDGE, _SCALED_RIDGE, _KERNEL_RIDGE = 40.0, 10.0, 0.07
_HUBER = 2.5
"""A row that is missed by more than so many mean absolute errors counts for less."""


def fit_kernel(rows: Rows, base: np.ndarray, lag_days: int, width: float, penalty: float, seed: int) -> Weights:
    """Fit what the correction `base` leaves of the target. `width` and `penalty` are factors on the usual ones."""
    batch, target, random = rows.batch, rows.target - base, np.random.default_rng(seed)
    targets, used = batch.windows.targets.ravel(), np.isfinite(target).ravel()
    slots = time_slots(batch.windows.history, targets)
    layout = kernel_inputs(batch, base, np.zeros(1, int), lag_days)
    closeness, is_scaled = (
        _by_column(layout, [getattr(each, key) for each in layout]) for key in ("closeness", "is_scaled")
    )
    shared = {"closeness": closeness / width, "slots": np.unique(slots[used]), "lag_days": np.array(lag_days)}
    fits = []
    for slot in shared["slots"]:
        chosen = np.flatnonzero(used & (slots == slot))
        raw = _table(kernel_inputs(batch, base, chosen, lag_days))
        spread = raw.std(axis=0)
        spread[spread <= 1e-6 * np.abs(raw).max(axis=0)] = np.inf  # what never varied is never used
        fit = {"mean": raw.mean(axis=0), "spread": np.where(is_scaled, 1, spread)}
        inputs = _standardised(raw, fit)
        drawn = np.resize(random.permutation(len(chosen)), _CENTRES)
        fit["centres"] = _place(inputs[drawn], shared["closeness"]).astype(np.float16)
        repeats = len(chosen) / len(np.unique(targets[chosen]))  # one reading at many leads is still one reading
        ridge = penalty * repeats * _ridge(is_scaled, fit["centres"])
        terms = _terms(inputs, shared["closeness"], fit["centres"])
        fits.append(fit | {"slopes": _robust_solve(terms, target.flat[chosen].astype(float), ridge)})
    return shared | {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}


def predict_kernel(weights: Weights, batch: Batch, base: np.ndarray) -> np.ndarray:
    """The correction `base`, corrected: (origins, leads). A time of day that had no rows to fit on keeps it."""
    slots = time_slots(batch.windows.history, batch.windows.targets.ravel())
    groups = kernel_inputs(batch, base, np.arange(len(slots)), int(weights["lag_days"]))
    shown = _by_column(groups, [each.is_scaled or each.group not in batch.hidden for each in groups])
    raw, found = _table(groups), np.zeros(len(slots))
    for at in np.flatnonzero(np.isin(weights["slots"], slots)):
        chosen = slots == weights["slots"][at]
        inputs = shown * _standardised(raw[chosen], {name: weights[name][at] for name in ("mean", "spread")})
        found[chosen] = _terms(inputs, weights["closeness"], weights["centres"][at]) @ weights["slopes"][at]
    return base + found.reshape(base.shape)


def _table(groups: Sequence[KernelInputs]) -> np.ndarray:
    return np.concatenate([each.values for each in groups], axis=1, dtype=float)


def _by_column(groups: Sequence[KernelInputs], values: Sequence[float]) -> np.ndarray:
    return np.repeat(values, [each.values.shape[1] for each in groups])


def _standardised(raw: np.ndarray, scales: Weights) -> np.ndarray:
    return np.clip((raw - scales["mean"]) / scales["spread"], -_CLIP, _CLIP)


def _place(inputs: np.ndarray, closeness: np.ndarray) -> np.ndarray:
    """Rows as points of the space in which distance is measured."""
    return (inputs * closeness)[:, closeness > 0]


def _bumps(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    points, centres = np.asarray(points, float), centres.astype(float)
    return np.exp(points @ centres.T - np.sum(points**2, axis=1)[:, None] / 2 - np.sum(centres**2, axis=1) / 2)


def _terms(inputs: np.ndarray, closeness: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.column_stack([inputs, np.ones(len(inputs)), _bumps(_place(inputs, closeness), centres)])


def _ridge(is_scaled: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The penalty on the slopes of `_terms`, as a matrix."""
    linear = np.append(np.where(is_scaled, _SCALED_RIDGE, _LINEAR_RIDGE), 1)
    ridge = np.diag(np.append(linear, np.full(len(centres), 1e-3 * _KERNEL_RIDGE)))
    ridge[len(linear) :, len(linear) :] += _KERNEL_RIDGE * _bumps(centres, centres)
    return ridge


def _robust_solve(terms: np.ndarray, target: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """Least squares, and then once more with less weight on the few rows that it missed by far."""
    gram, moments = terms.T @ terms + ridge, terms.T @ target
    misses = np.abs(target - terms @ np.linalg.solve(gram, moments))
    far = misses > _HUBER * misses.mean()
    taken = terms[far].T * (1 - _HUBER * misses.mean() / misses[far])
    return np.linalg.solve(gram - taken @ terms[far], moments - taken @ target[far])
