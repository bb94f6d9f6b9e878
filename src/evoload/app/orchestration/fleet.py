"""A run of a fleet: the steps of its flow, and what is started for them."""

import gc
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from evoload.app.orchestration.prefect_server import LOOPBACK, answers, connecting
from evoload.core.errors import EvoloadError, ProjectError, TrainingError
from evoload.core.progress import ConsoleProgress
from evoload.core.workers import Job, release_memory
from evoload.core.workers.cluster import connect, on_cluster
from evoload.core.workers.dispatch import Submitter, dispatch
from evoload.migrations.fleet import next_request
from evoload.project.fleet.coordinator import Coordinator
from evoload.project.fleet.meter_task import FilesToLearnFrom
from evoload.project.fleet.pull import FleetPull
from evoload.project.fleet.questions import check_answered
from evoload.project.fleet.request import Request, last_request
from evoload.project.fleet.sources import find_sources
from evoload.project.layout import Project
from evoload.project.locks import training_lock
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models

if TYPE_CHECKING:
    from distributed import Client

_LEARNED_WITH, _LEARNING_NOTE = "global models", "learned"
"""Keys in the fleet's store: the `Request.key` that the global models were fitted with, and a sentence about them."""
_COLLECT_EVERY = 16
"""Meters between garbage collections. A few objects hold megabytes, so Python would not collect them in time."""
_open: ContextVar["FleetRun | None"] = ContextVar("fleet", default=None)


class FleetRun:
    """Call `learn`, `visit_meters` and `write`, in that order."""

    def __init__(self, out: Path, request: Request, retrain: bool, resources: ExitStack) -> None:
        self._out = out
        self._request = request
        self._resources = resources
        self._progress = ConsoleProgress()
        scratch = out / ".evoload" / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        resources.callback(shutil.rmtree, scratch, ignore_errors=True)
        pull = FleetPull(out, request, self._progress) if request.settings.sources.are_set else None
        self._pulled = pull.run() if pull else None
        pulled = pull.files if pull and request.settings.sources.readings else None
        weather = (pull and pull.weather) or request.weather
        sources = find_sources(
            request.path, request.settings.data, request.sites, scratch, self._progress, weather, out, pulled
        )
        self.coordinator = Coordinator(out, request, sources, retrain)
        self.pending = self.coordinator.has_work()

    @cached_property
    def client(self) -> "Client":
        return self._resources.enter_context(connect(self._request.scheduler, self._request.settings.workers))

    @property
    def address(self) -> str:
        """The scheduler's, as this machine reaches it."""
        return str(self._request.scheduler or self.client.scheduler_info()["address"])

    def workers_reach(self, api: str) -> bool:
        """Whether the workers can report to this Prefect server. Other machines cannot reach one on loopback."""
        if self._request.scheduler is None:
            return True
        if urlsplit(api).hostname in (LOOPBACK, "localhost", "::1", None):
            return False
        found = self.client.run(answers, f"{api.rstrip('/')}/health", on_error="return")
        return all(each is True for each in found.values())

    def warm_up(self) -> None:
        """Have local workers import their libraries while Prefect's server starts."""
        from distributed import fire_and_forget

        client = self.client
        if self._request.scheduler is None:
            for worker in client.nthreads():
                fire_and_forget(client.submit(_import, workers=[worker], allow_other_workers=True, pure=False))
        if self.coordinator.needs_a_fit():
            _ = self.coordinator.registry.tracking  # imports MLflow, and creates its database

    def learn(self) -> None:
        """Learn from a few meters what the others start from, unless that has been done with these settings."""
        store, sources = self.coordinator.store, self.coordinator.sources
        folder = self._out / ".evoload" / "global_models"
        if store.recall(_LEARNED_WITH) == self._request.key:
            with suppress(EvoloadError):
                self._global_models = GlobalModels.load(folder)
                if not (self._global_models.outgrown(len(sources)) and self.coordinator.needs_a_fit()):
                    return
        meters = [FilesToLearnFrom(sources[name].files()) for name in choose_training_meters(list(sources))]
        try:
            with on_cluster(self.client):
                self._global_models = fit_global_models(meters, self._request.settings, self._progress)
        except (TrainingError, EvoloadError) as error:  # one odd training meter must not stop the fleet
            self._global_models = GlobalModels()
            note = f"Meters were fitted alone, as learning from the fleet failed. {error}"
            print(f"  note: {note}", file=sys.stderr, flush=True)
        else:
            store.remember(_LEARNED_WITH, "")  # a run that is killed while it saves must not leave the old key
            self._global_models.save(folder)
            store.remember(_LEARNED_WITH, self._request.key)
            note = f"The meters start from what the fleet has learned: {self._global_models.describe()}."
        store.remember(_LEARNING_NOTE, note)

    def visit_meters(self, submitter: Submitter | None) -> None:
        """Fit, monitor, retrain and forecast the meters and totals that need it. Results are kept as they come."""

        def run(label: str, count: int, jobs: Iterator[tuple[str, Job[Any]]]) -> Iterator[tuple[str, Any]]:
            if not count:
                return
            self._progress(label, 0, count)
            for done, outcome in enumerate(dispatch(self.client, jobs, self._request.seconds, submitter), 1):
                yield outcome
                self._progress(label, done, count)
                if done % _COLLECT_EVERY == 0:
                    gc.collect()
                    release_memory()

        gc.freeze()  # or each collection would go through all the libraries' objects again
        self.coordinator.update(run, self._global_models)

    def write(self) -> dict[str, Any]:
        """Write the tables and the page. Returns the run in figures, and a `text` for the terminal."""
        notes = [note] if (note := self.coordinator.store.recall(_LEARNING_NOTE)) else []
        result = self.coordinator.finish([*notes, *self._request.settings.sources.credits])
        if (pulled := self._pulled) is not None:
            result["text"] = "\n".join([result["text"], f"Pulled: {pulled.describe()}", *pulled.failures.values()])
            result |= {"added": pulled.added, "corrected": pulled.corrected}
        return result


@contextmanager
def opened(folder: Path, retrain: bool, request: Request | None = None) -> Iterator[FleetRun]:
    """The one run on a folder; another waits for it. Without a request, the folder's last one is carried out again."""
    if (run := _open.get()) is not None:
        yield run
        return
    with training_lock(Project(folder)), ExitStack() as resources:
        last = last_request(folder)
        if (request := next_request(folder, request)) is None:
            raise ProjectError(f"{folder} holds no fleet. Make one with `evoload fleet PATH --out {folder}`.")
        run = FleetRun(folder, request, retrain, resources)
        if last is None or last.key != request.key:
            check_answered(run.coordinator.sources.values())
        request.save(folder)
        resources.callback(_open.reset, _open.set(run))
        yield run


def run_fleet(folder: Path, request: Request | None = None, retrain: bool = True) -> dict[str, Any]:
    """Bring a fleet's folder up to date. Prefect and Dask are started only if a meter needs work."""
    folder = folder.resolve()
    with opened(folder, retrain, request) as run:
        if not run.pending:
            return run.write()
        print("  starting: Prefect and Dask", file=sys.stderr, flush=True)
        with connecting(Project(folder)):
            run.warm_up()
            flow = import_module("evoload.flows.fleet").fleet
        return dict(flow(str(folder), retrain))


def _import() -> None:
    for module in ("evoload.project.fleet.meter_task", "prefect.task_engine"):
        import_module(module)
