"""A project's flows/: one-line files, the copies that releases handed out, and copies that users have edited."""

import tarfile

import pytest
from support import ROOT, STORED

from evoload.app.orchestration.flows import flow_file, load_flow
from evoload.core.errors import ProjectError
from evoload.migrations.pipeline import track_model, upgrade_flows
from evoload.project.layout import Project

ONE_LINERS = {file.name: f"from evoload.flows.{file.stem} import {file.stem}\n" for file in ROOT.glob("flows/*.py")}


def released_flows(release, root, line_end=b"\n"):
    (root / "flows").mkdir()
    with tarfile.open(STORED / release / "project.tar.xz") as archive:
        for each in archive:
            if each.name.removeprefix("./").startswith("flows/") and each.name.endswith(".py"):
                (root / each.name).write_bytes(archive.extractfile(each).read().replace(b"\n", line_end))
    assert "@flow" in (root / "flows/train.py").read_text()


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("release", [file.parent.name for file in sorted(STORED.glob("*/project.tar.xz"))])
def test_a_releases_copies_become_one_line_files(release, line_end, tmp_path):
    released_flows(release, tmp_path, line_end)
    upgrade_flows(tmp_path)
    assert {file.name: file.read_text() for file in (tmp_path / "flows").iterdir()} == ONE_LINERS


def test_an_edited_copy_is_kept_and_one_that_no_longer_loads_says_what_to_change(tmp_path):
    (tmp_path / "flows").mkdir()
    edited = {"monitor": "def monitor(project): return 'mine'\n", "train": "from evoload.pipeline import train\n"}
    for name, text in edited.items():
        (tmp_path / f"flows/{name}.py").write_text(text)
    assert load_flow(Project(tmp_path), "monitor")(".") == "mine"
    with pytest.raises(ProjectError, match=r"flows/train.py has been edited.*'evoload.pipeline'.*Delete it"):
        load_flow(Project(tmp_path), "train")
    assert {name: (tmp_path / f"flows/{name}.py").read_text() for name in edited} == edited


def test_a_project_whose_flows_cannot_be_written_runs_evoloads_own(tmp_path):
    (tmp_path / "flows").touch()  # not even root can write in this folder
    assert flow_file(Project(tmp_path), "forecast") == ROOT / "flows/forecast.py"


def test_an_older_dvc_yaml_comes_to_track_the_model_block(tmp_path):
    current = (ROOT / "dvc.yaml").read_text()
    older = current.replace("      - model\n", "")
    (tmp_path / "dvc.yaml").write_text(older)
    for params, expected in (("name: mill", older), ("model: {name: svr}", current), ("model: svr", current)):
        (tmp_path / "params.yaml").write_text(params)
        track_model(tmp_path)
        assert (tmp_path / "dvc.yaml").read_text() == expected
