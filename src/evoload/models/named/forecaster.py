"""A fitted named model. It needs neither TensorFlow, scikit-learn nor statsmodels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import BaseModel

from evoload.core.config.models import ModelSpec
from evoload.core.wording import counted
from evoload.features.windows import Windows
from evoload.models.named.arima import Arima
from evoload.models.named.regressors import Kind, Regressor, runner
from evoload.models.named.table import InputTable


class NamedRecord(BaseModel, frozen=True):
    """What a manifest says of a named model."""

    spec: ModelSpec
    """With its defaults filled in, so that a retrain fits the same model."""
    kind: Kind
    table: InputTable | None
    notes: tuple[str, ...] = ()
    """Those of the manifest's notes that a refit replaces."""

    @property
    def file(self) -> str:
        return f"{self.spec.name}.{'onnx' if self.kind == 'graph' else 'npz'}"

    def describe(self) -> str:
        layers = f" ({', '.join(self.spec.layers)})" if self.spec.layers else ""
        if self.table is None:
            return self.spec.name
        others = len(self.table.sensors + self.table.derived + self.table.weather)
        text = f"{self.spec.name}{layers} on {counted(len(self.table.lags), 'lag')}"
        return f"{text} and {counted(others, 'other input')}" if others else text


@dataclass(frozen=True, eq=False)
class NamedForecaster:
    name: str
    regressor: Regressor
    table: InputTable | None
    """None for ARIMA, which filters the whole history."""
    floor: float | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def predict(self, windows: Windows) -> np.ndarray:
        return np.clip(self._predict(windows), self.floor, None)

    @cached_property
    def _predict(self) -> Callable[[Windows], np.ndarray]:
        if (table := self.table) is None:
            return Arima(self.regressor.arrays).predict
        run = runner(self.regressor)

        def predict(windows: Windows) -> np.ndarray:
            scaled = np.concatenate([run(table.build(piece)) for piece in table.pieces(windows)])
            return table.to_kw(scaled).reshape(windows.leads.shape)

        return predict
