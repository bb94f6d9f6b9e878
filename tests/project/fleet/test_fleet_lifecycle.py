"""A fleet's meter lives by a project's rules. The coordinator and its worker are both run here, without Dask."""

import html
import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from fleets import RIDGE, coordinator_of, run_fleet_here
from released_support import RELEASES, unpack
from support import invoke, office, with_load, write_meter

from evoload.core.errors import EvoloadError
from evoload.core.workers.dispatch import Refused
from evoload.core.workers.job import TimedOut
from evoload.migrations.fleet import next_request
from evoload.project.fleet.store import Store, ledger_of
from evoload.training.fleet.global_model import GlobalModels

pytestmark = pytest.mark.slow
WEAK = {"name": "ridge", "lags": [1], "inputs": ["seasonal"], "options": {"alpha": 1e4}, "rows": 5000}
METER = office(98)


def update(folder, meter=None, **settings):
    """Run the fleet in `folder`. Returns its one meter's line of the summary, and the run in figures."""
    if meter is not None:
        write_meter(meter, folder / "meters/a.csv")
    figures = run_fleet_here(folder, **settings)
    return Store(folder / "out").state("a").line("a"), figures


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder, update(folder, METER.head(84 * 24))[0]


@pytest.fixture
def fleet(first, tmp_path):
    """A fleet whose meter has a champion, fitted on twelve weeks."""
    return shutil.copytree(first[0], tmp_path / "fleet")


@pytest.fixture
def empty(first, tmp_path):
    """A folder with no fleet yet, but with MLflow's database, which takes seconds to create. Use another `name`."""
    (tmp_path / "out/.evoload").mkdir(parents=True)
    shutil.copy(first[0] / "out/.evoload/mlflow.db", tmp_path / "out/.evoload")
    return tmp_path


def test_a_new_fit_must_beat_the_champion_and_events_name_the_real_versions(first, fleet):
    for version, alpha in ((2, 1e4), (3, 2e4)):
        line, _ = update(fleet, model=WEAK | {"options": {"alpha": alpha}})
        assert (line.version, line.nrmse_pct, line.drift) == (1, first[1].nrmse_pct, "refitted")
        assert f"Version {version} is not promoted" in line.message
    assert not coordinator_of(fleet, model=WEAK | {"options": {"alpha": alpha}}).needs_work("a")
    mlflow = coordinator_of(fleet).registry.tracking.client
    mlflow.set_registered_model_alias("evoload.a", "champion", "2")
    assert update(fleet)[0].version == 1  # the same fit as before now wins, and is not registered twice
    events = [each for each in ledger_of(fleet / "out", "a").events() if each.kind in ("kept", "promotion")]
    assert [each.details["version"] for each in events] == [1, 3, 2, 1]


def test_a_new_fit_waits_for_approval_and_serves_once_the_alias_is_moved(fleet):
    longer = {"promotion": {"approval": "manual"}, "forecast": {"horizon": "48h"}}
    line, _ = update(fleet, METER.head(85 * 24), **longer)
    assert line.version == 1 and len(pd.read_csv(fleet / "out/forecasts.csv")) == 24
    assert "waits for `evoload promote 2 --meter a`" in line.message
    for name in ("a", "total"):
        invoke("-C", fleet / "out", "promote", 2, "--meter", name)
    assert update(fleet, **longer)[0].version == 2
    assert len(pd.read_csv(fleet / "out/forecasts.csv")) == len(pd.read_csv(fleet / "out/total.csv")) == 48


def test_replaced_readings_wait_for_no_approval(fleet):
    line, _ = update(fleet, with_load(METER, METER.load * 3).head(84 * 24), promotion={"approval": "manual"})
    assert line.version == 2 and pd.read_csv(fleet / "out/forecasts.csv")["forecast"].min() > 40


def test_drift_is_reported_by_a_monitor_run_and_answered_by_the_next_retrain(fleet):
    night = METER.load.index.tz_convert("Europe/London").hour < 6
    drifted = with_load(METER, METER.load + 40.0 * night * (np.arange(len(METER)) >= 84 * 24))
    line, figures = update(fleet, drifted, may_retrain=False)
    assert (line.drift, line.version, figures["retrain_due"], figures["retrained"]) == ("drift", 1, ["a"], 0)
    assert not coordinator_of(fleet, may_retrain=False).needs_work("a")
    line, figures = update(fleet)
    assert (line.drift, line.version, figures["drifted"], figures["promoted"]) == ("retrained", 2, ["a"], 1)
    assert ledger_of(fleet / "out", "a").forecasts()["version"].unique().tolist() == [1, 2]


def test_a_stuck_meter_is_a_data_fault_and_a_lost_copy_is_made_again(fleet):
    shutil.rmtree(fleet / "out/models/a")
    line, figures = update(fleet, with_load(METER, METER.load.mask(np.arange(len(METER)) >= 84 * 24, 21.5)))
    assert (line.drift, line.version, figures["data_faults"], figures["retrained"]) == ("data_fault", 1, ["a"], 0)
    assert (fleet / "out/models/a").is_dir()


def test_a_meter_that_hung_is_tried_again_and_one_with_bad_input_once_its_file_changes(fleet):
    coordinator = coordinator_of(fleet)
    coordinator.accept("a", TimedOut.after(5))
    assert coordinator.needs_work("a") and "Raise --time-limit" in coordinator.finish([])["failed"]["a"]
    coordinator.accept("a", Refused("It is empty.", EvoloadError()))
    assert not coordinator.needs_work("a")
    line, _ = update(fleet, METER.head(85 * 24))
    assert (line.status, line.version) == ("ok", 1)


def test_a_meter_whose_file_is_gone_is_named_for_four_weeks(fleet):
    coordinator = coordinator_of(fleet)
    state = coordinator.store.state("a")
    for name, days in (("gone", 27), ("long gone", 29)):
        summary = state.summary.model_copy(update={"end": state.summary.end - timedelta(days=days)})
        coordinator.store.put(name, state.model_copy(update={"summary": summary}))
    told = "The total lacks 1 meter that earlier runs had, and the readings no longer hold: 'gone'."
    assert told in coordinator.finish([])["text"]
    assert told in html.unescape((fleet / "out/fleet.html").read_text())


def test_forecasts_that_went_without_weather_are_no_drift(empty):
    warmth = np.repeat(np.random.default_rng(1).uniform(0, 25, 98), 24)
    table = pd.DataFrame({"load_kw": METER.load + 3 * warmth, "temperature (C)": warmth})
    (empty / "meters").mkdir()
    for days in range(84, 90):  # each file ends with its readings, so no forecast has weather
        table.head(24 * days).to_csv(empty / "meters/a.csv")
        line, figures = update(
            empty, name="other", model=RIDGE["model"] | {"inputs": ["calendar", "seasonal", "weather"]}
        )
    assert (line.drift, line.version, figures["drifted"]) == ("ok", 1, [])


def test_a_fleet_forecasts_the_day_asked_for_and_renews_without_a_fit_when_that_changes(empty):
    for day, hours in (("2023-03-26", 23), ("2023-03-27", 24)):  # the clocks go forward on the 26th
        line, _ = update(empty, METER.head(80 * 24), name="other", live={"day": day})
        for file in ("forecasts.csv", "total.csv"):
            table = pd.read_csv(empty / "out" / file)
            assert line.version == 1 and len(table) == hours and table["timestamp"].str.startswith(day).all()
        assert line.tested_gap == "72h"
    assert table["forecast"].max() > 45 and table["q90"].notna().all()


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_fleet_keeps_what_it_knew_of_each_meter(release, tmp_path):
    out = unpack("fleet", tmp_path, release) / "out"
    with closing(sqlite3.connect(out / ".evoload" / "fleet.db")) as database, database:
        name, entry = database.execute("SELECT name, entry FROM meters").fetchone()
        old = json.loads(entry)
        retrained = (pd.Timestamp(old["outcome"]["end"]) - timedelta(days=1)).isoformat()
        old |= {"status": "drift", "due": True, "since": retrained}
        database.execute("UPDATE meters SET entry = ? WHERE name = ?", (json.dumps(old), name))
    for _ in range(2):
        request, state, ledger = next_request(out, None), Store(out).state(name), ledger_of(out, name)
        assert (state.done_for, state.settings_key, state.is_retrain_due) == (old["seen"], request.key, True)
        assert (state.champion.run, state.summary.nrmse_pct) == (old["run"], old["outcome"]["nrmse_pct"])
        assert state.fingerprint == tuple(map(tuple, old["landmarks"]))
        assert (ledger.last_assessment()["status"], ledger.recall("retrain")["until"]) == ("drift", retrained)
        assert GlobalModels.load(out / ".evoload" / "global_models").models
