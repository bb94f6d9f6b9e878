"""Training a named network on the squared error, with early stopping."""

from itertools import islice

import numpy as np
import tensorflow as tf

from evoload.core.config.models import ModelSpec
from evoload.models.architecture import Weights, all_finite
from evoload.models.named.graphs import layers_to_onnx
from evoload.models.named.network import Network, batches, epoch_steps, step_count
from evoload.models.named.regressors import Regressor
from evoload.models.tf.flat import flatten, unflatten
from evoload.models.tf.stack import Sizes, StackState, graphs

StackRows = tuple[np.ndarray, np.ndarray]

_CHECKS, _FEWEST_CHECK_STEPS = 20, 200
_CHECKED_FIT_ROWS, _CHECKED_VALIDATION_ROWS = 1000, 5000
_PREDICTION_BATCH = 512


class StackTrainer:
    """One network in training. All its randomness comes from its seed."""

    def __init__(self, network: Network, spec: ModelSpec, fit: StackRows, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._batches = batches(len(fit[1]), spec.batch_size or 1, self._random)
        self._data = tf.constant(fit[0]), tf.constant(fit[1], tf.float32)
        self._rate = np.float32(spec.learning_rate)
        initial = network.initial_weights(seed, float(fit[1].mean()))
        self._shapes = {name: values.shape for name, values in initial.items()}
        indices = (list(self._shapes.values()), network.layout, network.at_target)
        shapes, layout, at_target = (tf.constant(each, tf.int32) for each in indices)
        self._sizes = Sizes(shapes, layout, at_target, tf.constant([layer.rate for layer in network.layers], "float32"))
        flat = flatten(initial)
        self._state = StackState(*map(tf.constant, (flat, 0 * flat, 0 * flat, np.float32(0))))
        self._graphs = graphs(network.layers, tuple(initial), spec.optimizer or "adam")

    def advance(self, steps: int, pace: float = 1.0) -> None:
        """Train at `pace` times the learning rate."""
        chosen, seed = np.stack(list(islice(self._batches, steps))), np.int32(self._random.integers(2**30))
        rate = np.float32(pace * self._rate)
        self._state = self._graphs.train(self._state, self._sizes, *self._data, chosen, rate, seed)

    def predict(self, rows: np.ndarray) -> np.ndarray:
        pieces = np.array_split(rows, 1 + len(rows) // _PREDICTION_BATCH)
        return np.concatenate([self._graphs.predict(self._state.weights, self._sizes, piece) for piece in pieces])

    def rmse(self, rows: StackRows, most: int) -> float:
        some = np.random.default_rng(0).choice(len(rows[1]), min(most, len(rows[1])), replace=False)
        return float(np.sqrt(np.mean((self.predict(rows[0][some]) - rows[1][some]) ** 2)))

    def weights(self) -> Weights:
        return unflatten(self._state.weights, self._shapes)


def fit_network(network: Network, spec: ModelSpec, fit: StackRows, held: StackRows | None, seed: int) -> Regressor:
    """Keep the weights of the best check on `held`; without it, those of the last step."""
    trainer, total = StackTrainer(network, spec, fit, seed), step_count(spec, len(fit[1]))
    every = max(min(10, total), min(total // _CHECKS, max(epoch_steps(spec, len(fit[1])), _FEWEST_CHECK_STEPS)))
    curve, lowest, best, weights = [], np.inf, 0, None
    for done in range(0, total, every):
        steps = min(done + every, total)
        trainer.advance(steps - done)
        if held is None:
            best, weights = steps, trainer.weights()
            continue
        error = trainer.rmse(held, _CHECKED_VALIDATION_ROWS)
        if not np.isfinite(error):
            break
        curve.append((steps, trainer.rmse(fit, _CHECKED_FIT_ROWS), error))
        if error < lowest:
            lowest, best, weights = error, steps, trainer.weights()
        elif spec.patience and steps - best >= spec.patience * every:
            break
    if weights is None or not all_finite(weights):
        raise FloatingPointError("the weights are not finite; lower model.learning_rate")
    return Regressor("graph", graph=layers_to_onnx(network, weights), curve=tuple(curve), steps=best)
