"""A fleet's run with its jobs done right here, without Dask or Prefect."""

import pickle

from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError
from evoload.core.progress import silent
from evoload.core.workers import in_this_process
from evoload.core.workers.dispatch import Refused
from evoload.project.fleet.coordinator import Coordinator
from evoload.project.fleet.request import Request
from evoload.project.fleet.sources import find_sources
from evoload.training.fleet.global_model import GlobalModels

RIDGE = {"data": {"timezone": "Europe/London"}, "model": {"name": "ridge", "rows": 5000}, "drift": {"max_age": None}}


def coordinator_of(folder, may_retrain=True, **settings):
    """For the meters in `folder`/meters, with its outputs in `folder`/out."""
    request, out = Request(path=folder / "meters", settings=Settings.parse(RIDGE | settings)), folder / "out"
    request.save(out)
    sources = find_sources(request.path, request.settings.data, None, out, silent, None, out)
    return Coordinator(out, request, sources, may_retrain)


def run_jobs_here(label, count, jobs):
    for name, job in jobs:
        try:
            with in_this_process():
                result = pickle.loads(pickle.dumps(job.run()))
        except EvoloadError as error:
            result = Refused(str(error), error)
        yield name, result


def run_fleet_here(folder, **settings):
    """Returns the run in figures."""
    coordinator = coordinator_of(folder, **settings)
    coordinator.update(run_jobs_here, GlobalModels())
    return coordinator.finish([])
