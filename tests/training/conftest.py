import pytest

from evoload.core.workers import run_here, running_with


@pytest.fixture
def here():
    """Jobs run in the test's own process."""
    with running_with(lambda jobs, _: enumerate(map(run_here, jobs))):
        yield
