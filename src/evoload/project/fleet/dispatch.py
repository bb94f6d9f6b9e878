"""Sending meters to a Dask cluster, a few at a time. One that fails, hangs or crashes its worker fails alone."""

import pickle
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from evoload.core.errors import EvoloadError
from evoload.core.workers import Failure, in_this_process

if TYPE_CHECKING:
    import distributed

_FOR_EACH_WORKER = 2
_POLL_SECONDS, _COUNT_SECONDS, _DESERTED_SECONDS = 0.1, 5, 300
_CRASHED = "It crashed each worker that tried it, perhaps for lack of memory. Try it alone with `evoload forecast`."
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Submitter:
    """How a flow has `run_on_worker` called on a worker."""

    submit: Callable[[str, bytes, float], "distributed.Future"]
    unwrap: Callable[[Any], bytes]
    """From the future's value to what `run_on_worker` returned or raised."""


@dataclass(frozen=True)
class MeterFailure:
    reason: str
    lasting: bool = False
    """Whether the same readings and settings would fail in the same way."""


class HungError(RuntimeError):
    """Its argument is the worker's address."""


def run_on_worker(meter: str, job: bytes, seconds: float) -> bytes:
    """On a worker. Job and result travel as bytes, which neither Prefect nor Dask walks through.

    The threads of one worker take turns, as they would share TensorFlow's single thread.
    """
    from distributed import get_worker

    done: Future[bytes] = Future()

    def work() -> None:
        try:
            with in_this_process():
                done.set_result(pickle.dumps(pickle.loads(job).run()))
        except BaseException as error:  # a library's own error may not survive the journey
            done.set_exception(error if isinstance(error, EvoloadError) else RuntimeError(Failure.of(error).reason))

    with _one_at_a_time:
        threading.Thread(target=work, name=meter, daemon=True).start()
        try:
            return done.result(seconds)
        except TimeoutError:
            raise HungError(get_worker().address) from None


def dispatch(
    client: "distributed.Client", channel: Submitter, names: Iterable[str], job: Callable[[str], object], seconds: float
) -> Iterator[tuple[str, Any]]:
    """Yield each name with its job's result or a `MeterFailure`. A job is made only when there is room for it."""
    crashed = []
    for name, result in _stream(client, channel, iter(names), job, seconds):
        if result == MeterFailure(_CRASHED):
            crashed.append(name)
        else:
            yield name, result
    for name in crashed:  # Dask also blames the tasks that waited beside the one that crashed
        yield from _stream(client, channel, iter([name]), job, seconds)


def _stream(
    client: "distributed.Client", channel: Submitter, names: Iterator[str], job: Callable[[str], object], seconds: float
) -> Iterator[tuple[str, Any]]:
    flying: dict[str, distributed.Future] = {}
    census = _Census(client)
    while True:
        room = _FOR_EACH_WORKER * census.workers()
        while len(flying) < room and (name := next(names, None)) is not None:
            try:
                flying[name] = channel.submit(name, pickle.dumps(job(name)), seconds)
            except EvoloadError as error:
                yield name, MeterFailure(str(error))
        if not flying:
            return
        if (name := next((name for name, future in flying.items() if future.done()), None)) is None:
            time.sleep(_POLL_SECONDS)
        elif (result := _collect(client, channel, flying[name], seconds)) is not None:
            flying.pop(name).release()
            yield name, result


def _collect(client: "distributed.Client", channel: Submitter, future: "distributed.Future", seconds: float) -> Any:
    """None if the worker was lost with the result, which is then worked out again."""
    from distributed import KilledWorker

    try:
        return pickle.loads(channel.unwrap(future.result(_DESERTED_SECONDS)))
    except TimeoutError:
        return None
    except EvoloadError as error:
        return MeterFailure(str(error), lasting=True)
    except KilledWorker:
        return MeterFailure(_CRASHED)
    except HungError as error:
        with suppress(ValueError, OSError):  # a worker without a nanny cannot be restarted, and goes on as it is
            client.restart_workers([error.args[0]], timeout=60, raise_for_error=False)
        return MeterFailure(
            f"It {Failure.after(seconds).reason}. Raise --time-limit, or try it with `evoload forecast`."
        )
    except Exception as error:
        if future.cancelled() or client.status != "running":
            raise _lost("The Dask scheduler was lost") from error
        return MeterFailure(str(error) or type(error).__name__)


class _Census:
    """Workers come and go during a run."""

    def __init__(self, client: "distributed.Client") -> None:
        self._client, self._count = client, 1
        self._seen = time.monotonic()
        self._asked = self._seen - _COUNT_SECONDS

    def workers(self) -> int:
        if (now := time.monotonic()) >= self._asked + _COUNT_SECONDS:
            try:
                count = len(self._client.nthreads())
            except (OSError, AttributeError, RuntimeError) as error:
                raise _lost("The Dask scheduler was lost") from error
            self._asked, self._seen, self._count = now, now if count else self._seen, max(count, 1)
            if now > self._seen + _DESERTED_SECONDS:
                raise _lost(f"The Dask cluster has had no workers for {_DESERTED_SECONDS} s")
        return self._count


def _lost(what: str) -> ConnectionError:
    return ConnectionError(f"{what}. The meters that are done are kept: repeat the command to do the rest.")
