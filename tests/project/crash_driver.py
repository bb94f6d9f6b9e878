"""Runs one operation again and again on copies of a project, and kills it a step later each time.

A step is anything that changes the disk: opening a file to write, a rename, a removal, a child process or a database
commit. The libraries are imported once, and each attempt is a fork. It prints how many steps there were.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy
from support import METER, later_readings, write_meter

from evoload.core.quiet import quiet_process
from evoload.meter.meter import Meter
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models import promoting
from evoload.project.models.champion import open_registry
from evoload.project.pipeline import retrain as steps

ROWS = later_readings(2)


def die_at(step, every_file):
    steps = count(1)

    def tick(*_):
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_event(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        lasting = event == "os.rename" and ".evoload-" not in str(arguments[1])
        if lasting or (every_file and (writes or event in ("os.rename", "subprocess.Popen"))):
            tick()

    sys.addaudithook(on_event)
    sqlalchemy.event.listen(
        sqlalchemy.Engine, "after_cursor_execute", lambda _, __, sql, *rest: _is_write(sql) and tick()
    )


def _is_write(sql):
    return "model" in sql and not sql.lstrip().startswith(("SELECT", "PRAGMA"))


def kill_everywhere(root, operation, check, every_file=False):
    pristine = shutil.copytree(root, root.with_name("pristine"), symlinks=True)
    for step in count(1):
        if (child := os.fork()) == 0:
            die_at(step, every_file)
            operation()
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        served = LiveSite(Project(root)).forecast()
        assert served.model == "evoload" and np.isfinite(served.table["forecast"]).all(), step
        if (child := os.fork()) == 0:
            check()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0, f"no recovery from a kill at step {step}"
        if status == 0:
            return step - 1
        shutil.rmtree(root)
        shutil.copytree(pristine, root, symlinks=True)


def adding(project, add, held):
    def check():
        assert read_raw(project).load.count() in (held, len(METER) + len(ROWS))
        add()
        for meter in (read_raw(project), LiveSite(project).meter()):
            np.testing.assert_allclose(meter.load, [*METER.load, *(value for _, value in ROWS)])

    return kill_everywhere(project.root, add, check, every_file=True)


def add(project):
    file = write_meter(Meter(pd.Series(dict(ROWS)), METER.step), project.root.with_name("new.csv"))
    return adding(project, lambda: LiveSite(project).add_file(file), len(METER))


def post(project):
    LiveSite(project).add_readings(ROWS[:5])
    return adding(project, lambda: LiveSite(project).add_readings(ROWS[5:]), len(METER) + 5)


def promote(project):
    registry = open_registry(project)
    registry.register(registry.load(1), registry.load(1), params={}, metrics={}, git_commit="", reason="a copy")
    disconnect(registry)

    def move():
        promoting.promote(project, open_registry(project), 2, "a trial")

    def check():
        move()
        assert [each.version for each in open_registry(project).moves()] == [1, 2]

    return kill_everywhere(project.root, move, check)


def retrain(project):
    LiveSite(project).add_readings(later_readings(21, changed=True))
    work = steps.validate(steps.preprocess(project))
    made = steps.train(work)
    disconnect(open_registry(project))

    def finish(challenger=made):
        steps.promote(work, challenger, steps.register(work, challenger))

    def check():
        is_registered = open_registry(project).marked("retrain.won", "True")  # the next retrain then trains nothing
        finish(None if is_registered else made)
        assert [each.aliases for each in open_registry(project).versions()] == [[], ["champion"]]

    return kill_everywhere(project.root, finish, check)


def disconnect(registry):
    """A fork must not inherit open connections to a database that is about to be replaced."""
    registry._client._tracking_client.store.engine.dispose()
    registry._client._get_registry_client().store.engine.dispose()


if __name__ == "__main__":
    quiet_process()
    print({"add": add, "post": post, "promote": promote, "retrain": retrain}[sys.argv[1]](Project(Path(sys.argv[2]))))
