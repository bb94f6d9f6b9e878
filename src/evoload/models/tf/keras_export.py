"""The same network in stock Keras layers, for users who want it there. The fused trainer is tested against it."""

import keras
import numpy as np

from evoload.features.windows import CHANNELS
from evoload.models.architecture import FILTERS, KERNEL, Architecture, Weights


def to_keras(architecture: Architecture, weights: Weights) -> keras.Model:
    """Build a Keras model of a trained network.

    Args:
        architecture: The network's, as the manifest has it.
        weights: The arrays of its `.npz` file.

    Returns:
        A model from `[sequence (batch, time, channels), features (batch, leads, columns)]` to (batch, leads).
    """
    sequence = keras.Input((architecture.steps_read, CHANNELS))
    features = keras.Input((None, len(weights["first"])))
    layers = keras.layers
    x = sequence
    if architecture.cell == "conv_lstm":
        x = layers.Conv1D(FILTERS, KERNEL, strides=KERNEL, activation="relu", name="conv")(x)
    for layer, units in enumerate(architecture.units):
        options = {"return_sequences": layer < len(architecture.units) - 1, "name": f"cell{layer}"}
        gru = architecture.cell == "gru"
        x = (layers.GRU(units, reset_after=False, **options) if gru else layers.LSTM(units, **options))(x)
    context = layers.Dense(architecture.head, use_bias=False, name="state")(x)
    dropped = layers.Dropout(architecture.dropout, noise_shape=(None, 1, None))(features)
    hidden = layers.ReLU()(layers.Dense(architecture.head, name="first")(dropped) + context[:, None])
    hidden = layers.Dense(architecture.head // 2, activation="relu", name="second")(hidden)
    model = keras.Model([sequence, features], layers.Dense(1, name="out")(hidden)[..., 0])
    for name, values in keras_layout(architecture, weights).items():
        model.get_layer(name).set_weights(values)
    return model


def keras_layout(architecture: Architecture, weights: Weights) -> dict[str, list[np.ndarray]]:
    """Weights, or their gradients, by Keras layer. Keras orders LSTM gates i, f, c, o and GRU gates u, r, c."""
    layout = {name: [weights[name], weights[f"{name}_bias"][0]] for name in ("first", "second", "out")}
    layout["state"] = [weights["state"]]
    if architecture.cell == "conv_lstm":
        layout["conv"] = [weights["conv"].reshape(KERNEL, CHANNELS, FILTERS), weights["conv_bias"][0]]
    order = [1, 0, 2] if architecture.cell == "gru" else [0, 2, 1, 3]
    for layer, units in enumerate(architecture.units):
        gates = np.concatenate([np.arange(units) + units * gate for gate in order])
        kernel = weights[f"cell{layer}"][:, gates]
        layout[f"cell{layer}"] = [kernel[:-units], kernel[-units:], weights[f"cell{layer}_bias"][0, gates]]
    return layout
