"""Jobs, and the worker processes that run them.

Internal. Read job.py first.
"""

from evoload.core.workers.job import Failure, Job, Result, Result_co, run_here, succeeded
from evoload.core.workers.memory import release_memory
from evoload.core.workers.processes import ONE_THREAD, REUSE_MEMORY, import_without, own_process, stop_idle_workers
from evoload.core.workers.running import has_runner, in_this_process, run_all, run_jobs, running_with

__all__ = [
    "ONE_THREAD",
    "REUSE_MEMORY",
    "Failure",
    "Job",
    "Result",
    "Result_co",
    "has_runner",
    "import_without",
    "in_this_process",
    "own_process",
    "release_memory",
    "run_all",
    "run_here",
    "run_jobs",
    "running_with",
    "stop_idle_workers",
    "succeeded",
]
