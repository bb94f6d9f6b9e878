"""Scores on disk. A search is deterministic, so replaying it against its journal resumes it."""

import json
from collections.abc import Sequence
from pathlib import Path


class Journal:
    """Each trial's RMSE and squared error by period, under its key: one JSON line each, appended as trials end."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._scores: dict[str, float] = {}
        self.periods: dict[str, list[float]] = {}
        if path is not None and path.exists():
            for line in path.read_text(errors="replace").splitlines():
                try:
                    entry = json.loads(line)
                    self.periods[entry["key"]] = list(map(float, entry.get("periods", ())))
                    self._scores[entry["key"]] = float(entry["rmse"])
                except (ValueError, KeyError, TypeError):
                    continue  # the line that was being written when the search was killed

    def get(self, key: str) -> float | None:
        return self._scores.get(key)

    def record(self, key: str, rmse: float, periods: Sequence[float] = ()) -> None:
        self._scores[key], self.periods[key] = rmse, list(periods)
        if self._path is not None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write("\n" + json.dumps({"key": key, "rmse": rmse, "periods": list(periods)}))
