"""`kill -9`, a full disk, and two retrains at once."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import METER, ROOT, call, later_readings, write_meter

from evoload.meter.meter import Meter
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models.champion import open_registry

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")]


@pytest.mark.parametrize(("operation", "least"), [("add", 8), ("post", 8), ("promote", 4), ("retrain", 7)])
def test_kill_at_each_step_loses_no_reading_and_leaves_a_working_champion(project, operation, least):
    driver = Path(__file__).with_name("crash_driver.py")
    done = call(sys.executable, driver, operation, project, env={"PYTHONPATH": str(ROOT / "tests")})
    assert int(done.stdout) >= least


def test_full_disk_is_a_short_error_and_forecasts_go_on(project, tmp_path):
    def when_full(*arguments, status):
        return call("sh", "-c", 'ulimit -f 0; exec evoload "$@"', "sh", *arguments, cwd=project, status=status)

    registry = open_registry(Project(project))
    registry.register(registry.load(1), registry.load(1), params={}, metrics={}, git_commit="", reason="a copy")
    file = write_meter(Meter(pd.Series(dict(later_readings(2))), METER.step), tmp_path / "new.csv")
    for arguments in (("add", file), ("promote", 2)):
        assert "free space" in when_full(*arguments, status=2).stderr
    done = when_full("forecast", status=0)
    assert done.stdout.count(",evoload\n") == 24 and "not recorded" in done.stderr
    assert read_raw(Project(project)).end == METER.end and registry.champion() == 1
    assert "Added 48 readings" in call("evoload", "add", file, cwd=project).stdout


def test_second_retrain_waits_and_recovers_when_the_first_is_killed(project):
    def start_until(text):
        command = [sys.executable, "-m", "evoload", "retrain", "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(command, cwd=project, start_new_session=True, **pipes)
        assert any(text in line for line in process.stderr)
        return process

    site = LiveSite(Project(project))
    site.add_readings(later_readings(21, changed=True))
    with start_until("Running stage 'validate'") as first, start_until("waiting for another run") as second:
        os.killpg(first.pid, signal.SIGKILL)
        assert site.forecast().version == 1
        out, log = second.communicate(timeout=600)
    assert second.returncode == 0, log
    assert (json.loads(out)["version"], json.loads(out)["promoted"], site.forecast().version) == (2, True, 2)
