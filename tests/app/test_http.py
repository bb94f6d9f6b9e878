"""The HTTP service, on a real project."""

import errno
import io
import json
import os
import re
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families
from servers import client, free_ports, running
from support import METER, edit_params, invoke

from evoload.app.server.app import create_app
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.models import promoting
from evoload.project.models.versions import open_registry
from evoload.project.monitoring import monitor

pytestmark = pytest.mark.slow
TOKEN = "a-token-for-the-tests"
NEXT = {"timestamp": "2023-05-02T01:00:00+01:00", "load_kw": 21.5}


def service(root, token=None):
    return TestClient(create_app(Project(root), token), base_url="http://127.0.0.1:8000")


def readings(root):
    return LiveSite(Project(root)).meter().load


@pytest.fixture(scope="module")
def untouched(finished, tmp_path_factory):
    """For tests that store no reading."""
    root = shutil.copytree(finished[0], tmp_path_factory.mktemp("http") / "site", symlinks=True)
    edit_params(root, live={"max_body_mb": 0.2})
    yield root
    assert len(readings(root)) == len(METER)


@pytest.fixture(scope="module")
def http(untouched):
    return service(untouched)


def test_forecast_is_the_pipelines_in_json_and_csv_and_is_recorded(http, untouched):
    expected, answer = pd.read_csv(untouched / "reports/forecast.csv"), http.get("/forecast").json()
    assert (answer["version"], answer["origin"], answer["stale"]) == (1, NEXT["timestamp"], True)
    pd.testing.assert_frame_equal(pd.DataFrame(answer["forecast"]), expected, rtol=1e-5)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(http.get("/forecast?format=csv").text)), expected, rtol=1e-5)
    recorded = LiveSite(Project(untouched)).ledger.forecasts()
    np.testing.assert_allclose(recorded["forecast"].tail(24), expected["forecast"], rtol=1e-5)
    assert "'json' or 'csv'" in http.get("/forecast?format=xml").json()["detail"]


def test_health_metrics_and_openapi(http):
    health = http.get("/health").json()
    (reason,) = health.pop("reasons")
    assert health.pop("verdict") == {"level": "care", "heading": "Use this forecast with care", "reasons": [reason]}
    assert f"they end at {NEXT['timestamp']}" in reason and "evoload add" in reason
    assert health == {
        "status": "degraded",
        "version": 1,
        "model": "evoload",
        "registry_reachable": True,
        "readings_until": NEXT["timestamp"],
        "stale": True,
    }
    assert http.get("/redoc").status_code == 404 and "https://" not in http.get("/docs").text
    samples = [each for family in text_string_to_metric_families(http.get("/metrics").text) for each in family.samples]
    values = {(each.name, *each.labels.values()): each.value for each in samples}
    assert values["evoload_champion_version",] == 1
    assert values["evoload_readings_until_seconds",] == METER.end.timestamp()
    assert values["evoload_requests_total", "other", "404"] == 1
    paths = http.get("/openapi.json").json()["paths"]
    assert paths.keys() == {"/", "/health", "/forecast", "/paths", "/peak", "/readings", "/weather", "/metrics"}
    assert paths["/readings"]["post"]["requestBody"]["content"].keys() == {"application/json", "text/csv"}


def test_page_shows_the_monitors_verdict_and_keeps_text_as_text(http, untouched):
    assert "has not run yet" in http.get("/").text
    monitor(Project(untouched))
    LiveSite(Project(untouched)).ledger.add_event("promotion", "<img src=x> looked better", {})
    page = http.get("/").text.partition("<body>")[2]
    assert "Expected RMSE" in page and "&lt;img src=x&gt; looked better" in page
    assert not re.search(r"<img|https?://", page)
    assert re.search(r'(?s)role="status".*?</div>', page)[0].count(" ago") == 1


def test_readings_in_each_form_move_the_forecast(project):
    http = service(project)
    hour = "2023-05-02T{:02}:00:00+01:00".format
    export = "Date;Energy (Wh)\n" + "".join(f"2023-05-02 {n:02}:00;{20_000 + 5 * (n % 2)}\n" for n in range(5, 24))
    csv = {"Content-Type": "text/csv"}
    for request, added, corrected in (
        ({"json": {"readings": [NEXT]}}, 1, 0),
        ({"json": [NEXT]}, 0, 0),
        ({"json": [NEXT | {"load_kw": 22}, {"timestamp": "2023-05-02T01:00Z", "load_kw": 23}]}, 1, 1),
        ({"content": f"timestamp,load_kw\n{hour(3)},\n{hour(4)},24\n", "headers": csv}, 1, 0),
        ({"content": export, "headers": csv}, 19, 0),
    ):
        answer = http.post("/readings", **request).json()
        assert (answer.get("added"), answer.get("corrected")) == (added, corrected), answer
    assert http.get("/forecast").json()["origin"] == answer["until"] == "2023-05-03T00:00:00+01:00"
    np.testing.assert_allclose(readings(project).iloc[len(METER) :].head(5), [22, 23, np.nan, 24, 20.005])


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"json": [NEXT | {"timestamp": "2023-05-02T01:00"}]}, "timezone"),
        ({"json": [NEXT | {"timestamp": 20230502}]}, "ISO 8601"),
        ({"json": [NEXT | {"timestamp": "2023-05-02T01:07+01:00"}]}, "1h intervals"),
        ({"json": [NEXT | {"timestamp": "9999-12-31T23:00-05:00"}]}, "future"),
        ({"json": [NEXT, NEXT | {"load_kw": True}]}, "readings.1.load_kw"),
        ({"json": [NEXT | {"unit": "W"}]}, "unit"),
        ({"json": []}, "at least one"),
        ({"content": '[{"timestamp": "2023-05-02T00:00Z", "load_kw": NaN}]'}, "finite"),
        ({"content": "[" * 100_000}, "not JSON"),
        ({"content": ""}, "empty"),
        ({"content": "hello"}, "posted.csv"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_readings_get_a_short_answer(http, request_, words):
    answer = http.post("/readings", **request_)
    assert answer.status_code == 422 and words in answer.json()["detail"] and len(answer.text) < 400


def test_full_disk_is_507_and_the_same_request_works_later(project, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    http = service(project)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert http.post("/readings", json=[NEXT]).status_code == 507
        assert http.get("/forecast").json()["origin"] == NEXT["timestamp"]
    assert http.post("/readings", json=[NEXT]).json()["added"] == 1


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://elsewhere.test"},
        {"Origin": "http://127.0.0.1:3000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
        {"Host": "elsewhere.test:8000", "Origin": "http://elsewhere.test:8000", "Sec-Fetch-Site": "same-origin"},
    ],
)
def test_page_of_another_origin_cannot_post(http, headers):
    assert http.post("/readings", json=[NEXT], headers=headers).status_code == 403


def test_own_page_and_links_from_elsewhere_are_let_in(http):
    own = {"Host": "localhost:8000", "Origin": "http://localhost:8000", "Sec-Fetch-Site": "same-origin"}
    assert http.post("/readings", json=[], headers=own).status_code == 422
    assert http.get("/health", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).is_success


def test_token(untouched):
    http = service(untouched, TOKEN)
    for header in ("", "Bearer", f"Bearer {TOKEN}x", f"Other {TOKEN}", "Basic !", b"Bearer \xe9"):
        assert http.post("/readings", json=[NEXT], headers={"Authorization": header}).status_code == 401
    assert http.get("/health", headers={"Authorization": f"Bearer {TOKEN}", "Host": "plant.test"}).is_success
    assert http.get("/health", auth=("anyone", TOKEN)).is_success


def test_serve_refuses_an_open_address_without_a_token_and_a_taken_port(untouched):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        serve = ("-C", untouched, "serve", "--port", taken.getsockname()[1])
        assert "is taken" in invoke(*serve, status=2).stderr
        assert "EVOLOAD_TOKEN" in invoke(*serve, "--host", "0.0.0.0", status=2, env={"EVOLOAD_TOKEN": ""}).stderr


def test_real_server_limits_bodies_follows_the_alias_and_stops_cleanly(project):
    edit_params(project, live={"max_body_mb": 0.01})
    site, (port,) = Project(project), free_ports(1)
    registry = open_registry(site)
    registry.register(registry.load(1), registry.load(1, True), params={}, metrics={}, git_commit="", reason="a twin")
    with running(project, "serve", "--port", port) as process, client(port) as http:
        assert process.addresses == {"Forecast": f"http://127.0.0.1:{port}"}
        assert http.post("/readings", content=b" " * 10_001).status_code == 413
        assert http.post("/readings", content=iter([b" " * 4000] * 3)).status_code == 413
        assert http.post("/readings", files={"file": b"timestamp,load_kw"}).status_code == 415
        with ThreadPoolExecutor(4) as threads:
            stamps = pd.date_range(METER.end, periods=8, freq="h")
            posts = [[NEXT | {"timestamp": stamp.isoformat()}] for stamp in stamps]
            assert list(threads.map(lambda rows: http.post("/readings", json=rows).json()["added"], posts)) == [1] * 8
            versions = [http.get("/forecast").json()["version"]]
            moving = threads.submit(promoting.promote, site, registry, 2, "a test")
            while not moving.done():
                assert http.get("/forecast").is_success
        assert moving.result() and [*versions, http.get("/forecast").json()["version"]] == [1, 2]
        process.terminate()
        assert process.wait(60) == 0
        said = [line for line in process.stderr if not line.startswith("  waiting for")]  # posts take turns
        assert said == ["Press Ctrl-C to stop.\n"]
    assert readings(project).count() == len(METER) + 8


def test_posted_weather_reaches_the_meter(project):
    rows = "".join(f"2023-05-0{day}T{hour:02}:00Z,{day + hour}\n" for day in (1, 2) for hour in range(24))
    assert service(project).post("/weather", content=f"time,temperature (C)\n{rows}").status_code == 204
    assert LiveSite(Project(project)).meter().known_ahead.loc["2023-05-02T05:00Z"].tolist() == [7]
    assert service(project).post("/weather", content="sunny").status_code == 422


def test_the_peak_is_the_same_over_http_and_from_the_command(http, untouched):
    answer = http.get("/peak?limit=40&per=horizon").json()
    printed = json.loads(invoke("peak", "--limit", "40", "--per", "horizon", "--json", cwd=untouched).stdout)
    assert answer["peaks"] == printed["peaks"] and answer["peaks"][0]["probability"] > 0.9
    assert http.get("/peak").json()["peaks"][0]["probability"] is None
    assert [http.get(f"/peak?{bad}").status_code for bad in ("limit=nan", "per=week", "day=2031-01-01")] == [422] * 3


def test_paths_are_of_the_served_forecast_and_the_same_over_http_and_from_the_command(http, untouched):
    table, answer = pd.DataFrame(http.get("/forecast").json()["forecast"]), http.get("/paths").json()
    paths = pd.DataFrame(answer["paths"]).set_index("timestamp")
    assert answer["version"] == 1 and list(paths.index) == list(table["timestamp"]) and paths.shape == (24, 1000)
    assert paths.lt(table["q90"].to_numpy(), axis=0).mean(axis=None) == pytest.approx(0.9, abs=0.02)

    text = http.get("/paths?n=3&format=csv").text
    assert text.startswith("timestamp,path_1,path_2,path_3\n")
    assert invoke("forecast", "--paths", 3, cwd=untouched).stdout == text
    assert http.get("/paths?n=3&format=csv&seed=1").text != text
    printed = json.loads(invoke("forecast", "--paths", 3, "--json", cwd=untouched).stdout)
    assert printed["paths"] == http.get("/paths?n=3").json()["paths"]


def test_too_many_paths_are_refused_with_the_limit(http, monkeypatch):
    assert "10000" in http.get("/paths?n=10001").json()["detail"]
    assert [http.get(f"/paths?{bad}").status_code for bad in ("n=0", "n=many", "seed=-1")] == [422] * 3
    monkeypatch.setattr("evoload.app.server.routes._MOST_PATH_VALUES", 240)
    assert http.get("/paths?n=10").is_success and "at most 10 paths" in http.get("/paths?n=11").json()["detail"]


def test_other_quantiles_leave_the_ledger_and_the_report_as_they_are(untouched, tmp_path):
    done = invoke("forecast", "--quantiles", "0.01,0.9", "--report", tmp_path / "r.html", cwd=untouched)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert "80% band" in (tmp_path / "r.html").read_text()
    assert list(table) == ["timestamp", "forecast", "q01", "q90", "model"]
    recorded = LiveSite(Project(untouched)).ledger.forecasts().tail(24)
    np.testing.assert_allclose(recorded["q90"], table["q90"], rtol=1e-5)


def test_a_limit_that_is_likely_to_be_passed_is_an_alert_until_it_is_not(project):
    http, ledger = service(project), LiveSite(Project(project)).ledger
    edit_params(project, live={"peak_limit": 40})
    assert "Over the limit" in http.get("/").text and "passes the limit of 40 kW" in ledger.alerts()["peak"]
    edit_params(project, live={"peak_limit": 400})
    http.get("/forecast")
    assert "peak" not in ledger.alerts()


def test_excluded_days_hold_at_once_and_are_an_edit(project):
    edit_params(project, forecast={"exclude": ["2023-02-01..2023-02-05"]})
    site = LiveSite(Project(project))
    assert site.edits().keys == ("forecast.exclude",) and site.champion().model.manifest.task.excluded
