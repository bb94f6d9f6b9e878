"""Each meter's registered model, and the copy of its champion in the fleet's `models` folder."""

import hashlib
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from evoload.core.errors import IncompatibleModelError
from evoload.core.files import replacing
from evoload.models.model import Model, load
from evoload.project.fleet.request import Request
from evoload.registry.lookup import RECORD, NeedsMlflowError, Target, embedded_uri, find_champion, registry_uri
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking
from evoload.site.monitoring.error_record import ErrorRecord

_MARK = "fleet.model"


class MeterAliases:
    """The aliases of one meter's model, for `settle`. `model` is the version that is being settled."""

    def __init__(self, champions: "Champions", safe: str, model: Model) -> None:
        self._champions, self._safe, self._model = champions, safe, model

    def alias(self) -> int | None:
        return target.version if (target := self._champions.target(self._safe)) else None

    def promote(self, version: int, reason: str) -> None:
        self._champions.promote(self._safe, version, self._model, reason)

    def set_challenger(self, version: int) -> None:
        self._champions.set_challenger(self._safe, version)


class Champions:
    """Meters go by their safe names here. MLflow is imported only when there is something to register or fetch."""

    def __init__(self, out: Path, request: Request) -> None:
        self._models, self._home, settings = out / "models", out / ".evoload", request.settings
        self._uri = registry_uri(self._home)
        shared = self._uri != embedded_uri(self._home) and settings.name == "evoload"
        self.prefix = f"{settings.name}-{request.fleet_id}" if shared else settings.name
        self._params = settings.model_dump(mode="json", include={"forecast", "split"})
        with suppress(NeedsMlflowError):  # a registry that is down is a short error, before any work
            find_champion(self._uri, self.prefix)

    @cached_property
    def tracking(self) -> Tracking:
        return Tracking(self._home, self.prefix)

    def target(self, safe: str) -> Target | None:
        """The version that the alias names."""
        try:
            return find_champion(self._uri, f"{self.prefix}.{safe}")
        except NeedsMlflowError:
            registry = self._registry(safe)
            return registry.target(version) if (version := registry.champion()) else None

    def register(
        self, safe: str, model: Model, record: ErrorRecord, method: str, metrics: Mapping[str, Any], reason: str
    ) -> int:
        """The version that holds this model. One that a killed run has promoted is not registered again."""
        registry, mark = self._registry(safe), hashlib.sha256(model.manifest.model_dump_json().encode()).hexdigest()
        if self.target(safe) and (found := registry.marked(_MARK, mark)):
            return found[0]
        return registry.register(
            model,
            None,
            params=self._params | {"method": method},
            metrics=metrics,
            git_commit="",
            reason=reason,
            record=record.model_dump_json(),
            marks={_MARK: mark},
            run_name=safe,
        )

    def promote(self, safe: str, version: int, model: Model, reason: str) -> Target:
        if (current := self.target(safe)) is None:
            self._registry(safe).set_champion(version)
        elif current.version != version:
            self._registry(safe).promote(version, reason)
        self._save(safe, model)
        return self.target(safe) or self._registry(safe).target(version)

    def set_challenger(self, safe: str, version: int) -> None:
        self._registry(safe).set_challenger(version)

    def has_copy(self, safe: str) -> bool:
        return (self._models / safe).is_dir()

    def copy(self, safe: str) -> Model | None:
        """None if it is missing or damaged."""
        with suppress(IncompatibleModelError, OSError):
            return load(self._models / safe)
        return None

    def fetch(self, safe: str, version: int) -> tuple[Model, ErrorRecord]:
        """Make the copy again, from the registry."""
        with tempfile.TemporaryDirectory() as scratch:
            self._registry(safe).download(version, folder := Path(scratch, "version"))
            model, record = load(folder / "model"), ErrorRecord.model_validate_json((folder / RECORD).read_bytes())
        self._save(safe, model)
        return model, record

    def _save(self, safe: str, model: Model) -> None:
        with replacing(self._models / safe) as draft:  # whatever state the folder is in
            model.save(draft)

    def _registry(self, safe: str) -> Registry:
        return Registry(self.tracking, f"{self.prefix}.{safe}")
