"""The right model serves: on a shared registry, after an experiment, and after the alias is moved by hand."""

import io
import json
import os
import shutil
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from kinds import EVERY_KIND, model_of
from stages import metrics, retrain_here, run_stages_here, use_model
from support import GIT_NAME, METER, STORED, call, invoke, later_readings, office, write_meter

import evoload
from evoload.core.config.settings import Settings
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models import promoting
from evoload.project.models.versions import open_registry
from evoload.training.fitting import Baseline, fit_model

pytestmark = pytest.mark.slow
RAW = "data/raw/000001_meter.csv"


def set_alias(registry, version):
    registry._client.set_registered_model_alias(registry._name, "champion", str(version))


def register(registry, model, **more):
    return registry.register(model, model, params={}, metrics={}, reason="by hand", **{"git_commit": ""} | more)


def test_second_site_on_a_registry_takes_its_own_name_and_is_never_served_the_first(project, tmp_path, monkeypatch):
    """The second is a copy of the first with another meter in it, so even their ids are equal."""
    (tmp_path / "shared").mkdir()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/shared/mlflow.db")
    monkeypatch.chdir(tmp_path)
    second, clone = (shutil.copytree(project, tmp_path / name, symlinks=True) for name in ("second", "clone"))
    for folder in (second / ".evoload", second / "models", clone / ".evoload", clone / "models"):
        shutil.rmtree(folder)
    write_meter(office(120, seed=7), second / RAW)
    retrain_here(project)  # carries the champion over
    assert LiveSite(Project(clone)).forecast().forecast.label == "evoload"

    served = LiveSite(Project(second)).forecast()
    assert served.forecast.version is None and "another site's meter" in " ".join(served.forecast.notes)
    use_model(second)
    run_stages_here(second)
    first = open_registry(Project(project))
    name = Project(second).settings.name
    assert name.startswith("evoload-") and Project(project).settings.name == "evoload"
    (told,) = (event for event in LiveSite(Project(second)).ledger.events() if event.kind == "name")
    assert f"models:/{name}@champion" in told.reason
    assert [each.aliases for each in first.versions()] == [["champion"]]
    assert LiveSite(Project(second)).champion().model.manifest.data_hash == metrics(second)["data_hash"]
    assert not list(tmp_path.rglob("mlruns"))

    theirs = first._client.get_model_version_by_alias(name, "champion")
    set_alias(first, first._client.create_model_version("evoload", theirs.source, theirs.run_id).version)
    assert LiveSite(Project(project)).forecast().forecast.version == 1
    promoting.promote(Project(project), first, 2, "its twin building")
    assert LiveSite(Project(project)).forecast().forecast.version == 2


def test_unmarked_version_of_another_repository_is_not_served(project, tmp_path, monkeypatch):
    model = LiveSite(Project(project)).champion().model
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    registry = open_registry(Project(project))
    for commit, label in (("f" * 40, "evoload (last good)"), (metrics(project)["git_commit"], "evoload")):
        set_alias(registry, register(registry, model, git_commit=commit))
        assert LiveSite(Project(project)).forecast().forecast.label == label


def test_alias_moved_to_a_version_that_cannot_serve_changes_nothing_but_alerts(site, project, webhook):
    registry, usual = open_registry(site.project), site.forecast().forecast.table()["forecast"]
    warm = replace(METER, known_ahead=pd.DataFrame({"temperature": 10.0}, METER.load.index))
    other_step = fit_model(office(30, timedelta(minutes=30)), Settings(), start_from=Baseline("of a test"))
    unfit = {"30min steps": other_step, "'temperature'": fit_model(warm, Settings(), start_from=Baseline("of a test"))}
    for words, model in (unfit | {"files cannot be had": registry.load(1)}).items():
        version = register(registry, model)
        if "files" in words:
            shutil.rmtree(next(project.glob(f".evoload/artifacts/{registry.target(version).run}/*/model")))
        set_alias(registry, version)
        for each in (site, LiveSite(site.project)):
            served, status = each.forecast(), each.status()
            np.testing.assert_allclose(served.forecast.table()["forecast"], usual)
            assert (served.forecast.version, status.registry_reachable) == (
                1,
                True,
            ) and words in status.verdict.reasons[0]
    assert [each["kind"] for each in webhook.received] == ["champion"]
    site.add_readings(later_readings(21, changed=True))
    assert retrain_here(project)["promoted"] and site.forecast().forecast.label == "evoload"
    assert [each["details"]["alert"] for each in webhook.received if each["kind"] == "cleared"] == ["champion"]


def test_experiments_are_logged_in_the_project_and_promoted_only_when_asked(project, prefect):
    """A new horizon has no champion to beat, so any other run with one is promoted."""
    use_model(project)
    call("dvc", "exp", "run", "--temp", "-n", "half", "-S", "forecast.horizon=12h", cwd=project, env=GIT_NAME | prefect)
    call("git", "checkout", "params.yaml", cwd=project)
    versions = json.loads(invoke("models", "--json", cwd=project).stdout)
    assert [each["aliases"] for each in versions] == [["champion"], []] and "half" in versions[1]["reason"]
    site = LiveSite(Project(project))
    assert (len(site.forecast().forecast.table()), site.edits().keys) == (24, ())

    site.add_readings(later_readings(2))
    call("dvc", "exp", "apply", "half", cwd=project, env=GIT_NAME)
    assert "evoload promote 2" in metrics(project)["registry"]["reason"]
    promoting.promote(site.project, open_registry(site.project), 2, "asked")
    served = site.forecast()
    assert (served.forecast.label, len(served.forecast.table()), served.forecast.origin) == (
        "ridge",
        12,
        METER.end + timedelta(days=2),
    )


def test_logged_model_says_what_it_is_and_loads_where_evoload_is_not_installed(finished, tmp_path):
    registry = open_registry(Project(finished[0]))
    version = registry._client.get_model_version_by_alias("evoload", "champion")
    rmse = metrics(finished[0])["test"]["seasonal_naive"]["rmse"]
    for words in ("`meter` (Europe/London)", "1d ahead in steps of 1h", f"seasonal_naive {rmse:.2f}"):
        assert words in version.description.replace("24h", "1d")
    folder = Path(registry._client.download_artifacts(version.run_id, "model", str(tmp_path)))
    assert "evoload" not in (folder / "requirements.txt").read_text() + (folder / "conda.yaml").read_text()
    python = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    call("uv", "venv", "--quiet", "--python", sys.executable, tmp_path / "venv")
    call("uv", "pip", "install", "--quiet", "--python", python, "-r", folder / "requirements.txt")
    script = (
        "import importlib.util, sys, mlflow, pandas; assert not importlib.util.find_spec('evoload');"
        "print(mlflow.pyfunc.load_model(sys.argv[1]).predict(pandas.read_csv(sys.argv[2])).to_csv());"
        "import evoload; meter = evoload.Meter(pandas.Series(range(999), pandas.date_range('2023', periods=999, "
        "freq='h', tz='UTC', unit='ns'), float), pandas.Timedelta('1h'));"
        "[evoload.load(name).forecast(meter) for name in sys.argv[3:]]"
    )
    named = [STORED / "named_v2" / name for name in ("arima", "rbf", "cnn_gru")]
    for number, kind in enumerate(kind for kind in EVERY_KIND if "Chronos" not in kind and "learner" not in kind):
        model_of(kind).save(tmp_path / f"kind{number}")
        named.append(tmp_path / f"kind{number}")
    served = call(python, "-I", "-c", script, folder, finished[0] / RAW, *named, cwd=tmp_path).stdout
    expected = evoload.load(finished[0] / "models/champion").forecast(METER)["forecast"]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(served))["forecast"], expected, rtol=1e-5)
    assert yaml.safe_load((folder / "MLmodel").read_text())["signature"]
