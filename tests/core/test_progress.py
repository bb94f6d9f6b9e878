"""Progress on a terminal and in a log."""

import sys

from evoload.core.progress import ConsoleProgress


def two_jobs():
    progress = ConsoleProgress()
    for label in ("search", "training"):
        for done in range(101):
            progress(label, done, 100)


def test_a_log_gets_a_few_whole_lines(capsys):
    two_jobs()
    assert capsys.readouterr().err == "  search: 0/100\n  search: 100/100\n  training: 0/100\n  training: 100/100\n"


def test_a_terminal_gets_one_bar_for_each_job(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    two_jobs()
    shown = [line.rpartition("\r")[2] for line in capsys.readouterr().err.rstrip("\n").split("\n")]
    assert [line.partition("|")[0] for line in shown] == ["  search: 100%", "  training: 100%"]
