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

from evoload.config.settings import Settings
from evoload.features.dataset import Dataset, DatasetSpec, Rows
from evoload.features.seasonal import SeasonalRegression
from evoload.features.windows import Batch
from evoload.models.architecture import Architecture, Weights
from evoload.workers import release_memory

Files = Mapping[str, bytes]
"""The files of a saved model, by name."""
FitT = TypeVar("FitT")
RecordT = TypeVar("RecordT")
LoadedT = TypeVar("LoadedT")

_datasets: dict[tuple[object, ...], Dataset] = {}


class Learner(ABC, Generic[RecordT, FitT, LoadedT]):
    """One model that is about to be fitted, with its data. It is a job: plain values that can travel to a worker.

    A manifest keeps a record of it, and the model's folder its files. What `load` returns predicts without the library
    that did the fitting.
    """

    def prepare(self) -> None:
        """Do what a worker should not be timed for, such as importing TensorFlow."""

    def run(self) -> FitT:
        return self.fit()

    @abstractmethod
    def fit(self) -> FitT:
        """Fit, in whatever process this is called."""

    @classmethod
    @abstractmethod
    def save(cls, record: RecordT, fitted: FitT) -> dict[str, bytes]:
        """The files that hold what was fitted."""

    @classmethod
    @abstractmethod
    def load(cls, record: RecordT, files: Files) -> LoadedT:
        """What predicts, from those files."""

    @classmethod
    @abstractmethod
    def file_of(cls, record: RecordT) -> str | None:
        """The file without which it cannot be loaded."""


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
        return {"boosting": trees, "seasonal": "seasonal baseline alone"}.get(self.kind, self.kind)


@dataclass(frozen=True)
class Fitted:
    """A fitted member of the blend. Where its dataset has no validation rows, `rmse` and `validation` are None."""

    scaler: SeasonalRegression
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
        scaler, rows, rmse = dataset.fit.batch.scaler, dataset.validation, None
        if rows is not None and validation is not None:
            error = (validation - rows.target)[np.isfinite(rows.target)].astype(np.float64)
            rmse = float(np.sqrt(np.mean(error**2)) * rows.batch.scaler.residual_scale)
        return cls(scaler, steps, rmse, validation, onnx, weights)


class Corrector(Protocol):
    def correction(self, batch: Batch) -> np.ndarray:
        """What to add to the seasonal regression at each origin and lead, in units of its residual."""


@dataclass(frozen=True)
class BlendLearner(Learner[BlendMember, Fitted, Corrector]):
    """A learner that corrects the seasonal regression. Validation gives it a weight in the blend."""

    recipe: DatasetSpec
    kind: ClassVar[str]
    share: ClassVar[float] = 0.2
    """How much of the blend its kind is expected to earn, before validation. The trees have 0.4, the networks 0.6."""

    @classmethod
    def propose(cls, recipe: DatasetSpec, networks: Sequence[Architecture], settings: Settings) -> list["BlendLearner"]:
        """The learners of this kind that a new fit tries. `networks` are the search's best."""
        return [cls(recipe)]

    @classmethod
    def again(cls, member: BlendMember, recipe: DatasetSpec, files: Files | None = None) -> "BlendLearner":
        """The learner that fits a member on other rows. Given the member's `files`, it may go on from them."""
        return cls(recipe)

    @property
    def stands_in(self) -> bool:
        """Whether it is no member of the blend, but takes over where the weather is missing."""
        return False

    def prepare(self) -> None:
        dataset_of(self.recipe)

    def member(self, fitted: Fitted, weight: float, number: int = 1) -> BlendMember:
        """Its record for the manifest. `number` counts the learners of its kind."""
        facts = {"name": f"{self.kind}_{number}", "kind": self.kind, "steps": max(fitted.steps, 1)}
        return BlendMember.model_validate(
            facts | {"weight": weight, "validation_rmse": fitted.rmse} | self._facts(number)
        )

    def _facts(self, number: int) -> dict[str, object]:
        return {}


class ArrayLearner(BlendLearner):
    """A learner whose fit is a few NumPy arrays. Give it a `kind`, `learn` and `predict`; it is saved for you."""

    @abstractmethod
    def learn(self, rows: Rows) -> Weights:
        """Fit `rows.target` from `rows.batch.features`. The target is NaN in rows that must not be used."""

    @staticmethod
    @abstractmethod
    def predict(weights: Weights, batch: Batch) -> np.ndarray:
        """The target for each origin and lead of the batch."""

    def fit(self) -> Fitted:
        dataset = dataset_of(self.recipe)
        weights = self.learn(dataset.fit)
        return Fitted.on(
            dataset, 1, self.predict(weights, dataset.validation.batch) if dataset.validation else None, weights=weights
        )

    @classmethod
    def save(cls, record: BlendMember, fitted: Fitted) -> dict[str, bytes]:
        return {cls.file_of(record): weights_to_bytes(fitted.weights or {})}

    @classmethod
    def load(cls, record: BlendMember, files: Files) -> Corrector:
        return SimpleNamespace(correction=partial(cls.predict, weights_from_bytes(files[cls.file_of(record)])))

    @classmethod
    def file_of(cls, record: BlendMember) -> str:
        return f"{record.name}.npz"


def dataset_of(recipe: DatasetSpec) -> Dataset:
    """Build a dataset once for all the learners that a process gets on it in a row."""
    if (dataset := _datasets.get(recipe.key)) is None:
        _datasets.clear()
        release_memory()
        dataset = _datasets[recipe.key] = recipe.build()
    return dataset


def weights_to_bytes(weights: Weights) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **weights)
    return buffer.getvalue()


def weights_from_bytes(content: bytes) -> Weights:
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)
