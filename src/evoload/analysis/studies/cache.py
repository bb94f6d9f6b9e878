"""Finished fits, a file each, so that a study that was killed goes on where it stopped."""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from evoload import __version__
from evoload.core.files import replacing

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Record:
    """What a fit found, and its forecasts. The model itself is not kept."""

    facts: dict[str, Any]
    forecast: np.ndarray


def key_of(name: str, *parts: object) -> str:
    """A file name that changes with any of `parts`, and with evoload's version."""
    digest = hashlib.sha256(f"{FORMAT_VERSION} {__version__}".encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else f"|{part}|".encode())
    return f"{name}-{digest.hexdigest()[:32]}"


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.reused = 0
        """Fits that an earlier run had finished."""
        self._seen: set[str] = set()

    def get(self, key: str) -> Record | None:
        """None where the file is missing or damaged."""
        try:
            with (self.folder / f"{key}.npz").open("rb") as raw, np.load(raw, allow_pickle=False) as file:
                record = Record(json.loads(file["facts"].item()), file["forecast"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        self.reused += key not in self._seen
        self._seen.add(key)
        return record

    def put(self, key: str, record: Record) -> None:
        self._seen.add(key)
        with replacing(self.folder / f"{key}.npz") as draft, draft.open("wb") as file:
            np.savez(file, facts=json.dumps(record.facts, default=float), forecast=record.forecast)
