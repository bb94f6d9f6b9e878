"""Networks and trees as ONNX graphs, written straight from their weights.

A member of the blend takes `features` (batch, leads, columns) and, if it is a network, `sequence` (time, batch,
channels), and gives a scaled correction for each lead. A named model takes `rows` (batch, columns), and gives the
scaled load.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, load_from_string, numpy_helper

from evoload.core.config.layers import Layer, split_layers
from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import CHANNELS
from evoload.models.architecture import FILTERS, KERNEL, Architecture, Weights
from evoload.models.named.network import Network

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8
_ACTIVATIONS = {"relu": "Relu", "sigmoid": "Sigmoid", "tanh": "Tanh", "linear": "Identity"}


class Graph:
    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: str | np.ndarray, **attributes: Any) -> str:
        """Add a node, and return the name of its first output. Arrays become constants."""
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = f"{kind}{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def dense(self, x: str, weights: Weights, name: str) -> str:
        return self.op("Add", self.op("MatMul", x, weights[name]), weights[f"{name}_bias"])

    def recurrent(self, x: str, weights: Weights, name: str, cell: str, units: int, squash: str = "Tanh") -> str:
        """The states over `x` (time, batch, inputs). ONNX orders LSTM gates i, o, f, c and GRU gates u, r, c."""
        kind, order = ("GRU", [1, 0, 2]) if cell == "gru" else ("LSTM", [0, 3, 2, 1])
        gates = np.concatenate([np.arange(units) + units * gate for gate in order])
        kernel, bias = weights[name][:, gates].T[None], weights[f"{name}_bias"][:, gates]
        biases = np.concatenate([bias, np.zeros_like(bias)], axis=1)
        functions = {} if squash == "Tanh" else {"activations": ["Sigmoid", squash, squash]}
        states = self.op(kind, x, kernel[..., :-units], kernel[..., -units:], biases, hidden_size=units, **functions)
        return self.op("Squeeze", states, ints(1))

    def _constant(self, values: np.ndarray) -> str:
        self._constants.append(numpy_helper.from_array(np.ascontiguousarray(values), f"c{len(self._constants)}"))
        return str(self._constants[-1].name)

    def serialize(self, inputs: dict[str, list[int | str]], output: str) -> bytes:
        graph = helper.make_graph(
            self._nodes,
            "evoload",
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in inputs.items()],
            [helper.make_tensor_value_info(output, TensorProto.FLOAT, None)],
            self._constants,
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
        return bytes(helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION).SerializeToString())


def ints(*values: int) -> np.ndarray:
    return np.array(values, dtype=np.int64)


def network_to_onnx(architecture: Architecture, weights: Weights, regression: SeasonalRegression) -> bytes:
    graph = Graph()
    inputs: dict[str, list[int | str]] = {"features": ["batch", "leads", len(regression.names)]}
    inputs["sequence"] = [architecture.steps_read, "batch", CHANNELS]
    chosen = graph.op("Gather", "features", regression.columns_of(architecture.inputs).astype(np.int64), axis=2)
    hidden = graph.dense(chosen, weights, "first")
    context = graph.op("MatMul", _encoder(graph, architecture, weights), weights["state"])
    hidden = graph.op("Add", hidden, graph.op("Unsqueeze", context, ints(1)))
    hidden = graph.op("Relu", graph.dense(graph.op("Relu", hidden), weights, "second"))
    return graph.serialize(inputs, graph.dense(hidden, weights, "out"))


def _encoder(graph: Graph, architecture: Architecture, weights: Weights) -> str:
    x = "sequence"
    if architecture.cell == "conv_lstm":
        kernel = weights["conv"].reshape(KERNEL, CHANNELS, FILTERS).transpose(2, 1, 0)
        x = graph.op("Transpose", x, perm=[1, 2, 0])
        x = graph.op("Conv", x, kernel, weights["conv_bias"][0], strides=[KERNEL])
        x = graph.op("Transpose", graph.op("Relu", x), perm=[2, 0, 1])
    for layer, units in enumerate(architecture.units):
        x = graph.recurrent(x, weights, f"cell{layer}", architecture.cell, units)
    last = graph.op("Gather", x, ints(-1), axis=0)
    return graph.op("Squeeze", last, ints(0))


def layers_to_onnx(network: Network, weights: Weights) -> bytes:
    graph, (along, head) = Graph(), split_layers(network.layers)
    x = _along_the_window(graph, network, weights) if along else "rows"
    for number, layer in enumerate((*head, Layer("dense", activation="linear")), len(along)):
        if layer.kind == "dense":
            x = graph.op(_ACTIVATIONS[layer.activation], graph.dense(x, weights, f"layer{number}"))
    return graph.serialize({"rows": ["batch", network.columns]}, x)


def _along_the_window(graph: Graph, network: Network, weights: Weights) -> str:
    along, steps = split_layers(network.layers)[0], len(network.layout)
    x = graph.op("Gather", graph.op("Pad", "rows", ints(0, 0, 0, 1)), network.layout.astype(np.int64), axis=1)
    x = graph.op("Transpose", x, perm=[1, 0, 2])
    for number, layer in enumerate(along):
        if layer.kind == "conv":
            padded = graph.op("Pad", x, ints(layer.width - 1, 0, 0, 0, 0, 0))
            shifts = [graph.op("Slice", padded, ints(at), ints(at + steps), ints(0)) for at in range(layer.width)]
            x = graph.dense(graph.op("Concat", *shifts, axis=2), weights, f"layer{number}")
            x = graph.op(_ACTIVATIONS[layer.activation], x)
        elif layer.kind == "pool":
            pools = np.maximum(np.arange(-(-steps % layer.width), steps, dtype=np.int64), 0).reshape(-1, layer.width)
            x, steps = graph.op("Max", *(graph.op("Gather", x, each, axis=0) for each in pools.T)), len(pools)
        elif layer.kind != "dropout":
            x = graph.recurrent(x, weights, f"layer{number}", layer.kind, layer.units, _ACTIVATIONS[layer.cell])
    if along[-1].kind in ("lstm", "gru"):
        x = graph.op("Gather", x, ints(-1), axis=0)
    x = graph.op("Flatten", graph.op("Transpose", x, perm=[1, 0, 2]))
    if not len(network.at_target):
        return x
    return graph.op("Concat", x, graph.op("Gather", "rows", network.at_target.astype(np.int64), axis=1), axis=1)


class Tree(NamedTuple):
    """A value for each node, as scikit-learn's `tree_` has them. A leaf's children are -1."""

    children_left: ArrayLike
    children_right: ArrayLike
    feature: ArrayLike
    threshold: ArrayLike
    value: ArrayLike


def trees_to_onnx(dump: dict[str, Any], columns: int, flat: bool = False) -> bytes:
    """From what LightGBM's `dump_model` gives."""
    trees = []
    for info in dump["tree_info"]:
        nodes, table = [info["tree_structure"]], []
        for node in nodes:  # the list grows as children are found
            if "leaf_value" in node:
                table.append((-1, -1, 0, 0.0, float(node["leaf_value"])))
            else:
                table.append((len(nodes), len(nodes) + 1, node["split_feature"], node["threshold"], 0.0))
                nodes += [node["left_child"], node["right_child"]]
        trees.append(Tree(*zip(*table, strict=True)))
    return forest_to_onnx(trees, columns, flat=flat)


def forest_to_onnx(
    trees: Sequence[Tree], columns: int, weight: float = 1.0, base: float = 0.0, flat: bool = True
) -> bytes:
    """`base` plus `weight` times the sum of the trees. A `flat` graph takes `rows`, and any other `features`."""
    nodes = Tree(*(np.concatenate([np.ravel(getattr(tree, name)) for tree in trees]) for name in Tree._fields))
    sizes, leaf = [np.size(tree.feature) for tree in trees], np.less(nodes.children_left, 0)
    tree_ids = np.repeat(np.arange(len(trees)), sizes)
    node_ids = np.concatenate([np.arange(size) for size in sizes])
    table = {
        "nodes_treeids": tree_ids,
        "nodes_nodeids": node_ids,
        "nodes_modes": np.where(leaf, b"LEAF", b"BRANCH_LEQ"),
        "nodes_featureids": np.maximum(nodes.feature, 0),
        "nodes_values": _float32_at_most(np.asarray(nodes.threshold)),
        "nodes_truenodeids": np.maximum(nodes.children_left, 0),
        "nodes_falsenodeids": np.maximum(nodes.children_right, 0),
        "target_treeids": tree_ids[leaf],
        "target_nodeids": node_ids[leaf],
        "target_ids": np.zeros(leaf.sum(), int),
        "target_weights": weight * np.asarray(nodes.value)[leaf],
        "base_values": np.array([base]),
    }
    graph, lists = Graph(), {key: values.tolist() for key, values in table.items()}
    rows = "rows" if flat else graph.op("Reshape", "features", ints(-1, columns))
    output = graph.op("TreeEnsembleRegressor", rows, domain="ai.onnx.ml", n_targets=1, **lists)
    return graph.serialize({"rows": ["batch", columns]} if flat else {"features": ["batch", "leads", columns]}, output)


def widen_trees(graph: bytes, places: np.ndarray, columns: int) -> bytes:
    """The same trees for a table of `columns`, in which their own columns stand at `places`."""
    model = load_from_string(graph)
    model.graph.input[0].type.tensor_type.shape.dim[2].dim_value = columns
    (shape,) = model.graph.initializer
    shape.CopyFrom(numpy_helper.from_array(ints(-1, columns), shape.name))
    (read,) = (each for each in model.graph.node[-1].attribute if each.name == "nodes_featureids")
    read.ints[:] = places[list(read.ints)].tolist()
    return bytes(model.SerializeToString())


def _float32_at_most(thresholds: np.ndarray) -> np.ndarray:
    """Rounded down, a tree's float64 thresholds send every float32 input the way that they did."""
    rounded = thresholds.astype(np.float32)
    return np.where(rounded > thresholds, np.nextafter(rounded, np.float32("-inf")), rounded)
