"""Taking readings back reaches all that was built on them."""

import json

import numpy as np
import pandas as pd
import pytest
from posting import as_json, plain_project, service
from support import METER, call, invoke, later_readings, with_load, write_meter

import evoload
from evoload.core.errors import SettingsError
from evoload.meter.store import load_meter, save_meter
from evoload.project.data.mirror import RULINGS
from evoload.project.data.posted import add_good_rows, add_rows
from evoload.project.data.voiding import void
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor

WEEK = "2023-02-06..2023-02-12"
IN_WEEK = METER.load.loc["2023-02-06":"2023-02-12"]


@pytest.fixture
def hall(tmp_path):
    return plain_project(tmp_path / "hall")


def readings(project):
    return LiveSite(Project(project.root)).meter()


def missing(meter):
    return meter.load.index[meter.load.isna()].tolist()


@pytest.mark.parametrize(
    ("span", "first", "hours"),
    [
        ("2023-03-26..2023-03-26", "2023-03-26 00:00Z", 23),
        ("2023-04-03T06:00..2023-04-03T09:00", "2023-04-03 05:00Z", 3),
        ("2023-04-03T06:30Z..2023-04-03T07:10Z", "2023-04-03 06:00Z", 2),
    ],
)
def test_a_files_span_is_read_on_the_sites_clock(tmp_path, span, first, hours):
    meter = evoload.read_meter(write_meter(METER, tmp_path / "meter.csv"), timezone=METER.timezone, void=[span])
    assert missing(meter) == pd.date_range(first, periods=hours, freq="h").tolist()


@pytest.mark.parametrize(
    ("span", "cause"),
    [
        ("last week", "not a span"),
        ("2023-02-12..2023-02-06", "earlier"),
        ("2019-01-01..2019-01-02", "no reading"),
        ("2020-01-01..2030-01-01", "under a day"),
    ],
)
def test_a_span_that_cannot_be_meant_changes_nothing(hall, span, cause):
    with pytest.raises(SettingsError, match=cause):
        void(hall, span)
    assert not missing(readings(hall))


def test_voided_readings_stay_stored_and_come_back(hall, tmp_path):
    assert void(hall, WEEK).readings == 168 and missing(readings(hall)) == IN_WEEK.index.tolist()
    save_meter(readings(hall), tmp_path / "prepared")
    assert load_meter(tmp_path / "prepared").withdrawals == readings(hall).withdrawals != ()
    void(hall, WEEK, undo=True)
    np.testing.assert_allclose(readings(hall).load, METER.load)
    assert not readings(hall).withdrawals


def test_newer_values_count_but_not_a_source_that_sends_the_same_ones(hall):
    void(hall, WEEK)
    add_good_rows(hall, IN_WEEK)
    assert len(missing(readings(hall))) == 168
    add_rows(hall, list((IN_WEEK.head(24) + 1).items()))
    add_rows(hall, list(IN_WEEK.tail(24).items()))
    assert missing(readings(hall)) == IN_WEEK.index[24:-24].tolist()


@pytest.mark.parametrize("lost", ["arrivals", "file"])
def test_a_withdrawal_outlasts_the_loss_of_either_copy(hall, lost):
    void(hall, WEEK)
    (hall.arrivals if lost == "arrivals" else hall.raw / RULINGS).unlink()
    assert len(missing(readings(hall))) == 168


def test_undo_overrules_the_screen(tmp_path):
    spike = METER.load.index == "2023-04-04 02:00Z"
    hall = plain_project(tmp_path, with_load(METER, METER.load.mask(spike, 120)))
    assert len(readings(hall).suspect) == 1
    void(hall, "2023-04-04..2023-04-04", undo=True)
    assert readings(hall).suspect.empty


def test_readings_are_taken_back_over_http(hall):
    http = service(hall)
    assert http.delete("/readings", params={"start": "2023-02-06", "end": "2023-02-12"}).json()["readings"] == 168
    assert http.delete("/readings", params={"start": "monday", "end": "2023-02-12"}).status_code == 422
    assert len(missing(readings(hall))) == 168


@pytest.mark.slow
def test_forecasts_made_from_a_wrong_week_are_no_longer_held_against_the_model(project):
    site, http, rows = Project(project), service(Project(project)), later_readings(14)
    for day in range(14):
        LiveSite(site).forecast()
        http.post("/readings", json=as_json(rows[24 * day : 24 * day + 24], 2.2 if 5 <= day < 12 else 1))
    assert monitor(site).status != "ok" and LiveSite(site).ledger.alerts().keys() - {"stale"}
    first, last = (rows[24 * day][0].isoformat() for day in (5, 12))
    assert not json.loads(invoke("void", f"{first}..{last}", "--json", cwd=project).stdout)["retrain"]
    found = monitor(site)
    assert found.status == "ok" and not LiveSite(site).ledger.alerts().keys() - {"stale"}
    assert found.live_rmse < 2 * found.expected_rmse


@pytest.mark.slow
def test_a_version_that_was_fitted_on_void_readings_is_marked_and_replaced(project, prefect):
    assert "evoload retrain" in invoke("void", WEEK, cwd=project).stderr
    assert "VOID" in invoke("models", cwd=project).stdout
    assert "are void" in invoke("forecast", cwd=project).stderr
    call("evoload", "retrain", cwd=project, env=prefect)
    versions = json.loads(invoke("models", "--json", cwd=project).stdout)
    assert [(each["voided"], "champion" in each["aliases"]) for each in versions] == [(True, False), (False, True)]
    assert not monitor(Project(project)).retrain
    assert "are void" in invoke("promote", 1, cwd=project).stderr
