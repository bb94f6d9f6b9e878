"""A project's MLflow registry, as its site sees it."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from evoload.meter.meter import Meter
from evoload.models.model import Model, load
from evoload.project.git import current_commit
from evoload.project.layout import Project
from evoload.project.models.edits import loggable
from evoload.project.models.ownership import site_tags
from evoload.project.models.promoting import move_alias
from evoload.project.models.versions import Champion, open_registry
from evoload.registry.lookup import RECORD
from evoload.site.monitoring.error_record import ErrorRecord, record_of
from evoload.site.retraining import Challenge

if TYPE_CHECKING:
    from evoload.registry.registry import Registry


class ProjectRegistry:
    """See `SiteRegistry` for its methods. MLflow is started only for those that change something."""

    def __init__(self, project: Project, meter: Meter, champion: Champion | None = None) -> None:
        self._project, self._meter, self._champion = project, meter, champion

    @cached_property
    def mlflow(self) -> "Registry":
        return open_registry(self._project)

    def serving(self) -> tuple[Model, int | None]:
        assert self._champion is not None
        return self._champion.model, self._champion.version

    def errors(self, meter: Meter) -> ErrorRecord:
        """Those of a pipeline's model are its evaluation model's, on the readings that were held out from that."""
        assert self._champion is not None
        model, folder = self._champion.model, self._champion.folder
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

    def register(self, made: Challenge, marks: Mapping[str, str] | None = None) -> int:
        assert made.model is not None
        metrics = made.scores[made.model.name] | {"promotion": made.scores}
        return self.add(made.model, made.model, made.reason, metrics, {"method": made.method}, marks, made.record)

    def add(
        self,
        model: Model,
        evaluated: Model,
        reason: str,
        metrics: Mapping[str, Any],
        params: Mapping[str, Any],
        marks: Mapping[str, str] | None = None,
        record: ErrorRecord | None = None,
    ) -> int:
        """Add a version, marked as this project's. `evaluated` is the model that its scores are of."""
        project = self._project
        return self.mlflow.register(
            model,
            evaluated,
            params=loggable(project.settings) | dict(params),
            metrics=metrics,
            git_commit=current_commit(project.root),
            reason=reason,
            record=record.model_dump_json() if record else None,
            marks=site_tags(project, self._meter) | dict(marks or {}),
            site=self._meter.name,
        )
