"""A network as plain values: its description, the shapes of its weights, and its cost."""

import io
import math
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.config.search import Cell
from evoload.features.columns import GROUPS
from evoload.features.windows import CHANNELS

KERNEL = 3
"""The width of the convolution in front of a `conv_lstm`. It is also its stride, so the LSTM takes fewer steps."""
FILTERS = 8
HUBER_DELTA = 2.0
"""The error, in standard deviations, at which the loss of networks and trees turns from squared to linear."""
SHORT_HORIZON_DELTA = 10.0
"""The same on a short horizon, where large errors are things switching, and not outliers."""

Weights = dict[str, np.ndarray]


class Partners(BaseModel, frozen=True):
    """The settings of the blend's other learners, which a search evolves along with the network."""

    leaves: float = 1.0
    """A factor on the trees' usual number of leaves."""
    weather_smoothing: float = 1.0
    """A factor on the times over which the additive model averages the weather."""
    stiffness: float = 1.0
    """A factor on the penalty of its seasonal waves."""
    kernel: Literal["none", "seasonal", "additive", "both"] = "none"
    """Whether a kernel regression takes part, and which model's errors it learns. `both` gives one for each."""
    kernel_penalty: float = 1.0
    """A factor on its ridge."""
    kernel_width: float = 1.0
    """A factor on the distance up to which it takes two rows to be alike."""
    lag_days: int = 1
    """On a short horizon, it reads every step of so many days."""


class Architecture(BaseModel, frozen=True):
    """A recurrent encoder over the last `window` steps, and a dense head that is applied to each lead."""

    cell: Cell = "lstm"
    window: int = 12
    units: tuple[int, ...] = (16,)
    """The size of each recurrent layer."""
    head: int = 64
    inputs: tuple[str, ...] = tuple(GROUPS)
    learning_rate: float = 0.003
    weight_decay: float = 1.0
    dropout: float = 0.3
    huber: float = Field(default=1.0, exclude_if=lambda factor: factor == 1)
    """A factor on the error at which the loss turns from squared to linear."""
    partners: Partners = Field(default=Partners(), exclude_if=lambda partners: partners == Partners())
    effort: int = Field(default=1, exclude_if=lambda factor: factor == 1)
    """A factor on the steps and the trees that the final fit may take."""

    @property
    def steps_read(self) -> int:
        """The window, rounded up to what the convolution divides."""
        return KERNEL * math.ceil(self.window / KERNEL) if self.cell == "conv_lstm" else self.window

    def describe(self) -> str:
        cell = {"lstm": "LSTM", "gru": "GRU", "conv_lstm": "CNN-LSTM"}[self.cell]
        return f"{cell} of {' + '.join(map(str, self.units))} units over {self.steps_read} steps"

    def describe_training(self) -> str:
        left_out = [title for group, title in GROUPS.items() if group not in self.inputs]
        rates = f"learning rate {self.learning_rate:g}, weight decay {self.weight_decay:g}, dropout {self.dropout:g}"
        return f"head of {self.head}, {rates}" + (f"; without {'; '.join(left_out)}" if left_out else "")

    def shapes(self, columns: int) -> dict[str, tuple[int, int]]:
        """Each weight, in the order that the trainer packs them.

        A recurrent kernel stacks the input rows on the state rows. LSTM gates run i, c, f, o; GRU gates r, u, c.
        """
        shapes: dict[str, tuple[int, int]] = {}
        width = CHANNELS
        if self.cell == "conv_lstm":
            shapes |= {"conv": (KERNEL * width, FILTERS), "conv_bias": (1, FILTERS)}
            width = FILTERS
        gates = 3 if self.cell == "gru" else 4
        for layer, units in enumerate(self.units):
            shapes |= {f"cell{layer}": (width + units, gates * units), f"cell{layer}_bias": (1, gates * units)}
            width = units
        half = self.head // 2
        shapes |= {"state": (width, self.head), "first": (columns, self.head), "first_bias": (1, self.head)}
        return shapes | {"second": (self.head, half), "second_bias": (1, half), "out": (half, 1), "out_bias": (1, 1)}

    def cost(self, columns: int, leads: int) -> int:
        """Multiply-adds of one forward pass from one origin to `leads` targets."""
        steps = self.steps_read // KERNEL if self.cell == "conv_lstm" else self.window
        uses = {"conv": steps, "cell": steps, "stat": 1}
        return sum(
            rows * width * uses.get(name[:4], leads)
            for name, (rows, width) in self.shapes(columns).items()
            if not name.endswith("_bias")
        )

    def initial_weights(self, columns: int, seed: int) -> Weights:
        """Glorot weights, an open forget gate, and a silent output, so that training starts from the baseline."""
        random = np.random.default_rng(seed)
        weights = {}
        for name, shape in self.shapes(columns).items():
            limit = 0.0 if name.endswith("_bias") or name == "out" else math.sqrt(6 / sum(shape))
            weights[name] = (limit * random.uniform(-1, 1, shape)).astype(np.float32)
        if self.cell != "gru":
            for layer, units in enumerate(self.units):
                weights[f"cell{layer}_bias"][0, 2 * units : 3 * units] = 1
        return weights


def weights_to_bytes(weights: Weights) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **weights)
    return buffer.getvalue()


def weights_from_bytes(content: bytes) -> Weights:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)
