"""A project and a fleet that a release made go on working, in another folder and at a later date."""

import io
import json

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from released_support import FIRST_RELEASE, RELEASES, shown, unpack
from stages import retrain_here
from support import call, edit_params, invoke

from evoload.app.server.app import create_app
from evoload.project.layout import Project
from evoload.project.live import LiveSite

pytestmark = pytest.mark.slow
each_release = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture
def root(release, tmp_path):
    return unpack("project", tmp_path / "old site", release)


@pytest.fixture
def then(release):
    return shown("project", release)


def answer(root, *words):
    return json.loads(invoke("-C", root, *words, "--json").stdout)


def flow_answer(root, *words, prefect):
    """What a command gives that runs a flow. It writes nothing but its progress beside that."""
    done = call("evoload", "-C", root, *words, "--json", env=prefect)
    assert all(line.startswith("  ") for line in done.stderr.splitlines())
    return json.loads(done.stdout)


def service(root):
    return TestClient(create_app(Project(root)), base_url="http://127.0.0.1")


def table(text):
    return pd.read_csv(io.StringIO(text))


def assert_same(now, before):
    """Columns may have been added."""
    now, before = pd.DataFrame(now), pd.DataFrame(before)
    assert len(before)
    pd.testing.assert_frame_equal(now[before.columns], before, rtol=1e-4, check_dtype=False)


def by_time(values):
    return {stamp.isoformat(): value for stamp, value in values.dropna().items()}


def assert_holds(root, readings, weather):
    meter = LiveSite(Project(root)).meter()
    assert by_time(meter.load) == pytest.approx(readings)
    assert by_time(meter.known_ahead["temperature"]) == pytest.approx(weather)


def post(http, readings):
    rows = [{"timestamp": stamp, "load_kw": value} for stamp, value in readings.items()]
    return http.post("/readings", json={"readings": rows}).raise_for_status().json()


@each_release
def test_a_project_shows_its_ledger_and_models_whole(root, then, tmp_path):
    assert_same(answer(root, "ledger", "--out", tmp_path / "ledger.csv"), then["events"])
    assert_same(pd.read_csv(tmp_path / "ledger.csv"), table(then["ledger"].replace("NaT+00:00", "")))
    assert "NaT" not in (tmp_path / "ledger.csv").read_text()
    assert_same(pd.json_normalize(answer(root, "models")), pd.json_normalize(then["models"]))
    assert_same(answer(root, "models", "--history"), then["history"])


@each_release
def test_a_project_holds_its_readings_and_weather_and_gives_its_forecast(root, then):
    assert_holds(root, then["readings"], then["weather"])
    now, before = service(root).get("/forecast").json(), then["forecast"]
    assert_same(now["forecast"], before["forecast"])
    for key in before.keys() - {"forecast", "notes"}:  # the notes say how old the readings are
        assert now[key] == before[key], key


@each_release
def test_a_project_remembers_its_champion_when_the_registry_fails(root, then, release, tmp_path, monkeypatch):
    service(root).get("/health").raise_for_status()  # makes the caches that are not stored
    unpack("project", root, release)
    (tmp_path / "broken.db").write_text("This is no database.")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'broken.db'}")
    now, before = service(root).get("/forecast").json(), then["forecast"]
    assert (now["version"], now["degraded"]) == (before["version"], True)
    assert_same(now["forecast"], pd.DataFrame(before["forecast"]).drop(columns="model"))


@each_release
def test_a_project_takes_readings_and_monitors_and_retrains(root, then):
    http, later = service(root), then["later_readings"]
    http.post("/weather", content=then["later_weather"]).raise_for_status()
    stored = post(http, later)
    assert (stored["added"], stored["corrected"]) == (len(later), 0)

    edit_params(root, drift={"max_age": "14d"}, retrain={"search_again": False})
    found = answer(root, "monitor")
    assert found["expected_rmse"] == pytest.approx(then["events"][-1]["details"]["expected_rmse"], rel=1e-4)
    retrained = retrain_here(root)
    assert (retrained["version"], retrained["trained"]) == (3, True)
    assert http.get("/forecast").json()["version"] == (3 if retrained["promoted"] else 2)
    weather = table(then["later_weather"]).set_index("timestamp")["temperature"].rename(pd.Timestamp)
    assert_holds(root, then["readings"] | later, then["weather"] | by_time(weather))
    assert_same(answer(root, "ledger")[: len(then["events"])], then["events"])


@each_release
def test_dvc_runs_a_projects_own_pipeline(root, then, prefect):
    edit_params(root, model={"name": "ridge"}, workers=1)  # the same stages and flows, without TensorFlow
    call("dvc", "repro", cwd=root, env=prefect)
    assert json.loads((root / "reports/metrics.json").read_text())["registry"]["version"] == 3
    assert pd.read_csv(root / "reports/forecast.csv")["timestamp"][0] == then["forecast"]["origin"]
    assert (root / "reports/report.html").is_file()
    assert_holds(root, then["readings"], then["weather"])


@each_release
def test_a_fleet_keeps_its_models_and_updates(release, tmp_path, prefect):
    root, then = unpack("fleet", tmp_path / "old fleet", release), shown("fleet", release)
    out, summary, forecasts = root / "out", table(then["summary"]), table(then["forecasts"])
    for name in ("forecasts.csv", "summary.csv"):
        (out / name).unlink()
    opened = json.loads(call("evoload", "-C", out, "monitor", "--json", env=prefect).stdout)
    assert (opened["ok"], opened["fitted"]) == (len(summary), 0)
    assert_same(pd.read_csv(out / "forecasts.csv"), forecasts)
    assert_same(pd.read_csv(out / "summary.csv"), summary)

    for name, rows in then["later_rows"].items():
        with (root / "meters" / f"{name}.csv").open("a") as file:
            file.write(rows)
    done = call("evoload", "-C", out, "retrain", "--json", env=prefect)
    updated = json.loads(done.stdout)
    assert (updated["renewed"], updated["fitted"], updated["failed"]) == (len(summary), 0, {})
    assert "pre-training" not in done.stderr  # what the fleet had learned is kept
    assert_same(pd.read_csv(out / "summary.csv"), summary[["meter"]].assign(version=1))
    starts = pd.to_datetime(pd.read_csv(out / "forecasts.csv").groupby("meter")["timestamp"].first())
    assert set(starts) == {pd.Timestamp(forecasts["timestamp"][0]) + pd.Timedelta(days=2)}


@pytest.mark.parametrize("release", [FIRST_RELEASE, *RELEASES])
def test_a_registered_model_loads_through_mlflow_and_gives_its_forecast(root, then, release, monkeypatch):
    import mlflow

    rows = pd.DataFrame({"load_kw": then["readings"]})
    if release == FIRST_RELEASE:
        before = table(then["forecast"])
    else:
        rows = rows.join(pd.Series(then["weather"], name="temperature"), how="outer")
        before = pd.DataFrame(then["forecast"]["forecast"])
    answer(root, "models")  # MLflow's database learns where the project is now
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{root / '.evoload' / 'mlflow.db'}")
    now = mlflow.pyfunc.load_model("models:/evoload@champion").predict(rows.rename_axis("timestamp").reset_index())
    assert_same(*(each.assign(timestamp=pd.to_datetime(each["timestamp"], utc=True)) for each in (now, before)))


@pytest.mark.parametrize("release", [FIRST_RELEASE])
def test_a_project_of_the_first_release_forecasts_and_monitors_and_retrains(root, then, prefect, tmp_path):
    """Its files give neither their unit nor their zone, and are read as that release read them."""
    assert_same(table(invoke("-C", root, "forecast").stdout), table(then["forecast"]))
    (tmp_path / "later.csv").write_text(then["later_file"])
    invoke("-C", root, "add", tmp_path / "later.csv")
    later = table(then["later_file"]).set_index("timestamp")["value"].rename(lambda t: pd.Timestamp(t, tz="UTC"))
    assert by_time(LiveSite(Project(root)).meter().load) == pytest.approx(then["readings"] | by_time(later))
    edit_params(root, workers=1)
    found = flow_answer(root, "flow", "monitor", prefect=prefect)  # without `up`, that flow retrains by itself
    assert (found["status"], found["retrained"]["promoted"]) == ("drift", True)
    assert service(root).get("/forecast").json()["version"] == 2
