"""`evoload fleet` on real Dask, Prefect and MLflow: a local cluster, and the user's own scheduler."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from functools import partial
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml
from filelock import FileLock
from servers import free_ports, program, wait_for
from support import TINY, call, invoke, office, with_load, write_meter

import evoload
from evoload.core.config.learners import allow_learners
from evoload.core.config.settings import Settings
from evoload.core.errors import ProjectError
from evoload.core.workers.cluster import connect
from evoload.features.history import history_to_fit
from evoload.project.fleet.request import Request, last_request
from evoload.project.fleet.store import Store, safe_names
from evoload.site.stores.ledger import Ledger
from evoload.training.search.run import run_search

DAYS, LATER = 84, 14
NAMES = ["a", "b", "o'd d"]
OWN_LEARNER = """
from sklearn.linear_model import Ridge

class CampusRidge(Ridge):
    pass
"""
METERS = {name: office(DAYS + LATER, seed=seed) for seed, name in enumerate(NAMES)}


def command(root, out, *more):
    options = ["--timezone", "Europe/London", "--country", "none", "--params", root / "params.yaml", "--json"]
    return list(map(str, [sys.executable, "-m", "evoload", "fleet", root / "meters", "--out", out, *options, *more]))


def summary(out):
    return pd.read_csv(out / "summary.csv", keep_default_na=False).set_index("meter")


def query(database, statement):
    with closing(sqlite3.connect(f"file:{database}?mode=ro", uri=True)) as connection:
        return connection.execute(statement).fetchall()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """Three meters and a file that is none, after one run on a local cluster."""
    root = tmp_path_factory.mktemp("fleet")
    for name, meter in METERS.items():
        write_meter(meter.head(DAYS * 24), root / "meters" / f"{name}.csv")
    (root / "meters" / "bad.csv").write_text("no readings here\n")
    (root / "campus_learners.py").write_text(OWN_LEARNER)
    train = TINY["train"] | {"learners": [{"class": "campus_learners.CampusRidge"}]}
    (root / "params.yaml").write_text(yaml.safe_dump(TINY | {"train": train}))
    done = call(*command(root, root / "out", "--workers", 1))
    return SimpleNamespace(root=root, out=root / "out", printed=json.loads(done.stdout), stderr=done.stderr)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The user's own: a scheduler, and a worker with two threads in another folder."""
    folder, port = tmp_path_factory.mktemp("elsewhere"), free_ports(1)[0]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        start = partial(program, folder, env={"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"})
        stack.enter_context(start("dask", "scheduler", "--port", port, *local))
        stack.enter_context(start("dask", "worker", address, "--nthreads", 2, "--no-nanny", *local))

        def reach():
            with suppress(evoload.EvoloadError):
                return stack.enter_context(connect(address, 0))

        yield SimpleNamespace(address=address, client=wait_for(reach))


@pytest.mark.slow
def test_a_bad_meter_fails_alone_and_the_rest_are_registered(first):
    import mlflow

    table, forecasts = summary(first.out), pd.read_csv(first.out / "forecasts.csv")
    assert table["status"].to_dict() == dict.fromkeys(NAMES, "ok") | {"bad": "failed"}
    assert "bad.csv" in table.loc["bad", "message"]
    assert forecasts.groupby("meter").size().to_dict() == dict.fromkeys(NAMES, 24)
    assert all(line.startswith("  ") and ": " in line for line in first.stderr.splitlines()), first.stderr

    allow_learners([], first.out / ".evoload")
    meter = METERS["b"].head(DAYS * 24)
    written = evoload.load(first.out / "models" / "b").forecast(meter)["forecast"].tolist()
    assert Store(first.out).forecast("b")["forecast"].tolist() == pytest.approx(written, rel=5e-6)
    sums = forecasts.groupby("timestamp")["forecast"].sum().tolist()
    assert pd.read_csv(first.out / "total.csv")["forecast"].tolist() == pytest.approx(sums, rel=1e-5)
    assert "CampusRidge" in " ".join(evoload.load(first.out / "models" / "b").members["name"])
    registry = mlflow.MlflowClient(*[f"sqlite:///{first.out}/.evoload/mlflow.db"] * 2)
    assert [list(each.aliases) for each in registry.search_registered_models()] == [["champion"]] * len(
        [*NAMES, "total"]
    )
    served = mlflow.pyfunc.load_model(registry.get_model_version_by_alias("evoload.b", "champion").source)
    rows = pd.DataFrame({"timestamp": [t.isoformat() for t in meter.load.index], "load_kw": meter.load.to_numpy()})
    assert served.predict(rows)["forecast"].tolist() == pytest.approx(written, rel=5e-6)
    prefect = first.out / ".evoload" / "prefect" / "prefect.db"
    assert query(prefect, "SELECT state_type FROM flow_run") == [("COMPLETED",)]
    assert query(prefect, "SELECT state_type FROM task_run WHERE name = 'a'") == [("COMPLETED",)]


@pytest.mark.slow
def test_a_rerun_waits_its_turn_and_then_does_nothing(first):
    written = (first.out / "forecasts.csv").read_bytes()
    (first.out / "forecasts.csv").unlink()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with FileLock(first.out / ".evoload" / "training.lock"):
        process = subprocess.Popen(command(first.root, first.out), **pipes)
        assert "waiting for another run" in process.stderr.readline()
    stdout, stderr = process.communicate(timeout=300)
    assert json.loads(stdout) == first.printed | {"fitted": 0} and first.printed["fitted"] == len(NAMES)
    assert "Prefect" not in stderr
    assert (first.out / "forecasts.csv").read_bytes() == written


@pytest.mark.slow
def test_a_search_spread_over_the_cluster_is_the_same_search(cluster):
    from distributed import get_task_stream

    history = history_to_fit(METERS["a"].head(40 * 24), Settings().forecast)
    with get_task_stream(cluster.client) as stream:
        there = run_search(history, Settings.parse(TINY | {"scheduler": cluster.address})).trials
    assert len(stream.data) >= len(there) > 1
    here = run_search(history, Settings.parse(TINY | {"workers": 1})).trials
    assert [trial.architecture for trial in there] == [trial.architecture for trial in here]
    assert [trial.rmse for trial in there] == pytest.approx([trial.rmse for trial in here], rel=1e-4)


@pytest.mark.slow
def test_on_the_users_cluster_a_meter_gets_the_same_model_and_only_one_that_drifted_is_retrained(
    first, cluster, tmp_path
):
    root = shutil.copytree(first.root, tmp_path / "moved")
    out, new = root / "out", pd.RangeIndex(len(METERS["a"])) >= DAYS * 24
    night = METERS["b"].load.index.tz_convert("Europe/London").hour.isin([20, 21, 22, 23, 0, 1, 2, 3])
    write_meter(METERS["a"], root / "meters" / "a.csv")
    write_meter(with_load(METERS["b"], METERS["b"].load + 40.0 * night * new), root / "meters" / "b.csv")
    shutil.copy(first.root / "meters" / "a.csv", root / "meters" / "twin.csv")
    printed = json.loads(call(*command(root, out, "--scheduler", cluster.address)).stdout)

    assert printed["drifted"] == ["b"]
    assert [printed[key] for key in ("fitted", "renewed", "retrained", "promoted")] == [1, 2, 1, 1]
    versions = query(
        out / ".evoload" / "mlflow.db", "SELECT name FROM model_versions WHERE version > 1 AND name != 'evoload.total'"
    )
    assert versions == [("evoload.b",)]
    assert summary(out).loc[["a", "b"], "drift"].tolist() == ["waiting", "retrained"]
    origins = Ledger(out / ".evoload" / "ledgers" / "a.db").forecasts()["origin"].unique().tolist()
    assert origins == [METERS["a"].head(DAYS * 24).end, METERS["a"].end]
    now = pd.read_csv(out / "forecasts.csv", index_col="meter")
    assert pd.Timestamp(now.loc["a", "timestamp"].iloc[0]) == METERS["a"].end
    twin, same = (evoload.load(folder / "models" / name).files for folder, name in ((out, "twin"), (first.out, "a")))
    assert {name: twin[name] for name in twin if name.endswith(".onnx")}.items() <= same.items()
    again = json.loads(invoke("-C", out, "retrain", "--json").stdout)
    assert (again["renewed"], again["drifted"]) == (0, [])


def test_names_are_kept_only_where_they_are_safe():
    found = safe_names(["hall_1.a", "../x", "a/b", "a b", "", "NUL", "Gym", "gym", "x" * 300, "é", ".."])
    assert found.pop("hall_1.a") == "hall_1.a"
    assert len({name.lower() for name in found.values()}) == len(found)
    assert all(name.replace("_", "").replace("-", "").isalnum() and len(name) < 80 for name in found.values())


def test_only_settings_that_change_a_fit_refit(tmp_path):
    def key(**settings):
        return Request(path=tmp_path, settings=Settings.parse(settings)).key

    assert key() == key(workers=5, drift={"min_rise": 1}, forecast={"horizon": "24h"})
    assert len({key(), key(forecast={"horizon": "48h"}), key(data={"unit": "W"}), key(train={"trees": 3})}) == 4
    request = Request(path=tmp_path, settings=Settings.parse(TINY | {"drift": {"max_age": None}}))
    request.save(tmp_path)
    assert last_request(tmp_path) == request and last_request(tmp_path).key == request.key


def test_a_newer_fleet_is_refused(tmp_path):
    Request(path=tmp_path, settings=Settings()).save(tmp_path)
    file = tmp_path / ".evoload" / "fleet.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 4}))
    with closing(sqlite3.connect(file.with_name("fleet.db"))) as database:
        database.execute("PRAGMA user_version = 4")
    for opening in (partial(last_request, tmp_path), partial(Store(tmp_path).state, "a")):
        with pytest.raises(ProjectError, match="newer evoload"):
            opening()
