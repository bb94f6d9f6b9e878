"""After `evoload backup`, `git clone` and `dvc pull` give the project back."""

import json
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest
from posting import plain_project
from support import STORED, call, invoke, later_readings

from evoload.core.errors import ProjectError
from evoload.project.backup import back_up
from evoload.project.data.posted import add_rows
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.site.stores.arrivals import Arrivals
from evoload.site.stores.ledger import Ledger

KILLED_BEFORE_THE_PUSH = """
import os, pathlib, sys
from evoload.project.backup import Project, back_up
back_up(Project(pathlib.Path(sys.argv[1])), lambda _, done, __: done == 2 and os.kill(os.getpid(), 9))
"""


def history(root):
    site = LiveSite(Project(root))
    tables = [site.meter().load, site.predict().forecast.table(), site.ledger.forecasts()]
    return [*tables, Arrivals(site.project.arrivals).table(), pd.Series(invoke("models", "--json", cwd=root).stdout)]


def clone(origin, to):
    call("git", "clone", "--quiet", origin, to)
    call("dvc", "pull", "--quiet", cwd=to)
    return to


@pytest.mark.slow
def test_a_project_moves_whole_and_a_killed_backup_leaves_the_last_one(project, tmp_path, prefect):
    origin, rows = tmp_path / "origin.git", later_readings(3)
    assert not call("git", "status", "--porcelain", "dvc.lock", cwd=project).stdout
    assert "dvc remote add" in invoke("backup", cwd=project, status=2).stderr
    call("git", "clone", "--quiet", "--bare", project, origin)
    call("git", "remote", "add", "origin", origin, cwd=project)
    call("dvc", "remote", "add", "--default", "store", tmp_path / "store", cwd=project)
    add_rows(Project(project), rows[:48])
    invoke("void", "2023-05-02..2023-05-02", cwd=project)
    LiveSite(Project(project)).forecast()
    assert json.loads(invoke("backup", "--json", cwd=project).stdout)["git_remotes"] == ["origin"]
    before = history(project)

    add_rows(Project(project), rows[48:])
    assert subprocess.run([sys.executable, "-c", KILLED_BEFORE_THE_PUSH, project]).returncode == -signal.SIGKILL
    hidden = project.rename(tmp_path / "hidden")
    assert all(a.equals(b) for a, b in zip(before, history(clone(origin, tmp_path / "first")), strict=True))

    hidden.rename(project)
    call("evoload", "flow", "backup", cwd=project, env=prefect)
    before = history(project)
    shutil.rmtree(project)
    moved = clone(origin, tmp_path / "second")
    assert all(a.equals(b) for a, b in zip(before, history(moved), strict=True))
    assert before[0].isna().sum() == 24 and len(before[0]) == 123 * 24
    assert "version 1" in invoke("promote", 1, cwd=moved).stdout.lower()


@pytest.mark.slow
def test_a_clone_without_a_backup_trains_a_champion_of_its_own(project, tmp_path, prefect):
    call("dvc", "remote", "add", "--local", "--default", "store", tmp_path / "store", cwd=project)
    call("dvc", "push", "--quiet", cwd=project)
    call("git", "clone", "--quiet", project, tmp_path / "clone")
    shutil.copy(project / ".dvc/config.local", tmp_path / "clone/.dvc")
    call("dvc", "pull", "--quiet", cwd=tmp_path / "clone")
    call("evoload", "run", cwd=tmp_path / "clone", env=prefect)
    (version,) = json.loads(invoke("models", "--json", cwd=tmp_path / "clone").stdout)
    assert "champion" in version["aliases"]


def test_a_clone_that_has_not_pulled_its_backup_does_not_start_afresh(tmp_path):
    plain_project(tmp_path)
    (tmp_path / "backup.dvc").touch()
    assert "dvc pull" in invoke("forecast", cwd=tmp_path, status=2).stderr


def test_a_stored_backup_is_restored(tmp_path):
    plain_project(tmp_path)
    (tmp_path / "backup.dvc").touch()
    shutil.copytree(STORED / "backup_v1", tmp_path / "backup")
    project = Project(tmp_path)
    assert project.settings and [each.kind for each in Ledger(project.ledger).events()] == ["void"]


def test_a_remotes_secret_is_not_pushed(tmp_path):
    project = plain_project(tmp_path)
    (tmp_path / ".dvc").mkdir()
    (tmp_path / ".dvc/config").write_text("['remote \"store\"']\n    url = /store\n    password = hunter2\n")
    with pytest.raises(ProjectError, match="--local") as error:
        back_up(project)
    assert "hunter2" not in str(error.value)
