"""A project's MLflow registry, as its site sees it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from evoload.core.errors import NoChampionError
from evoload.meter.meter import Meter
from evoload.models.model import Model, load
from evoload.project.alerts.events import ProjectLedger
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.models.edits import loggable
from evoload.project.models.ownership import site_tags
from evoload.project.models.promoting import move_alias
from evoload.project.models.versions import Champion, open_registry
from evoload.registry.lookup import RECORD
from evoload.registry.provenance import withdrawal_tags
from evoload.registry.registry import Registry
from evoload.site.lifecycle import Site
from evoload.site.monitoring.error_record import ErrorRecord, record_of
from evoload.site.promotion import Decision


class ProjectRegistry:
    """A `SiteRegistry`: see that for its methods. A forecast needs none of those that start MLflow."""

    def __init__(self, project: Project, meter: Meter, champion: Champion | None = None) -> None:
        self._project = project
        self._meter = meter
        self._champion = champion

    @cached_property
    def mlflow(self) -> Registry:
        return open_registry(self._project)

    def serving(self) -> tuple[Model, int | None]:
        if self._champion is None:
            raise NoChampionError
        return self._champion.model, self._champion.version

    def errors(self, meter: Meter) -> ErrorRecord:
        """Those of a pipeline's model are its evaluation model's, on the readings that were held out from that."""
        model = self.serving()[0]
        folder = self._champion.folder if self._champion else None
        if folder is not None and (folder / RECORD).is_file():
            return ErrorRecord.model_validate_json((folder / RECORD).read_bytes())
        evaluated = model if folder is None else load(folder / "holdout")
        return record_of(evaluated, meter, evaluated.manifest.fitted_until, model.manifest.fitted_until)

    def alias(self) -> int | None:
        return self.mlflow.champion()

    def promote(self, version: int, reason: str) -> None:
        move_alias(self._project, self.mlflow, version, reason)

    def set_challenger(self, version: int) -> None:
        self.mlflow.set_challenger(version)

    def register(
        self,
        decision: Decision,
        *,
        test: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        marks: Mapping[str, str] | None = None,
    ) -> int:
        """Add a version, marked as this project's. A pipeline's has scores on the `test` period too."""
        project, candidate = self._project, decision.candidate
        headline = (test or decision.scores).get(candidate.evaluated.name, {})
        made_by = {"method": candidate.method, "winner": candidate.evaluated.manifest.describe()}
        return self.mlflow.register(
            candidate.model,
            candidate.evaluated,
            params=loggable(project.settings) | made_by | dict(params or {}),
            metrics=headline | {"test": test or {}, "promotion": decision.scores},
            git_commit=current_commit(project.root),
            reason=decision.reason,
            record=None if candidate.is_refitted else candidate.record.model_dump_json(),
            marks=site_tags(project, self._meter) | withdrawal_tags(self._meter) | dict(marks or {}),
            site=self._meter.name,
        )


def site_of(project: Project, meter: Meter, champion: Champion | None) -> Site:
    """The project at this moment, with these readings and this champion."""
    is_void = champion is not None and champion.provenance.has_learned_from(meter.withdrawals)
    registry = ProjectRegistry(project, meter, champion)
    return Site(meter, project.settings, ProjectLedger(project), registry, champion_is_void=is_void)
