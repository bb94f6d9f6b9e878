"""Boosted trees, grown by LightGBM."""

from collections.abc import Sequence
from dataclasses import dataclass

from evoload.core.config.settings import Settings
from evoload.core.workers import release_memory
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture, Partners
from evoload.models.learners.base import BlendLearner, BlendMember, Files, Fitted, dataset_of
from evoload.models.learners.graph import GivenLearner, GraphLearner


@dataclass(frozen=True)
class TreesLearner(GraphLearner):
    """Grow up to `trees` boosted trees on the inputs of the networks' head. With validation rows, stop early."""

    trees: int
    seed: int
    weather: bool = True
    export: bool = False
    """Give the graph even where there are validation rows."""
    bin_rows: int | None = None
    """Choose the inputs' bins from a sample of this many rows, which is quicker."""
    leaves: float = 1.0
    kind, share = "boosting", 0.4

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list[BlendLearner]:
        """Where there is weather, also the no-weather model."""
        trees, choices = (
            settings.train_budget.trees,
            (True, False) if dataset_spec.history.task.known_ahead else (True,),
        )
        best = networks[0] if networks else Architecture()
        return [
            cls(dataset_spec, trees * best.effort, settings.forecast.seed, weather, leaves=best.partners.leaves)
            for weather in choices
            if trees
        ]

    @classmethod
    def for_refit(cls, member: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> BlendLearner:
        """Trees start anew, unless they are a fleet's."""
        if member.shared and files is not None:
            return GivenLearner(dataset_spec, files[cls.file_of(member)], member.steps, member.seed)
        return cls(dataset_spec, member.steps, member.seed, member.weather, leaves=member.partners.leaves)

    @property
    def is_no_weather_model(self) -> bool:
        return not self.weather

    def fit(self) -> Fitted:
        from evoload.models.boosting import grow_trees
        from evoload.models.onnx_export import trees_to_onnx

        dataset = dataset_of(self.dataset_spec)
        release_memory()
        booster = grow_trees(dataset, self.trees, self.seed, self.weather, self.bin_rows, self.leaves)
        wanted = self.export or dataset.validation is None
        graph = trees_to_onnx(booster.dump_model(), len(dataset.fit.batch.regression.names)) if wanted else b""
        if dataset.validation is None:
            return Fitted.on(dataset, self.trees, None, graph)
        features = dataset.validation.batch.features
        prediction = booster.predict(features.reshape(-1, features.shape[-1])).reshape(features.shape[:2])
        return Fitted.on(dataset, booster.best_iteration, prediction, graph)

    def _facts(self, number: int) -> dict[str, object]:
        return {
            "name": "boosting" if self.weather else "no_weather",
            "weather": self.weather,
            "seed": self.seed,
            "partners": Partners(leaves=self.leaves),
        }
