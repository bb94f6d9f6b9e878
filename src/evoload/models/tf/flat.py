"""What both trainers share: all weights as one flat vector, and a loop of steps on it inside the graph."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import tensorflow as tf

from evoload.models.architecture import Weights
from evoload.models.tf.layers import Tensors

AnyState = TypeVar("AnyState")

BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-7
"""Adam's constants, as Keras has them."""


def flatten(weights: Weights) -> np.ndarray:
    return np.concatenate([values.ravel() for values in weights.values()])


def unflatten(flat: tf.Tensor, shapes: dict[str, tuple[int, ...]]) -> Weights:
    pieces = np.split(flat.numpy(), np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1])
    return {name: piece.reshape(shape) for (name, shape), piece in zip(shapes.items(), pieces, strict=True)}


def pack(tensors: Iterable[tf.Tensor]) -> tf.Tensor:
    """`flatten`, inside a graph."""
    return tf.concat([tf.reshape(tensor, [-1]) for tensor in tensors], axis=0)


def unpack(flat: tf.Tensor, names: tuple[str, ...], shapes: tf.Tensor) -> Tensors:
    """`unflatten`, inside a graph. The shapes are a tensor, so one trace serves all sizes."""
    pieces = tf.split(flat, tf.reduce_prod(shapes, axis=1), num=len(names))
    each = zip(names, pieces, tf.unstack(shapes, num=len(names)), strict=True)
    return {name: tf.reshape(piece, shape) for name, piece, shape in each}


def repeat(
    step: Callable[[tf.Tensor, AnyState], AnyState], times: tf.Tensor, state: AnyState, spec: AnyState
) -> AnyState:
    """Apply `step` to the index and the state, so many `times`. `spec` gives the shapes of the state."""
    return tf.while_loop(
        lambda index, _: index < times,
        lambda index, state: (index + 1, step(index, state)),
        (0, state),
        (tf.TensorShape([]), spec),
        parallel_iterations=1,
    )[1]
