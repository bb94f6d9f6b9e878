"""Running the jobs that fit on one history, within the memory that it allows."""

from collections.abc import Sequence

from evoload.core.progress import Progress
from evoload.core.workers import Failure, Job, Result, release_memory, run_all, stop_idle_workers
from evoload.features.history import History


def run_on(
    history: History, jobs: Sequence[Job[Result]], workers: int, seconds: float, label: str, progress: Progress
) -> list[Result | Failure]:
    """`run_all`. Each worker holds a copy of the history, so a long one gets a single worker.

    That worker starts without what the last phase left in its memory, and does not linger.
    """
    if not history.is_long:
        return run_all(jobs, workers, seconds, label, progress)
    stop_idle_workers()
    release_memory()
    try:
        return run_all(jobs, 1, seconds, label, progress)
    finally:
        stop_idle_workers()
