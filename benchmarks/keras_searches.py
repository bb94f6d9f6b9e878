"""evoload's networks, rows, optimiser and loss under Keras `fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import keras
import numpy as np

from evoload.core.config.settings import Settings
from evoload.features.dataset import Dataset, DatasetSpec, Rows
from evoload.models.architecture import HUBER_DELTA, Architecture
from evoload.models.tf.keras_export import to_keras
from evoload.models.tf.network_trainer import BATCH_SIZE
from evoload.training.search.scoring import Outcome


def arrays(rows: Rows, network: Architecture) -> tuple[list[np.ndarray], np.ndarray]:
    batch = rows.batch
    features = batch.features.take(batch.regression.columns_of(network.inputs), axis=-1)
    return [np.ascontiguousarray(batch.sequences(network.steps_read).transpose(1, 0, 2)), features], rows.target


def masked_huber(target: Any, output: Any) -> Any:
    return keras.losses.huber(keras.ops.where(keras.ops.isnan(target), output, target), output, delta=HUBER_DELTA)


def compiled(network: Architecture, columns: int, average: bool = True) -> keras.Model:
    model = to_keras(network, network.initial_weights(columns, 0))
    optimiser = keras.optimizers.AdamW(network.learning_rate, network.weight_decay, use_ema=average, ema_momentum=0.98)
    model.compile(optimiser, masked_huber)
    return model


@dataclass
class KerasScorer:
    """The same search and trial lengths. Keras `fit` trains one candidate after the other, with both cores."""

    dataset_spec: DatasetSpec
    settings: Settings

    @cached_property
    def _dataset(self) -> Dataset:
        return self.dataset_spec.build()

    def __call__(self, networks: Sequence[Architecture], steps: int) -> Iterator[tuple[Architecture, Outcome]]:
        for network in networks:
            yield network, [self._least_square(network, steps)] * 2

    def _least_square(self, network: Architecture, steps: int) -> float:
        """The best of its checks on validation. It stops after two without a gain, as evoload's trials do."""
        assert self._dataset.validation is not None
        (inputs, target), (held, truth) = (
            arrays(rows, network) for rows in (self._dataset.fit, self._dataset.validation)
        )
        keras.backend.clear_session()
        model, errors, every = compiled(network, inputs[1].shape[-1]), [], self.settings.search_budget.short_steps

        def check(epoch: int, logs: object) -> None:
            errors.append(float(np.nanmean((model.predict_on_batch(held) - truth) ** 2)))
            model.stop_training = len(errors) - np.argmin(errors) > 2

        drawn = np.random.default_rng(0).integers(len(target), size=steps * BATCH_SIZE)
        callbacks = [
            keras.callbacks.SwapEMAWeights(swap_on_epoch=True),
            keras.callbacks.LambdaCallback(on_epoch_end=check),
        ]
        model.fit(
            [each[drawn] for each in inputs],
            target[drawn],
            BATCH_SIZE,
            steps // every,
            0,
            callbacks,
            steps_per_epoch=every,
        )
        return min(errors) * self._dataset.fit.batch.regression.residual_scale**2
