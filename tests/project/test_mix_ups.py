"""`add` with --weather left out, or put before the wrong file."""

import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, edit_params

from evoload.core.errors import UnreadableFileError
from evoload.project.data.raw import add_files
from evoload.project.layout import Project


def table(path, start, *columns):
    times = pd.date_range(start, periods=48, freq="h", name="time")
    pd.DataFrame(dict.fromkeys(columns, 5.0 + np.arange(48) % 7), times).to_csv(path)
    return path


@pytest.fixture
def hall(tmp_path):
    project = Project(tmp_path / "site")
    project.raw.mkdir(parents=True)
    shutil.copy(ROOT / "params.yaml", project.root)
    edit_params(project.root, data={"unit": "kW", "timezone": "UTC"})
    table(project.raw / "000001_hall.csv", "2024-01-01", "Hall")
    return project


def test_weather_given_as_readings_is_refused(hall, tmp_path):
    file = table(tmp_path / "new.csv", "2024-01-02", "temperature_c", "dew_point_c")
    with pytest.raises(UnreadableFileError, match=r"^new\.csv looks like weather"):
        add_files(hall, file, None, {})
    assert len(list(hall.raw.iterdir())) == 1
    assert add_files(hall, file, None, {"column": "dew_point_c"})


def test_readings_given_as_weather_are_refused(hall, tmp_path):
    with pytest.raises(UnreadableFileError, match="'Hall' is the load"):
        add_files(hall, None, table(tmp_path / "new.csv", "2024-01-02", "Hall"), {})
    assert not hall.weather.exists()


@pytest.mark.parametrize("columns", ["Annex", "Hall temperature", "consumption temperature", "kWh temperature"])
def test_readings_under_another_heading_or_beside_weather_are_taken(hall, tmp_path, columns):
    added = add_files(hall, table(tmp_path / "new.csv", "2024-01-02", *columns.split()), None, {})
    assert added.added == 24
