"""What a learner is: something that fits, saves, loads and predicts."""

import io
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.config.settings import Settings
from evoload.core.workers import release_memory
from evoload.features.dataset import Dataset, DatasetSpec, Rows
from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch
from evoload.models.architecture import Architecture, Partners, Weights

Files = Mapping[str, bytes]
"""The files of a saved model, by name."""
FitT = TypeVar("FitT")
RecordT = TypeVar("RecordT")
LoadedT = TypeVar("LoadedT")

_DESCRIPTIONS = {
    "seasonal": "seasonal baseline alone",
    "additive": "an additive model",
    "kernel": "a kernel regression",
}
_datasets: dict[tuple[object, ...], Dataset] = {}


class Learner(ABC, Generic[RecordT, FitT, LoadedT]):
    """One model that is about to be fitted, with its data. It is a job: plain values that can travel to a worker.

    A manifest keeps a record of it, and the model's folder its files. What `load` returns predicts without the library
    that did the fitting.
    """

    def prepare(self) -> None:
        """Do what a worker should not be timed for, such as importing TensorFlow."""

    def run(self) -> FitT:
        """Fit, as a worker's job.

        Returns:
            What `fit` returns.
        """
        return self.fit()

    @abstractmethod
    def fit(self) -> FitT:
        """Fit, in whatever process this is called.

        Returns:
            What was fitted, as values that can travel back from a worker.
        """

    @classmethod
    @abstractmethod
    def save(cls, record: RecordT, fitted: FitT) -> dict[str, bytes]:
        """Turn a fit into files.

        Args:
            record: What the manifest says of it.
            fitted: What `fit` returned.

        Returns:
            The content of each file, by its name.
        """

    @classmethod
    @abstractmethod
    def load(cls, record: RecordT, files: Files) -> LoadedT:
        """Open what `save` made.

        Args:
            record: What the manifest says of it.
            files: All the model's files, by name.

        Returns:
            What predicts.
        """

    @classmethod
    @abstractmethod
    def file_of(cls, record: RecordT) -> str | None:
        """Name the file without which it cannot be loaded.

        Args:
            record: What the manifest says of it.

        Returns:
            The name, or None if it needs no file.
        """


class BlendMember(BaseModel, frozen=True):
    """What a manifest says of one member of the blend."""

    name: str = Field(pattern=r"^\w+$")
    kind: str
    """Its learner's key in `LEARNERS`."""
    weight: float
    validation_rmse: float
    steps: int = 0
    """Training steps, or trees, as early stopping chose them."""
    seed: int = 0
    architecture: Architecture | None = None
    weather: bool = True
    partners: Partners = Field(default=Partners(), exclude_if=lambda partners: partners == Partners())
    shared: bool = False
    """Whether it was fitted on a fleet, and is therefore kept as it is when the model is fitted again."""

    @property
    def is_learner(self) -> bool:
        """Whether it adds a correction to the seasonal regression."""
        return self.kind != "seasonal" and self.weight > 0

    def describe(self) -> str:
        if self.architecture is not None:
            return self.architecture.describe()
        trees = f"{self.steps} boosted trees" + (" of the fleet" if self.shared else "")
        return (_DESCRIPTIONS | {"boosting": trees}).get(self.kind, self.kind)


@dataclass(frozen=True)
class Fitted:
    """A fitted member of the blend. Where its dataset has no validation rows, `rmse` and `validation` are None."""

    regression: SeasonalRegression
    """The seasonal regression, with the scales of the inputs."""
    steps: int
    """Training steps, or trees, at the best validation error."""
    rmse: float | None = None
    validation: np.ndarray | None = None
    """Its scaled correction for each validation row."""
    onnx: bytes = b""
    weights: Weights | None = None

    @classmethod
    def on(
        cls,
        dataset: Dataset,
        steps: int,
        validation: np.ndarray | None,
        onnx: bytes = b"",
        weights: Weights | None = None,
    ) -> "Fitted":
        """With the error, in kW, of its predictions of the dataset's validation rows."""
        regression, rows, rmse = dataset.fit.batch.regression, dataset.validation, None
        if rows is not None and validation is not None:
            error = (validation - rows.target)[np.isfinite(rows.target)].astype(np.float64)
            rmse = float(np.sqrt(np.mean(error**2)) * rows.batch.regression.residual_scale)
        return cls(regression, steps, rmse, validation, onnx, weights)


class Corrector(Protocol):
    def correction(self, batch: Batch) -> np.ndarray:
        """What to add to the seasonal regression at each origin and lead, in units of its residual."""


@dataclass(frozen=True)
class BlendLearner(Learner[BlendMember, Fitted, Corrector]):
    """A learner that corrects the seasonal regression. Validation gives it a weight in the blend.

    Attributes:
        recipe: How its data set is built.
        kind: Its key in `LEARNERS`, which each subclass sets.
        share: Its kind's expected weight in the blend, before validation. The trees have 0.4, the networks 0.6.
    """

    dataset_spec: DatasetSpec
    kind: ClassVar[str]
    share: ClassVar[float] = 0.2

    @classmethod
    def propose(
        cls, dataset_spec: DatasetSpec, networks: Sequence[Architecture], settings: Settings
    ) -> list["BlendLearner"]:
        """Choose the learners of this kind that a new fit tries.

        Args:
            recipe: How the data set is built.
            networks: The search's best architectures.
            settings: Those of the fit.

        Returns:
            Any number of learners; by default one.
        """
        return [cls(dataset_spec)]

    @classmethod
    def for_refit(cls, member: BlendMember, dataset_spec: DatasetSpec, files: Files | None = None) -> "BlendLearner":
        """Make the learner that fits a member on other rows.

        Args:
            member: The member, as the manifest has it.
            recipe: How the new data set is built.
            files: The model's files, if the learner may go on from them.

        Returns:
            The learner; by default one that starts afresh.
        """
        return cls(dataset_spec)

    @property
    def is_no_weather_model(self) -> bool:
        """Whether it is no member of the blend, but takes over where the weather is missing."""
        return False

    def prepare(self) -> None:
        dataset_of(self.dataset_spec)

    def member(self, fitted: Fitted, weight: float, number: int = 1) -> BlendMember:
        """Describe a fit for the manifest.

        Args:
            fitted: What `fit` returned.
            weight: Its weight in the blend.
            number: Its place among the learners of its kind, from 1.

        Returns:
            Its record.
        """
        facts = {"name": f"{self.kind}_{number}", "kind": self.kind, "steps": max(fitted.steps, 1)}
        return BlendMember.model_validate(
            facts | {"weight": weight, "validation_rmse": fitted.rmse} | self._facts(number)
        )

    def _facts(self, number: int) -> dict[str, object]:
        return {}


class WeightsLearner(BlendLearner):
    """A learner whose fit is saved as NumPy arrays, in one file."""

    @classmethod
    @abstractmethod
    def corrector(cls, weights: Weights) -> Corrector:
        """Make what predicts.

        Args:
            weights: The arrays of a fit.

        Returns:
            What corrects the seasonal regression.
        """

    @classmethod
    def save(cls, record: BlendMember, fitted: Fitted) -> dict[str, bytes]:
        return {cls.file_of(record): weights_to_bytes(fitted.weights or {})}

    @classmethod
    def load(cls, record: BlendMember, files: Files) -> Corrector:
        return cls.corrector(weights_from_bytes(files[cls.file_of(record)]))

    @classmethod
    def file_of(cls, record: BlendMember) -> str:
        return f"{record.name}.npz"


class ArrayLearner(WeightsLearner):
    """A learner whose fit is a few NumPy arrays. Give it a `kind`, `learn` and `predict`; it is saved for you."""

    @abstractmethod
    def learn(self, rows: Rows) -> Weights:
        """Fit `rows.target` from `rows.batch.features`.

        Args:
            rows: The training rows. The target is NaN in those that must not be used.

        Returns:
            The fitted arrays, by name.
        """

    @staticmethod
    @abstractmethod
    def predict(weights: Weights, batch: Batch) -> np.ndarray:
        """Predict the target: the seasonal regression's error, in units of its residual.

        Args:
            weights: What `learn` returned.
            batch: The inputs.

        Returns:
            An array of shape (origins, leads).
        """

    def fit(self) -> Fitted:
        dataset = dataset_of(self.dataset_spec)
        weights = self.learn(dataset.fit)
        return Fitted.on(
            dataset, 1, self.predict(weights, dataset.validation.batch) if dataset.validation else None, weights=weights
        )

    @classmethod
    def corrector(cls, weights: Weights) -> Corrector:
        return SimpleNamespace(correction=partial(cls.predict, weights))


def dataset_of(dataset_spec: DatasetSpec) -> Dataset:
    """Build a dataset once for all the learners that a process gets on it in a row."""
    if (dataset := _datasets.get(dataset_spec.key)) is None:
        _datasets.clear()
        release_memory()
        dataset = _datasets[dataset_spec.key] = dataset_spec.build()
    return dataset


def weights_to_bytes(weights: Weights) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **weights)
    return buffer.getvalue()


def weights_from_bytes(content: bytes) -> Weights:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)
