"""A program and all that it starts end together, however its parent ends."""

import os
import subprocess
import sys

import psutil
import pytest
from servers import alive, wait_for

from evoload.app.server import supervisor
from evoload.core.children import LOG_BYTES, Child
from evoload.core.errors import EvoloadError

STUBBORN = ["sh", "-c", "trap '' TERM; sleep 600 & echo $$ $!; wait"]
"""It prints its process and its child's, and neither ends on SIGTERM."""


def family_of(line):
    return [psutil.Process(int(pid)) for pid in line.split()]


def test_a_stop_ends_even_processes_that_ignore_it(tmp_path):
    child = Child(STUBBORN, tmp_path, os.environ, grace_seconds=0.1)
    family = family_of(next(iter(child.output)))
    assert len(alive(family)) == 2
    child.stop()
    wait_for(lambda: not alive(family), 10, pause=0.01)


def test_nothing_outlives_a_parent_that_is_killed(tmp_path):
    script = (
        "import os; from evoload.core.children import Child\n"
        f"for line in Child({STUBBORN}, '.', os.environ, grace_seconds=0.1).output: print(line, end='', flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as parent:
        family = family_of(parent.stdout.readline())
        assert len(alive(family)) == 2
        parent.kill()
    wait_for(lambda: not alive(family), 10, pause=0.01)


def test_what_a_program_leaves_behind_ends_with_it(tmp_path):
    script = "sleep 600 & echo $!; until [ -e seen ]; do sleep 0.01; done; exit 3"
    child = Child(["sh", "-c", script], tmp_path, os.environ)
    left_behind = family_of(next(iter(child.output)))
    (tmp_path / "seen").touch()
    assert child.wait() == 3
    wait_for(lambda: not alive(left_behind), 10, pause=0.01)
    child.stop()


def test_logs_are_bounded_and_keep_the_last_line(tmp_path):
    script = f"for n in range({LOG_BYTES // 2000}): print('x' * 9990)\nprint('100% done'); raise SystemExit(3)"
    child = Child([sys.executable, "-c", script], tmp_path, os.environ, tmp_path / "logs/chatty.log")
    assert child.wait() == 3 and child.last_words() == "100% done"
    child.stop()
    assert 2 * LOG_BYTES < sum(log.stat().st_size for log in (tmp_path / "logs").iterdir()) <= 3 * LOG_BYTES


def service(tmp_path, script, **checks):
    """A service of `evoload up`, and the programs that it has started."""
    started = []

    def launch():
        started.append(Child(["sh", "-c", script], tmp_path, os.environ, tmp_path / "log"))
        return started[-1]

    return supervisor.Service("It", launch, **checks), started


@pytest.fixture
def clock(monkeypatch):
    """Set `clock.now` to move the supervisor's time."""

    class Clock:
        now = 0
        sleep = staticmethod(supervisor.time.sleep)

        def monotonic(self):
            return self.now

    monkeypatch.setattr(supervisor, "time", made := Clock())
    return made


def test_a_service_that_keeps_dying_is_started_again_after_longer_pauses(tmp_path, clock):
    dying, started = service(tmp_path, "exit 1", is_ready=lambda: False)
    dying.start()
    for count, pause in enumerate((1, 2), 1):
        started[-1].wait()
        assert dying.tend().startswith(f"It stopped, and starts again in {pause} s")
        assert dying.tend() is None and len(started) == count
        clock.now += pause
        assert dying.tend() is None and len(started) == count + 1
    dying.stop()


def test_a_service_is_started_again_for_an_edit_and_after_five_silent_minutes(tmp_path, clock):
    edits = [False, False, True]
    silent, started = service(tmp_path, "sleep 600", is_ready=lambda: False, is_outdated=edits.pop)
    silent.start()
    clock.now = 10
    assert "edit of params.yaml" in silent.tend() and [each.status is None for each in started] == [False, True]
    clock.now += 290
    assert silent.tend() is None
    clock.now += 20
    assert "does not answer" in silent.tend() and started[1].status is not None


@pytest.mark.parametrize(("status", "error", "words"), [(2, EvoloadError, "^Mend it"), (1, RuntimeError, "not start")])
def test_a_first_start_that_fails_is_an_error(tmp_path, status, error, words):
    failing, _ = service(tmp_path, f"echo Mend it; exit {status}", is_ready=lambda: False)
    failing.start()
    with pytest.raises(error, match=words):
        failing.wait_until_ready()
    failing.stop()
