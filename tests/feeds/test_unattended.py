"""Projects and fleets that fetch and publish by themselves, on real servers."""

import json
import shutil
from datetime import timedelta

import pandas as pd
import pytest
import sqlalchemy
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
    program,
    retained,
    running,
    wait_for,
    wait_until_up,
    webhook_receiver,
)
from stand_ins import open_meteo, temperature, web_service
from support import METER, STORED, TINY, call, edit_params, late_office, later_readings, with_load

from evoload.app.orchestration.flows import flow_file
from evoload.project.layout import Project
from evoload.site.stores.ledger import Ledger

pytestmark = pytest.mark.slow
DAY, ZONE = timedelta(days=1), "Europe/London"
LATE = late_office(100, 2 * DAY)
SCHEDULES = {"forecast_schedule": RARELY, "monitor_schedule": RARELY}
QUERY = "select t as timestamp, kw as load_kw from readings where t >= :since"


def insert(url, load, **more):
    engine = sqlalchemy.create_engine(url)
    stamps = load.index if url.startswith("postgresql") else load.index.map(str)
    pd.DataFrame({"t": stamps, "kw": load.to_numpy(), **more}).to_sql(
        "readings", engine, if_exists="append", index=False
    )
    engine.dispose()


def test_a_database_and_a_location_left_alone_publish_tomorrow(finished, tmp_path):
    database, broker, port, prefect, mlflow = free_ports(5)
    load, root = with_load(LATE, LATE.load + 3 * temperature(LATE.load.index)).load, tmp_path / "site"
    with postgresql(database) as url, mosquitto(tmp_path, broker) as mqtt, web_service(open_meteo) as weather:
        insert(url, load.iloc[:-24])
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
        assert "single quotes" in call("evoload", "init", root, "--source", env["METERS"], *flags, status=2).stderr
        call("evoload", "init", root, "--source", "${METERS}", *flags, env=env)
        assert not weather.requests
        edit_params(root, **TINY, live=SCHEDULES, publish={"mqtt": {"url": mqtt, "topic": "site"}})
        copy_prefect_database(finished[0], root / ".evoload/prefect")
        with running(root, "up", "--port", port, "--prefect-port", prefect, "--mlflow-port", mlflow, env=env):
            insert(url, load.iloc[-24:])
            with client(prefect, login_of(root)) as api:
                Prefect(api, root).run_now("forecast")
            series = json.loads(retained(broker)["site"])
            with client(port) as http:
                wait_for(lambda: pd.Timestamp(http.get("/health").json()["readings_until"]) == LATE.end)
    start = pd.Timestamp(series["start"])
    assert series["model"] == "evoload" and "Open-Meteo" in series["attribution"]
    assert start.hour == 0 and timedelta(0) < start - pd.Timestamp.now("UTC") + timedelta(minutes=10) < 1.1 * DAY
    expected = 20 + 3 * temperature(pd.DatetimeIndex([start + timedelta(hours=3)])).item()
    assert series["forecast"][3] == pytest.approx(expected, abs=10)
    assert not [file for file in root.rglob("*") if file.is_file() and b"hunter-two" in file.read_bytes()]


def test_the_forecast_goes_out_though_the_source_and_the_broker_are_down(project):
    source = {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY}
    mqtt = {"url": f"mqtt://127.0.0.1:{free_ports(1)[0]}"}
    edit_params(project, sources={"readings": source}, publish={"mqtt": mqtt})
    result = json.loads(call("evoload", "flow", "forecast", "--json", cwd=project).stdout)
    assert result["model"] == "evoload" and len(pd.read_csv(result["file"])) == 24
    assert set(Ledger(Project(project).ledger).alerts()) == {"source readings", "publish"}
    assert "no database" in call("evoload", "pull", cwd=project, status=2).stderr
    insert(f"sqlite:///{project}/m.db", pd.Series(dict(later_readings(1))))
    pulled = json.loads(call("evoload", "pull", "--json", cwd=project).stdout)
    assert (pulled["added"], pulled["corrected"], pulled["weather_until"]) == (24, 0, None)
    assert pd.Timestamp(pulled["until"]) == METER.end + DAY


def test_a_released_forecast_flow_is_superseded_unless_it_was_edited(tmp_path):
    shutil.unpack_archive(STORED / "0c70d7c" / "project.tar.xz", tmp_path)
    (file,) = tmp_path.rglob("flows/forecast.py")
    assert "pull" in flow_file(Project(file.parents[1]), "forecast").read_text()
    file.write_text(file.read_text() + "# mine\n")
    assert flow_file(Project(file.parents[1]), "forecast") == file


def test_prefect_yaml_deploys_to_a_worker_with_mlflow_on_postgresql(project, tmp_path):
    database, port = free_ports(2)
    insert(f"sqlite:///{project}/m.db", pd.Series(dict(later_readings(2))))
    edit_params(project, sources={"readings": {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY}})
    home = copy_prefect_database(project, tmp_path / "prefect")
    env = {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api", "PREFECT_HOME": str(home)}
    serve = "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"
    with postgresql(database) as url, program(tmp_path, *serve, env=env) as server:
        env["MLFLOW_TRACKING_URI"] = url
        wait_until_up(server, port, "/api/health")
        *before, worker = (
            line[1:].split() for line in (project / "prefect.yaml").read_text().splitlines() if line.startswith("#   ")
        )
        for command in before:
            call(*command, cwd=project, env=env)
        with program(tmp_path, *worker, env=env | {"PREFECT_WORKER_QUERY_SECONDS": "1"}), client(port) as http:
            prefect = Prefect(http, project)
            deployed = {each["entrypoint"].partition(":")[2]: each for each in prefect.post("/deployments/filter")}
            assert deployed["forecast"]["schedules"][0]["schedule"]["timezone"] == ZONE
            for name in ("forecast", "retrain", "monitor"):
                deployment = f"/deployments/{deployed[name]['id']}"
                for each in deployed[name]["schedules"]:  # a scheduled run would take the one slot
                    prefect.ask("DELETE", f"{deployment}/schedules/{each['id']}")
                ended = prefect.end_of(prefect.post(f"{deployment}/create_flow_run")["id"])
                assert ended["type"] == "COMPLETED", ended["message"]
        engine = sqlalchemy.create_engine(url)
        assert (
            pd.read_sql("select alias from registered_model_aliases", engine)["alias"].tolist().count("champion") == 1
        )
        engine.dispose()
    assert pd.Timestamp(pd.read_csv(project / "reports/live/forecast.csv")["timestamp"][0]) == METER.end + 2 * DAY


def test_a_fleet_pulls_one_query_and_up_keeps_it_current_and_tells_its_webhook(finished, tmp_path, monkeypatch):
    url, out = f"sqlite:///{tmp_path}/m.db", tmp_path / "out"
    for name, scale in (("a", 1), ("o'd/d", 2)):
        insert(url, scale * LATE.load.iloc[-1500:-24], meter=name)
    source = {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY.replace("select", "select meter,")}
    blocks = {"sources": {"readings": source}, "model": {"name": "ridge"}, "live": SCHEDULES | {"webhook": "${HOOK}"}}
    monkeypatch.setenv("HOOK", f"http://127.0.0.1:{free_ports(1)[0]}")
    copy_prefect_database(finished[0], out / ".evoload/prefect")
    (params := tmp_path / "params.yaml").write_text(yaml.safe_dump(blocks))
    flags = "--out", out, "--params", params, "--timezone", ZONE, "--day", "tomorrow", "--workers", 1, "--json"
    first = json.loads(call("evoload", "fleet", *flags).stdout)
    assert (first["ok"], first["added"]) == (2, 2 * 1476)
    again = json.loads(call("evoload", "-C", out, "monitor", "--json").stdout)
    assert [again[key] for key in ("added", "corrected", "fitted")] == [0, 0, 0]
    insert(url, LATE.load.iloc[-24:], meter="a")
    insert(url, 3 * LATE.load.iloc[-1500:], meter="new")
    insert(url, LATE.load.iloc[-30:], meter="short")
    port, mlflow = free_ports(2)
    with webhook_receiver() as webhook:
        monkeypatch.setenv("HOOK", f"http://{webhook.place}/hunter-two")
        with running(out, "up", "--prefect-port", port, "--mlflow-port", mlflow), client(port, login_of(out)) as api:
            run = (prefect := Prefect(api, out)).run_now("forecast")
            tasks = {"flow_runs": {"id": {"any_": [run["id"]]}}, "task_runs": {"name": {"any_": ["new"]}}}
            assert wait_for(lambda: prefect.post("/task_runs/filter", **tasks))  # a Dask worker has logged in
    assert [each["details"] for each in webhook.received if each["kind"] == "failure"] == [{"meters": ["short"]}]
    assert not [file for file in out.rglob("*") if file.is_file() and b"hunter-two" in file.read_bytes()]
    assert not (out / ".evoload").stat().st_mode & 0o077
    lines = pd.read_csv(out / "summary.csv").set_index("meter").to_dict("index")
    assert pd.Timestamp(lines["a"]["end"]) == LATE.end and lines["o'd/d"]["status"] == "ok"
    assert lines["new"]["mean_kw"] == pytest.approx(3 * LATE.load.iloc[-1500:].mean(), rel=1e-3)
