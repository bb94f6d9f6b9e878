"""Jobs, and the places that run them: worker processes, or a Dask cluster.

Internal. Read job.py first, and then running.py.
"""

from evoload.core.workers.job import Failure, Job, Result, run_here, succeeded
from evoload.core.workers.processes import ONE_THREAD, REUSE_MEMORY, import_without, release_memory, stop_idle_workers
from evoload.core.workers.running import in_this_process, run_all, run_jobs, running_with

__all__ = [
    "ONE_THREAD",
    "REUSE_MEMORY",
    "Failure",
    "Job",
    "Result",
    "import_without",
    "in_this_process",
    "release_memory",
    "run_all",
    "run_here",
    "run_jobs",
    "running_with",
    "stop_idle_workers",
    "succeeded",
]
