"""A recurrent network, trained in TensorFlow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module

from evoload.core.config.settings import Settings
from evoload.core.workers import release_memory
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture, Weights
from evoload.models.learners.base import BlendLearner, BlendMember, Files, Fitted, dataset_of, weights_from_bytes
from evoload.models.learners.graph import GraphLearner

_WARM_SHARE, _FEWEST_WARM_STEPS = 1 / 3, 100


@dataclass(frozen=True)
class NetworkLearner(GraphLearner):
    """Train for `steps`. With validation rows, check every `check_every` steps and stop early."""

    architecture: Architecture
    steps: int
    seed: int
    check_every: int
    patience: int = 2
    export: bool = False
    start: Weights | None = None
    """Weights to go on from, in place of random ones."""
    kind, share = "network", 0.6

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list[BlendLearner]:
        budget, seed = settings.train_budget, settings.forecast.seed
        return [
            cls(
                dataset_spec,
                network,
                budget.max_steps * network.effort,
                seed + rank,
                budget.check_every * network.effort,
                settings.train.patience,
            )
            for rank, network in enumerate(networks[: budget.networks])
        ]

    @classmethod
    def for_refit(cls, member: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> "NetworkLearner":
        """For the steps that validation chose, or from its own weights for a third of them."""
        assert member.architecture is not None
        anew = cls(dataset_spec, member.architecture, member.steps, member.seed, min(member.steps, 250), export=True)
        if files is None:
            return anew
        steps = max(round(member.steps * _WARM_SHARE), min(member.steps, _FEWEST_WARM_STEPS))
        return replace(anew, steps=steps, start=weights_from_bytes(files[f"{member.name}.npz"]))

    def prepare(self) -> None:
        import_module("evoload.models.tf.trainer")
        super().prepare()

    def fit(self) -> Fitted:
        from evoload.models.onnx_export import network_to_onnx
        from evoload.models.tf.trainer import Trainer, to_data

        dataset = dataset_of(self.dataset_spec)
        if self.dataset_spec.history.is_long:
            release_memory()
        trainer = Trainer.on(dataset.fit, self.architecture, self.seed, self.start)
        held = to_data(dataset.validation, self.architecture) if dataset.validation else None
        steps, weights, prediction = trainer.fit(self.steps, self.check_every, self.patience, held)
        graph = network_to_onnx(self.architecture, weights, dataset.fit.batch.regression) if self.export else b""
        return Fitted.on(dataset, steps, prediction, graph, weights)

    def _facts(self, number: int) -> dict[str, object]:
        return {"architecture": self.architecture, "seed": self.seed}
