"""A run of a fleet: the steps of its flow, and what is started for them."""

import gc
import hashlib
import json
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

from evoload.app.orchestration.fleet_feeds import FleetPull
from evoload.app.orchestration.prefect_server import LOOPBACK, answers, connecting
from evoload.core.errors import EvoloadError, ProjectError, TrainingError
from evoload.core.progress import ConsoleProgress
from evoload.core.workers import release_memory
from evoload.core.workers.cluster import connect, on_cluster
from evoload.core.workers.dispatch import Submitter, dispatch
from evoload.feeds.issued_weather import is_open_meteo
from evoload.feeds.sources.open_meteo import CREDIT
from evoload.migrations.fleet import next_request
from evoload.project.fleet.questions import check_answered
from evoload.project.fleet.request import Request, last_request
from evoload.project.fleet.sources import find_sources
from evoload.project.fleet.state import FleetState
from evoload.project.fleet.summary import write_outputs
from evoload.project.layout import Project
from evoload.project.locks import training_lock
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models

if TYPE_CHECKING:
    from distributed import Client

OUTPUTS = ("forecasts.csv", "summary.csv", "total.csv", "fleet.html")
_TIDY_EVERY = 16
_open: ContextVar["FleetRun | None"] = ContextVar("fleet", default=None)


class FleetRun:
    """Call `learn`, `visit_meters` and `write`, in that order."""

    def __init__(self, out: Path, request: Request, retrain: bool, resources: ExitStack) -> None:
        self._out, self._request, self._resources, self._progress = out, request, resources, ConsoleProgress()
        scratch = out / ".evoload" / "scratch"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        resources.callback(shutil.rmtree, scratch, ignore_errors=True)
        self._pull = pull = FleetPull(out, request, self._progress) if request.settings.sources.are_set else None
        if pull:
            pull.run()
        pulled = pull.files if pull and request.settings.sources.readings else None
        places = scratch, self._progress, (pull and pull.weather) or request.weather, out
        sources = find_sources(request.path, request.settings.data, request.sites, *places, pulled)
        self.roster = FleetState(out, request, sources, retrain)
        """The fleet's state."""
        self.pending = [name for name in self.roster.sources if self.roster.needs_work(name)]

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
        if any(map(self.roster.needs_fit, self.pending)):
            _ = self.roster.champions.tracking

    def learn(self) -> None:
        """Learn from a few meters what the others start from, unless that has been done with these settings."""
        folder, store, sources = self._out / ".evoload" / "priors", self.roster.store, self.roster.sources
        if store.recall("priors") == self._request.key:
            with suppress(EvoloadError):
                self._global_models = GlobalModels.load(folder)
                if not (self._global_models.outgrown(len(sources)) and any(map(self.roster.needs_fit, self.pending))):
                    return
        meters = [sources[name].parcel() for name in choose_training_meters(list(sources))]
        try:
            with on_cluster(self.client):
                self._global_models = fit_global_models(meters, self._request.settings, self._progress)
        except (TrainingError, EvoloadError) as error:  # one odd training meter must not stop the fleet
            self._global_models = GlobalModels()
            note = f"Meters were fitted alone, as learning from the fleet failed. {error}"
            print(f"  note: {note}", file=sys.stderr, flush=True)
            store.remember("learned", note)
            return
        store.remember("priors", "")
        self._global_models.save(folder)
        store.remember("priors", self._request.key)
        store.remember(
            "learned", f"The meters start from what the fleet has learned: {self._global_models.describe()}."
        )

    def visit_meters(self, submitter: Submitter | None) -> None:
        """Fit, monitor, retrain and forecast the meters that need it, and keep each one's results as they come."""
        jobs = ((name, self.roster.visit(name, self._global_models)) for name in self.pending)
        self._progress("meters", 0, len(self.pending))
        results = dispatch(self.client, jobs, self._request.seconds, submitter)
        for done, (name, result) in enumerate(results, 1):
            self.roster.accept(name, result)
            self._progress("meters", done, len(self.pending))
            if done % _TIDY_EVERY == 0:  # few objects hold megabytes, so Python would not collect them in time
                gc.collect()
                release_memory()

    def write(self) -> dict[str, Any]:
        """Write the tables and the page, unless they are up to date. Returns the run in figures."""
        state, outcomes, digest = self.roster, [], hashlib.sha256()
        named: dict[str, list[str]] = {"drifted": [], "data_faults": [], "retrain_due": []}
        for name in state.sources:
            entry = state.store.entry(name)
            outcomes.append(state.outcome(name, entry))
            digest.update(f"{name!r} {entry.model_dump_json()}".encode())
            if entry.failure:
                continue
            if entry.status == "drift" or name in state.drifted:
                named["drifted"].append(name)
            if entry.status == "data_fault":
                named["data_faults"].append(name)
            if entry.due:
                named["retrain_due"].append(name)
        token, text = json.loads(state.store.recall("written") or '["", ""]')
        if token != digest.hexdigest() or not all((self._out / file).is_file() for file in OUTPUTS):
            notes = list(filter(None, [state.store.recall("learned")]))
            notes += [CREDIT] * is_open_meteo(self._request.settings.sources.weather)
            text = write_outputs(self._out, outcomes, state.store.tables, notes, self._request.settings)
            state.store.remember("written", json.dumps([digest.hexdigest(), text]))
        failed = {each.meter: each.message for each in outcomes if each.status != "ok"}
        counts = {key: state.done[key] for key in ("fitted", "renewed", "retrained", "promoted")}
        if pull := self._pull:
            text += "".join(f"\n{line}" for line in pull.lines())
            counts |= {"added": pull.added, "corrected": pull.corrected}
        return (
            {"meters": len(outcomes), "ok": len(outcomes) - len(failed), "failed": failed, "text": text}
            | counts
            | named
        )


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
            check_answered(run.roster.sources.values())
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
