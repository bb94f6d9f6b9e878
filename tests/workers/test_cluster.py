import os

import pytest

from evoload.cluster import connect


@pytest.mark.slow
def test_local_workers_get_one_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "16")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    with connect(None, 1) as client:
        assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
    assert (os.getenv("OMP_NUM_THREADS"), os.getenv("MKL_NUM_THREADS")) == ("16", None)
