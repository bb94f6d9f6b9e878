"""MLflow: where it lives, and what a search logs to it."""

import math
import shlex
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evoload.core.errors import ProjectError
from evoload.core.files import write_text
from evoload.core.quiet import quiet_environment
from evoload.registry.lookup import DATABASES, embedded_uri, registry_uri, sqlite_file, tracking_uri

if TYPE_CHECKING:
    from evoload.training.search.trials import Trial

# The columns in which MLflow's database keeps absolute paths.
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_OTHER_SCHEMA = ("out-of-date database schema", "Can't locate revision")


class Tracking:
    """An MLflow experiment: on SQLite under `home`, or wherever `MLFLOW_TRACKING_URI` points."""

    def __init__(self, home: Path, name: str) -> None:
        quiet_environment()
        import mlflow

        self.name, self.mlflow = name, mlflow
        self.uri = tracking_uri(home)
        artifacts, embedded = _artifact_root(home, self.uri), self.uri == embedded_uri(home)
        self._uri_in_shell = shlex.quote(self.uri) if embedded else '"$MLFLOW_TRACKING_URI"'  # it may hold a password
        if embedded and artifacts:
            home.mkdir(parents=True, exist_ok=True)
            _follow_move(home, artifacts)
        try:
            self.client = mlflow.MlflowClient(self.uri, registry_uri(home))
            experiment = self.client.get_experiment_by_name(name)
        except Exception as error:
            if not any(sign in str(error) for sign in _OTHER_SCHEMA):
                raise
            raise ProjectError(
                f"MLflow's database was made by another version of MLflow than this one, {mlflow.__version__}. If by a "
                f"newer one, upgrade MLflow. Otherwise back it up, and run: mlflow db upgrade {self._uri_in_shell}"
            ) from error
        self._deleted = experiment is not None and experiment.lifecycle_stage == "deleted"
        self._experiment = experiment.experiment_id if experiment else self.client.create_experiment(name, artifacts)

    @contextmanager
    def run(self, name: str, params: Mapping[str, Any], tags: Mapping[str, str] | None = None) -> Iterator[str]:
        """Open a run, and yield its id."""
        if self._deleted:  # MLflow keeps the name taken. Its models are still there, so only a new run is refused.
            raise ProjectError(
                f"The MLflow experiment {self.name!r} was deleted. Change `name` in params.yaml, or restore it with: "
                f"MLFLOW_TRACKING_URI={self._uri_in_shell} mlflow experiments restore -x {self._experiment}"
            )
        run = self.client.create_run(self._experiment, run_name=name, tags=dict(tags or {})).info.run_id
        status = "FAILED"
        try:
            values = [self.mlflow.entities.Param(key, value) for key, value in as_params(params).items()]
            self.client.log_batch(run, params=values)
            yield run
            status = "FINISHED"
        finally:
            self.client.set_terminated(run, status)

    def log_metrics(self, run: str, metrics: Mapping[str, Any]) -> None:
        now = int(time.time() * 1000)
        values = [(key, value) for key, value in flatten(metrics).items() if value is not None and math.isfinite(value)]
        self.client.log_batch(run, metrics=[self.mlflow.entities.Metric(key, value, now, 0) for key, value in values])

    def trial_logger(self, parent: str, strategy: str) -> "Callable[[Trial], None]":
        """Logs each candidate as a child of the search's run."""

        def log(trial: "Trial") -> None:
            params = trial.architecture.model_dump() | {"generation": trial.generation, "steps": trial.steps}
            tags = {"mlflow.parentRunId": parent, "strategy": strategy}
            tags |= {"failure": trial.failure} if trial.failure else {}
            with self.run(trial.architecture.describe(), params, tags) as run:
                self.log_metrics(run, {"validation_rmse": trial.rmse, "fitness": trial.fitness, "cost": trial.cost})

        return log


def all_pages(search: Callable[..., Any], **query: Any) -> Iterator[Any]:
    """All that one of the client's searches finds. MLflow gives it a page at a time."""
    yield from (page := search(**query))
    while page.token:
        yield from (page := search(**query, page_token=page.token))


def as_params(values: Mapping[str, Any]) -> dict[str, str]:
    """Nested values as a run's parameters."""
    return {key: str(value)[:500] for key, value in flatten(values).items()}


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Nested keys joined with dots."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        flat |= {f"{key}.{k}": v for k, v in flatten(value).items()} if isinstance(value, Mapping) else {key: value}
    return flat


def _artifact_root(home: Path, uri: str) -> str | None:
    """A server has its own. For a bare database MLflow would take ./mlruns, in whatever folder it was started."""
    if not uri.startswith(DATABASES):
        return None
    file = sqlite_file(uri)
    return ((file.parent if file else home) / "artifacts").resolve().as_uri()


def _follow_move(home: Path, artifacts: str) -> None:
    """Point the database at this folder's artifacts, after the project has been moved or copied."""
    marker = home / "artifacts.uri"
    before = marker.read_text(encoding="utf-8") if marker.exists() else None
    if before == artifacts:
        return
    if before and (home / "mlflow.db").exists():
        with closing(sqlite3.connect(home / "mlflow.db")) as database, database:
            for table, column in _PATH_COLUMNS:
                database.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", (before, artifacts))
    write_text(marker, artifacts)
