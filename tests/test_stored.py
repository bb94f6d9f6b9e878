"""A model saved in each released format must open, and give the forecast that it gave when it was saved."""

import lzma
import shutil

import numpy as np
import pandas as pd
import pytest
from support import STORED, made_meter, write_meter

import evoload
from evoload.analysis.studies.catalogue import load_study
from evoload.features.task import task_for
from evoload.meter.store import load_meter
from evoload.models.architecture import Architecture
from evoload.models.manifest import FORMAT_VERSION
from evoload.project.data.mirror import RULINGS, Note, catch_up, read_note
from evoload.project.fleet.request import last_request
from evoload.project.fleet.roster import load_roster
from evoload.project.fleet.store import Store
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.pipeline.search import load_searches
from evoload.site.stores.ledger import Ledger
from evoload.training.fleet.global_model import GlobalModels


@pytest.mark.parametrize("version", [*range(1, FORMAT_VERSION + 1), "5_cycles"])
def test_stored_model_gives_its_forecast(version):
    folder = STORED / f"model_v{version}"
    model = evoload.load(folder / "model")
    meter = evoload.read_meter(folder / "meter.csv.gz", timezone="Europe/London", sensors=model.manifest.task.sensors)
    table = model.forecast(meter).drop(columns="timestamp")
    pd.testing.assert_frame_equal(table, pd.read_csv(folder / "forecast.csv"), rtol=1e-4, check_dtype=False)


def test_a_stored_late_model_gives_its_forecast():
    meter = evoload.read_meter(STORED / "model_v3/meter.csv.gz", timezone="Europe/London")
    table = evoload.load(STORED / "model_v3/model").forecast(meter, start=meter.end).drop(columns="timestamp")
    pd.testing.assert_frame_equal(table, pd.read_csv(STORED / "model_v3/late.csv"), rtol=1e-4, check_dtype=False)


@pytest.mark.parametrize("name", ["arima", "rbf", "cnn_gru"])
def test_a_stored_named_model_gives_its_forecast(name):
    meter = evoload.read_meter(STORED / "model_v1/meter.csv.gz", timezone="Europe/London")
    table = evoload.load(STORED / "named_v2" / name).forecast(meter).drop(columns="timestamp")
    expected = pd.read_csv(STORED / "named_v2" / f"{name}.csv")
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4, check_dtype=False)


def test_a_stored_search_names_the_same_winner(tmp_path):
    shutil.copytree(STORED / "search_v2", tmp_path / "models")
    (search,) = load_searches(Project(tmp_path))
    winner = search.networks(1)[0]
    assert (search.format_version, search.keeps_default, search.default) == (3, False, Architecture())
    assert (winner.partners.kernel, winner.effort, search.logbook[0]["nevals"]) == ("seasonal", 1, 3)


def test_a_stored_study_means_what_it_meant():
    study = load_study(str(STORED / "study_v1.yaml"))
    (task,) = study.tasks
    ridge, trees = task.models.values()
    chosen = ridge.search.applied(ridge.spec({}), {"window": ridge.search.genes["window"][-1]})
    spec = trees.spec({"ridge": chosen})
    assert (task.title, task.test, study.budget("quick").units) == ("hourly", 0.25, 8)
    assert (spec.name, spec.window, spec.inputs) == ("extra_trees", 3, ("calendar",))


def test_a_stored_arrivals_store_restores_its_file_its_readings_and_its_weather(tmp_path):
    project, folder = Project(tmp_path), STORED / "arrivals_v1"
    write_meter(made_meter(20 + np.arange(48) % 24), project.raw / "000001_meter.csv")
    (tmp_path / "params.yaml").write_text("data: {timezone: UTC}")
    project.home.mkdir()
    shutil.copy(folder / "arrivals.db", project.arrivals)
    assert (
        catch_up(project)
        and read_note(project).newest == Note.model_validate_json((folder / "note.json").read_text()).newest
    )
    meter = evoload.read_meter(project.raw, weather=project.weather)
    assert meter.load.tolist() == [*(20 + np.arange(95) % 24), 7.5]
    assert meter.known_ahead["temperature"].dropna().tolist() == [0, 5, 10, 15]


def test_a_stored_archive_gives_its_forecasts(tmp_path):
    shutil.copytree(STORED / "archive_v1", tmp_path, dirs_exist_ok=True)
    table = Ledger(tmp_path / "ledger.db").forecasts()
    assert table["forecast"].tolist() == list(range(20, 44)) and set(table["version"]) == {3}
    assert table["readings_until"].isna().all()


def test_a_stored_ledger_and_its_archive_give_each_forecasts_gap(tmp_path):
    shutil.copytree(STORED / "ledger_v2", tmp_path, dirs_exist_ok=True)
    table = Ledger(tmp_path / "ledger.db").forecasts()
    assert (table["origin"] - table["readings_until"]).drop_duplicates().dt.days.tolist() == [2, 3]


def test_a_stored_fleet_knows_its_day_and_its_gap(tmp_path):
    shutil.copytree(STORED / "fleet_v2", tmp_path / ".evoload")
    settings = last_request(tmp_path).settings
    assert (settings.live.day, settings.forecast.gap) == ("tomorrow", "48h")
    models, meter = GlobalModels.load(tmp_path / ".evoload" / "priors"), made_meter(range(48))
    assert models.for_task(task_for(meter, settings.forecast)).meters == 3
    assert models.for_task(task_for(meter, evoload.ForecastSettings())) is None


@pytest.mark.parametrize("kept", ["arrivals.db", "rulings.json"])
def test_a_stored_withdrawal_still_holds(tmp_path, kept):
    project = Project(tmp_path)
    write_meter(made_meter(20 + np.arange(96) % 24), project.raw / "000001_meter.csv")
    (tmp_path / "params.yaml").write_text("data: {timezone: UTC}")
    project.home.mkdir()
    shutil.copy(STORED / "arrivals_v2" / kept, project.arrivals if kept == "arrivals.db" else project.raw / RULINGS)
    assert np.flatnonzero(LiveSite(project).meter().load.isna()).tolist() == list(range(24, 48))


def test_a_stored_prepared_series_knows_what_was_taken_back():
    meter = load_meter(STORED / "prepared_v2")
    assert meter.load.count() == 72 and [str(each.start.date()) for each in meter.withdrawals] == ["2023-01-03"]


def test_a_stored_fleet_gives_each_meters_readings_and_its_reconciled_forecast(tmp_path):
    (tmp_path / ".evoload").mkdir()
    (tmp_path / ".evoload/fleet.db").write_bytes(lzma.decompress((STORED / "fleet_store_v3.db.xz").read_bytes()))
    store = Store(tmp_path)
    assert {name: each.above for name, each in load_roster(store).items()} == {
        "a": ("total",),
        "b": ("total",),
        "total": (),
    }
    given = {name: store.given_forecast(name, store.state(name))["forecast"] for name in ("a", "b", "total")}
    assert given["total"].to_numpy() == pytest.approx(given["a"] + given["b"])
    assert len(store.meter("a")) == 30 * 24
