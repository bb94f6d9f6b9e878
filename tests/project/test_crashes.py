"""`kill -9`, a full disk, and two retrains at once."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from posting import as_file, plain_project
from support import METER, ROOT, call, invoke, later_readings

from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models.versions import find_target, open_registry

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")]
RETRAIN = """
from evoload.project.pipeline.retrain import preprocess, retraining, validate
with retraining(".") as project:
    print(len(validate(preprocess(project)).site.meter))
"""
"""The steps of a retrain that hold its locks, and DVC's."""


def kill_at_each_step(operation, root):
    driver = Path(__file__).with_name("crash_driver.py")
    return int(call(sys.executable, driver, operation, root, env={"PYTHONPATH": str(ROOT / "tests")}).stdout)


@pytest.mark.parametrize("operation", ["add", "post"])
def test_kill_at_each_step_loses_no_reading(tmp_path, operation):
    project = plain_project(tmp_path / "hall", METER.between(-10 * 24))
    assert kill_at_each_step(operation, project.root) >= 8


@pytest.mark.parametrize(("operation", "least"), [("promote", 4), ("retrain", 7)])
def test_kill_at_each_step_leaves_a_working_champion(project, operation, least):
    assert kill_at_each_step(operation, project) >= least


def test_full_disk_is_a_short_error_and_forecasts_go_on(project, tmp_path):
    def when_full(*arguments, status):
        return call("sh", "-c", 'ulimit -f 0; exec evoload "$@"', "sh", *arguments, cwd=project, status=status)

    registry = open_registry(Project(project))
    registry.register(registry.load(1), registry.load(1), params={}, metrics={}, git_commit="", reason="a copy")
    find_target(Project(project))
    file = as_file(later_readings(2), tmp_path / "new.csv")
    for arguments in (("add", file), ("promote", 2)):
        assert "free space" in when_full(*arguments, status=2).stderr
    done = when_full("forecast", status=0)
    assert done.stdout.count(",evoload\n") == 24 and "not recorded" in done.stderr
    assert read_raw(Project(project)).end == METER.end and registry.champion() == 1
    assert "Added 48 readings" in invoke("add", file, cwd=project).stdout


def test_second_retrain_waits_and_recovers_when_the_first_is_killed(project):
    def start_until(text):
        command = [sys.executable, "-c", RETRAIN]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(command, cwd=project, start_new_session=True, **pipes)
        assert any(text in line for line in process.stderr)
        return process

    site = LiveSite(Project(project))
    site.add_readings(later_readings(21, changed=True))
    with start_until("Running stage 'ingest'") as first, start_until("waiting for another run") as second:
        os.killpg(first.pid, signal.SIGKILL)
        assert site.forecast().forecast.version == 1
        out, log = second.communicate(timeout=600)
    assert second.returncode == 0, log
    assert int(out) == len(METER) + 21 * 24
