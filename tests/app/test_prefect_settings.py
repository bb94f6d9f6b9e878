"""What evoload relies on in Prefect's settings."""

import os
import subprocess
import sys

import pytest

from evoload.app.orchestration.prefect_server import prefect_defaults
from evoload.project.layout import Project

SHOW_KEY = "from prefect.settings import PREFECT_API_KEY as key; print(key.value())"


@pytest.mark.slow
def test_profile_gives_the_key_only_for_a_server_that_the_user_names(tmp_path, monkeypatch):
    (tmp_path / ".prefect").mkdir()
    (tmp_path / ".prefect/profiles.toml").write_text('active = "work"\n[profiles.work]\nPREFECT_API_KEY = "made-up"\n')
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    project = Project(tmp_path)
    assert "PREFECT_PROFILES_PATH" not in prefect_defaults(project)
    monkeypatch.setenv("PREFECT_API_URL", "http://127.0.0.1:4200/api")
    env = prefect_defaults(project) | {"PREFECT_HOME": str(tmp_path / "home"), "DO_NOT_TRACK": "1"} | os.environ
    assert subprocess.check_output([sys.executable, "-c", SHOW_KEY], env=env, text=True).strip() == "made-up"
