"""Named networks and forests as ONNX graphs. Each takes scaled `rows` (batch, columns), and gives the scaled load."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from evoload.core.config.layers import Layer, split_layers
from evoload.models.architecture import Weights
from evoload.models.named.network import Network
from evoload.models.onnx_export import Graph, float32_at_most, ints

_ACTIVATIONS = {"relu": "Relu", "sigmoid": "Sigmoid", "tanh": "Tanh", "linear": "Identity"}


def layers_to_onnx(network: Network, weights: Weights) -> bytes:
    graph, (along, head) = Graph(), split_layers(network.layers)
    x = _along_the_window(graph, network, weights) if along else "rows"
    for number, layer in enumerate((*head, Layer("dense", activation="linear")), len(along)):
        if layer.kind == "dense":
            x = graph.op(_ACTIVATIONS[layer.activation], graph.dense(x, weights, f"layer{number}"))
    return graph.serialize({"rows": ["batch", len(network.table.columns)]}, x)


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


def forest_to_onnx(trees: Sequence[Any], weight: float, base: float, columns: int) -> bytes:
    """`base` plus `weight` times the sum of scikit-learn's `tree_` objects."""

    def joined(name: str) -> np.ndarray:
        return np.concatenate([np.ravel(getattr(tree, name)) for tree in trees])

    leaf = joined("children_left") < 0
    tree_ids = np.repeat(np.arange(len(trees)), [tree.node_count for tree in trees])
    node_ids = np.concatenate([np.arange(tree.node_count) for tree in trees])
    table = {
        "nodes_treeids": tree_ids,
        "nodes_nodeids": node_ids,
        "nodes_modes": np.where(leaf, b"LEAF", b"BRANCH_LEQ"),
        "nodes_featureids": np.maximum(joined("feature"), 0),
        "nodes_values": float32_at_most(joined("threshold")),
        "nodes_truenodeids": np.maximum(joined("children_left"), 0),
        "nodes_falsenodeids": np.maximum(joined("children_right"), 0),
        "target_treeids": tree_ids[leaf],
        "target_nodeids": node_ids[leaf],
        "target_ids": 0 * node_ids[leaf],
        "target_weights": weight * joined("value")[leaf],
        "base_values": np.array([base]),
    }
    graph, lists = Graph(), {key: values.tolist() for key, values in table.items()}
    output = graph.op("TreeEnsembleRegressor", "rows", domain="ai.onnx.ml", n_targets=1, **lists)
    return graph.serialize({"rows": ["batch", columns]}, output)
