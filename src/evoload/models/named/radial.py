"""Radial basis function networks: Gaussian units on k-means centres, and a least-squares output."""

import numpy as np
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans

from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.models.named.regressors import Regressor, least_squares, squared_distances

_SPREADS = np.arange(0.01, 2, 0.1)
_MOST_CLUSTERED = 10_000
_ALPHA = 1e-8


def fit_radial(spec: ModelSpec, rows: np.ndarray, target: np.ndarray, seed: int) -> Regressor:
    """A unit answers `exp(-(distance / spread)² / 2)`.

    rbf takes the mean distance between centres as its spread. grbf chooses the number of centres and the spread by
    cross-validation among the rows that it is fitted on.
    """
    rows, options = rows.astype(np.float64), spec.options
    counts, spreads = _positive(options["centres"], "centres"), _SPREADS
    if options["spread"] is not None:
        spreads = _positive(options["spread"], "spread")
    counts = np.unique(np.clip(counts, 1, max(len(rows) // 2, 1)).astype(int))
    layouts = [_centres(rows, count, seed) for count in counts]
    if spec.name == "rbf" and options["spread"] is None:
        spreads = np.array([max(float(np.mean(pdist(layouts[-1]))), 1e-3) if len(layouts[-1]) > 1 else 1.0])
    notes: tuple[str, ...] = ()
    points, spread = layouts[0], float(spreads[0])
    if len(layouts) * len(spreads) > 1:
        folds = max(2, int(_positive(options.get("folds", 5), "folds")[0]))
        errors = [_fold_errors(squared_distances(rows, each), target, spreads, folds) for each in layouts]
        best = np.unravel_index(np.argmin(errors), np.shape(errors))
        points, spread = layouts[best[0]], float(spreads[best[1]])
        notes = (f"Cross-validation gave {spec.name} {len(points)} centres and a spread of {spread:.3g}.",)
    head = least_squares(_units(squared_distances(rows, points), spread), target, _ALPHA)
    return Regressor("radial", {"points": points, "gamma": np.array(0.5 / spread**2)} | head, notes=notes)


def _positive(value: object, option: str) -> np.ndarray:
    values = np.ravel(np.array(value))
    if not len(values) or values.dtype.kind not in "if" or not (values > 0).all():
        raise SettingsError(f"model.options: {option} must be a number over 0, or a list of them, not {value!r}.")
    return values


def _centres(rows: np.ndarray, count: int, seed: int) -> np.ndarray:
    some = rows[:: 1 + (len(rows) - 1) // max(_MOST_CLUSTERED, 4 * count)]
    return KMeans(count, n_init=1, max_iter=30, random_state=seed).fit(some).cluster_centers_


def _units(distances: np.ndarray, spread: float) -> np.ndarray:
    return np.exp(np.maximum(distances * (-0.5 / spread**2), -100))  # smaller ones underflow, which is slow


def _fold_errors(distances: np.ndarray, target: np.ndarray, spreads: np.ndarray, folds: int) -> list[float]:
    """The squared error under each spread. A fold's output is solved from the sums over all the other folds."""
    errors, targets = [], np.array_split(target, folds)
    for spread in spreads:
        parts = np.array_split(np.column_stack([_units(distances, spread), np.ones(len(target))]), folds)
        grams = np.array([part.T @ part for part in parts])
        moments = np.array([part.T @ each for part, each in zip(parts, targets, strict=True)])
        ridge = _ALPHA * len(target) * np.eye(grams.shape[-1])
        weights = np.linalg.solve(grams.sum(axis=0) - grams + ridge, (moments.sum(axis=0) - moments)[..., None])
        errors.append(sum(np.sum((p @ w[:, 0] - t) ** 2) for p, w, t in zip(parts, weights, targets, strict=True)))
    return errors
