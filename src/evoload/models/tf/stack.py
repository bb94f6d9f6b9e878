"""Any description of layers on the fused ops. It is traced once for each sequence of kinds, whatever their sizes."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import tensorflow as tf

from evoload.core.config.layers import Layer, split_layers
from evoload.models.tf.flat import BETA_1, BETA_2, EPSILON, pack, repeat, unpack
from evoload.models.tf.layers import Tensors, any_lstm, gru, lstm

_ADAGRAD_START = 0.1  # as in Keras
_ACTIVATIONS = {"relu": tf.nn.relu, "sigmoid": tf.sigmoid, "tanh": tf.tanh, "linear": tf.identity}


class StackState(NamedTuple):
    weights: tf.Tensor
    mean: tf.Tensor
    variance: tf.Tensor
    step: tf.Tensor


class Sizes(NamedTuple):
    """All that may differ between the networks of one trace."""

    shapes: tf.Tensor
    layout: tf.Tensor
    at_target: tf.Tensor
    dropout: tf.Tensor


class StackGraphs(NamedTuple):
    train: Callable[..., StackState]
    predict: Callable[..., tf.Tensor]


_VECTOR, _MATRIX, _NUMBER = tf.TensorSpec([None]), tf.TensorSpec([None, None]), tf.TensorSpec([])
_INDICES = tf.TensorSpec([None, None], tf.int32)
_STATE = StackState(_VECTOR, _VECTOR, _VECTOR, _NUMBER)
_SIZES = Sizes(tf.TensorSpec([None, 2], tf.int32), _INDICES, tf.TensorSpec([None], tf.int32), _VECTOR)


def forward(
    layers: tuple[Layer, ...], weights: Tensors, sizes: Sizes, rows: tf.Tensor, seed: tf.Tensor | None = None
) -> tf.Tensor:
    """The scaled load for each row. Dropout acts only with a `seed`."""
    along, batch, x = split_layers(layers)[0], tf.shape(rows)[0], rows
    if along:
        x = tf.transpose(tf.gather(tf.pad(rows, [[0, 0], [0, 1]]), sizes.layout, axis=1), [1, 0, 2])
    for number, layer in enumerate((*layers, Layer("dense", activation="linear"))):
        if along and number == len(along):
            x = x[-1] if along[-1].kind in ("lstm", "gru") else tf.reshape(tf.transpose(x, [1, 0, 2]), [batch, -1])
            x = tf.concat([x, tf.gather(rows, sizes.at_target, axis=1)], axis=1)
        if layer.kind == "lstm" and not layer.is_fused:
            kernel, bias, kept = weights[f"layer{number}"], weights[f"layer{number}_bias"], tf.constant(1.0)
            if seed is not None:
                kept = _kept([batch, tf.shape(kernel)[1] // 4], seed + tf.constant([number, 0]), sizes.dropout[number])
            x = any_lstm(x, kernel, bias, _ACTIVATIONS[layer.cell], kept)
        elif layer.kind != "dropout":
            x = _apply(layer, x, weights.get(f"layer{number}"), weights.get(f"layer{number}_bias"))
        elif seed is not None:
            x *= _kept(tf.shape(x), seed + tf.constant([number, 0]), sizes.dropout[number])
    return tf.reshape(x, [-1])


def _kept(shape: tf.Tensor, seed: tf.Tensor, rate: tf.Tensor) -> tf.Tensor:
    return tf.cast(tf.random.stateless_uniform(shape, seed) >= rate, tf.float32) / (1 - rate)


def _apply(layer: Layer, x: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    if layer.kind == "dense":
        return _ACTIVATIONS[layer.activation](tf.matmul(x, kernel) + bias)
    if layer.kind in ("lstm", "gru"):
        return (gru if layer.kind == "gru" else lstm)(x, kernel, bias)
    steps, batch, channels = tf.unstack(tf.shape(x), num=3)
    if layer.kind == "pool":
        padded = tf.concat([x[:1]] * (layer.width - 1) + [x], axis=0)[(steps - 1) % layer.width :]
        return tf.reduce_max(tf.reshape(padded, [-1, layer.width, batch, channels]), axis=1)
    padded = tf.pad(x, [[layer.width - 1, 0], [0, 0], [0, 0]])
    patches = tf.concat([padded[at : at + steps] for at in range(layer.width)], axis=2)
    filtered = tf.matmul(tf.reshape(patches, [steps * batch, -1]), kernel) + bias
    return tf.reshape(_ACTIVATIONS[layer.activation](filtered), [steps, batch, -1])


def update(optimizer: str, state: StackState, gradient: tf.Tensor, rate: tf.Tensor) -> StackState:
    step = state.step + 1
    if optimizer == "sgd":
        return StackState(state.weights - rate * gradient, state.mean, state.variance, step)
    if optimizer == "adagrad":
        squares = state.variance + tf.square(gradient)
        return StackState(
            state.weights - rate * gradient / tf.sqrt(squares + _ADAGRAD_START), state.mean, squares, step
        )
    mean = BETA_1 * state.mean + (1 - BETA_1) * gradient
    if optimizer == "adamax":
        variance = size = tf.maximum(BETA_2 * state.variance, tf.abs(gradient))
    else:
        variance = BETA_2 * state.variance + (1 - BETA_2) * tf.square(gradient)
        size, rate = tf.sqrt(variance), rate * tf.sqrt(1 - BETA_2**step)
    return StackState(state.weights - rate / (1 - BETA_1**step) * mean / (size + EPSILON), mean, variance, step)


def graphs(layers: tuple[Layer, ...], names: tuple[str, ...], optimizer: str) -> StackGraphs:
    return _traced(
        tuple(layer._replace(units=0, rate=float(layer.kind == "lstm" and layer.rate > 0)) for layer in layers),
        names,
        optimizer,
    )


@cache
def _traced(layers: tuple[Layer, ...], names: tuple[str, ...], optimizer: str) -> StackGraphs:
    signature = [_STATE, _SIZES, _MATRIX, _VECTOR, _INDICES, _NUMBER, tf.TensorSpec([], tf.int32)]

    @tf.function(input_signature=signature, autograph=False)
    def train(
        state: StackState,
        sizes: Sizes,
        rows: tf.Tensor,
        target: tf.Tensor,
        batches: tf.Tensor,
        rate: tf.Tensor,
        seed: tf.Tensor,
    ) -> StackState:
        def step(index: tf.Tensor, state: StackState) -> StackState:
            chosen, weights = tf.gather(batches, index), unpack(state.weights, names, sizes.shapes)
            output = forward(layers, weights, sizes, tf.gather(rows, chosen), tf.stack([seed, index]))
            slope = 2 * (output - tf.gather(target, chosen)) / tf.cast(tf.size(chosen), tf.float32)
            found = tf.gradients(output, list(weights.values()), slope)
            return update(optimizer, state, pack(found), rate)

        return repeat(step, tf.shape(batches)[0], state, _STATE)

    @tf.function(input_signature=[_VECTOR, _SIZES, _MATRIX], autograph=False)
    def predict(flat: tf.Tensor, sizes: Sizes, rows: tf.Tensor) -> tf.Tensor:
        return forward(layers, unpack(flat, names, sizes.shapes), sizes, rows)

    return StackGraphs(train, predict)
