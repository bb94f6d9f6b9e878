"""Learners as ONNX graphs, written straight from their weights.

Each graph takes `features` (batch, leads, columns) and, if it has recurrent layers, `sequence` (time, batch, channels).
It gives one scaled correction for each lead.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from onnx import TensorProto, helper, load_from_string, numpy_helper

from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import CHANNELS
from evoload.models.architecture import FILTERS, KERNEL, Architecture, Weights

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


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
    chosen = graph.op("Gather", "features", regression.columns_of(architecture.inputs).astype(np.int64), axis=2)
    hidden = graph.dense(chosen, weights, "first")
    if architecture.units:
        inputs["sequence"] = [architecture.steps_read, "batch", CHANNELS]
        context = graph.op("MatMul", _encoder(graph, architecture, weights), weights["state"])
        hidden = graph.op("Add", hidden, graph.op("Unsqueeze", context, ints(1)))
    hidden = graph.op("Relu", graph.dense(graph.op("Relu", hidden), weights, "second"))
    return graph.serialize(inputs, graph.dense(hidden, weights, "out"))


def _encoder(graph: Graph, architecture: Architecture, weights: Weights) -> str:
    x = "sequence"
    if architecture.cell == "conv_lstm":
        kernel = weights["conv"].reshape(KERNEL, CHANNELS, FILTERS).transpose(2, 1, 0)
        x = graph.op(
            "Conv", graph.op("Transpose", x, perm=[1, 2, 0]), kernel, weights["conv_bias"][0], strides=[KERNEL]
        )
        x = graph.op("Transpose", graph.op("Relu", x), perm=[2, 0, 1])
    for layer, units in enumerate(architecture.units):
        x = graph.recurrent(x, weights, f"cell{layer}", architecture.cell, units)
    last = graph.op("Gather", x, ints(-1), axis=0)
    return graph.op("Squeeze", last, ints(0))


def trees_to_onnx(dump: dict[str, Any], columns: int, flat: bool = False) -> bytes:
    """From what LightGBM's `dump_model` gives. A `flat` graph takes `rows` (batch, columns)."""
    table: dict[str, list[Any]] = defaultdict(list)
    for tree, info in enumerate(dump["tree_info"]):
        nodes = [info["tree_structure"]]
        for number, node in enumerate(nodes):  # the list grows as children are found
            leaf = "leaf_value" in node
            row = {
                "nodes_treeids": tree,
                "nodes_nodeids": number,
                "nodes_modes": "LEAF" if leaf else "BRANCH_LEQ",
                "nodes_featureids": node.get("split_feature", 0),
                "nodes_values": node.get("threshold", 0.0),
                "nodes_truenodeids": 0 if leaf else len(nodes),
                "nodes_falsenodeids": 0 if leaf else len(nodes) + 1,
            }
            if leaf:
                row |= {"target_treeids": tree, "target_nodeids": number, "target_ids": 0}
                row["target_weights"] = float(node["leaf_value"])
            else:
                nodes += [node["left_child"], node["right_child"]]
            for key, value in row.items():
                table[key].append(value)
    table["nodes_values"] = float32_at_most(np.array(table["nodes_values"], np.float64)).tolist()
    graph = Graph()
    rows = "rows" if flat else graph.op("Reshape", "features", ints(-1, columns))
    output = graph.op("TreeEnsembleRegressor", rows, domain="ai.onnx.ml", n_targets=1, **table)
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


def float32_at_most(thresholds: np.ndarray) -> np.ndarray:
    """Rounded down, a tree's float64 thresholds send every float32 input the way that they did."""
    rounded = thresholds.astype(np.float32)
    return np.where(rounded > thresholds, np.nextafter(rounded, np.float32("-inf")), rounded)
