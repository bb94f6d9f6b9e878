"""Fitting one learner to rows, in a worker. What comes back runs without TensorFlow or LightGBM."""

from dataclasses import dataclass
from importlib import import_module

import numpy as np
from pydantic import Field, PositiveInt

from evoload.analysis.netload.inputs import WINDOW
from evoload.core.config.base import Section
from evoload.core.config.layers import parse_layers
from evoload.core.config.models import ModelSpec
from evoload.models.named.regressors import Regressor

_STAGES = 10
"""A network's learning rate is lowered this many times."""
_TREES = {"objective": "l2", "learning_rate": 0.07, "num_leaves": 48}


class Effort(Section):
    """How much work a fit does."""

    rows: PositiveInt = Field(default=100_000, description="Rows to fit on, from all the mixed homes together.")
    homes: PositiveInt = Field(default=24, description="Mixed homes, the real one among them.")
    steps: PositiveInt = Field(default=2000, description="Gradient steps of each network.")
    trees: PositiveInt = Field(default=200)
    networks: PositiveInt = Field(default=2, description="Networks for each part.")


EFFORTS = {
    "quick": Effort(),
    "standard": Effort(rows=250_000, homes=48, steps=4000, trees=400, networks=4),
    "thorough": Effort(rows=500_000, homes=96, steps=8000, trees=800, networks=8),
}


def cnn_lstm(steps: int) -> ModelSpec:
    layers = ("conv 24 3", "pool 2", "lstm 24", "dense 96", "dense 48")
    settings = {"optimizer": "adam", "learning_rate": 0.004, "batch_size": 128, "max_steps": steps}
    return ModelSpec.parse({"name": "cnn_lstm", "layers": layers} | settings)


@dataclass(frozen=True)
class SplitJob:
    """A named model, or so many boosted trees."""

    learner: ModelSpec | int
    rows: np.ndarray
    target: np.ndarray
    channels: int
    seed: int

    def prepare(self) -> None:
        if isinstance(self.learner, ModelSpec) and self.learner.is_network:
            import_module("evoload.models.tf.stack_trainer")

    def run(self) -> Regressor:
        if isinstance(self.learner, int):
            return self._trees(self.learner)
        if self.learner.is_network:
            return self._network(self.learner)
        from evoload.models.named.classical import fit_estimator, to_regressor

        some = np.random.default_rng(self.seed).permutation(len(self.target))[: self.learner.rows]
        rows, target = self.rows[some], self.target[some]
        return to_regressor(fit_estimator(self.learner, rows, target, self.seed), rows, target)

    def _trees(self, count: int) -> Regressor:
        import lightgbm

        from evoload.models.boosting import COMMON
        from evoload.models.onnx_export import trees_to_onnx

        leaf = int(np.clip(len(self.target) // 500, 5, 60))
        parameters = COMMON | _TREES | {"seed": self.seed, "min_data_in_leaf": leaf, "bin_construct_sample_cnt": 20_000}
        booster = lightgbm.train(parameters, lightgbm.Dataset(self.rows, self.target), count)
        return Regressor("graph", graph=trees_to_onnx(booster.dump_model(), self.rows.shape[1], flat=True))

    def _network(self, spec: ModelSpec) -> Regressor:
        """The learning rate falls to nothing over a fixed number of steps, so no readings are kept back to stop it."""
        from evoload.models.named.network import Network
        from evoload.models.onnx_export import layers_to_onnx
        from evoload.models.tf.stack_trainer import StackTrainer

        network = Network(parse_layers(spec.layers or ()), WINDOW, [True] * WINDOW * self.channels, self.rows.shape[1])
        trainer = StackTrainer(network, spec, (self.rows, self.target), self.seed)
        for stage in range(_STAGES):
            trainer.advance(-(-(spec.max_steps or 1) // _STAGES), (1 + np.cos(np.pi * (stage + 0.5) / _STAGES)) / 2)
        return Regressor("graph", graph=layers_to_onnx(network, trainer.weights()))
