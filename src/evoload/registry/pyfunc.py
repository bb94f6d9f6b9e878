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
        """Takes `timestamp`, `load_kw`, and the model's other inputs, under their names or their files' headings.

        Rows after the last reading carry the inputs known ahead. `params` are `day`, `start` and `quantiles`.
        """
        asked = params or {}
        made = self._model.predict(
            self._meter(model_input), start=asked.get("start") or None, day=asked.get("day") or None
        )
        table = made.table(asked.get("quantiles"))
        return table.assign(timestamp=[stamp.isoformat() for stamp in table["timestamp"]])

    def _meter(self, rows: pd.DataFrame) -> Meter:
        task = self._model.manifest.task
        for heading in self._model.manifest.headings:
            if heading.text in rows and heading.name not in rows:
                rows = rows.assign(**{heading.name: rows[heading.text].astype(float) * heading.factor + heading.offset})
        stamps = _in_utc(rows["timestamp"], task.timezone)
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


def _in_utc(times: pd.Series, timezone: str) -> pd.DatetimeIndex:
    """Read ISO 8601 text or datetimes. Without an offset, they are on the site's clock."""
    try:
        is_aware = bool(len(times)) and pd.Timestamp(times.iloc[0]).tz is not None
        stamps = pd.DatetimeIndex(pd.to_datetime(times, utc=is_aware, format="ISO8601")).as_unit("ns")
        return stamps if is_aware else stamps.tz_localize(timezone, ambiguous="infer").tz_convert("UTC")
    except ValueError as error:
        raise UnreadableFileError(f"timestamp: {str(error)[:200]}. Send ISO 8601 times with an offset.") from error


def _load_pyfunc(path: str) -> _Wrapper:
    """Whoever loads a model through MLflow runs its code by choice, so its learners' modules may be imported."""
    code = Path(path).resolve().parents[1] / "code"
    if (code / LEARNER_MODULES).is_file():
        for module, is_carried in json.loads((code / LEARNER_MODULES).read_bytes()).items():
            ALLOWED_MODULES[module] = str(code) if is_carried else None
    return _Wrapper(load(path))
