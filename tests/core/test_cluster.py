"""The local Dask cluster, and the one way that jobs run on any."""

import os
import time
from functools import partial
from operator import itemgetter
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, Security

from evoload.core.durations import parse_duration
from evoload.core.errors import EvoloadError
from evoload.core.workers import Failure, run_jobs
from evoload.core.workers.cluster import connect, on_cluster
from evoload.core.workers.dispatch import Refused, dispatch
from evoload.core.workers.job import Crashed, TimedOut

pytestmark = pytest.mark.slow


def job(function, *arguments, prepare=int):
    return SimpleNamespace(prepare=prepare, run=partial(function, *arguments))


def crash_once(marker):
    return job(exec, f"import os\nif not os.path.exists({marker!r}): os.mkdir({marker!r}); os._exit(1)")


@pytest.fixture(scope="module")
def client():
    with pytest.MonkeyPatch.context() as patch, dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        patch.setenv("OMP_NUM_THREADS", "16")
        patch.delenv("MKL_NUM_THREADS", raising=False)
        with connect(None, 1) as connected:
            yield connected
        assert (os.getenv("OMP_NUM_THREADS"), os.getenv("MKL_NUM_THREADS")) == ("16", None)


def test_local_workers_get_one_thread_and_serve_only_the_caller(client):
    assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
    with pytest.raises((OSError, RuntimeError), match=r"(?i)certificate|ssl"):
        Client(client.scheduler.address, security=Security.temporary(), timeout=5)
    assert client.security.require_encryption


def test_a_job_that_fails_crashes_or_hangs_does_so_alone(client, tmp_path):
    jobs = {
        "crash": job(os._exit, 1),
        "beside the crash": job(abs, -1),
        "loses its worker once": crash_once(str(tmp_path / "crashed")),
        "error": job(int, "x"),
        "bad input": job(parse_duration, "soon"),
        "slow to start": job(abs, -2, prepare=partial(time.sleep, 1.2)),
        "hang": job(time.sleep, 600),
    }
    found = dict(dispatch(client, jobs.items(), 1))
    assert itemgetter("beside the crash", "slow to start", "loses its worker once")(found) == (1, 2, None)
    kinds = [type(found[name]) for name in ("crash", "error", "bad input", "hang")]
    assert kinds == [Crashed, Failure, Refused, TimedOut]
    assert "ValueError" in found["error"].reason and "longer than 1 s" in found["hang"].reason


def test_only_two_jobs_for_each_worker_are_made_ahead(client):
    made = []
    results = dispatch(client, ((made.append(at) or at, job(abs, -at)) for at in range(6)), 60)
    first = next(results)
    assert made == [0, 1]
    assert dict([first, *results]) == {at: at for at in range(6)}


def test_bad_input_in_a_job_of_a_search_stops_the_search(client):
    with on_cluster(client), pytest.raises(EvoloadError, match="soon"):
        list(run_jobs([job(abs, -1), job(parse_duration, "soon")], 1, 60))
