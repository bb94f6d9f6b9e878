"""The one training loop. It runs inside a graph, which is traced once for networks of all sizes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from evoload.models.architecture import Weights
from evoload.models.tf.layers import Tensors

_BETA_1, _BETA_2, _EPSILON, _ADAGRAD_START = 0.9, 0.999, 1e-7, 0.1
"""As Keras has them."""
_PREDICTION_BATCH = 512


class State(NamedTuple):
    """Flat vectors, so that the optimiser is a handful of ops whatever the network."""

    weights: tf.Tensor
    mean: tf.Tensor
    variance: tf.Tensor
    result: tf.Tensor
    """The weights that are scored and saved. Under AdamW, a running average, so that training can stop at any step."""
    step: tf.Tensor


class Design(Hashable, Protocol):
    """A kind of network without its sizes. `data` is a tuple of tensors, and `rows` are indices into it."""

    def output(self, weights: Tensors, data: Any, rows: tf.Tensor) -> tf.Tensor: ...

    def output_and_slope(
        self, weights: Tensors, data: Any, rows: tf.Tensor, noise: tf.Tensor, step: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The output under dropout, and the derivative of the batch's loss with respect to it."""


class Trainer(ABC):
    """One network in training. All its randomness comes from its seed."""

    def __init__(
        self, design: Design, initial: Weights, data: Any, seed: int, optimizer: str, rate: float, decay: float = 0.0
    ) -> None:
        self._design, self._data, self._optimizer = design, data, optimizer
        self._rate, self._decay = np.float32(rate), decay
        self._random = np.random.default_rng(seed)
        self._shapes = {name: values.shape for name, values in initial.items()}
        self._shape_table = tf.constant(list(self._shapes.values()), tf.int32)
        flat = np.concatenate([values.ravel() for values in initial.values()])
        self._state = State(*map(tf.constant, (flat, 0 * flat, 0 * flat, flat, np.float32(0))))

    @abstractmethod
    def draw(self, steps: int) -> tuple[np.ndarray, Any]:
        """The rows of each step's batch, and the noise for dropout."""

    def advance(self, steps: int, pace: float = 1.0) -> None:
        """Train for so many more steps, at `pace` times the learning rate."""
        rates = np.array([pace * self._rate, self._decay], np.float32)
        tensors = (self._state, self._shape_table, self._data, *self.draw(steps), rates)
        train = traced(_train, (self._design, tuple(self._shapes), self._optimizer), _any_size(tensors))
        self._state = train(*tensors)

    def predict(self, data: Any) -> np.ndarray:
        rows = np.arange(len(data.target), dtype=np.int32)
        tensors = (self._state.result, self._shape_table, data)
        predict = traced(_predict, (self._design, tuple(self._shapes)), _any_size((*tensors, rows)))
        pieces = np.array_split(rows, 1 + len(rows) // _PREDICTION_BATCH)
        return np.concatenate([predict(*tensors, piece) for piece in pieces])

    def weights(self) -> Weights:
        ends = np.cumsum([np.prod(shape) for shape in self._shapes.values()])
        pieces = np.split(self._state.result.numpy(), ends[:-1])
        if not all(np.isfinite(piece).all() for piece in pieces):
            raise FloatingPointError("the weights are not finite; lower the learning rate")
        return {name: piece.reshape(shape) for (name, shape), piece in zip(self._shapes.items(), pieces, strict=True)}

    def fit(self, steps: int, every: int, patience: int, error: Callable[[int], float] | None) -> tuple[int, Weights]:
        """Train, and return the steps and the weights at which the `error` was lowest; without one, the last.

        It is asked after `every` so many steps. Training stops after `patience` checks with no gain, unless that is 0.
        """
        best, lowest = None, np.inf
        for done in range(0, steps, every):
            reached = min(done + every, steps)
            self.advance(reached - done)
            if error is None:
                continue
            if (found := error(reached)) < lowest:
                best, lowest = (reached, self.weights()), found
            elif best is None:
                raise FloatingPointError("the error is not finite; lower the learning rate")
            elif not np.isfinite(found) or 0 < patience * every <= reached - best[0]:
                break
        return best or (steps, self.weights())


@cache
def traced(function: Callable[..., Any], fixed: tuple[Hashable, ...], signature: tuple[Any, ...]) -> Any:
    """The function as a graph, with its first arguments `fixed`."""
    return tf.function(lambda *tensors: function(*fixed, *tensors), input_signature=signature, autograph=False)


def _any_size(tensors: Any) -> Any:
    return tf.nest.map_structure(lambda each: tf.TensorSpec([None] * len(each.shape), each.dtype), tensors)


def _train(
    design: Design,
    names: tuple[str, ...],
    optimizer: str,
    state: State,
    shapes: tf.Tensor,
    data: Any,
    batches: tf.Tensor,
    noise: tf.Tensor,
    rates: tf.Tensor,
) -> State:
    rate, decay = tf.unstack(rates, num=2)

    def step(index: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
        weights = _unpack(state.weights, names, shapes)
        output, slope = design.output_and_slope(weights, data, tf.gather(batches, index), noise, index)
        gradients = tf.gradients(output, list(weights.values()), slope)
        gradient = tf.concat([tf.reshape(each, [-1]) for each in gradients], axis=0)
        return index + 1, _update(optimizer, state, gradient, rate, decay)

    steps, invariants = tf.shape(batches)[0], (tf.TensorShape([]), _any_size(state))
    return tf.while_loop(lambda index, _: index < steps, step, (0, state), invariants, parallel_iterations=1)[1]


def _predict(
    design: Design, names: tuple[str, ...], flat: tf.Tensor, shapes: tf.Tensor, data: Any, rows: tf.Tensor
) -> tf.Tensor:
    return design.output(_unpack(flat, names, shapes), data, rows)


def _unpack(flat: tf.Tensor, names: tuple[str, ...], shapes: tf.Tensor) -> Tensors:
    """The matrices in a flat vector. Their shapes are a tensor, so that one trace serves all sizes."""
    shapes = tf.ensure_shape(shapes, [len(names), 2])
    pieces = tf.split(flat, tf.reduce_prod(shapes, axis=1), num=len(names))
    return {
        name: tf.reshape(piece, shape) for name, piece, shape in zip(names, pieces, tf.unstack(shapes), strict=True)
    }


def _update(optimizer: str, state: State, gradient: tf.Tensor, rate: tf.Tensor, decay: tf.Tensor) -> State:
    mean, variance, step = state.mean, state.variance, state.step + 1
    if optimizer.startswith("adam"):
        mean = _BETA_1 * mean + (1 - _BETA_1) * gradient
    if optimizer == "sgd":
        change = rate * gradient
    elif optimizer == "adagrad":
        variance += tf.square(gradient)
        change = rate * gradient / tf.sqrt(variance + _ADAGRAD_START)
    elif optimizer == "adamax":
        variance = tf.maximum(_BETA_2 * variance, tf.abs(gradient))
        change = rate / (1 - _BETA_1**step) * mean / (variance + _EPSILON)
    else:
        variance = _BETA_2 * variance + (1 - _BETA_2) * tf.square(gradient)
        change = rate * tf.sqrt(1 - _BETA_2**step) / (1 - _BETA_1**step) * mean / (tf.sqrt(variance) + _EPSILON)
    if optimizer != "adamw":
        weights = state.weights - change
        return State(weights, mean, variance, weights, step)
    weights = state.weights * (1 - rate * decay) - change
    average = state.result + (weights - state.result) * (4 / (step + 3))  # centred on the last fifth of the steps
    return State(weights, mean, variance, average, step)
