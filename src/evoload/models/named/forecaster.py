"""A fitted named model. It needs neither TensorFlow, scikit-learn nor statsmodels."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from evoload.core.config.models import ModelSpec
from evoload.core.wording import counted
from evoload.features.windows import Windows
from evoload.models.architecture import weights_from_bytes
from evoload.models.learners.base import Files
from evoload.models.named.arima import predict_arima
from evoload.models.named.regressors import Kind, Regressor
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

    def load(self, files: Files, floor: float | None) -> "NamedForecaster":
        if self.kind == "graph":
            regressor = Regressor("graph", graph=files[self.file])
        else:
            regressor = Regressor(self.kind, weights_from_bytes(files[self.file]))
        return NamedForecaster(self.spec.name, regressor, self.table, floor)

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

    def predict(self, windows: Windows) -> np.ndarray:
        if (table := self.table) is None:
            return np.clip(predict_arima(self.regressor, windows), self.floor, None)
        scaled = np.concatenate([self.regressor.predict(table.build(piece)) for piece in table.pieces(windows)])
        return np.clip(table.to_kw(scaled).reshape(windows.leads.shape), self.floor, None)
