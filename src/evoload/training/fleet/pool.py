"""Rows from many meters as one dataset, and the job that fits a network or trees on it.

Each meter's rows are scaled by its own regression, so they have no unit, and a large meter counts as a small one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

import numpy as np

from evoload.features.dataset import Rows, labelled_rows
from evoload.models.architecture import weights_to_bytes
from evoload.models.learners.base import BlendMember
from evoload.training.fleet.global_model import shared_columns

_BIN_ROWS = 20_000
_CHECKS = 16


class Sample(NamedTuple):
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
        return cls(*map(np.concatenate, zip(*samples, strict=True)))


@dataclass(frozen=True)
class PoolJob:
    member: BlendMember
    fit: Sample
    validation: Sample
    short_horizon: bool
    patience: int

    def prepare(self) -> None:
        import_module("evoload.models.tf.network_trainer" if self.member.architecture else "evoload.models.boosting")

    def run(self) -> tuple[int, bytes]:
        """The steps that early stopping chose, and the network's weights or the trees' graph."""
        steps, seed = self.member.steps, self.member.seed
        if network := self.member.architecture:
            from evoload.models.tf.network_trainer import Data, NetworkTrainer

            trainer = NetworkTrainer(network, Data.pooled(*self.fit, network), seed, self.short_horizon)
            held = Data.pooled(*self.validation, network)
            best, weights, _ = trainer.fit_on(held, steps, max(1, steps // _CHECKS), self.patience)
            return best, weights_to_bytes(weights)
        from evoload.models.boosting import grow_trees
        from evoload.models.onnx_export import trees_to_onnx

        tables = [labelled_rows(each.features.astype(np.float32), each.target) for each in (self.fit, self.validation)]
        booster = grow_trees(tables[0], tables[1], steps, seed, self.short_horizon, _BIN_ROWS)
        return booster.best_iteration, trees_to_onnx(booster.dump_model(), self.fit.features.shape[-1])
