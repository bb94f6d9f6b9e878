"""How MLflow loads a saved model: readings in, the forecast table out."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from evoload.core.config.learners import ALLOWED_MODULES
from evoload.core.errors import UnreadableFileError
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter
from evoload.models.model import Model, load

LEARNER_MODULES = "learner_modules.json"
"""Beside a version's code: the modules that the user's own learners need, and whether each is carried there."""
_MOST_INTERVALS = 10_000_000
"""A request that spans more would exhaust the memory."""


class _Wrapper:
    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Takes `timestamp` (ISO 8601 with an offset), `load_kw`, and the model's other inputs.

        Rows after the last reading carry the inputs known ahead.
        """
        table = self._model.forecast(self._meter(model_input))
        return table.assign(timestamp=[stamp.isoformat() for stamp in table["timestamp"]])

    def _meter(self, rows: pd.DataFrame) -> Meter:
        task = self._model.manifest.task
        stamps = pd.DatetimeIndex(pd.to_datetime(rows["timestamp"], utc=True, format="ISO8601")).as_unit("ns")
        read = stamps[rows["load_kw"].notna().to_numpy()]
        intervals = round((stamps.max() - stamps.min()) / task.step) + 1 if len(read) else 0
        if not 0 < intervals <= _MOST_INTERVALS:
            raise UnreadableFileError("The rows hold no readings, or span too long a time. Send recent readings.")
        grid = make_grid(stamps.min(), intervals, task.step, task.timezone)
        if stamps.has_duplicates or not stamps.isin(grid).all():
            raise UnreadableFileError(f"Send at most one row for each interval of {task.step_seconds} seconds.")
        table = rows.set_axis(stamps).reindex(index=grid, columns=["load_kw", *task.known_ahead, *task.sensors])
        table = table.astype(float)
        past = table.loc[: read.max()]
        inputs = {"known_ahead": table[list(task.known_ahead)], "sensors": past[list(task.sensors)]}
        return Meter(past["load_kw"], task.step, task.timezone, **inputs)


def _load_pyfunc(path: str) -> _Wrapper:
    """Whoever loads a model through MLflow runs its code by choice, so its learners' modules may be imported."""
    code = Path(path).resolve().parents[1] / "code"
    if (code / LEARNER_MODULES).is_file():
        for module, is_carried in json.loads((code / LEARNER_MODULES).read_bytes()).items():
            ALLOWED_MODULES[module] = str(code) if is_carried else None
    return _Wrapper(load(path))
