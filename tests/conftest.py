import gc
import json
import os
import shutil
from types import SimpleNamespace

import pytest
from filelock import FileLock
from kinds import any_model  # noqa: F401
from servers import prefect_server
from support import GIT_NAME, METER, TINY, call, edit_params, office, write_meter

import evoload
from evoload.core.quiet import quiet_environment

quiet_environment()
gc.set_threshold(50_000)  # as the command does: the libraries' imports make very many objects, and little garbage

LONGEST_FIRST = (
    "test_servers",
    "test_stored_projects",
    "test_unattended",
    "test_manual",
    "test_crashes",
    "test_ownership",
    "test_late_project",
    "test_pipeline",
    "test_fleet",
    "test_interrupts",
    "test_edits",
    "test_browser",
)
"""Each file goes to one process. These take minutes, so they must not be left until the other process is done."""


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


@pytest.fixture(scope="session", autouse=True)
def _workers_stay():
    """A worker that left between two fits would import TensorFlow again."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evoload.core.workers.processes._IDLE_SECONDS", 3600)
        yield


@pytest.fixture
def meter_file(tmp_path):
    def write(*lines, name="meter.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(("\n".join(lines) + "\n").encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def building():
    return office(days=98)


@pytest.fixture(scope="session")
def model(building):
    """A blend fitted on the first twelve weeks of `building`, which end on 26 March 2023."""
    return evoload.fit(building.head(84 * 24), country="none", **TINY)


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A project that has run once, and what that run printed. Tests get only copies of it."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared  # the first process to ask makes it
    root, printed = shared / "first", shared / "printed.json"
    with FileLock(shared / "first.lock"):
        if not printed.exists():
            file = write_meter(METER, shared / "meter.csv")
            call("evoload", "init", root, "--data", file, "--timezone", "Europe/London", "--country", "none")
            edit_params(root, **TINY, workers=1)  # each worker would import TensorFlow
            call("git", "commit", "--quiet", "--all", "--message", "Tiny budgets", cwd=root, env=GIT_NAME)
            done = call("evoload", "run", cwd=root)
            printed.write_text(json.dumps({"stdout": done.stdout, "stderr": done.stderr}))
    return root, SimpleNamespace(**json.loads(printed.read_text()))


@pytest.fixture(scope="session")
def finished(original, tmp_path_factory):
    """A copy for the tests that only read it, and what its run printed. Tests that change it take `project`."""
    return shutil.copytree(original[0], tmp_path_factory.mktemp("pipeline") / "a site", symlinks=True), original[1]


@pytest.fixture
def project(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "a copy", symlinks=True)


@pytest.fixture(scope="session")
def prefect(original, tmp_path_factory):
    """The environment for one Prefect server that flows share, as each would take long to start its own."""
    with prefect_server(original[0], tmp_path_factory.mktemp("prefect"), "--no-services") as url:
        yield {"PREFECT_API_URL": url}
