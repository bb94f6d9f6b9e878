"""A network from its description, as plain values: its weights, and the batches that train it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from evoload.core.config.layers import Layer, parse_layers, split_layers
from evoload.core.config.models import ModelSpec
from evoload.models.architecture import Weights
from evoload.models.named.table import InputTable


@dataclass(frozen=True)
class Network:
    """Layers along the window, then dense ones on their result and the inputs at the target, then one linear unit.

    A convolution is causal and keeps the window's length. A pool is aligned on the latest step.
    """

    layers: tuple[Layer, ...]
    steps: int
    """A row starts with a window of so many steps of each channel."""
    kept: Sequence[bool]
    """For each step of each channel, whether the row has it."""
    columns: int
    """The length of a row."""

    @classmethod
    def of(cls, spec: ModelSpec, table: InputTable) -> "Network":
        return cls(parse_layers(spec.layers or ()), len(table.lags), table.kept, len(table.columns))

    @property
    def layout(self) -> np.ndarray:
        """The column at each step of each channel. A dropped lag points past the last one, where a zero is put."""
        return np.where(self.kept, np.cumsum(self.kept) - 1, self.columns).reshape(self.steps, -1)

    @property
    def at_target(self) -> np.ndarray:
        """The columns that skip the layers along the window."""
        return np.arange(sum(self.kept), self.columns)

    def initial_weights(self, seed: int, level: float) -> Weights:
        """Glorot weights, an open forget gate, and an output around `level`. Gates run as in `Architecture.shapes`."""
        random, (along, _) = np.random.default_rng(seed), split_layers(self.layers)
        steps, width = self.layout.shape if along else (1, self.columns)
        weights: Weights = {}
        for number, layer in enumerate((*self.layers, Layer("dense", 1))):
            if along and number == len(along):
                width = width * (1 if along[-1].kind in ("lstm", "gru") else steps) + len(self.at_target)
            if layer.kind == "pool":
                steps = math.ceil(steps / layer.width)
            if not layer.units:
                continue
            gates = {"lstm": 4, "gru": 3}.get(layer.kind, 1)
            shape = (width * layer.width + layer.units * (gates > 1), gates * layer.units)
            bias = np.full((1, shape[1]), level if number == len(self.layers) else 0, np.float32)
            if layer.kind == "lstm":
                bias[0, 2 * layer.units : 3 * layer.units] = 1
            kernel = math.sqrt(6 / sum(shape)) * random.uniform(-1, 1, shape)
            weights |= {f"layer{number}": kernel.astype(np.float32), f"layer{number}_bias": bias}
            width = layer.units
        return weights


def epoch_steps(spec: ModelSpec, rows: int) -> int:
    return math.ceil(rows / (spec.batch_size or 1))


def step_count(spec: ModelSpec, rows: int) -> int:
    """The epochs, as far as `max_steps` allows."""
    return min((spec.epochs or 1) * epoch_steps(spec, rows), spec.max_steps or 1)


def batches(rows: int, size: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Row numbers, shuffled anew for each epoch. Its last batch is filled up from its first."""
    size = min(size, rows)
    while True:
        yield from np.resize(random.permutation(rows).astype(np.int32), (math.ceil(rows / size), size))
