"""A download that is a steady multiple of another is a question, unless it came through the gate."""

import numpy as np
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.config.reading import ReadingOptions
from evoload.core.config.settings import FORMAT_VERSION
from evoload.core.errors import AmbiguousFileError
from evoload.core.progress import silent
from evoload.meter.gate import RefusedReadingsError
from evoload.project.data.posted import add_rows
from evoload.project.data.raw import add_files
from evoload.project.data.reading import read_files
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.sources import find_sources
from evoload.project.layout import Project

HOURS = pd.date_range("2024-05-01", periods=24 * 22, freq="h", tz="UTC", name="time")
LOAD = pd.Series(np.random.default_rng(0).normal(40, 3, len(HOURS)).round(2), HOURS, name="kW")
OLD, NEW = LOAD[:-24], LOAD[-24 * 14 :]


def write(path, load):
    path.parent.mkdir(parents=True, exist_ok=True)
    load.to_csv(path)
    return path


def project_of(root, name):
    (root / "params.yaml").write_text(f"version: {FORMAT_VERSION}\ndata: {{timezone: UTC}}\n")
    write(root / "data" / "raw" / name, OLD)
    return Project(root)


@pytest.mark.parametrize("factor", [4, 1000, 0.25, -1])
def test_a_multiple_of_an_earlier_download_is_a_question(factor):
    files = (("a.csv", OLD.to_csv().encode()), ("b.csv", (NEW * factor).to_csv().encode()))
    with pytest.raises(AmbiguousFileError, match=rf"(?s)^b.csv: CHECK: .* {factor} times .*--accept multiple$"):
        MeterFiles("hall", files).read()
    assert MeterFiles("hall", files, {"accept": ["multiple"]}).read().load.iloc[-1] == LOAD.iloc[-1] * factor


def test_the_unit_of_that_file_settles_it(tmp_path):
    files = [write(tmp_path / "a.csv", OLD), write(tmp_path / "b.csv", NEW * 1000)]
    np.testing.assert_allclose(read_meter(files, per_file={"b.csv": {"unit": "W"}}).load, LOAD)


def test_the_unit_of_that_file_settles_it_in_a_fleet(tmp_path):
    write(tmp_path / "meters" / "hall" / "a.csv", OLD)
    write(tmp_path / "meters" / "hall" / "b.csv", NEW * 1000)
    write(tmp_path / "meters" / "shop" / "a.csv", OLD)
    options = ReadingOptions(per_file={"hall": {"per_file": {"b.csv": {"unit": "W"}}}})
    source, _ = find_sources(tmp_path / "meters", options, None, tmp_path / "scratch", silent)
    np.testing.assert_allclose(source.files().read().load, LOAD)


def test_a_later_download_may_correct_suspect_readings(tmp_path):
    spoilt = pd.concat([OLD[:-4], OLD[-4:] * 1000])
    np.testing.assert_allclose(
        read_meter([write(tmp_path / "a.csv", spoilt), write(tmp_path / "b.csv", NEW)]).load, LOAD
    )


def test_a_multiple_that_is_put_into_a_project_by_hand_is_held_back(tmp_path):
    project = project_of(tmp_path, "000001_a.csv")
    write(project.raw / "b.csv", NEW * 4)
    found = read_files(project)
    np.testing.assert_allclose(found.meter.load, OLD)
    assert "b.csv" in found.held_back and "4 times" in found.held_back


@pytest.mark.parametrize("first", ["000001_a.csv", "a.csv"])
@pytest.mark.parametrize("way", ["add", "post"])
@pytest.mark.slow
def test_what_replaced_readings_at_the_gate_raises_no_question(tmp_path, first, way):
    project, file = project_of(tmp_path, first), write(tmp_path / "new" / "b.csv", NEW * 4)
    if way == "add":
        with pytest.raises(RefusedReadingsError, match="--replace"):
            add_files(project, file, None, {})
        add_files(project, file, None, {}, replace=True)
        assert add_files(project, file, None, {}) is None
    else:
        add_rows(project, list((NEW * 4).items()), replace=True)
    found = read_files(project)
    assert found.held_back is None
    np.testing.assert_allclose(found.meter.load, [*LOAD[: -len(NEW)], *NEW * 4])


def test_downloads_that_are_added_together_are_held_against_each_other(tmp_path):
    project, later = project_of(tmp_path, "000001_a.csv"), NEW.shift(14, freq="D")
    write(tmp_path / "new" / "b.csv", later[:-24])
    write(tmp_path / "new" / "c.csv", later[24:] * 4)
    with pytest.raises(AmbiguousFileError, match=r"c\.csv: CHECK: .* 4 times"):
        add_files(project, tmp_path / "new", None, {})
    assert (
        add_files(project, tmp_path / "new", None, {"accept": ["multiple"]}).meter.load.iloc[-1] == 4 * later.iloc[-1]
    )
