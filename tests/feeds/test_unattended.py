"""Projects and fleets that fetch and publish by themselves, on real servers."""

import json
from datetime import timedelta

import pandas as pd
import pytest
import yaml
from servers import (
    RARELY,
    Prefect,
    client,
    copy_prefect_database,
    free_ports,
    login_of,
    mosquitto,
    postgresql,
    retained,
    running,
    wait_for,
    webhook_receiver,
)
from stand_ins import open_meteo, temperature, web_service
from support import METER, QUERY, call, edit_params, insert_readings, invoke, late_office, later_readings, with_load

from evoload.project.layout import Project
from evoload.site.stores.ledger import Ledger

pytestmark = pytest.mark.slow
DAY, ZONE = timedelta(days=1), "Europe/London"
LATE = late_office(100, 2 * DAY)
SCHEDULES = {"forecast_schedule": RARELY, "monitor_schedule": RARELY}


def test_a_database_and_a_location_left_alone_publish_tomorrow(finished, tmp_path):
    database, broker, port, prefect, mlflow = free_ports(5)
    load, root = with_load(LATE, LATE.load + 3 * temperature(LATE.load.index)).load, tmp_path / "site"
    with postgresql(database) as url, mosquitto(tmp_path, broker) as mqtt, web_service(open_meteo) as weather:
        insert_readings(url, load.iloc[:-24])
        env = {"METERS": url.replace("evoload@", "evoload:hunter-two@"), "EVOLOAD_OPEN_METEO_URL": weather.url}
        flags = (
            "--query",
            QUERY,
            "--location",
            "52.2,0.12",
            "--timezone",
            ZONE,
            "--country",
            "none",
            "--day",
            "tomorrow",
        )
        assert "single quotes" in invoke("init", root, "--source", env["METERS"], *flags, status=2).stderr
        invoke("init", root, "--source", "${METERS}", *flags, env=env)
        assert not weather.requests
        edit_params(
            root, model={"name": "ridge"}, workers=1, live=SCHEDULES, publish={"mqtt": {"url": mqtt, "topic": "site"}}
        )
        copy_prefect_database(finished[0], root / ".evoload/prefect")
        with running(root, "up", "--port", port, "--prefect-port", prefect, "--mlflow-port", mlflow, env=env):
            insert_readings(url, load.iloc[-24:])
            with client(prefect, login_of(root)) as api:
                Prefect(api, root).run_now("forecast")
            series = json.loads(retained(broker)["site"])
            with client(port) as http:
                wait_for(lambda: pd.Timestamp(http.get("/health").json()["readings_until"]) == LATE.end)
    start = pd.Timestamp(series["start"])
    assert "fallback" not in series["model"] and "Open-Meteo" in series["attribution"]
    assert start.hour == 0 and timedelta(0) < start - pd.Timestamp.now("UTC") + timedelta(minutes=10) < 1.1 * DAY
    expected = 20 + 3 * temperature(pd.DatetimeIndex([start + timedelta(hours=3)])).item()
    assert series["forecast"][3] == pytest.approx(expected, abs=10)
    assert not [file for file in root.rglob("*") if file.is_file() and b"hunter-two" in file.read_bytes()]


def test_the_forecast_goes_out_though_the_source_and_the_broker_are_down(project, prefect):
    source = {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY}
    mqtt = {"url": f"mqtt://127.0.0.1:{free_ports(1)[0]}"}
    edit_params(project, sources={"readings": source}, publish={"mqtt": mqtt})
    result = json.loads(call("evoload", "flow", "forecast", "--json", cwd=project, env=prefect).stdout)
    assert result["model"] == "evoload" and len(pd.read_csv(result["file"])) == 24
    assert set(Ledger(Project(project).ledger).alerts()) == {"source readings", "publish"}
    assert "no database" in invoke("pull", cwd=project, status=2).stderr
    insert_readings(f"sqlite:///{project}/m.db", pd.Series(dict(later_readings(1))))
    pulled = json.loads(invoke("pull", "--json", cwd=project).stdout)
    assert (pulled["added"], pulled["corrected"], pulled["weather_until"]) == (24, 0, None)
    assert pd.Timestamp(pulled["until"]) == METER.end + DAY


def test_a_fleet_pulls_one_query_and_up_keeps_it_current_and_tells_its_webhook(
    finished, tmp_path, monkeypatch, prefect
):
    url, out = f"sqlite:///{tmp_path}/m.db", tmp_path / "out"
    for name, scale in (("a", 1), ("o'd/d", 2)):
        insert_readings(url, scale * LATE.load.iloc[-1500:-24], meter=name)
    source = {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY.replace("select", "select meter,")}
    blocks = {"sources": {"readings": source}, "model": {"name": "ridge"}, "live": SCHEDULES | {"webhook": "${HOOK}"}}
    monkeypatch.setenv("HOOK", f"http://127.0.0.1:{free_ports(1)[0]}")
    copy_prefect_database(finished[0], out / ".evoload/prefect")
    (params := tmp_path / "params.yaml").write_text(yaml.safe_dump(blocks))
    flags = "--out", out, "--params", params, "--timezone", ZONE, "--day", "tomorrow", "--workers", 1, "--json"
    first = json.loads(call("evoload", "fleet", *flags, env=prefect).stdout)
    assert (first["ok"], first["added"]) == (2, 2 * 1476)
    again = json.loads(call("evoload", "-C", out, "monitor", "--json", env=prefect).stdout)
    assert [again[key] for key in ("added", "corrected", "fitted")] == [0, 0, 0]
    insert_readings(url, LATE.load.iloc[-24:], meter="a")
    insert_readings(url, 3 * LATE.load.iloc[-1500:], meter="new")
    insert_readings(url, LATE.load.iloc[-30:], meter="short")
    port, mlflow, http = free_ports(3)
    with webhook_receiver() as webhook:
        monkeypatch.setenv("HOOK", f"http://{webhook.place}/hunter-two")
        with (
            running(out, "up", "--port", http, "--prefect-port", port, "--mlflow-port", mlflow),
            client(port, login_of(out)) as api,
        ):
            run = (server := Prefect(api, out)).run_now("forecast")
            tasks = {"flow_runs": {"id": {"any_": [run["id"]]}}, "task_runs": {"name": {"any_": ["new"]}}}
            assert wait_for(lambda: server.post("/task_runs/filter", **tasks))  # a Dask worker has logged in
    assert [each["details"] for each in webhook.received if each["kind"] == "failure"] == [{"meters": ["short"]}]
    assert not [file for file in out.rglob("*") if file.is_file() and b"hunter-two" in file.read_bytes()]
    assert not (out / ".evoload").stat().st_mode & 0o077
    lines = pd.read_csv(out / "summary.csv").set_index("meter").to_dict("index")
    assert pd.Timestamp(lines["a"]["end"]) == LATE.end and lines["o'd/d"]["status"] == "ok"
    assert lines["new"]["mean_kw"] == pytest.approx(3 * LATE.load.iloc[-1500:].mean(), rel=1e-3)
