"""Training a named network, which is any stack of layers, on the squared error."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from evoload.core.config.layers import Layer, split_layers
from evoload.core.config.models import ModelSpec
from evoload.features.dataset import LabelledRows
from evoload.models.named.network import Network, batches, epoch_steps, step_count
from evoload.models.named.regressors import Regressor
from evoload.models.onnx_export import layers_to_onnx
from evoload.models.tf.layers import Tensors, any_lstm, gru, lstm
from evoload.models.tf.trainer import Trainer

_CHECKS, _FEWEST_CHECK_STEPS = 20, 200
_CHECKED_ROWS = 5000
_ACTIVATIONS = {"relu": tf.nn.relu, "sigmoid": tf.sigmoid, "tanh": tf.tanh, "linear": tf.identity}


class _Data(NamedTuple):
    rows: tf.Tensor
    target: tf.Tensor
    layout: tf.Tensor
    at_target: tf.Tensor
    dropout: tf.Tensor
    """The rate of each layer."""


class _Design(NamedTuple):
    layers: tuple[Layer, ...]

    def output(self, weights: Tensors, data: _Data, rows: tf.Tensor, seed: tf.Tensor | None = None) -> tf.Tensor:
        """The scaled load for each row. Dropout acts only with a `seed`."""

        def kept(number: int, shape: tf.Tensor) -> tf.Tensor:
            if seed is None:
                return tf.constant(1.0)
            drawn, rate = tf.random.stateless_uniform(shape, seed + tf.constant([number, 0])), data.dropout[number]
            return tf.cast(drawn >= rate, tf.float32) / (1 - rate)

        along, batch = split_layers(self.layers)[0], tf.shape(rows)[0]
        x = inputs = tf.gather(data.rows, rows)
        if along:
            x = tf.transpose(tf.gather(tf.pad(inputs, [[0, 0], [0, 1]]), data.layout, axis=1), [1, 0, 2])
        for number, layer in enumerate((*self.layers, Layer("dense", activation="linear"))):
            if along and number == len(along):
                x = x[-1] if along[-1].kind in ("lstm", "gru") else tf.reshape(tf.transpose(x, [1, 0, 2]), [batch, -1])
                x = tf.concat([x, tf.gather(inputs, data.at_target, axis=1)], axis=1)
            kernel, bias = weights.get(f"layer{number}"), weights.get(f"layer{number}_bias")
            if layer.kind == "dropout":
                x *= kept(number, tf.shape(x))
            elif layer.kind == "lstm" and not layer.is_fused:
                x = any_lstm(x, kernel, bias, _ACTIVATIONS[layer.cell], kept(number, [batch, tf.shape(kernel)[1] // 4]))
            else:
                x = _apply(layer, x, kernel, bias)
        return tf.reshape(x, [-1])

    def output_and_slope(
        self, weights: Tensors, data: _Data, rows: tf.Tensor, noise: tf.Tensor, step: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        output = self.output(weights, data, rows, tf.stack([noise, step]))
        return output, 2 * (output - tf.gather(data.target, rows)) / tf.cast(tf.size(rows), tf.float32)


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


class StackTrainer(Trainer):
    def __init__(self, network: Network, spec: ModelSpec, fit: LabelledRows, seed: int) -> None:
        places = tf.constant(network.layout, tf.int32), tf.constant(network.at_target, tf.int32)
        rates = tf.constant([layer.rate for layer in network.layers], tf.float32)
        data = _Data(tf.constant(fit[0]), tf.constant(fit[1], tf.float32), *places, rates)
        # Sizes and rates are data, so that networks which differ only in them share a trace.
        layers = (each._replace(units=0, rate=float(each.kind == "lstm" and each.rate > 0)) for each in network.layers)
        initial = network.initial_weights(seed, float(fit[1].mean()))
        super().__init__(_Design(tuple(layers)), initial, data, seed, spec.optimizer or "adam", spec.learning_rate or 0)
        self._batches = batches(len(fit[1]), spec.batch_size or 1, self._random)

    def draw(self, steps: int) -> tuple[np.ndarray, np.int32]:
        return np.stack(list(islice(self._batches, steps))), np.int32(self._random.integers(2**30))

    def predict_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.predict(self._data._replace(rows=tf.constant(rows), target=tf.zeros(len(rows))))

    def rmse(self, rows: LabelledRows) -> float:
        """The scaled error on a sample of the rows, which is the same at each check."""
        some = np.random.default_rng(0).choice(len(rows[1]), min(_CHECKED_ROWS, len(rows[1])), replace=False)
        return float(np.sqrt(np.mean((self.predict_rows(rows[0][some]) - rows[1][some]) ** 2)))


def fit_network(
    network: Network, spec: ModelSpec, fit: LabelledRows, held: LabelledRows | None, seed: int
) -> Regressor:
    """Keep the weights of the best check on `held`; without it, those of the last step."""
    trainer, total = StackTrainer(network, spec, fit, seed), step_count(spec, len(fit[1]))
    every = max(min(10, total), min(total // _CHECKS, max(epoch_steps(spec, len(fit[1])), _FEWEST_CHECK_STEPS)))
    best, weights = trainer.fit(
        total, every, spec.patience or 0, None if held is None else lambda _: trainer.rmse(held)
    )
    return Regressor("graph", graph=layers_to_onnx(network, weights), steps=best)
