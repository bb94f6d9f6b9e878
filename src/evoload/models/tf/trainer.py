"""Training: AdamW on a Huber loss, with the whole loop inside one graph that is traced once for all sizes."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from evoload.features.dataset import Rows
from evoload.features.windows import CHANNELS
from evoload.models.architecture import CLOSE_UP_DELTA, Architecture, Weights, all_finite
from evoload.models.tf.flat import BETA_1, BETA_2, EPSILON, flatten, pack, repeat, unflatten, unpack
from evoload.models.tf.layers import forward

BATCH_SIZE = 64
HUBER_DELTA = 2.0
_SHORT_HORIZON_ROWS = 256
_PREDICTION_BATCH = 512
_ALIGNMENT, _LARGE = 64, 20_000_000


class State(NamedTuple):
    """Flat vectors, so that the optimiser is a handful of ops whatever the network."""

    weights: tf.Tensor
    mean: tf.Tensor
    variance: tf.Tensor
    average: tf.Tensor
    """A running average of the weights. It is what gets scored and saved, so training can stop at any step."""
    step: tf.Tensor


class Data(NamedTuple):
    """Windows are gathered from `channels` a batch at a time; they never all exist."""

    channels: tf.Tensor
    offsets: tf.Tensor
    origins: tf.Tensor
    levels: tf.Tensor
    features: tf.Tensor
    target: tf.Tensor
    used: tf.Tensor


def _spec(*shape: int | None, dtype: tf.DType = tf.float32) -> tf.TensorSpec:
    return tf.TensorSpec(shape, dtype)


_VECTOR, _INDICES, _SHAPES = _spec(None), _spec(None, dtype=tf.int32), _spec(None, 2, dtype=tf.int32)
_STATE = State(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _spec())
_DATA = Data(
    _spec(None, CHANNELS), _INDICES, _INDICES, _spec(None, CHANNELS),
    _spec(None, None, None), _spec(None, None), _spec(None, None),
)  # fmt: skip


class Graphs(NamedTuple):
    train: Callable[..., State]
    predict: Callable[..., tf.Tensor]


@cache
def graphs(cell: str, layers: int, names: tuple[str, ...]) -> Graphs:
    """The two traced functions that serve every network with this cell and depth."""

    def gather(data: Data, rows: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        positions = tf.maximum(data.offsets[:, None] + tf.gather(data.origins, rows), 0)
        return tf.gather(data.channels, positions) - tf.gather(data.levels, rows), tf.gather(data.features, rows)

    @tf.function(
        input_signature=[_STATE, _SHAPES, _DATA, _spec(None, None, dtype=tf.int32), _spec(None, None, None), _VECTOR],
        autograph=False,
    )
    def train(
        state: State, shapes: tf.Tensor, data: Data, batches: tf.Tensor, noise: tf.Tensor, rates: tf.Tensor
    ) -> State:
        learning_rate, weight_decay, huber_delta = tf.unstack(rates, num=3)

        def step(index: tf.Tensor, state: State) -> State:
            rows = tf.gather(batches, index)
            sequence, features = gather(data, rows)
            features *= tf.gather(noise, index % tf.shape(noise)[0])[:, None]
            weights = unpack(state.weights, names, shapes)
            output = forward(cell, layers, weights, sequence, features)
            used = tf.gather(data.used, rows)
            slope = tf.clip_by_value(output - tf.gather(data.target, rows), -huber_delta, huber_delta)
            found = tf.gradients(output, list(weights.values()), slope * used / tf.cast(tf.size(used), tf.float32))
            return _adamw(state, pack(found), learning_rate, weight_decay)

        return repeat(step, tf.shape(batches)[0], state, _STATE)

    @tf.function(input_signature=[_VECTOR, _SHAPES, _DATA, _INDICES], autograph=False)
    def predict(flat: tf.Tensor, shapes: tf.Tensor, data: Data, rows: tf.Tensor) -> tf.Tensor:
        return forward(cell, layers, unpack(flat, names, shapes), *gather(data, rows))

    return Graphs(train, predict)


def _adamw(state: State, gradient: tf.Tensor, learning_rate: tf.Tensor, weight_decay: tf.Tensor) -> State:
    step = state.step + 1
    mean = BETA_1 * state.mean + (1 - BETA_1) * gradient
    variance = BETA_2 * state.variance + (1 - BETA_2) * tf.square(gradient)
    size = learning_rate * tf.sqrt(1 - BETA_2**step) / (1 - BETA_1**step)
    weights = state.weights * (1 - learning_rate * weight_decay) - size * mean / (tf.sqrt(variance) + EPSILON)
    average = state.average + (weights - state.average) * (4 / (step + 3))  # centred on the last fifth of the steps
    return State(weights, mean, variance, average, step)


def to_data(rows: Rows, architecture: Architecture) -> Data:
    """Hand rows to TensorFlow, with only the inputs that the network uses."""
    batch = rows.batch
    columns = batch.regression.columns_of(architecture.inputs)
    arrays = (
        batch.channels(np.arange(batch.windows.origins.max())),
        np.arange(-architecture.steps_read, 0, dtype=np.int32),
        batch.windows.origins.astype(np.int32),
        batch.levels,
        chosen_columns(batch.features, columns),
        np.nan_to_num(rows.target),
        np.isfinite(rows.target).astype(np.float32),
    )
    return Data(*map(tf.convert_to_tensor, arrays))


def loose_data(sequences: np.ndarray, features: np.ndarray, target: np.ndarray, architecture: Architecture) -> Data:
    """Rows that share no history: their `sequences` (origins, steps, channels) are laid end to end."""
    count, steps = sequences.shape[:2]
    arrays = (
        sequences.reshape(-1, CHANNELS).astype(np.float32),
        np.arange(-architecture.steps_read, 0, dtype=np.int32),
        steps * np.arange(1, count + 1, dtype=np.int32),
        np.zeros((count, CHANNELS), np.float32),
        features.astype(np.float32),
        np.nan_to_num(target),
        np.isfinite(target).astype(np.float32),
    )
    return Data(*map(tf.convert_to_tensor, arrays))


def chosen_columns(features: np.ndarray, columns: np.ndarray) -> tf.Tensor:
    """Some columns as a tensor. A large one shares aligned memory, which `tf.constant` would copy."""
    size = features[..., 0].size * len(columns)
    if size < _LARGE:
        return tf.constant(features.take(columns, axis=-1))
    extra = np.empty(size + _ALIGNMENT // 4, np.float32)
    start = -extra.ctypes.data % _ALIGNMENT // 4
    chosen = extra[start : start + size].reshape(*features.shape[:-1], len(columns))
    features.take(columns, axis=-1, out=chosen, mode="clip")  # the default mode would buffer
    return tf.experimental.dlpack.from_dlpack(chosen.__dlpack__())


class Trainer:
    """One network in training. All its randomness comes from its seed."""

    def __init__(
        self,
        architecture: Architecture,
        data: Data,
        seed: int,
        batch_size: int = BATCH_SIZE,
        start: Weights | None = None,
        delta: float = HUBER_DELTA,
    ) -> None:
        self._architecture, self._data, self._batch_size = architecture, data, batch_size
        self._delta = delta * architecture.huber
        self._random = np.random.default_rng(seed)
        initial = architecture.initial_weights(data.features.shape[-1], seed)
        if start is not None:
            initial = {name: start[name].reshape(values.shape) for name, values in initial.items()}
        self._shapes = {name: values.shape for name, values in initial.items()}
        self._shape_table = tf.constant(list(self._shapes.values()), tf.int32)
        flat = flatten(initial)
        self._state = State(*map(tf.constant, (flat, 0 * flat, 0 * flat, flat, np.float32(0))))
        self._graphs = graphs(architecture.cell, len(architecture.units), tuple(initial))

    @classmethod
    def on(cls, rows: Rows, architecture: Architecture, seed: int, start: Weights | None = None) -> "Trainer":
        return cls.of(
            to_data(rows, architecture), architecture, seed, rows.batch.windows.history.task.short_horizon, start
        )

    @classmethod
    def of(
        cls, data: Data, architecture: Architecture, seed: int, short_horizon: bool, start: Weights | None = None
    ) -> "Trainer":
        """A short horizon has few leads from each origin, so its batches take more origins."""
        if not short_horizon:
            return cls(architecture, data, seed, start=start)
        origins = max(BATCH_SIZE, _SHORT_HORIZON_ROWS // data.target.shape[1])
        return cls(architecture, data, seed, origins, start, CLOSE_UP_DELTA)

    def fit(
        self, steps: int, check_every: int, patience: int, held: Data | None
    ) -> tuple[int, Weights, np.ndarray | None]:
        """Train until `patience` checks on `held` bring no gain. The best check's steps, weights and prediction."""
        best, least = None, np.inf
        for done in range(0, steps, check_every):
            reached = min(done + check_every, steps)
            self.advance(reached - done)
            prediction, error = None, np.inf
            if held is not None:
                prediction = self.predict(held)
                error = np.mean((prediction - held.target.numpy())[held.used.numpy() > 0].astype(np.float64) ** 2)
            if best is None or held is None or error < least:
                best, least = (reached, self.weights(), prediction), error
            elif reached - best[0] >= patience * check_every:
                break
        if best is None or not all_finite(best[1]):
            raise FloatingPointError("the weights are not finite")
        return best

    def advance(self, steps: int) -> None:
        """Train on `steps` more batches of origins, drawn at random."""
        architecture, (origins, _, columns) = self._architecture, self._data.features.shape
        batches = self._random.integers(origins, size=(steps, self._batch_size), dtype=np.int32)
        kept = self._random.random((min(steps, 32), self._batch_size, columns), np.float32) >= architecture.dropout
        noise = kept / np.float32(1 - architecture.dropout)
        rates = np.array([architecture.learning_rate, architecture.weight_decay, self._delta], dtype=np.float32)
        self._state = self._graphs.train(self._state, self._shape_table, self._data, batches, noise, rates)

    def predict(self, data: Data) -> np.ndarray:
        rows = np.arange(data.origins.shape[0], dtype=np.int32)
        pieces = np.array_split(rows, 1 + len(rows) // _PREDICTION_BATCH)
        return np.concatenate([self._graphs.predict(self._state.average, self._shape_table, data, p) for p in pieces])

    def weights(self) -> Weights:
        return unflatten(self._state.average, self._shapes)
