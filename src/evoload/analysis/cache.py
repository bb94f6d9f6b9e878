"""The results of fits, kept as a file each, so that a study that was killed goes on where it stopped."""

import hashlib
import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evoload import __version__
from evoload.core.files import replacing

_FORMAT_VERSION = 2
"""It is part of every key, so files of another format are never read."""


@dataclass(frozen=True)
class CachedFit:
    """What is kept of a fit: its forecasts and a few facts, but not the model. Loads and errors are in kW."""

    forecast: np.ndarray
    description: str = ""
    notes: Sequence[str] = ()
    validation_rmse: float = np.nan
    fit_rmse: float = np.nan
    rows_used: int | None = None
    columns: Sequence[str] = ()
    importances: dict[str, float] | None = None
    fit_seconds: float = 0.0
    forecast_seconds: float = 0.0


def key_of(name: str, *parts: object) -> str:
    """A file name that changes with any of `parts`, and with evoload's version."""
    digest = hashlib.sha256(f"{_FORMAT_VERSION} {__version__}".encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else f"|{part}|".encode())
    return f"{name}-{digest.hexdigest()[:32]}"


class FolderCache:
    """Used like a dict. `reused` counts the fits that an earlier run had finished."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reused = 0
        self._seen: set[str] = set()

    def get(self, key: str) -> CachedFit | None:
        """None where the file is missing or damaged."""
        try:
            with (self.folder / f"{key}.npz").open("rb") as raw, np.load(raw, allow_pickle=False) as file:
                fitted = CachedFit(file["forecast"], **json.loads(file["facts"].item()))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        if key not in self._seen:
            self.reused += 1
        self._seen.add(key)
        return fitted

    def __setitem__(self, key: str, fitted: CachedFit) -> None:
        self._seen.add(key)
        facts = {name: value for name, value in vars(fitted).items() if name != "forecast"}
        with replacing(self.folder / f"{key}.npz") as draft, draft.open("wb") as file:
            np.savez(file, facts=json.dumps(facts, default=float), forecast=fitted.forecast)
