from types import SimpleNamespace

import pytest
import yaml
from support import write_meter

from evoload.core.config.settings import FORMAT_VERSION
from evoload.project.data.pulling import pull
from evoload.project.layout import Project
from evoload.project.live import LiveSite


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The seconds of each pause before a retry. None is waited out."""
    seconds = []
    monkeypatch.setattr("tenacity.nap.time", SimpleNamespace(sleep=seconds.append))
    return seconds


@pytest.fixture
def pulling(tmp_path):
    """Make a project of a meter. What is returned pulls from any sources, and gives the result and the meter."""

    def make(meter, **data):
        write_meter(meter, tmp_path / "data/raw/000001_meter.csv")

        def once(**sources):
            params = {"version": FORMAT_VERSION, "data": {"timezone": meter.timezone} | data, "sources": sources}
            (tmp_path / "params.yaml").write_text(yaml.safe_dump(params))
            return pull(Project(tmp_path)), LiveSite(Project(tmp_path)).meter()

        return once

    return make
