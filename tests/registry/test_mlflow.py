"""What evoload relies on in MLflow's database and client."""

import shutil
import sqlite3
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
from released_support import FIRST_RELEASE, RELEASES, unpack
from support import office

import evoload
from evoload.core.errors import ProjectError, RegistryUnreachableError
from evoload.registry.lookup import Target, embedded_uri, find_champion
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A database with three versions of `site`, of which the second is the champion."""
    home = tmp_path_factory.mktemp("mlflow")
    client = Tracking(home, "site").client
    client.create_registered_model("site")
    for number in (1, 2, 3):
        client.create_model_version("site", home.as_uri(), f"run{number}")
    client.set_registered_model_alias("site", "champion", "2")
    return home


@pytest.fixture
def home(made, tmp_path):
    return shutil.copytree(made, tmp_path / "home")


def change(home, script):
    with closing(sqlite3.connect(home / "mlflow.db")) as database:
        database.executescript(script)


@pytest.mark.parametrize("more", ["", "DROP TABLE webhook_events;"])
def test_database_of_another_mlflow_is_a_short_error(home, more):
    change(home, f"UPDATE alembic_version SET version_num = 'unknown'; {more}")
    with pytest.raises(ProjectError, match=r"another version of MLflow.*mlflow db upgrade sqlite:///"):
        Tracking(home, "site")


def test_an_answer_stands_until_the_registry_is_written_to(home):
    uri = embedded_uri(home)
    known = find_champion(uri, "site")
    assert known == Target(2, "run2") and find_champion(uri, "site", known) is known
    assert find_champion(uri, "another site", known) is None
    client = Tracking(home, "site").client
    client.set_registered_model_alias("site", "champion", "3")
    assert (moved := find_champion(uri, "site", known)) == Target(3, "run3")
    client.delete_registered_model_alias("site", "champion")
    assert find_champion(uri, "site", moved) is None


def test_a_missing_database_has_no_champion_and_a_damaged_one_is_a_short_error(tmp_path):
    assert find_champion(embedded_uri(tmp_path), "site") is None and not list(tmp_path.iterdir())
    (tmp_path / "mlflow.db").write_bytes(b"torn" * 500)
    with pytest.raises(RegistryUnreachableError, match="not a database"):
        find_champion(embedded_uri(tmp_path), "site")


@pytest.mark.parametrize("release", [FIRST_RELEASE, *RELEASES])
def test_what_a_release_has_registered_loads_through_mlflow(release, tmp_path, monkeypatch):
    import mlflow

    monkeypatch.setattr(sys, "path", sys.path.copy())  # MLflow adds the model's own code to it
    folder = next(unpack("project", tmp_path, release).glob(".evoload/artifacts/**/MLmodel")).parent
    model, meter = evoload.load(folder / "data/evoload"), office(28)
    rows = pd.DataFrame({"timestamp": meter.load.index.map(str), "load_kw": meter.load.to_numpy()})
    served = mlflow.pyfunc.load_model(str(folder)).predict(rows)
    np.testing.assert_allclose(served["forecast"], model.forecast(meter)["forecast"])


def test_deleted_experiment_keeps_its_champion_and_says_how_to_go_on(home):
    client = Tracking(home, "site").client
    client.delete_experiment(client.get_experiment_by_name("site").experiment_id)
    tracking = Tracking(home, "site")
    assert Registry(tracking).champion() == 2
    with pytest.raises(ProjectError, match="mlflow experiments restore -x 1"), tracking.run("train", {}):
        pass


def test_versions_are_found_on_every_page(home):
    tracking = Tracking(home, "site")
    tracking.client.search_model_versions = partial(tracking.client.search_model_versions, max_results=1)
    assert [Registry(tracking).target(number).run for number in (1, 2, 3)] == ["run1", "run2", "run3"]


def test_missing_database_driver_is_named():
    with pytest.raises(RegistryUnreachableError, match="needs the driver 'pg8000'"):
        find_champion("postgresql+pg8000://127.0.0.1/none", "site")


def test_the_pyfunc_takes_datetimes_the_weathers_own_heading_and_params_and_a_move_in_mlflow_is_in_the_history(
    tmp_path,
):
    import mlflow

    plain, warmth = office(40), np.repeat(np.random.default_rng(0).uniform(30, 80, 43), 24)
    rows = pd.DataFrame({"timestamp": plain.grid(72), "Outdoor (°F)": warmth})
    rows["load_kw"] = np.append(plain.load + warmth[:-72], np.full(72, np.nan))
    meter = evoload.read_meter(rows, timezone="Europe/London")
    model = evoload.fit(meter, model="ridge", country="none", workers=1)
    registry = Registry(tracking := Tracking(tmp_path, "site"))
    for _ in range(2):
        registry.register(model, None, params={}, metrics={}, git_commit="", reason="")
    served = mlflow.pyfunc.load_model(tracking.client.get_model_version("site", "1").source)
    for times in (rows["timestamp"], rows["timestamp"].map(str), rows["timestamp"].dt.tz_localize(None)):
        np.testing.assert_allclose(
            served.predict(rows.assign(timestamp=times))["forecast"], model.forecast(meter)["forecast"]
        )
    assert (
        abs(served.predict(rows.drop(columns="Outdoor (°F)"))["forecast"] - model.forecast(meter)["forecast"]).max() > 1
    )
    later = served.predict(rows, params={"day": "2023-02-12", "quantiles": [0.975]})
    assert later["timestamp"][0].startswith("2023-02-12") and "q97.5" in later

    registry.promote(1, "the first")
    tracking.client.set_registered_model_alias("site", "champion", "2")
    assert [(each.previous, each.version, "MLflow" in each.reason) for each in registry.moves()] == [
        (None, 1, False),
        (1, 2, True),
    ]
    assert registry.predecessor() == 1
