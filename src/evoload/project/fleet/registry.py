"""Each meter's registered model in MLflow, and the copy of its champion in the fleet's `models` folder."""

import hashlib
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from evoload.core.errors import IncompatibleModelError
from evoload.core.files import replacing
from evoload.models.model import Model, load
from evoload.project.fleet.request import Request
from evoload.project.fleet.store import CHECKED_REGISTRY, Store
from evoload.registry.lookup import (
    CHAMPION,
    RECORD,
    Target,
    check_reachable,
    find_champion,
    is_shared,
    registry_state,
    registry_uri,
)
from evoload.registry.provenance import LAST_WITHDRAWAL, Provenance
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking, all_pages
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.promotion import Decision

_MODEL_HASH = "fleet.model"
"""The tag by which a version is known again."""


class FleetRegistry:
    """What the meters' registered models share. MLflow is imported only once it is needed."""

    def __init__(self, out: Path, request: Request) -> None:
        self.out, settings = out, request.settings
        self.uri = registry_uri(out / ".evoload")
        needs_own_name = is_shared(out / ".evoload") and settings.name == "evoload"
        self.prefix = f"{settings.name}-{request.fleet_id}" if needs_own_name else settings.name
        self.params = settings.model_dump(mode="json", include={"forecast", "split"})

    @cached_property
    def tracking(self) -> Tracking:
        check_reachable(self.uri)
        return Tracking(self.out / ".evoload", self.prefix)

    def champion_versions(self) -> dict[str, int]:
        """The champion of each registered model, by its name. One search is far quicker than a question for each."""
        models = all_pages(self.tracking.client.search_registered_models, max_results=1000)
        return {each.name: int(each.aliases[CHAMPION]) for each in models if CHAMPION in each.aliases}

    def may_have_moved(self) -> bool:
        """Whether an alias may name another version than the fleet's store does. Only a file tells that it has not."""
        state = registry_state(self.uri)
        return state is None or state != Store(self.out).recall(CHECKED_REGISTRY)


class MeterRegistry:
    """One meter's versions. It is a `Registrar`: see that for `alias`, `promote` and `set_challenger`."""

    def __init__(self, fleet: FleetRegistry, safe_name: str) -> None:
        self.fleet, self._safe_name = fleet, safe_name
        self.name = f"{fleet.prefix}.{safe_name}"
        self.copy = fleet.out / "models" / safe_name

    @cached_property
    def mlflow(self) -> Registry:
        return Registry(self.fleet.tracking, self.name)

    def champion(self) -> Target | None:
        return find_champion(self.fleet.uri, self.name)

    def alias(self) -> int | None:
        """The champion's version, as it was when first asked for. Each decision has a new `MeterRegistry`."""
        return self._alias

    @cached_property
    def _alias(self) -> int | None:
        return self.mlflow.champion()

    def promote(self, version: int, reason: str) -> None:
        if (current := self.alias()) is None:
            self.mlflow.set_champion(version)
        elif current != version:
            self.mlflow.promote(version, reason)

    def set_challenger(self, version: int) -> None:
        self.mlflow.set_challenger(version)

    def register(self, decision: Decision, period: str, tags: Mapping[str, str]) -> int:
        """Add a version, with its scores on the `period`. One that a killed run has added is not added again."""
        candidate = decision.candidate
        model_hash = hashlib.sha256(candidate.model.manifest.model_dump_json().encode()).hexdigest()
        if self.alias() and (found := self.mlflow.marked(_MODEL_HASH, model_hash)):
            return found
        return self.mlflow.register(
            candidate.model,
            None,
            params=self.fleet.params | {"method": candidate.method},
            metrics={period: decision.scores},
            git_commit="",
            reason=decision.reason,
            record=candidate.record.model_dump_json(),
            marks={_MODEL_HASH: model_hash, **tags},
            run_name=self._safe_name,
        )

    def load_copy(self) -> Model | None:
        """Open the champion's copy. None if it is missing or damaged."""
        with suppress(IncompatibleModelError, OSError):
            return load(self.copy)
        return None

    def save_copy(self, model: Model) -> None:
        with replacing(self.copy) as draft:  # whatever state the folder is in
            model.save(draft)

    def fetch(self, version: int) -> tuple[Model, ErrorRecord, dict[str, str]]:
        """Download a version. Returns its model, its errors and its `withdrawal_tags`."""
        with tempfile.TemporaryDirectory() as scratch:
            model = self.mlflow.fetch(version, folder := Path(scratch, "version"))
            tags = {key: value for key, value in Provenance.read(folder).tags.items() if key == LAST_WITHDRAWAL}
            return model, ErrorRecord.model_validate_json((folder / RECORD).read_bytes()), tags
