"""A named model in a project."""

import pandas as pd
import pytest
import yaml
from stages import metrics, run_stages_here
from support import ROOT, call, edit_params

from evoload.core.config.settings import Settings
from evoload.project.dvc import track_model
from evoload.project.layout import Project
from evoload.project.pipeline.create import with_values


@pytest.mark.slow
def test_the_pipeline_scores_registers_and_serves_a_named_model(project):
    edit_params(project, model={"name": "ridge"}, forecast={"horizon": "12h"})
    assert "model" in call("dvc", "status", "train", cwd=project).stdout
    assert run_stages_here(project).load_champion()[1].name == "ridge"
    found = metrics(project)
    assert found["test"]["evoload"] == found["test"]["ridge"]
    assert found["registry"]["promoted"] and "ridge" in found["cross_validation"]["fold_02"]["scores"]
    assert set(pd.read_csv(project / "reports/forecast.csv")["model"]) == {"ridge"}
    page = (project / "reports/report.html").read_text()
    assert 'ridge <span class="soft">(this model)' in page and "<td>evoload " not in page and "Diebold" in page
    edit_params(project, model={"name": "knn", "inputs": [], "window": 1})
    assert run_stages_here(project).load_champion()[1].name == "ridge"
    assert not metrics(project)["registry"]["promoted"]


def test_a_project_without_the_block_comes_to_track_it(tmp_path):
    current = (ROOT / "dvc.yaml").read_text()
    older = current.replace("      - model\n", "")
    (tmp_path / "dvc.yaml").write_text(older)
    for params, expected in (("name: mill", older), ("model: {name: svr}", current), ("model: svr", current)):
        (tmp_path / "params.yaml").write_text(params)
        track_model(Project(tmp_path))
        assert (tmp_path / "dvc.yaml").read_text() == expected


def test_init_sets_keys_in_their_own_block():
    params = with_values((ROOT / "params.yaml").read_text(), "model", {"name": "svr", "rows": 500})
    settings = Settings.parse(yaml.safe_load(params))
    assert (settings.model.name, settings.model.rows) == ("svr", 500)
    assert (settings.name, settings.train.rows, settings.search.rows) == ("evoload", None, None)
