"""Ctrl-C, sent as a terminal sends it: one line, status 130, and no process left."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import ROOT, office, write_meter

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it signals a process group")

EVOLOAD = [sys.executable, "-m", "evoload"]
AT_AN_IMPORT = """
import os, signal, sys, time

def press():
    os.killpg(0, signal.SIGINT)
    time.sleep(60)

def as_another_error():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialization failed")

class InADestructor:
    def __del__(self):
        press()

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {how}()
            time.sleep(60)

sys.meta_path.insert(0, Finder())
from evoload.app.cli.main import main
main()
"""


def started_in(folder):
    """Each process's command line. They are told by their environment, as an orphan has lost its parent."""
    found = {}
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("STARTED_IN") == str(folder):
                found[process] = " ".join(process.cmdline())
    return found


def has_python_started(process):
    """Whether it has got to its imports, and so would print a traceback."""
    with suppress(psutil.Error):
        return any("lib-dynload" in each.path or "site-packages" in each.path for each in process.memory_maps())


def interrupt(folder, command, once_running=None):
    """The lines that follow the progress. Without `once_running`, the command signals itself."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    process = subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"STARTED_IN": str(folder), "PATH": path},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while once_running and process.poll() is None:
            if any(once_running in line and has_python_started(each) for each, line in started_in(folder).items()):
                os.killpg(process.pid, signal.SIGINT)
                break
            time.sleep(0.02)
        printed = process.communicate(timeout=50)[1]
        assert process.returncode == 130, printed
        # Python's resource trackers free the semaphores when their parent has ended, and then end too.
        left = started_in(folder)
        assert [line for line in left.values() if "resource_tracker" not in line] == []
    finally:
        for each in started_in(folder):
            with suppress(psutil.Error):
                each.kill()
    return [line for line in printed.splitlines() if not line.startswith(("  ", "Read ", "Holidays: "))]


@pytest.fixture
def site(tmp_path):
    write_meter(office(60), tmp_path / "meters" / "a.csv")
    return tmp_path


@pytest.mark.parametrize(
    ("module", "how"), [("typer", "press"), ("pandas", "as_another_error"), ("pandas", "InADestructor")]
)
def test_during_an_import(site, module, how):
    script = AT_AN_IMPORT.format(module=module, how=how)
    assert interrupt(site, [sys.executable, "-c", script, "forecast", "meters/a.csv"]) == ["Stopped."]


@pytest.mark.slow
def test_while_a_search_worker_starts(site):
    assert interrupt(site, [*EVOLOAD, "forecast", "meters/a.csv"], "LokyProcess") == ["Stopped."]


@pytest.mark.slow
def test_while_a_fleet_starts_dask_and_prefect(site):
    command = [*EVOLOAD, "fleet", "meters", "--out", "out", "--workers", "1"]
    assert interrupt(site, command, "multiprocessing.spawn") == ["Stopped."]


@pytest.mark.slow
def test_an_init_leaves_no_folder(site):
    assert interrupt(site, [*EVOLOAD, "init", "new", "--data", "meters/a.csv"], "dvc init") == ["Stopped."]
    assert not (site / "new").exists()


@pytest.mark.slow
@pytest.mark.parametrize("once_running", [" repro", "stage search"], ids=["DVC", "a stage"])
def test_a_run(site, once_running):
    shutil.copy(ROOT / "params.yaml", site)
    (site / "dvc.yaml").write_text("stages: {search: {cmd: evoload stage search}}")
    (site / ".dvc").mkdir()
    (site / ".dvc/config").write_text("[core]\nno_scm = true\n")
    lines = interrupt(site, [*EVOLOAD, "run"], once_running)
    assert lines == ["Stopped. `evoload run` goes on at the stage that it was in."]
    assert not [file for file in site.glob(".dvc/tmp/rwlock") if "pid" in file.read_text()]  # or DVC would warn
