"""What the data stages print: a line each, and in full only what the user must act on."""

import json
import shutil

import pytest
from support import ROOT, invoke


@pytest.fixture
def sample(tmp_path):
    """The repository's own project, which `make run` runs."""
    for folder in ("data/raw", "expectations"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("params.yaml", "dvc.yaml"):
        shutil.copy(ROOT / file, tmp_path)
    return tmp_path


@pytest.mark.slow
def test_on_the_sample_each_data_stage_prints_one_short_line(sample):
    lines = [invoke("stage", name, cwd=sample).stderr for name in ("ingest", "validate")]
    assert lines == [
        "  34,153 readings, 435 missing\n",
        "  9 of 12 expectations met, 7 readings set aside; the warnings are in reports/data_docs/index.html\n",
    ]
    checks = json.loads((sample / "reports/validation.json").read_text())["checks"]
    assert sum("does not hold" in each["message"] for each in checks) == 3
    assert (sample / "reports/data_docs/index.html").is_file()


def test_readings_that_the_reader_leaves_out_are_still_told_of_in_full(sample):
    with (sample / "data/raw/household.csv").open("a") as file:
        file.write("2015-06-01 00:00,1.0\n")
    said = invoke("stage", "ingest", cwd=sample).stderr.splitlines()
    assert len(said) == 2 and "1 row dated years from the rest" in said[1]
