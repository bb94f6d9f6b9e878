"""The network's forward pass on TensorFlow's fused recurrent ops. Weights are arguments, and no size is fixed."""

from collections.abc import Callable

import tensorflow as tf

from evoload.features.windows import CHANNELS
from evoload.models.architecture import FILTERS, KERNEL

Tensors = dict[str, tf.Tensor]


def lstm(x: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tf.Tensor:
    """The states of an LSTM over `x` (time, batch, inputs).

    This must stay `BlockLSTM`. TensorFlow 2.22 wires `BlockLSTMV2` to a gradient with another gate order, so it seems
    to train but learns far less.
    """
    units = tf.shape(kernel)[1] // 4
    zeros, no_peephole = tf.zeros([tf.shape(x)[1], units]), tf.zeros([units])
    return tf.raw_ops.BlockLSTM(
        seq_len_max=tf.shape(x, tf.int64)[0],
        x=x,
        cs_prev=zeros,
        h_prev=zeros,
        w=kernel,
        wci=no_peephole,
        wcf=no_peephole,
        wco=no_peephole,
        b=bias[0],
        forget_bias=0.0,
        cell_clip=-1.0,
    ).h


def any_lstm(
    x: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor, squash: Callable[[tf.Tensor], tf.Tensor], kept: tf.Tensor
) -> tf.Tensor:
    """`lstm` a step at a time, with another function than tanh. `kept` scales the state that each step reads."""
    units = tf.shape(kernel)[1] // 4
    zeros, recurrent = tf.zeros([tf.shape(x)[1], units]), kernel[-units:]

    def step(last: tuple[tf.Tensor, tf.Tensor], given: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        admit, candidate, keep, show = tf.split(given + tf.matmul(last[1] * kept, recurrent), 4, axis=1)
        memory = tf.sigmoid(keep) * last[0] + tf.sigmoid(admit) * squash(candidate)
        return tf.ensure_shape(memory, zeros.shape), tf.ensure_shape(tf.sigmoid(show) * squash(memory), zeros.shape)

    return tf.scan(step, tf.matmul(x, kernel[:-units]) + bias, (zeros, zeros), parallel_iterations=1)[1]


@tf.custom_gradient
def gru(x: tf.Tensor, kernel: tf.Tensor, bias: tf.Tensor) -> tuple[tf.Tensor, Callable[..., tuple[tf.Tensor, ...]]]:
    """The states of a GRU over `x`. TensorFlow fuses one step only and gives it no gradient, so both loops are here."""
    steps, units = tf.shape(x)[0], tf.shape(kernel)[1] // 3
    w_ru, w_c = tf.split(kernel, [2 * units, units], axis=1, num=2)
    b_ru, b_c = tf.split(bias[0], [2 * units, units], num=2)
    cell = {"w_ru": w_ru, "w_c": w_c, "b_ru": b_ru, "b_c": b_c}
    zeros = tf.zeros([tf.shape(x)[1], units])

    def forward_step(last: tuple[tf.Tensor, ...], x_t: tf.Tensor) -> tuple[tf.Tensor, ...]:
        return tuple(tf.raw_ops.GRUBlockCell(x=x_t, h_prev=last[3], **cell))

    r, u, c, h = tf.scan(forward_step, x, (zeros, zeros, zeros, zeros), parallel_iterations=1)

    def gradient(d_states: tf.Tensor) -> tuple[tf.Tensor, ...]:
        previous = tf.concat([zeros[None], h[:-1]], axis=0)

        def backward_step(later: tuple[tf.Tensor, ...], t: tf.Tensor) -> tuple[tf.Tensor, ...]:
            at = {"x": x, "h_prev": previous, "r": r, "u": u, "c": c, "d_h": d_states}
            at = {name: tf.gather(values, t) for name, values in at.items()}
            at["d_h"] += later[1]
            found = tf.raw_ops.GRUBlockCellGrad(**at, **cell)
            return tuple(tf.ensure_shape(part, like.shape) for part, like in zip(found, start, strict=True))

        start = (tf.zeros_like(x[0]), zeros, zeros, tf.concat([zeros, zeros], axis=1))
        d_x, _, d_c, d_ru = tf.scan(backward_step, tf.range(steps), start, parallel_iterations=1, reverse=True)
        d_w_ru = tf.matmul(_rows(tf.concat([x, previous], -1)), _rows(d_ru), transpose_a=True)
        d_w_c = tf.matmul(_rows(tf.concat([x, previous * r], -1)), _rows(d_c), transpose_a=True)
        d_bias = tf.reduce_sum(tf.concat([d_ru, d_c], -1), axis=[0, 1])[None]
        return d_x, tf.concat([d_w_ru, d_w_c], axis=1), d_bias

    return h, gradient


def _rows(values: tf.Tensor) -> tf.Tensor:
    return tf.reshape(values, [-1, tf.shape(values)[-1]])


def encode(cell: str, layers: int, weights: Tensors, sequence: tf.Tensor) -> tf.Tensor:
    """The last state of the top recurrent layer."""
    if cell == "conv_lstm":
        batch = tf.shape(sequence)[1]
        patches = tf.transpose(tf.reshape(sequence, [-1, KERNEL, batch, CHANNELS]), [0, 2, 1, 3])
        filtered = tf.matmul(tf.reshape(patches, [-1, KERNEL * CHANNELS]), weights["conv"]) + weights["conv_bias"]
        sequence = tf.reshape(tf.nn.relu(filtered), [-1, batch, FILTERS])
    for layer in range(layers):
        sequence = (gru if cell == "gru" else lstm)(sequence, weights[f"cell{layer}"], weights[f"cell{layer}_bias"])
    return sequence[-1]


def forward(cell: str, layers: int, weights: Tensors, sequence: tf.Tensor, features: tf.Tensor) -> tf.Tensor:
    """The correction (batch, leads) from `sequence` (time, batch, channels) and `features` (batch, leads, columns)."""
    batch, leads = tf.shape(features)[0], tf.shape(features)[1]
    context = weights["first_bias"] + tf.matmul(encode(cell, layers, weights, sequence), weights["state"])
    hidden = tf.reshape(tf.matmul(_rows(features), weights["first"]), [batch, leads, -1]) + context[:, None]
    hidden = tf.nn.relu(tf.matmul(_rows(tf.nn.relu(hidden)), weights["second"]) + weights["second_bias"])
    return tf.reshape(tf.matmul(hidden, weights["out"]) + weights["out_bias"], [batch, leads])
