"""A user's own learner as a member of the blend. Only a model that has one imports scikit-learn to forecast."""

import io
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np
import pandas as pd

from evoload.core.errors import IncompatibleModelError
from evoload.features.windows import Batch
from evoload.models.architecture import weights_from_bytes, weights_to_bytes

_SAMPLE_FILE = "evoload_sample.npz"
"""An entry in a fitted learner's skops archive: a few of its rows, with what it predicted for them."""
_SAMPLE_ROWS = 32


class Learner(ABC):
    """The base class of a model of your own. Pass an instance to `fit(learners=...)`, and it joins the blend.

    It learns what evoload's seasonal regression gets wrong, from a table with a row for each forecast interval. Keep
    what it learns in attributes. They are saved without pickle, so they may be numbers, text, lists, dicts, NumPy
    arrays and scikit-learn estimators. `evoload.testing.check_learner` tests all this.

    Attributes:
        seed: The seed of the fit, which is set before `fit` is called. Draw all randomness from it.

    Examples:
        >>> import evoload, evoload.testing, numpy as np
        >>> class Linear(evoload.Learner):
        ...     def fit(self, inputs, target):
        ...         self.slopes = np.linalg.lstsq(inputs, target, rcond=1e-3)[0]
        ...     def predict(self, inputs):
        ...         return inputs.to_numpy() @ self.slopes
    """

    seed: int = 0

    @abstractmethod
    def fit(self, inputs: pd.DataFrame, target: np.ndarray) -> None:
        """Learn. It is called once, on a copy of the instance that you gave.

        Args:
            inputs: Standardised columns such as `lead`, `yesterday` and `holiday`, and weather. None is missing.
            target: The reading less the seasonal regression's forecast, scaled to a standard deviation of 1.
        """

    @abstractmethod
    def predict(self, inputs: pd.DataFrame) -> np.ndarray:
        """Predict the target.

        Args:
            inputs: Any number of rows, with the columns of `fit`.

        Returns:
            A number for each row. It must not depend on the other rows.
        """


@dataclass(frozen=True)
class OwnMember:
    """A `Learner`, which gets a DataFrame, or a scikit-learn regressor, which gets an array."""

    learner: Any

    def fit(self, rows: np.ndarray, target: np.ndarray, names: tuple[str, ...], seed: int) -> None:
        """NumPy's global generator is seeded meanwhile, for a learner that draws from it."""
        before = np.random.get_state()
        np.random.seed(seed)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.learner.fit(self._inputs(rows, names), target.astype(np.float64))
        finally:
            np.random.set_state(before)

    def with_sample(self, saved: bytes, rows: np.ndarray, names: Sequence[str]) -> bytes:
        """Add a few training rows, and the learner's predictions for them, to its saved skops archive."""
        some, content = rows[np.linspace(0, len(rows) - 1, _SAMPLE_ROWS).astype(int)], io.BytesIO(saved)
        sample = weights_to_bytes({"rows": some, "names": np.array(names), "predicted": self._predict(some, names)})
        with ZipFile(content, "a") as archive:
            archive.writestr(ZipInfo(_SAMPLE_FILE), sample)
        return content.getvalue()

    def check_unchanged(self, saved: bytes) -> None:
        """Raise if the learner no longer predicts what it did for the rows that were saved with it.

        A saved learner holds no code, so an edit of its class would otherwise change a tested model's forecasts.
        """
        with ZipFile(io.BytesIO(saved)) as archive:
            if _SAMPLE_FILE not in archive.namelist():
                return
            sample = weights_from_bytes(archive.read(_SAMPLE_FILE))
        try:
            is_same = np.allclose(
                self._predict(sample["rows"], sample["names"].tolist()), sample["predicted"], atol=1e-3
            )
        except Exception:  # the user's edited code may raise anything
            is_same = False
        if not is_same:
            raise IncompatibleModelError(
                f"The learner {type(self.learner).__name__} no longer predicts what it did when it was fitted. Undo "
                "the edit of its code, or fit the model again, as with `evoload run --force`."
            )

    def correction(self, batch: Batch) -> np.ndarray:
        names = batch.regression.names
        return self._predict(batch.features.reshape(-1, len(names)), names).reshape(batch.baseline.shape)

    def _predict(self, rows: np.ndarray, names: Sequence[str]) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            found = self.learner.predict(self._inputs(rows, names))
        if np.size(found) != len(rows) or not np.isfinite(np.asarray(found, np.float64)).all():
            raise FloatingPointError(f"{type(self.learner).__name__}.predict must give one finite number for each row")
        return np.asarray(found, np.float64).ravel()

    def _inputs(self, rows: np.ndarray, names: Sequence[str]) -> np.ndarray | pd.DataFrame:
        copy = rows.astype(np.float64)  # the other members read the same rows, and a learner may write to its own
        return pd.DataFrame(copy, columns=list(names)) if isinstance(self.learner, Learner) else copy
