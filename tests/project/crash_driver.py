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
import sqlalchemy
from posting import as_file
from support import edit_params, later_readings

from evoload.core.quiet import quiet_process
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models import promoting
from evoload.project.models.versions import open_registry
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
    check()  # it does the operation too, and so imports all that each fork would
    if (root / ".evoload/mlflow.db").exists():
        disconnect(open_registry(Project(root)))
    for step in count(1):
        shutil.rmtree(root)
        shutil.copytree(pristine, root, symlinks=True)
        if (child := os.fork()) == 0:
            die_at(step, every_file)
            operation()
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        if (child := os.fork()) == 0:
            check()
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0, f"no recovery from a kill at step {step}"
        if status == 0:
            return step - 1


def assert_serves(project):
    made = LiveSite(project).forecast().forecast
    assert made.version and made.label == made.model and np.isfinite(made.mean).all()


def adding(project, add, held):
    expected = [*read_raw(project).load, *(value for _, value in ROWS[held:])]

    def check():
        meter, trouble = LiveSite(project).readings()
        assert trouble is None and meter.load.count() in (len(expected) - len(ROWS[held:]), len(expected))
        add()
        for meter in (read_raw(project), LiveSite(project).meter()):
            np.testing.assert_allclose(meter.load, expected)

    return kill_everywhere(project.root, add, check, every_file=True)


def add(project):
    file = as_file(ROWS, project.root.with_name("new.csv"))
    return adding(project, lambda: LiveSite(project).add_file(file), held=0)


def post(project):
    LiveSite(project).add_readings(ROWS[:5])
    return adding(project, lambda: LiveSite(project).add_readings(ROWS[5:]), held=5)


def promote(project):
    registry = open_registry(project)
    registry.register(registry.load(1), registry.load(1), params={}, metrics={}, git_commit="", reason="a copy")

    def move():
        promoting.promote(project, open_registry(project), 2, "a trial")

    def check():
        assert_serves(project)
        move()
        assert [each.version for each in open_registry(project).moves()] == [1, 2]

    return kill_everywhere(project.root, move, check)


def retrain(project):
    edit_params(project.root, model={"name": "ridge"})  # spares the wait for TensorFlow
    LiveSite(project).add_readings(later_readings(21, changed=True))
    work = steps.preprocess(project)
    decision = steps.train(work)

    def finish():
        steps.promote(work, steps.register(work, steps._checkpoint(work) or decision))

    def check():
        assert_serves(project)
        finish()
        assert [each.aliases for each in open_registry(project).versions()] == [[], ["champion"]]

    return kill_everywhere(project.root, finish, check)


def disconnect(registry):
    """A fork must not inherit open connections to a database that is about to be replaced."""
    registry._client._tracking_client.store.engine.dispose()
    registry._client._get_registry_client().store.engine.dispose()


if __name__ == "__main__":
    quiet_process()
    print({"add": add, "post": post, "promote": promote, "retrain": retrain}[sys.argv[1]](Project(Path(sys.argv[2]))))
