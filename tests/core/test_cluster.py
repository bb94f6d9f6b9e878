import os

import pytest
from distributed import Client, Security

from evoload.core.workers.cluster import connect


@pytest.mark.slow
def test_local_workers_get_one_thread_and_serve_only_the_caller(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "16")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    with connect(None, 1) as client:
        assert client.submit(os.getenv, "OMP_NUM_THREADS").result() == "1"
        with pytest.raises((OSError, RuntimeError), match=r"(?i)certificate|ssl"):
            Client(client.scheduler.address, security=Security.temporary(), timeout=5)
        assert client.security.require_encryption
    assert (os.getenv("OMP_NUM_THREADS"), os.getenv("MKL_NUM_THREADS")) == ("16", None)
