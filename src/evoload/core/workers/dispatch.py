"""Running jobs on a Dask cluster, a few at a time. One that fails, hangs or crashes its worker fails alone."""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar

from evoload.core.errors import EvoloadError
from evoload.core.workers.job import START_SECONDS, Crashed, Failure, Job, Result, TimedOut
from evoload.core.workers.running import in_this_process

if TYPE_CHECKING:
    import distributed

Key = TypeVar("Key")

_JOBS_PER_WORKER = 2
"""One runs, and one waits beside it. Any more would only fill the memory."""
_RECOUNT_SECONDS = 5
"""Workers come and go during a run, so they are counted at least this often."""
_DESERTED_SECONDS = 300
"""How long a cluster may be without any worker."""
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Submitter:
    """How `run_on_worker` is called on a worker: as a plain Dask task, or as a task of a flow."""

    submit: Callable[[str, bytes, float], "distributed.Future"]
    unwrap: Callable[[Any], bytes] = bytes
    """Takes the future's value, and returns or raises what `run_on_worker` did."""


@dataclass(frozen=True)
class Refused(Failure):
    """The job raised an `EvoloadError`, so the same input would fail in the same way."""

    error: EvoloadError


class _HungError(RuntimeError):
    """Its argument is the worker's address."""


def dispatch(
    client: "distributed.Client",
    jobs: Iterable[tuple[Key, Job[Result]]],
    seconds: float,
    submitter: Submitter | None = None,
) -> Iterator[tuple[Key, Result | Failure]]:
    """Yield each job's key with its result, as it ends. A job is taken from `jobs` only when there is room for it.

    Raises:
        ConnectionError: If the scheduler is lost, or stays without workers.
    """
    submitter = submitter or Submitter(partial(client.submit, run_on_worker, pure=False))
    waiting = ((key, pickle.dumps(job)) for key, job in jobs)
    suspects: list[tuple[Key, bytes]] = []
    while True:
        for key, job, result in _until_a_crash(client, submitter, waiting, seconds):
            if isinstance(result, Crashed):
                suspects.append((key, job))
            else:
                yield key, result
        if not suspects:
            return
        while suspects:  # Dask also blames the jobs that waited beside the one that crashed, so each runs alone
            for key, _, result in _until_a_crash(client, submitter, iter([suspects.pop()]), seconds):
                yield key, result


def _until_a_crash(
    client: "distributed.Client", submitter: Submitter, waiting: Iterator[tuple[Key, bytes]], seconds: float
) -> Iterator[tuple[Key, bytes, Any]]:
    """Keep every worker busy. After a crash, only the jobs that were sent already are seen to their end."""
    sent: dict[distributed.Future, tuple[Key, bytes]] = {}
    ended: SimpleQueue[distributed.Future] = SimpleQueue()
    has_crashed = False
    try:
        while True:
            room = _JOBS_PER_WORKER * _count_workers(client)
            while not has_crashed and len(sent) < room and (item := next(waiting, None)):
                future = submitter.submit(str(item[0]), item[1], seconds)
                future.add_done_callback(ended.put)
                sent[future] = item
            if not sent:
                return
            try:
                future = ended.get(timeout=_RECOUNT_SECONDS)
                result = _result_of(future, client, submitter, seconds)
            except Empty:
                continue
            except TimeoutError:  # its worker was lost with the result, which Dask now works out again
                future.add_done_callback(ended.put)
                continue
            future.release()
            has_crashed |= isinstance(result, Crashed)
            yield *sent.pop(future), result
    finally:
        for future in sent:
            future.release()


def _result_of(future: "distributed.Future", client: "distributed.Client", submitter: Submitter, seconds: float) -> Any:
    from distributed import KilledWorker

    try:
        return pickle.loads(submitter.unwrap(future.result(_DESERTED_SECONDS)))
    except TimeoutError:
        raise
    except EvoloadError as error:
        return Refused(str(error), error)
    except KilledWorker:
        return Crashed("crashed each worker that tried it, perhaps for lack of memory")
    except _HungError as error:
        with suppress(ValueError, OSError):  # a worker without a nanny cannot be restarted, and goes on as it is
            client.restart_workers([error.args[0]], timeout=60, raise_for_error=False)
        return TimedOut.after(seconds)
    except Exception as error:
        if future.cancelled() or client.status != "running":
            raise _lost() from error
        return Failure(str(error) or type(error).__name__)


def _count_workers(client: "distributed.Client") -> int:
    try:
        if count := len(client.nthreads()):
            return count
        client.wait_for_workers(1, _DESERTED_SECONDS)
        return 1
    except TimeoutError:
        raise ConnectionError(
            f"The Dask cluster has had no workers for {_DESERTED_SECONDS} s. Start some, and repeat the command."
        ) from None
    except (OSError, AttributeError, RuntimeError) as error:
        raise _lost() from error


def _lost() -> ConnectionError:
    return ConnectionError("The Dask scheduler was lost. Start it again, and repeat the command.")


def run_on_worker(name: str, job: bytes, seconds: float) -> bytes:
    """Run a job, on a worker. Job and result travel as bytes, which neither Prefect nor Dask walks through.

    Dask cannot stop a task, so the job gets a thread that is abandoned if it hangs. The threads of one worker take
    turns, as they would share TensorFlow's single thread.
    """
    from distributed import get_worker

    prepared = threading.Event()
    done: Future[bytes] = Future()

    def work() -> None:
        try:
            with in_this_process():
                unpacked = pickle.loads(job)
                unpacked.prepare()
                prepared.set()
                done.set_result(pickle.dumps(unpacked.run()))
        except BaseException as error:  # a library's own error may not survive the journey
            done.set_exception(error if isinstance(error, EvoloadError) else RuntimeError(Failure.of(error).reason))
            prepared.set()

    with _one_at_a_time:
        threading.Thread(target=work, name=name, daemon=True).start()
        prepared.wait(START_SECONDS)
        try:
            return done.result(seconds)
        except TimeoutError:
            raise _HungError(get_worker().address) from None
