"""The whole pipeline on real DVC, Prefect, MLflow and TensorFlow. Each test works on a copy of one finished project."""

import io
import json
import shutil
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from stages import metrics, retrain_here, run_stages_here, train_here, use_model
from support import METER, TINY, call, edit_params, invoke, made_meter, office, with_load, write_meter

import evoload
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor
from evoload.registry.tracking import Tracking

pytestmark = pytest.mark.slow
RAW = "data/raw/000001_meter.csv"


def test_run_ends_with_a_summary_and_no_library_noise(finished):
    _, done = finished
    assert "under the best baseline" in done.stdout and "reports/report.html" in done.stdout
    assert all(line.startswith("  ") for line in done.stderr.splitlines())
    assert "evolving inputs: 0/" in done.stderr  # a stage's first step; a later one shows only after some seconds


def test_flows_show_their_steps_and_leave_a_summary(finished):
    with closing(sqlite3.connect(finished[0] / ".evoload/prefect/prefect.db")) as database:
        tasks = {
            name.rpartition("-")[0] or name: json.loads(inputs)
            for name, inputs in database.execute("SELECT name, task_inputs FROM task_run")
        }
        artifacts = dict(database.execute("SELECT key, data FROM artifact"))
    assert tasks.keys() >= {
        "preprocess",
        "search: ga",
        "compare: optuna",
        "train",
        "cross-validate",
        "register",
        "promote",
    }
    assert all(tasks["register"][name] for name in ("decision", "tested"))  # the graph's edges
    assert "Version 1 is the new champion" in artifacts["training"] and "seasonal" in artifacts["training"]


def test_metrics_say_whether_the_gain_is_real(finished):
    found = metrics(finished[0])
    assert found["test_measures"]["evoload"]["mse"] == pytest.approx(found["test"]["evoload"]["rmse"] ** 2)
    assert found["significance"]["statistic"] < 0
    assert 0 < found["pinball"]["q90"] < found["test"]["evoload"]["mae"]


def test_reports(finished):
    root, _ = finished
    found = metrics(root)
    assert found["test"].keys() >= {"evoload", "persistence", "seasonal_naive", "week_mean"}
    assert found["test"]["evoload"]["rmse"] < found["test"]["seasonal_naive"]["rmse"]
    assert found["promotion_period"]["end"] <= found["test_period"]["start"]
    assert len(found["cross_validation"]) == 2
    assert found["cross_validation"]["fold_02"]["end"] <= found["test_period"]["start"]
    lines = (root / "reports/forecast.csv").read_text().splitlines()
    assert lines[0] == "timestamp,forecast,q05,q10,q90,q95,model" and len(lines) == 25
    assert lines[1].startswith("2023-05-02T01:00:00+01:00,")
    assert evoload.load(root / "models/champion").manifest.fitted_until == METER.end


def test_a_second_run_repeats_nothing_and_dvc_shows_metrics_and_plots(finished):
    root, _ = finished
    printed = invoke("run", cwd=root).stdout
    assert "Running stage" not in printed and "Champion:  version 1" in printed
    assert "test_rmse_kw" in call("dvc", "metrics", "show", cwd=root).stdout
    call("dvc", "plots", "show", cwd=root)
    plots = (root / "dvc_plots/index.html").read_text()
    assert "Validation error of each candidate" in plots and '"temporal"' in plots and '"field": "strategy"' in plots


def test_after_an_upgrade_every_stage_runs_again(project):
    """The stages here only stand in for the real ones, which take minutes."""
    stages = {name: {"cmd": f"echo {name}", "deps": ["data/raw"]} for name in ("first", "second")}
    (project / "dvc.yaml").write_text(json.dumps({"stages": stages}))
    (project / "dvc.lock").unlink()
    call("dvc", "repro", cwd=project)
    summary = project / "models/summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"evoload_version": "0.3.0"}))
    done = invoke("run", cwd=project)
    assert done.stdout.count("Running stage") == 2 and "another version of evoload" in done.stderr


def test_a_project_runs_serves_and_retrains_a_month_ahead(original, tmp_path):
    meter, root = office(260), tmp_path / "site"
    first = write_meter(meter.head(240 * 24), tmp_path / "meter.csv")
    invoke("init", root, "--data", first, "--timezone", "Europe/London", "--horizon", "30d", "--country", "none")
    (root / ".evoload").mkdir(exist_ok=True)
    for name in ("mlflow.db", "artifacts.uri"):  # MLflow takes seconds to create its database
        shutil.copy(original[0] / ".evoload" / name, root / ".evoload")
    edit_params(root, **TINY, name="month", workers=1)
    run_stages_here(root)
    assert len(pd.read_csv(root / "reports/forecast.csv")) == 720
    assert "last_year" in (root / "reports/report.html").read_text()

    site = LiveSite(Project(root))
    site.add_readings(list(meter.load[240 * 24 :].items()))
    assert not monitor(site.project).drift
    outcome = retrain_here(root)
    assert outcome["version"] == 2 and "on the last" in outcome["reason"]
    table = site.forecast().forecast.table()
    assert len(table) == 720 and table["timestamp"].iloc[0] == meter.end


def test_a_training_parameter_repeats_only_training_and_a_draw_keeps_the_champion(project):
    edit_params(project, train={"folds": 3})
    assert json.loads(call("dvc", "status", "--json", cwd=project).stdout).keys() == {"train"}
    train_here(project)
    summary = json.loads((project / "models/summary.json").read_text())
    assert len(summary["cross_validation"]) == 3
    versions = json.loads(invoke("-C", project, "models", "--json").stdout)
    assert [(each["version"], each["aliases"]) for each in versions] == [(1, ["champion"]), (2, ["challenger"])]
    assert versions[0]["metrics"]["rmse"] == pytest.approx(summary["test"]["evoload"]["rmse"])


def test_a_named_model_is_scored_registered_and_served(project):
    use_model(project, forecast={"horizon": "12h"})
    assert run_stages_here(project).champion() == 2
    found = metrics(project)
    assert found["model"] == "ridge" and found["test"]["evoload"] == found["test"]["ridge"]
    assert found["registry"]["promoted"] and "ridge" in found["cross_validation"]["fold_02"]["scores"]
    assert set(pd.read_csv(project / "reports/forecast.csv")["model"]) == {"ridge"}
    page = (project / "reports/report.html").read_text()
    assert 'ridge <span class="soft">(this model)' in page and "<td>evoload " not in page and "chance (p " in page


def test_where_the_trained_model_has_no_skill_a_baseline_is_registered_too_and_serves(project):
    weak = {"name": "ridge", "lags": [1], "inputs": ["calendar"], "options": {"alpha": 1e7}}
    use_model(project, weak, forecast={"horizon": "12h"})
    versions = run_stages_here(project).versions()
    assert [(each.model, each.aliases) for each in versions[1:]] == [("ridge", []), ("seasonal_naive", ["champion"])]
    assert (metrics(project)["registry"]["version"], metrics(project)["registry"]["promoted"]) == (2, False)


def test_mlflow_holds_every_candidate_and_the_champion_loads_elsewhere(project, tmp_path):
    root = project
    client = Tracking(root / ".evoload", "evoload").client
    experiment = client.get_experiment_by_name("evoload").experiment_id
    for search in json.loads((root / "models/search.json").read_text()):
        assert len(client.search_runs(experiment, f"tags.strategy = '{search['strategy']}'")) == len(search["trials"])
    version = client.get_model_version_by_alias("evoload", "champion")
    assert version.tags["data_hash"] == metrics(root)["data_hash"]
    assert version.tags["git_commit"] == call("git", "rev-parse", "HEAD~", cwd=root).stdout.strip()  # dvc.lock follows
    assert client.get_run(version.run_id).data.params["train.folds"] == "2"
    script = (
        "import sys, mlflow, pandas; model = mlflow.pyfunc.load_model('models:/evoload@champion');"
        "assert model.metadata.signature; print(model.predict(pandas.read_csv(sys.argv[1])).to_csv())"
    )
    uri = {"MLFLOW_TRACKING_URI": f"sqlite:///{root}/.evoload/mlflow.db"}
    served = call(sys.executable, "-c", script, root / RAW, cwd=tmp_path, env=uri).stdout
    expected = pd.read_csv(root / "reports/forecast.csv")["forecast"]
    for text in (served, invoke("-C", root, "forecast").stdout):
        np.testing.assert_allclose(pd.read_csv(io.StringIO(text))["forecast"], expected, rtol=1e-5)


def test_test_period_reaches_neither_scaler_nor_winner_nor_weights(finished, project):
    write_meter(
        with_load(METER, METER.load * np.where(np.arange(len(METER)) >= 96 * 24, 100, 1)),
        project / RAW,
    )
    registry = run_stages_here(project)
    assert (project / "models/search.json").read_text() == (finished[0] / "models/search.json").read_text()
    before, after = registry.load(1, holdout=True), registry.load(2, holdout=True)
    assert after.manifest == before.manifest and after.files == before.files
    assert metrics(project)["test"]["evoload"]["rmse"] > 10 * metrics(finished[0])["test"]["evoload"]["rmse"]


@pytest.mark.parametrize("scale", [1, 0], ids=["random walk", "constant"])
def test_no_network_is_promoted_without_skill(project, scale):
    walk = 500 + scale * np.random.default_rng(5).normal(size=len(METER)).cumsum()
    write_meter(made_meter(walk), project / RAW)
    edit_params(project, data={"accept": ["constant"]})
    assert (
        run_stages_here(project).versions()[-1].model == metrics(project)["registry"]["champion_model"] == "persistence"
    )
    assert metrics(project)["test"]["evoload"] == metrics(project)["test"]["persistence"]
    assert "the same as the best baseline" in (project / "reports/report.html").read_text()


def test_new_closure_reaches_the_forecast_and_the_champion_stays(project):
    edit_params(project, forecast={"closures": ["2023-05-02"]})
    train_here(project)
    invoke("stage", "report", cwd=project)
    assert metrics(project)["registry"]["champion_version"] == 1
    assert pd.read_csv(project / "reports/forecast.csv")["forecast"].max() < 35  # 50 on a working day


def test_a_meter_that_has_gone_dead_is_told_of_in_full(project):
    write_meter(with_load(METER, METER.load.mask(METER.load.index > "2023-04-27", 0.0)), project / RAW)
    invoke("stage", "ingest", cwd=project)
    said = invoke("stage", "report", cwd=project).stderr
    assert "warning: Do not rely on this forecast." in said and "the meter is dead or stuck" in said


def test_failed_validation_stops_the_pipeline(project):
    write_meter(with_load(METER, METER.load.mask(METER.load.index > "2023-01-20", 1e12)), project / RAW)
    edit_params(project, data={"accept": ["size"]})
    done = call("evoload", "run", cwd=project, status=2)
    assert "column load_kw" in done.stderr and "434-2880" in done.stderr
    assert "'search'" not in done.stdout


def test_empty_file_and_misspelt_key_are_short_errors(project):
    (project / RAW).write_text("")
    assert "no readings" in call("evoload", "run", cwd=project, status=2).stderr
    edit_params(project, train={"fold": 3})
    assert "Did you mean 'folds'?" in invoke("run", cwd=project, status=2).stderr
