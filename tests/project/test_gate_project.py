"""The gate and the limits in a project: every way in, and what the service says."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from posting import as_file, as_json, plain_project, service
from support import METER, call, invoke, late_office, later_readings, made_meter, office, with_load, write_meter

from evoload.meter.meter import Meter
from evoload.meter.reader import read_meter
from evoload.project.data.posted import add_good_rows
from evoload.project.data.raw import add_files, staging
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.pipeline.data import ingest

pytestmark = pytest.mark.slow
HOUR = timedelta(hours=1)
ROWS = later_readings(2)


@pytest.fixture
def hall(tmp_path):
    return plain_project(tmp_path / "hall")


def as_export(load):
    return load.rename("power (kW)").rename_axis("time").to_csv()


def forecast_of(http):
    return pd.DataFrame(http.get("/forecast").json()["forecast"])["forecast"]


def test_watts_are_set_aside_until_they_are_corrected(project):
    http, ledger = service(Project(project)), LiveSite(Project(project)).ledger
    assert http.post("/readings", json=as_json(ROWS[:4], 1000)).json()["set_aside"] == 4
    assert "4 readings" in ledger.alerts()["set_aside"]
    shutil.rmtree(project / ".evoload/meter")
    http = service(Project(project))
    assert forecast_of(http).max() < METER.load.max() and http.get("/health").json()["alerts"] == ["set_aside"]
    assert http.post("/readings", json=as_json(ROWS[:4])).json()["corrected"] == 4
    assert "alerts" not in http.get("/health").json() and "set_aside" not in ledger.alerts()


def test_multiple_needs_replace_on_every_way_in(tmp_path):
    hall = plain_project(tmp_path / "hall", keep_faults=True)  # a suspect day could be corrected without it
    http, day = service(hall), METER.load.tail(24)
    for factor, body in ((4, {"json": as_json(day.items(), 4)}), (0.5, {"content": as_export(2 * day)})):
        refused = http.post("/readings", **body)
        assert refused.status_code == 422 and f"{factor} times what is stored" in refused.json()["detail"]
        assert http.post("/readings?replace=true", **body).json()["corrected"] == 24
    file = write_meter(Meter(day, HOUR), tmp_path / "day.csv")
    assert "--replace" in invoke("add", file, cwd=hall.root, status=2).stderr
    assert "corrected 24" in invoke("add", file, "--replace", cwd=hall.root).stdout


def test_bad_files_get_422_and_change_nothing(project):
    http, soon = service(Project(project)), pd.Timestamp.now("UTC").floor("h") + 2 * HOUR
    for load, cause in (
        (pd.Series([20.0, 22, 21], pd.date_range(soon, periods=3, freq="h")), "time zone"),
        (office(2, start="1970-01-01").load, "never set"),
        (office(20, 24 * HOUR, start="2023-05-02").load, "change the step"),
    ):
        answer = http.post("/readings", content=as_export(load))
        assert answer.status_code == 422 and cause in answer.json()["detail"]
    assert LiveSite(Project(project)).meter().fingerprint() == METER.fingerprint()


def test_source_gives_its_good_rows_and_older_history(site):
    older, soon = office(3, start="2022-12-30").load, pd.Timestamp.now("UTC").floor("h") + 44 * HOUR
    good = pd.concat([older, pd.Series(dict(ROWS))])
    (refusal,) = add_good_rows(site.project, pd.concat([good, pd.Series([20.0], [soon])])).refused
    assert list(refusal.times) == [soon]
    np.testing.assert_allclose(site.meter().load, pd.concat([good, METER.load]).sort_index())


def test_strays_that_a_project_holds_are_left_out_and_block_nothing(site, tmp_path):
    (site.project.root / "data/raw.dvc").unlink()  # spares the wait for DVC
    tomorrow = str((pd.Timestamp.now("UTC") + 44 * HOUR).date())
    write_meter(made_meter([20, 22, 21], tomorrow), site.project.raw / "000002_ahead.csv")
    write_meter(office(2, start="1970-01-01"), site.project.raw / "000003_unset.csv")
    assert site.forecast().forecast.origin == METER.end and ingest(site.project).fingerprint() == METER.fingerprint()
    assert site.add_file(as_file(ROWS, tmp_path / "later.csv")).added == 48


def test_init_takes_an_odd_name_and_refuses_the_future(tmp_path):
    file = write_meter(METER, tmp_path / (os.fsdecode(b"\xe4") + "n" * 250 + ".csv"))
    invoke("init", tmp_path / "site", "--data", file, "--timezone", "Europe/London")
    assert read_meter(tmp_path / "site/data/raw").load.count() == len(METER)
    ahead = write_meter(late_office(30, -3 * HOUR), tmp_path / "ahead.csv")
    assert "cause is the time zone" in invoke("init", tmp_path / "other", "--data", ahead, status=2).stderr


def test_odd_file_names_are_taken_and_those_held_already_are_mended(project, tmp_path):
    latin = os.fsdecode(b"z\xe4hler.csv")
    parts = [Meter(pd.Series(dict(ROWS[at : at + 16])), HOUR) for at in (0, 16, 32)]
    write_meter(parts[0], project / "data/raw" / f"000002_{latin}")
    for part, name in zip(parts[1:], (latin, "n" * 251 + ".csv"), strict=True):
        write_meter(part, tmp_path / "new" / name)
    assert "Added 32" in invoke("add", tmp_path / "new", cwd=project).stdout
    assert "nfiles: 5" in call("git", "show", "HEAD:data/raw.dvc", cwd=project).stdout


NO_UNIT = pd.Series(dict(ROWS), name="value").to_csv(index_label="time")


def test_posted_file_that_raises_a_question_is_held_until_it_is_answered(project):
    (project / "data/raw.dvc").unlink()  # spares the wait for DVC
    http, ledger = service(Project(project)), LiveSite(Project(project)).ledger
    assert http.post("/readings", content=NO_UNIT).status_code == 422
    assert http.get("/health").json()["alerts"] == ["held"] and http.get("/forecast").json()["model"] == "evoload"
    (held,) = project.glob(".evoload/held/*/*/*")
    assert str(held) in ledger.alerts()["held"]
    assert "Added 48" in invoke("add", held, "--unit", "kW", cwd=project).stdout
    assert not held.exists() and "held" not in ledger.alerts()


def test_file_put_in_the_folder_that_raises_a_question_holds_nothing_else_back(site):
    site.forecast()
    (site.project.raw / "unknown.csv").write_text(NO_UNIT)
    as_file(ROWS[:12], site.project.raw / "good.csv")
    served = site.forecast().forecast
    assert (served.label, served.origin) == ("evoload", METER.end + 12 * HOUR)
    assert "unknown.csv" in site.ledger.alerts()["held"] and ingest(site.project).end == served.origin


def test_posts_do_not_wait_while_a_retrain_has_the_folder(site):
    http = service(site.project)
    with ThreadPoolExecutor(1) as other, staging(site.project):
        for body in ({"json": as_json(ROWS[:24])}, {"content": as_export(pd.Series(dict(ROWS[24:])))}):
            assert other.submit(http.post, "/readings", **body).result(120).json()["added"] == 24
            assert read_meter(site.project.raw).end == METER.end
        assert pd.Timestamp(http.get("/health").json()["readings_until"]) == METER.end + 48 * HOUR
    assert read_meter(site.project.raw).end == METER.end + 48 * HOUR


def test_limit_on_inputs_holds_across_posts(hall, monkeypatch):
    monkeypatch.setattr("evoload.meter.reading.limits.INPUTS", 10)
    http, times = service(hall), pd.date_range(METER.end - 24 * HOUR, periods=24, freq="h", name="time")
    values = np.random.default_rng(0).random((24, 6))
    bodies = [pd.DataFrame(values, times).add_prefix(prefix).to_csv() for prefix in ("north", "south", "north")]
    answers = [http.post("/weather", content=body) for body in bodies]
    assert [each.status_code for each in answers] == [204, 422, 204] and "limit of 10" in answers[1].text


def test_damaged_store_degrades_the_forecast(site):
    http = service(site.project)
    http.post("/readings", json=as_json(ROWS))
    http.post("/weather", content=with_load(METER, METER.load / 3).load.rename("temperature (C)").to_csv())
    site.project.arrivals.write_bytes(b"torn" * 2000)
    answer = http.get("/forecast").json()
    assert answer["degraded"] and pd.Timestamp(answer["origin"]) == METER.end + 48 * HOUR
    assert "arrivals store" in http.get("/health").json()["reasons"][0]


def test_full_disk_shows_in_health(project, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    http = service(Project(project))
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path, real=shutil.disk_usage: real(path)._replace(free=0))
        assert http.get("/health").json()["alerts"] == ["disk"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert http.post("/readings", json=as_json(ROWS)).status_code == 507
    assert http.get("/health").json()["alerts"] == ["disk"]
    assert http.post("/readings", json=as_json(ROWS)).is_success and "alerts" not in http.get("/health").json()


def test_add_versions_what_an_add_that_was_killed_had_stored(project, tmp_path):
    file = as_file(ROWS, tmp_path / "new.csv")
    add_files(Project(project), file, None, {})
    (project / "data/raw.dvc").write_text("")  # as DVC leaves it, if it is killed while it writes
    assert "Nothing changed" in invoke("add", file, cwd=project).stdout
    assert "nfiles: 3" in call("git", "show", "HEAD:data/raw.dvc", cwd=project).stdout


def test_the_first_file_can_replace_what_replaced_it(hall, tmp_path):
    site, first = LiveSite(hall), shutil.copy(hall.raw / "000001_meter.csv", tmp_path)
    site.add_readings(list((4 * METER.load.tail(24)).items()), replace=True)
    assert site.add_file(Path(first), replace=True).corrected == 24
    np.testing.assert_allclose(ingest(hall).load, METER.load)
