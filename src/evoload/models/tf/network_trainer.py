"""Training a network of the blend: AdamW on a Huber loss."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from evoload.features.dataset import Rows
from evoload.features.windows import CHANNELS
from evoload.models.architecture import HUBER_DELTA, SHORT_HORIZON_DELTA, Architecture, Weights
from evoload.models.tf.layers import Tensors, forward
from evoload.models.tf.trainer import Trainer

BATCH_SIZE = 64
"""The number of origins in a batch."""
_SHORT_HORIZON_ROWS = 256
"""A short horizon has few leads from each origin, so a batch takes enough origins for this many rows."""
_DROPOUT_MASKS = 32
"""So many are drawn, and then used in turn, as drawing one for each step would be slow."""
_ALIGNMENT_BYTES, _LARGE_TABLE_CELLS = 64, 20_000_000


class Data(NamedTuple):
    """Windows are gathered from `channels` a batch at a time; they never all exist."""

    channels: tf.Tensor
    offsets: tf.Tensor
    origins: tf.Tensor
    levels: tf.Tensor
    features: tf.Tensor
    target: tf.Tensor
    used: tf.Tensor

    @classmethod
    def of(cls, rows: Rows, architecture: Architecture) -> "Data":
        """With only the inputs that the network uses."""
        batch = rows.batch
        features = chosen_columns(batch.features, batch.regression.columns_of(architecture.inputs))
        channels = batch.channels(np.arange(batch.windows.origins.max()))
        return cls._of(architecture, channels, batch.windows.origins, batch.levels, features, rows.target)

    @classmethod
    def pooled(
        cls, sequences: np.ndarray, features: np.ndarray, target: np.ndarray, architecture: Architecture
    ) -> "Data":
        """Rows that share no history: their `sequences` (origins, steps, channels) are laid end to end."""
        count, steps = sequences.shape[:2]
        channels, levels = sequences.reshape(-1, CHANNELS).astype(np.float32), np.zeros((count, CHANNELS), np.float32)
        origins = steps * np.arange(1, count + 1)
        return cls._of(architecture, channels, origins, levels, features.astype(np.float32), target)

    @classmethod
    def _of(
        cls,
        architecture: Architecture,
        channels: np.ndarray,
        origins: np.ndarray,
        levels: np.ndarray,
        features: np.ndarray | tf.Tensor,
        target: np.ndarray,
    ) -> "Data":
        offsets = np.arange(-architecture.steps_read, 0, dtype=np.int32)
        used = np.isfinite(target).astype(np.float32)
        arrays = (channels, offsets, origins.astype(np.int32), levels, features, np.nan_to_num(target), used)
        return cls(*map(tf.convert_to_tensor, arrays))


class _Design(NamedTuple):
    cell: str
    layers: int

    def output(self, weights: Tensors, data: Data, rows: tf.Tensor, kept: tf.Tensor | None = None) -> tf.Tensor:
        positions = tf.maximum(data.offsets[:, None] + tf.gather(data.origins, rows), 0)
        sequence = tf.gather(data.channels, positions) - tf.gather(data.levels, rows)
        features = tf.gather(data.features, rows)
        return forward(self.cell, self.layers, weights, sequence, features if kept is None else features * kept)

    def output_and_slope(
        self, weights: Tensors, data: Data, rows: tf.Tensor, noise: tuple[tf.Tensor, tf.Tensor], step: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        masks, delta = noise
        output = self.output(weights, data, rows, tf.gather(masks, step % tf.shape(masks)[0])[:, None])
        used = tf.gather(data.used, rows)
        slope = tf.clip_by_value(output - tf.gather(data.target, rows), -delta, delta)
        return output, slope * used / tf.cast(tf.size(used), tf.float32)


class NetworkTrainer(Trainer):
    def __init__(
        self, network: Architecture, data: Data, seed: int, short_horizon: bool = False, start: Weights | None = None
    ) -> None:
        """`start` are weights to go on from, in place of random ones."""
        initial = network.initial_weights(data.features.shape[-1], seed)
        if start is not None:
            initial = {name: start[name].reshape(values.shape) for name, values in initial.items()}
        design = _Design(network.cell, len(network.units))
        super().__init__(design, initial, data, seed, "adamw", network.learning_rate, network.weight_decay)
        self._dropout = network.dropout
        self._delta = np.float32(network.huber * (SHORT_HORIZON_DELTA if short_horizon else HUBER_DELTA))
        self._batch_size = max(BATCH_SIZE, _SHORT_HORIZON_ROWS // data.target.shape[1] if short_horizon else 0)

    def draw(self, steps: int) -> tuple[np.ndarray, tuple[np.ndarray, np.float32]]:
        origins, _, columns = self._data.features.shape
        batches = self._random.integers(origins, size=(steps, self._batch_size), dtype=np.int32)
        kept = self._random.random((min(steps, _DROPOUT_MASKS), self._batch_size, columns), np.float32) >= self._dropout
        return batches, (kept / np.float32(1 - self._dropout), self._delta)

    def fit_on(
        self, held: Data | None, steps: int, every: int, patience: int
    ) -> tuple[int, Weights, np.ndarray | None]:
        """`fit`, with early stopping on the `held` rows if there are any. Also gives the best prediction of those."""
        predictions = {}

        def error(reached: int) -> float:
            assert held is not None
            predictions[reached] = self.predict(held)
            misses = (predictions[reached] - held.target.numpy())[held.used.numpy() > 0]
            return float(np.mean(misses.astype(np.float64) ** 2))

        best, weights = self.fit(steps, every, patience, None if held is None else error)
        return best, weights, predictions.get(best)


def chosen_columns(features: np.ndarray, columns: np.ndarray) -> tf.Tensor:
    """Some columns as a tensor. A large one shares aligned memory, which `tf.constant` would copy."""
    size = features[..., 0].size * len(columns)
    if size < _LARGE_TABLE_CELLS:
        return tf.constant(features.take(columns, axis=-1))
    extra = np.empty(size + _ALIGNMENT_BYTES // 4, np.float32)
    start = -extra.ctypes.data % _ALIGNMENT_BYTES // 4
    chosen = extra[start : start + size].reshape(*features.shape[:-1], len(columns))
    features.take(columns, axis=-1, out=chosen, mode="clip")  # the default mode would buffer
    return tf.experimental.dlpack.from_dlpack(chosen.__dlpack__())
