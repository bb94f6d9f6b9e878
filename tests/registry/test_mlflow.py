"""What evoload relies on in MLflow's database and client."""

import shutil
import sqlite3
from contextlib import closing
from functools import partial

import pytest

from evoload.core.errors import ProjectError, RegistryUnreachableError
from evoload.registry.lookup import NeedsMlflowError, Target, embedded_uri, find_champion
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


def test_database_from_before_workspaces_is_left_to_mlflow(home):
    change(home, "ALTER TABLE registered_model_aliases RENAME COLUMN workspace TO other")
    with pytest.raises(NeedsMlflowError):
        find_champion(embedded_uri(home), "site")


def test_champion_of_another_workspace_is_not_taken(home, monkeypatch):
    assert find_champion(embedded_uri(home), "site") == Target(2, "run2")
    change(home, "UPDATE registered_model_aliases SET workspace = 'b'; UPDATE model_versions SET workspace = 'b'")
    assert find_champion(embedded_uri(home), "site") is None
    monkeypatch.setenv("MLFLOW_WORKSPACE", "b")
    with pytest.raises(NeedsMlflowError):
        find_champion(embedded_uri(home), "site")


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
