"""A project and a fleet that a release made go on working, in another folder and at a later date."""

import io
import json
import sys

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from released_support import FIRST_RELEASE, RELEASES, shown, unpack
from servers import free_ports, program, wait_until_up
from support import call, edit_params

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


@pytest.fixture(scope="module")
def prefect(tmp_path_factory):
    """The environment for one server that all flows share, as each would take long to start its own."""
    folder, (port,) = tmp_path_factory.mktemp("prefect"), free_ports(1)
    command = ("prefect", "server", "start", "--no-ui", "--no-services", "--host", "127.0.0.1", "--port", port)
    with program(folder, *command, env={"PREFECT_HOME": str(folder)}) as server:
        wait_until_up(server, port, "/api/health")
        yield {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}


def answer(root, *words, env=None):
    return json.loads(call("evoload", "-C", root, *words, "--json", env=env).stdout)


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


def watch_flows(root):
    """Have each of the project's own flow files leave a mark when it is loaded. Returns a function that lists them."""
    for file in (root / "flows").glob("*.py"):
        file.write_text(file.read_text() + '\nopen(__file__ + ".loaded", "w").close()\n')
    return lambda: {file.name.partition(".")[0] for file in (root / "flows").glob("*.loaded")}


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
def test_a_project_takes_readings_and_monitors_and_retrains_with_its_own_flows(root, then, prefect):
    loaded, http, later = watch_flows(root), service(root), then["later_readings"]
    http.post("/weather", content=then["later_weather"]).raise_for_status()
    stored = post(http, later)
    assert (stored["added"], stored["corrected"]) == (len(later), 0)

    edit_params(root, drift={"max_age": "14d"}, retrain={"search_again": False})
    found = answer(root, "flow", "monitor", env=prefect)
    assert found["expected_rmse"] == pytest.approx(then["events"][-1]["details"]["expected_rmse"], rel=1e-4)
    assert (found["retrained"]["version"], found["retrained"]["trained"]) == (3, True)
    assert answer(root, "flow", "forecast", env=prefect)["version"] == (3 if found["retrained"]["promoted"] else 2)
    assert loaded() - {"start_retrain"} == {"monitor", "retrain", "forecast"}  # 0c70d7c had no such file
    weather = table(then["later_weather"]).set_index("timestamp")["temperature"].rename(pd.Timestamp)
    assert_holds(root, then["readings"] | later, then["weather"] | by_time(weather))
    assert_same(answer(root, "ledger")[: len(then["events"])], then["events"])


@each_release
def test_dvc_runs_a_projects_own_pipeline(root, then, prefect):
    loaded, stages = watch_flows(root), (root / "dvc.yaml").read_text()
    edit_params(root, model={"name": "ridge"})  # the same stages and flows, without the wait for TensorFlow
    call("dvc", "repro", cwd=root, env=prefect)
    assert loaded() == {"search", "train"} and (root / "dvc.yaml").read_text() == stages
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
    opened = answer(out, "monitor", env=prefect)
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
    version = 2 if release == "0c70d7c" else 1  # its champions learn to forecast from late readings
    assert_same(pd.read_csv(out / "summary.csv"), summary[["meter"]].assign(version=version))
    starts = pd.to_datetime(pd.read_csv(out / "forecasts.csv").groupby("meter")["timestamp"].first())
    assert set(starts) == {pd.Timestamp(forecasts["timestamp"][0]) + pd.Timedelta(days=2)}


@pytest.mark.parametrize("release", [FIRST_RELEASE, *RELEASES])
def test_a_registered_model_loads_through_mlflow_and_gives_its_forecast(root, then, release, tmp_path):
    rows = pd.DataFrame({"load_kw": then["readings"]})
    if release == FIRST_RELEASE:
        before = table(then["forecast"])
    else:
        rows = rows.join(pd.Series(then["weather"], name="temperature"), how="outer")
        before = pd.DataFrame(then["forecast"]["forecast"])
    rows.to_csv(tmp_path / "rows.csv", index_label="timestamp")
    answer(root, "models")  # MLflow's database learns where the project is now
    script = (
        "import mlflow, pandas; model = mlflow.pyfunc.load_model('models:/evoload@champion');"
        "print(model.predict(pandas.read_csv('rows.csv')).to_csv(index=False))"
    )
    uri = {"MLFLOW_TRACKING_URI": f"sqlite:///{root / '.evoload' / 'mlflow.db'}"}
    now = table(call(sys.executable, "-c", script, cwd=tmp_path, env=uri).stdout)
    assert_same(*(each.assign(timestamp=pd.to_datetime(each["timestamp"], utc=True)) for each in (now, before)))


@pytest.mark.parametrize("release", [FIRST_RELEASE])
def test_a_project_of_the_first_release_forecasts_and_monitors_and_retrains(root, then, prefect, tmp_path):
    """Its files give neither their unit nor their zone, and are read as that release read them."""
    assert_same(table(call("evoload", "-C", root, "forecast").stdout), table(then["forecast"]))
    (tmp_path / "later.csv").write_text(then["later_file"])
    call("evoload", "-C", root, "add", tmp_path / "later.csv")
    later = table(then["later_file"]).set_index("timestamp")["value"].rename(lambda t: pd.Timestamp(t, tz="UTC"))
    assert by_time(LiveSite(Project(root)).meter().load) == pytest.approx(then["readings"] | by_time(later))
    found = answer(root, "flow", "monitor", env=prefect)
    assert (found["status"], found["retrained"]["promoted"]) == ("drift", True)
    assert service(root).get("/forecast").json()["version"] == 2
