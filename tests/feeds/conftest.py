from types import SimpleNamespace

import pandas as pd
import pytest
import yaml
from support import write_meter

from evoload.core.config.feeds import SourceSettings
from evoload.core.config.settings import FORMAT_VERSION
from evoload.core.errors import SourceError
from evoload.feeds.source import THE_BEGINNING, Fetch, fetch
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
def fetching(tmp_path):
    """Ask a source alone. What is returned gives the rows of its replies, and why it failed, if it did."""

    def once(source):
        tables, failure = [pd.DataFrame()], None
        try:
            for each in fetch(Fetch(SourceSettings(**source), THE_BEGINNING, tmp_path, root=tmp_path)):
                tables.append(pd.read_csv(each.file))
        except SourceError as error:
            failure = str(error)
        return pd.concat(tables), failure

    return once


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
