"""Fitted regressors as plain arrays or an ONNX graph, and how each turns scaled rows into a scaled load."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from evoload.models.architecture import Weights
from evoload.models.learners.base import OnnxGraph

Kind = Literal["graph", "stack", "radial", "neighbours", "arima"]
_FEW_NEIGHBOURS = 16


@dataclass(frozen=True, eq=False)
class Regressor:
    kind: Kind
    arrays: Weights = field(default_factory=dict)
    graph: bytes = b""
    importances: np.ndarray | None = None
    steps: int = 0
    """The gradient steps that early stopping chose."""
    notes: tuple[str, ...] = ()

    def predict(self, rows: np.ndarray) -> np.ndarray:
        """It works through the rows in blocks that stay in the processor's cache."""
        size = 512 if self.graph else int(np.clip(400_000 // (1 + len(self.arrays.get("points", ()))), 32, 2048))
        return np.concatenate([self._predict_block(rows[at : at + size]) for at in range(0, len(rows), size)])

    def _predict_block(self, rows: np.ndarray) -> np.ndarray:
        if self.kind == "graph":
            return self._session.run({"rows": rows}).ravel()
        function = {"stack": _stack, "radial": _radial, "neighbours": _neighbours}[self.kind]
        return function(self.arrays, rows.astype(np.float64))

    @cached_property
    def _session(self) -> OnnxGraph:
        return OnnxGraph(self.graph)


def sigmoid(values: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * values)


def squared_distances(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    distances = rows @ (-2 * points.T)
    distances += np.einsum("ij,ij->i", points, points)
    distances += np.einsum("ij,ij->i", rows, rows)[:, None]
    return distances


def encode(arrays: Weights, rows: np.ndarray) -> np.ndarray:
    """Pass rows through the sigmoid layers of a stack. A linear model has none."""
    for layer in range(sum(name.startswith("bias") for name in arrays)):
        rows = sigmoid(rows @ arrays[f"layer{layer}"] + arrays[f"bias{layer}"])
    return rows


def _stack(arrays: Weights, rows: np.ndarray) -> np.ndarray:
    return encode(arrays, rows) @ arrays["weights"] + arrays["intercept"]


def _radial(arrays: Weights, rows: np.ndarray) -> np.ndarray:
    exponents = squared_distances(rows, arrays["points"])
    exponents *= -arrays["gamma"]
    return np.exp(exponents, out=exponents) @ arrays["weights"] + arrays["intercept"]


def _neighbours(arrays: Weights, rows: np.ndarray) -> np.ndarray:
    distances, count = squared_distances(rows, arrays["points"]), int(arrays["count"])
    if count > _FEW_NEIGHBOURS:
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    else:  # a few vectorised passes are several times faster than one partition
        nearest = np.empty((len(rows), count), int)
        for rank in range(count):
            nearest[:, rank] = distances.argmin(axis=1)
            distances[np.arange(len(rows)), nearest[:, rank]] = np.inf
    if not arrays["by_distance"]:
        return arrays["targets"][nearest].mean(axis=1)
    weights = 1 / (np.linalg.norm(arrays["points"][nearest] - rows[:, None], axis=-1) + 1e-12)
    return (arrays["targets"][nearest] * weights).sum(axis=1) / weights.sum(axis=1)


def least_squares(features: np.ndarray, target: np.ndarray, alpha: float) -> Weights:
    """The output weights of a network. `alpha`, for each row, is only large enough to keep them finite."""
    mean = features.mean(axis=0)
    centred = features - mean
    gram = centred.T @ centred / len(target)
    gram[np.diag_indices_from(gram)] += alpha * gram.diagonal().mean() + 1e-30
    weights = np.linalg.solve(gram, centred.T @ (target - target.mean()) / len(target))
    return {"weights": weights, "intercept": np.array(target.mean() - mean @ weights)}
