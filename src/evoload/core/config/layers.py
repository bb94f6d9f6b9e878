"""The one description of a network: a line of text for each layer."""

import re
from collections.abc import Sequence
from typing import NamedTuple

OVER_TIME = ("conv", "pool", "lstm", "gru")
_COUNT, _ACTIVATION = r"([1-9]\d{0,3})", r"(?: (relu|sigmoid|tanh|linear))?"
_FORMS = {
    "conv": (rf"{_COUNT} ([1-9]\d?){_ACTIVATION}", ("units", "width", "activation")),
    "pool": (r"([1-9]\d?)", ("width",)),
    "lstm": (rf"{_COUNT}(?: (relu|sigmoid|tanh))?(?: (0?\.\d+))?", ("units", "cell", "rate")),
    "gru": (_COUNT, ("units",)),
    "dropout": (r"(0|0?\.\d+)", ("rate",)),
    "dense": (_COUNT + _ACTIVATION, ("units", "activation")),
}


class Layer(NamedTuple):
    kind: str
    units: int = 0
    width: int = 1
    """The steps that a convolution or a pool spans."""
    activation: str = "relu"
    rate: float = 0.0
    """Of a dropout layer; in an LSTM, of the dropout on its recurrent state."""
    cell: str = "tanh"
    """What squashes an LSTM's candidate and its output."""

    @property
    def is_fused(self) -> bool:
        """Whether TensorFlow has one op for it."""
        return self.cell == "tanh" and not self.rate


def parse_layers(lines: Sequence[str]) -> tuple[Layer, ...]:
    layers = tuple(map(_parse, lines))
    kinds = [layer.kind for layer in layers]
    if "dense" in kinds and set(kinds[kinds.index("dense") :]) & set(OVER_TIME):
        raise ValueError("conv, pool, lstm and gru layers must come before the dense ones.")
    return layers


def split_layers(layers: Sequence[Layer]) -> tuple[Sequence[Layer], Sequence[Layer]]:
    """The layers that run along the window, and the head that follows them."""
    cut = max((at + 1 for at, layer in enumerate(layers) if layer.kind in OVER_TIME), default=0)
    return layers[:cut], layers[cut:]


def _parse(line: str) -> Layer:
    kind, _, rest = " ".join(line.lower().split()).partition(" ")
    if kind not in _FORMS or not (match := re.fullmatch(_FORMS[kind][0], rest)):
        raise ValueError(
            f"{line!r} is no layer. Write, for example, 'conv 64 3', 'pool 2', 'lstm 32', 'gru 32', 'dropout 0.2' or "
            "'dense 10 sigmoid'."
        )
    found = {key: value for key, value in zip(_FORMS[kind][1], match.groups(), strict=True) if value}
    sizes = int(found.get("units", 0)), int(found.get("width", 1))
    return Layer(kind, *sizes, found.get("activation", "relu"), float(found.get("rate", 0)), found.get("cell", "tanh"))
