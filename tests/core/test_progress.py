"""Progress on a terminal and in a log."""

import sys
from types import SimpleNamespace

import numpy as np

from evoload.core.progress import ConsoleProgress


def two_jobs():
    progress = ConsoleProgress()
    for label in ("search", "training"):
        for done in range(101):
            progress(label, done, 100)


def test_a_log_gets_a_line_every_half_minute_however_many_jobs_there_are(capsys, monkeypatch):
    ticks = iter(np.arange(1000) / 5)
    monkeypatch.setattr("evoload.core.progress.time", SimpleNamespace(monotonic=ticks.__next__))
    monkeypatch.setattr(ConsoleProgress, "_last_line", -99.0)
    two_jobs()
    assert [line.partition(":")[0] for line in capsys.readouterr().err.splitlines()] == ["  search", "  training"]


def test_a_terminal_gets_one_bar_for_each_job_and_keeps_none(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    two_jobs()
    shown = capsys.readouterr().err
    assert "search: " in shown and "training: " in shown and "\n" not in shown
