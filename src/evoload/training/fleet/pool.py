"""Rows from many meters as one dataset, and the jobs that fit on it.

Each meter's rows are scaled by its own regression, so they have no unit, and a large meter counts as a small one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from evoload.features.dataset import Rows, labelled_rows
from evoload.models.architecture import Architecture, Weights
from evoload.training.fleet.global_model import shared_columns

_BIN_ROWS = 20_000


@dataclass(frozen=True)
class Sample:
    """Rows that no longer need their history. Half precision halves what travels."""

    sequences: np.ndarray
    """(origins, steps, channels)"""
    features: np.ndarray
    target: np.ndarray

    @classmethod
    def of(cls, rows: Rows, steps: int) -> "Sample":
        batch, most = rows.batch, float(np.finfo(np.float16).max)
        sequences = batch.sequences(steps).transpose(1, 0, 2).clip(-most, most)
        features = batch.features[..., shared_columns(batch.regression)]
        return cls(sequences.astype(np.float16), features.astype(np.float16), rows.target)

    @classmethod
    def joined(cls, samples: Sequence["Sample"]) -> "Sample":
        return cls(*map(np.concatenate, zip(*(each.arrays for each in samples), strict=True)))

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.sequences, self.features, self.target


@dataclass(frozen=True)
class Pool:
    fit: Sample
    validation: Sample
    short_horizon: bool
    seed: int


@dataclass(frozen=True)
class PoolNetworkJob:
    pool: Pool
    architecture: Architecture
    steps: int
    patience: int

    def prepare(self) -> None:
        import_module("evoload.models.tf.network_trainer")

    def run(self) -> Weights:
        from evoload.models.tf.network_trainer import Data, NetworkTrainer

        pool, network = self.pool, self.architecture
        trainer = NetworkTrainer(network, Data.pooled(*pool.fit.arrays, network), pool.seed, pool.short_horizon)
        held = Data.pooled(*pool.validation.arrays, network)
        return trainer.fit_on(held, self.steps, max(1, self.steps // 16), self.patience)[1]


@dataclass(frozen=True)
class PoolTreesJob:
    pool: Pool
    trees: int

    def prepare(self) -> None:
        import_module("evoload.models.boosting")

    def run(self) -> tuple[bytes, int]:
        """The graph, and its number of trees."""
        from evoload.models.boosting import grow_trees
        from evoload.models.onnx_export import trees_to_onnx

        pool = self.pool
        fit, held = (labelled_rows(each.features.astype("f4"), each.target) for each in (pool.fit, pool.validation))
        booster = grow_trees(fit, held, self.trees, pool.seed, pool.short_horizon, _BIN_ROWS)
        return trees_to_onnx(booster.dump_model(), pool.fit.features.shape[-1]), booster.best_iteration
