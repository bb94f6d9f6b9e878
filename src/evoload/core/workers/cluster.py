"""Connecting to a Dask cluster, local or the user's own."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Any

from evoload import __version__
from evoload.core.errors import EvoloadError, MissingExtraError
from evoload.core.quiet import quiet_environment, verbose
from evoload.core.workers.dispatch import Refused, dispatch
from evoload.core.workers.job import Job
from evoload.core.workers.processes import ONE_THREAD, REUSE_MEMORY, own_process
from evoload.core.workers.running import has_runner, running_with

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
"""How long to wait for the first worker of a user's scheduler, which may be starting too."""
_FORGETFUL = {"distributed.admin.low-level-log-length": 4}
"""Each connection would keep its last 1,000 messages, and a meter's readings are one."""
_LOCAL = {
    "distributed.worker.profile.enabled": False,  # it samples the stack a hundred times a second
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


@contextmanager
def connect(address: str | None, workers: int) -> Iterator["Client"]:
    """A client of the scheduler at `address`. With none, of `workers` one-thread processes on loopback.

    Dask runs whatever it is sent. So a local cluster asks for a TLS key that is made for it, which the client holds.
    """
    quiet_environment()
    try:
        import dask
        import distributed
    except ImportError:
        raise MissingExtraError.of("fleet", "This needs Dask.") from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_FORGETFUL))
        if address is not None:
            client = stack.enter_context(_reach(address))
        else:
            stack.enter_context(dask.config.set(_LOCAL))
            stack.enter_context(_environment(ONE_THREAD | REUSE_MEMORY | {"PYTHONHASHSEED": "0"}))
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                security=True,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                silence_logs=30 if verbose() else 100,
                preload=[__name__],
            )
            client = stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
        yield client


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """Set variables for the workers to inherit. Dask's own way yields to the user's variables, and is never undone."""
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker as it starts."""
    own_process()


@contextmanager
def _reach(address: str) -> Iterator["Client"]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EvoloadError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and give the address that it "
            "prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise EvoloadError(f"The scheduler has no workers. Start some with `dask worker {address}`.") from None
        for worker, found in client.run(metadata.version, "evoload", on_error="return").items():
            if found != __version__ and not isinstance(found, OSError):  # a worker that is just leaving does no harm
                has = f"evoload {found}" if isinstance(found, str) else "no evoload"
                raise EvoloadError(f"The Dask worker {worker} has {has}. Install evoload {__version__} on each.")
        yield client


def on_cluster(client: "Client") -> AbstractContextManager[None]:
    """Within this block, jobs run on the cluster. Those of a worker that is lost run again on another."""
    return running_with(partial(_run_on, client))


@contextmanager
def spread_over(address: str | None) -> Iterator[None]:
    """Within this block, jobs run on the cluster at `address`, unless there is none or they have a place already."""
    with ExitStack() as stack:
        if address and not has_runner():
            stack.enter_context(on_cluster(stack.enter_context(connect(address, 0))))
        yield


def _run_on(client: "Client", jobs: Sequence[Job[Any]], seconds: float) -> Iterator[tuple[int, Any]]:
    for index, result in dispatch(client, enumerate(jobs), seconds):
        if isinstance(result, Refused):
            raise result.error
        yield index, result
