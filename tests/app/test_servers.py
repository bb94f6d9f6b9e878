"""`evoload up` and the live flows, on real Prefect, MLflow and PostgreSQL servers."""

import io
import json
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from servers import (
    RARELY,
    Prefect,
    alive,
    client,
    free_ports,
    listening_addresses,
    login_of,
    postgresql,
    prefect_server,
    program,
    running,
    wait_for,
    wait_until_up,
)
from support import METER, QUERY, call, edit_params, insert_readings, invoke, later_readings, office

from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking

pytestmark = pytest.mark.slow
CHAMPION = "/api/2.0/mlflow/registered-models/alias?name=evoload&alias=champion"
MONITOR = {"name": {"any_": ["evoload-monitor"]}}


def changed_readings():
    """Three more weeks, in which the site works from 05:00 to 22:00 and draws much more."""
    load = office(141).load.iloc[len(METER) :]
    hours = load.index.tz_convert("Europe/London").hour
    load = load + 40 * ((hours >= 5) & (hours < 22))
    return [{"timestamp": stamp.isoformat(), "load_kw": value} for stamp, value in load.items()]


def test_whole_chain_from_a_scheduled_forecast_to_a_new_champion_in_the_http_answer(project):
    edit_params(
        project, live={"forecast_schedule": RARELY, "monitor_schedule": RARELY}, retrain={"search_again": False}
    )
    port, prefect_port, mlflow_port = free_ports(3)
    flags = ("--port", port, "--prefect-port", prefect_port, "--mlflow-port", mlflow_port)
    with running(project, "up", *flags) as up, client(port) as http, client(prefect_port, login_of(project)) as api:
        family = psutil.Process(up.pid).children(recursive=True)
        assert not [each for each in family if login_of(project)[1] in " ".join(each.cmdline())]
        for path in (project / ".evoload", project / ".evoload/login", project / ".evoload/up.json"):
            assert not path.stat().st_mode & 0o077
        for login in (None, ("evoload", "wrong")):
            with client(prefect_port, login) as stranger, client(mlflow_port, login) as mlflow:
                assert stranger.post("/api/deployments/filter").status_code == 401
                assert mlflow.get(CHAMPION).status_code == 401
                assert stranger.get("/ui-settings").json()["auth"] == "BASIC"  # so its page asks for the login

        prefect = Prefect(api, project)
        assert up.addresses["MLflow"] == f"http://127.0.0.1:{mlflow_port}"
        assert prefect.deployment("monitor")["schedules"][0]["schedule"]["timezone"] == "Europe/London"
        assert api.post("/api/flows/filter", headers={"Origin": "http://elsewhere.test"}).status_code == 403
        assert "already running" in call("evoload", "-C", project, "up", *flags, status=2).stderr

        assert prefect.run_now("forecast")["auto_scheduled"]
        assert pd.read_csv(project / "reports/live/forecast.csv")["timestamp"][0] == "2023-05-02T01:00:00+01:00"
        assert set(LiveSite(Project(project)).ledger.forecasts()["version"]) == {1}

        assert http.post("/readings", json=changed_readings()).json()["added"] == 21 * 24
        assert http.get("/forecast").json()["version"] == 1
        prefect.tell("monitor", "create_flow_run")
        (started,) = wait_for(lambda: prefect.runs("retrain"))
        assert "evoload_drift 1.0" in http.get("/metrics").text
        again = json.loads(call("evoload", "-C", project, "flow", "monitor", "--json").stdout)
        assert again.get("retrain_run", started["id"]) == started["id"]  # unless that retrain has ended already
        assert prefect.post("/flow_runs/filter", flow_runs={"deployment_id": {"is_null_": True}}, flows=MONITOR)
        wait_for(lambda: prefect.completed("retrain"), 900)
        assert len(prefect.runs("retrain")) == 1
        answer = http.get("/forecast").json()
        assert answer["version"] == 2 and answer["origin"] == "2023-05-23T01:00:00+01:00"
        with client(mlflow_port, login_of(project)) as mlflow:
            version = mlflow.get(CHAMPION).json()["model_version"]
            assert version["version"] == "2" and "<html" in mlflow.get("/").text
            assert mlflow.get(f"/api/2.0/mlflow/artifacts/list?run_id={version['run_id']}").json()["files"]

        family = psutil.Process(up.pid).children(recursive=True)
        assert {each.ip for each in listening_addresses(family)} == {"127.0.0.1"}
        up.send_signal(signal.SIGINT)
        assert up.wait(120) == 0 and not alive(family)
        told = up.stderr.read()
        assert "again" not in told and ".evoload/login" in told and login_of(project)[1] not in told


@pytest.fixture(scope="module")
def own_servers(finished, tmp_path_factory):
    """A project whose champion is in the user's MLflow on PostgreSQL, the user's Prefect, and the environment."""
    folder = tmp_path_factory.mktemp("own")
    root = shutil.copytree(finished[0], folder / "site", symlinks=True)
    database_port, mlflow_port = free_ports(2)
    env = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{mlflow_port}"}
    with ExitStack() as stack:
        database = stack.enter_context(postgresql(database_port))
        place = ("--host", "127.0.0.1", "--port", mlflow_port, "--workers", 1)
        command = ("mlflow", "server", "--backend-store-uri", database, *place)
        mlflow = stack.enter_context(program(folder, *command, env={"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}))
        env["PREFECT_API_URL"] = stack.enter_context(prefect_server(root, folder))
        embedded = Registry(Tracking(root / ".evoload", "evoload"))
        models = embedded.load(1), embedded.load(1, holdout=True)
        shutil.rmtree(root / ".evoload")
        wait_until_up(mlflow, mlflow_port, "/health")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MLFLOW_TRACKING_URI", env["MLFLOW_TRACKING_URI"])
            registry = Registry(Tracking(root / ".evoload", "evoload"))
            for _ in range(2):
                registry.register(*models, params={}, metrics={}, git_commit="none", reason="copied")
            registry.promote(2, "copied")
        api = stack.enter_context(client(urlsplit(env["PREFECT_API_URL"]).port))
        yield SimpleNamespace(root=root, prefect=Prefect(api, root), env=env, registry=registry, database=database)


def test_up_on_the_users_servers_survives_a_pause_a_dead_child_and_days_of_downtime(own_servers):
    root, prefect, env = own_servers.root, own_servers.prefect, own_servers.env
    edit_params(root, live={"forecast_schedule": RARELY, "monitor_schedule": "30d"})
    (port,) = free_ports(1)
    with running(root, "up", "--port", port, env=env) as up, client(port) as http:
        assert up.addresses["Prefect"] == env["PREFECT_API_URL"]
        assert sorted(log.name for log in (root / ".evoload/logs").glob("[pm]*")) == []
        assert http.get("/forecast").json()["version"] == 2
        own_servers.registry.promote(1, "a test")
        wait_for(lambda: http.get("/forecast").json()["version"] == 1)

        family = psutil.Process(up.pid).children(recursive=True)
        (service,) = [each for each in family if each.cmdline()[3:5] == ["evoload", "serve"]]
        service.kill()
        assert "The HTTP service stopped" in next(line for line in up.stderr if "again" in line)
        with pytest.raises(OSError, match="in use"):  # its port is kept for it meanwhile
            socket.create_server(("127.0.0.1", port))

        (runner,) = [each for each in alive(family) if each.cmdline()[4:5] == ["deployments"]]
        runner.suspend()
        cut_short = prefect.tell("retrain", "create_flow_run")["id"]
        for state in ("PENDING", "RUNNING"):  # it takes the deployment's one slot
            prefect.post(f"/flow_runs/{cut_short}/set_state", state={"type": state})
        for days in range(1, 6):
            missed = {"scheduled_time": (datetime.now(UTC) - timedelta(days)).isoformat()}
            prefect.tell("forecast", "create_flow_run", state={"type": "SCHEDULED", "state_details": missed})
        prefect.tell("monitor", "pause_deployment")
        runner.kill()
        wait_for(lambda: prefect.completed("forecast"))
        assert [run["state_type"] for run in prefect.runs("forecast") if not run["auto_scheduled"]] == ["COMPLETED"]
        assert [run["state_type"] for run in prefect.runs("retrain")] == ["CRASHED"]
        assert prefect.deployment("retrain")["global_concurrency_limit"]["active_slots"] == 0
        assert wait_for(lambda: http.get("/health").is_success)

        monitor = prefect.deployment("monitor")
        assert monitor["paused"] and not prefect.runs("monitor")
        assert monitor["global_concurrency_limit"]["limit"] == 1
        assert monitor["concurrency_options"]["collision_strategy"] == "CANCEL_NEW"
        resumed = datetime.now(UTC)
        prefect.tell("monitor", "resume_deployment")
        first = datetime.fromisoformat(prefect.run_now("monitor")["expected_start_time"])
        assert resumed <= first <= resumed + timedelta(days=31)

        family = psutil.Process(up.pid).children(recursive=True)
        up.kill()
        wait_for(lambda: not alive(family), 120)
    assert not (root / ".evoload/mlflow.db").exists() and not (root / ".evoload/prefect/prefect.db").exists()


def test_mlflow_models_serve_answers_like_evoload(own_servers):
    root, env = own_servers.root, own_servers.env
    (port,) = free_ports(1)
    model = ("-m", "models:/evoload@champion", "--env-manager", "local")
    with program(root.parent, "mlflow", "models", "serve", *model, "--port", port, env=env) as server:
        ours = pd.read_csv(io.StringIO(invoke("-C", root, "forecast", env=env).stdout))
        rows = [{"timestamp": stamp.isoformat(), "load_kw": value} for stamp, value in METER.load.items()]
        wait_until_up(server, port, "/ping")
        with client(port) as http:
            theirs = pd.DataFrame(http.post("/invocations", json={"dataframe_records": rows}).json()["predictions"])
    assert list(pd.to_datetime(theirs["timestamp"])) == list(pd.to_datetime(ours["timestamp"]))
    np.testing.assert_allclose(theirs[["forecast", "q05", "q95"]], ours[["forecast", "q05", "q95"]], rtol=1e-5)


def test_prefect_yaml_deploys_to_a_worker_that_pulls_and_forecasts(own_servers, tmp_path):
    root, prefect = own_servers.root, own_servers.prefect
    env = own_servers.env | {"PREFECT_HOME": str(tmp_path), "PREFECT_WORKER_QUERY_SECONDS": "1"}
    for each in prefect.post("/deployments/filter"):  # those of `up`
        prefect.ask("DELETE", f"/deployments/{each['id']}")
    insert_readings(f"sqlite:///{root}/m.db", pd.Series(dict(later_readings(2))))
    edit_params(root, sources={"readings": {"kind": "sql", "url": "sqlite:///m.db", "query": QUERY}})
    lines = (root / "prefect.yaml").read_text().splitlines()
    *before, worker = (line[1:].split() for line in lines if line.startswith("#   "))
    for command in before:
        call(*command, cwd=root, env=env)
    deployed = {each["entrypoint"].partition(":")[2]: each for each in prefect.post("/deployments/filter")}
    assert set(deployed) == {"forecast", "monitor", "retrain"}
    assert deployed["forecast"]["schedules"][0]["schedule"]["timezone"] == "Europe/London"
    for deployment in deployed.values():
        for each in deployment["schedules"]:  # a scheduled run would take the one slot
            prefect.ask("DELETE", f"/deployments/{deployment['id']}/schedules/{each['id']}")
    with program(tmp_path, *worker, env=env):
        ended = prefect.end_of(prefect.post(f"/deployments/{deployed['forecast']['id']}/create_flow_run")["id"])
    assert ended["type"] == "COMPLETED", ended["message"]
    first = pd.Timestamp(pd.read_csv(root / "reports/live/forecast.csv")["timestamp"][0])
    assert first == METER.end + timedelta(days=2)


def test_the_registry_may_be_postgresql_with_no_server_between(own_servers, tmp_path, monkeypatch):
    models = own_servers.registry.load(1), own_servers.registry.load(1, holdout=True)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", own_servers.database)
    registry = Registry(Tracking(tmp_path, "direct"))
    registry.register(*models, params={}, metrics={}, git_commit="none", reason="copied")
    registry.promote(1, "copied")
    aliases = pd.read_sql("select alias from registered_model_aliases where name = 'direct'", own_servers.database)
    assert "champion" in set(aliases["alias"]) and registry.load(1).files == models[0].files


def test_temporary_server_asks_for_a_login_and_does_not_outlive_a_killed_flow(project):
    with subprocess.Popen([sys.executable, "-m", "evoload", "-C", project, "flow", "forecast"]) as flow:
        try:
            parent = psutil.Process(flow.pid)
            (address,) = wait_for(lambda: listening_addresses(parent.children(recursive=True)), pause=0.05)
            parent.suspend()  # or it would end, and its server with it
            with client(address.port) as stranger:
                assert wait_for(lambda: stranger.post("/api/deployments/filter")).status_code == 401
                assert stranger.get("/api/health", headers={"Host": "elsewhere.test"}).status_code == 403
            family = parent.children(recursive=True)
        finally:
            flow.kill()
    wait_for(lambda: not alive(family), 120)


def test_taken_port_and_absent_server_are_short_errors(finished):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = reserved.getsockname()[1]
        env = {"PREFECT_API_URL": f"http://me:secret@127.0.0.1:{port}/api"}
        for command in (("up",), ("flow", "forecast")):
            message = call("evoload", "-C", finished[0], *command, status=2, env=env).stderr
            assert "No Prefect server answers" in message and "secret" not in message
        reserved.listen()
        flags = ("--port", free_ports(1)[0], "--prefect-port", port)
        assert "--prefect-port" in call("evoload", "-C", finished[0], "up", *flags, status=2).stderr
