"""A network from its description, as plain values: its weights, and the batches that train it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from evoload.core.config.layers import Layer, parse_layers, split_layers
from evoload.core.config.models import ModelSpec
from evoload.models.architecture import Weights


class Columns(Protocol):
    """What a network needs to know of its rows: a window of `lags` steps of each channel, then the other columns."""

    @property
    def lags(self) -> tuple[int, ...]: ...

    @property
    def kept(self) -> Sequence[bool]: ...

    @property
    def columns(self) -> tuple[str, ...]: ...


@dataclass(frozen=True)
class Network:
    """Layers along the window, then dense ones on their result and the inputs at the target, then one linear unit.

    A convolution is causal and keeps the window's length. A pool is aligned on the latest step.
    """

    layers: tuple[Layer, ...]
    table: Columns

    @classmethod
    def of(cls, spec: ModelSpec, table: Columns) -> "Network":
        return cls(parse_layers(spec.layers or ()), table)

    @property
    def layout(self) -> np.ndarray:
        """The column at each step of each channel. A dropped lag points past the last one, where a zero is put."""
        kept = np.array(self.table.kept)
        columns = np.where(kept, np.cumsum(kept) - 1, len(self.table.columns))
        return columns.reshape(len(self.table.lags), -1)

    @property
    def at_target(self) -> np.ndarray:
        """The columns that skip the layers along the window."""
        return np.arange(sum(self.table.kept), len(self.table.columns))

    def initial_weights(self, seed: int, level: float) -> Weights:
        """Glorot weights, an open forget gate, and an output around `level`. Gates run as in `Architecture.shapes`."""
        random, (along, _) = np.random.default_rng(seed), split_layers(self.layers)
        steps, width = self.layout.shape if along else (1, len(self.table.columns))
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
