"""One-thread worker processes. A job that fails, hangs or crashes its process fails alone.

Workers are started fresh, never forked, and do not import the user's script. They stay for a while after their last
job, so that a second fit pays neither for importing TensorFlow nor for tracing.
"""

import atexit
import ctypes
import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from queue import Empty, LifoQueue
from typing import TYPE_CHECKING

from evoload.core.errors import EvoloadError
from evoload.core.quiet import quiet_process, verbose
from evoload.core.workers.job import START_SECONDS, Failure, Job, Result, TimedOut

if TYPE_CHECKING:
    from loky import ProcessPoolExecutor

ONE_THREAD = {
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "TF_NUM_INTRAOP_THREADS": "1",
    "CUDA_VISIBLE_DEVICES": "-1",
}
# Left to itself, glibc hands each training step's buffers back to the system and faults them in again.
REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(128 << 20)}
# Loky takes growth of 300 MB for a leak and restarts the worker, which importing TensorFlow alone would set off.
_KEEP_ALIVE = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_IDLE_SECONDS = 60
"""How long a worker waits for another job before it gives its memory back."""


class _Worker:
    def __init__(self) -> None:
        self._executor: ProcessPoolExecutor | None = None

    def started(self) -> "ProcessPoolExecutor":
        if self._executor is None:
            from loky import ProcessPoolExecutor  # a logged model forecasts where this is not installed

            self._executor = ProcessPoolExecutor(
                1,
                timeout=_IDLE_SECONDS,
                initializer=_start,
                initargs=(os.getpid(),),
                env=ONE_THREAD | REUSE_MEMORY | _KEEP_ALIVE,
            )
        return self._executor

    def run(self, job: Job[Result], seconds: float) -> Result | Failure:
        executor = self.started()
        try:
            executor.submit(_prepare, job).result(max(seconds, START_SECONDS))
            return executor.submit(_run_prepared).result(seconds)
        except EvoloadError:
            raise
        except TimeoutError:
            self.kill()
            return TimedOut.after(seconds)
        except Exception as error:
            if isinstance(error, BrokenExecutor):
                self.kill()
            return Failure.of(error)

    def kill(self) -> None:
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)


_idle: LifoQueue[_Worker] = LifoQueue()


def start_workers(count: int, module: str) -> None:
    """Have so many workers import a module, without waiting for them, while this process does other work."""
    for _ in range(count - _idle.qsize()):
        worker = _Worker()
        worker.started().submit(_import, module)
        _idle.put(worker)


def run_in_processes(
    jobs: Sequence[Job[Result]], workers: int, seconds: float
) -> Iterator[tuple[int, Result | Failure]]:
    busy: set[_Worker] = set()

    def run(job: Job[Result]) -> Result | Failure:
        try:
            worker = _idle.get_nowait()
        except Empty:
            worker = _Worker()
        busy.add(worker)
        try:
            return worker.run(job, seconds)
        finally:
            busy.discard(worker)
            _idle.put(worker)

    threads = ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(run, job): index for index, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in list(busy):
            worker.kill()


@atexit.register  # an executor that outlives the modules that it uses prints a traceback
def stop_idle_workers() -> None:
    """Free their memory now. The next job starts a new one."""
    with suppress(Empty):
        while True:
            _idle.get_nowait().kill()


def release_memory() -> None:
    """Hand back what Arrow and glibc have kept for reuse, before work that needs memory in other sizes."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


# The rest runs inside a worker.
_prepared: list[Job[object]] = []
_is_own = threading.Event()


def _import(module: str) -> None:
    import_module(module)


def _prepare(job: Job[object]) -> None:
    _prepared[:] = [job]
    job.prepare()


def _run_prepared() -> object:
    return _prepared.pop().run()


def own_process() -> None:
    """Silence a worker process that evoload has started."""
    _is_own.set()
    quiet_process()
    if not verbose():
        with open(os.devnull, "w") as nowhere:  # noqa: PTH123  (TensorFlow writes to the descriptors from C++)
            os.dup2(nowhere.fileno(), 1)
            os.dup2(nowhere.fileno(), 2)


def import_without(library: str, optional: str) -> None:
    """Import a library as if one that it can do without were not installed. That one can still be imported later.

    It does nothing in a user's own process, whose code may need the two to know of each other.
    """
    if not _is_own.is_set() or optional in sys.modules:
        return
    sys.modules[optional] = None  # type: ignore[assignment]
    try:
        import_module(library)
    finally:
        del sys.modules[optional]


def _start(parent: int) -> None:
    own_process()
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers, so each watches for that."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
