"""Where jobs run: in worker processes, unless a block of code has named another place."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from evoload.core.progress import Progress
from evoload.core.quiet import quiet_environment
from evoload.core.workers.job import Failure, Job, Result, run_here
from evoload.core.workers.processes import ONE_THREAD, run_in_processes

Runner = Callable[[Sequence[Job[Any]], float], Iterator[tuple[int, Any]]]
"""Takes jobs and the seconds that each may take. Yields each one's index and result."""
_runner: ContextVar[Runner | None] = ContextVar("runner", default=None)


def run_jobs(jobs: Sequence[Job[Result]], workers: int, seconds: float) -> Iterator[tuple[int, Result | Failure]]:
    """Yield each job's index and result as it ends."""
    runner = _runner.get()
    return runner(jobs, seconds) if runner else run_in_processes(jobs, workers, seconds)


def run_all(
    jobs: Sequence[Job[Result]], workers: int, seconds: float, label: str, progress: Progress
) -> list[Result | Failure]:
    """The results in the jobs' order, with progress shown."""
    results: dict[int, Result | Failure] = {}
    progress(label, 0, len(jobs))
    for index, result in run_jobs(jobs, workers, seconds):
        results[index] = result
        progress(label, len(results), len(jobs))
    return [results[index] for index in range(len(jobs))]


@contextmanager
def running_with(runner: Runner) -> Iterator[None]:
    """Within this block, and on this thread, jobs go to `runner` in place of worker processes."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


def has_runner() -> bool:
    return _runner.get() is not None


def in_this_process() -> AbstractContextManager[None]:
    """For a process that is itself a worker: jobs run right here, on one thread and with no time limit."""
    quiet_environment()
    os.environ.update(ONE_THREAD)
    return running_with(lambda jobs, _: enumerate(map(run_here, jobs)))
