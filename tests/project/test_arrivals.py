"""What a project has acknowledged stays, whatever git and DVC do, and taking it in does not read the history again."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from posting import as_file, as_json, plain_project, service
from support import GIT_NAME, METER, call, later_readings, office, write_meter

from evoload.core.config.settings import Settings
from evoload.meter.reader import read_meter
from evoload.meter.reading.sources import Unpacker
from evoload.project.data.reading import read_raw
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.pipeline.create import create_project
from evoload.site.stores.arrivals import Arrivals, ArrivalsError

pytestmark = pytest.mark.slow
HOUR = timedelta(hours=1)
ROWS = later_readings(3)


def weather_text(start, values, heading="temperature (C)", step="h"):
    stamps = pd.date_range(start, periods=len(values), freq=step)
    return f"time,{heading}\n" + "".join(f"{t.isoformat()},{v}\n" for t, v in zip(stamps, values, strict=True))


@pytest.fixture
def hall(tmp_path):
    return plain_project(tmp_path / "hall")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrivals")
    chosen = Settings.parse({"data": {"timezone": "Europe/London"}})
    return create_project(folder / "site", write_meter(METER, folder / "meter.csv"), None, chosen).root


@pytest.fixture
def versioned(made, tmp_path):
    return Project(shutil.copytree(made, tmp_path / "site", symlinks=True))


@pytest.mark.parametrize("rewind", ["true", "git checkout --quiet HEAD~1"])
def test_readings_files_and_weather_outlast_a_rewind(versioned, tmp_path, rewind):
    http, expected = service(versioned), pd.concat([METER.load, pd.Series(dict(ROWS))])
    assert http.post("/readings", json=as_json([(stamp, 1.0) for stamp, _ in ROWS[:30]])).is_success
    LiveSite(versioned).add_file(as_file(ROWS[:48], tmp_path / "later.csv"))
    assert http.post("/readings", json=as_json(ROWS[48:60])).is_success
    assert http.post("/weather", content=weather_text(METER.end, range(24))).is_success
    call("sh", "-c", f"{rewind} && dvc checkout --force data/raw", cwd=versioned.root, env=GIT_NAME)
    assert read_meter(versioned.raw).end < ROWS[59][0]

    np.testing.assert_allclose(LiveSite(versioned).meter().load, expected.iloc[:-12])
    assert http.post("/readings", json=as_json(ROWS[60:])).json()["added"] == 12
    restored = read_meter(versioned.raw, weather=versioned.weather)
    np.testing.assert_allclose(restored.load, expected)
    assert restored.known_ahead["temperature"].dropna().tolist() == list(range(24))


def test_file_that_is_taken_back_stays_out(versioned, tmp_path):
    LiveSite(versioned).add_file(as_file(ROWS, tmp_path / "wrong.csv"))
    next(versioned.raw.glob("*wrong.csv")).unlink()
    call("dvc", "add", "data/raw", cwd=versioned.root)
    assert LiveSite(versioned).add_readings(ROWS[:2]).until == METER.end + 2 * HOUR


def test_project_without_a_store_takes_in_the_files_that_it_has(tmp_path):
    hall = plain_project(tmp_path, version=1)
    posted = as_file(ROWS, hall.raw / "000002_evoload-posted.csv")
    LiveSite(hall).meter()
    assert "version: 2" in (hall.root / "params.yaml").read_text()
    for file in (posted, *hall.raw.glob(".*")):  # as DVC does, in going back to a time before both
        file.unlink()
    assert LiveSite(hall).meter().end == METER.end + 72 * HOUR


def test_old_project_waits_for_its_upgrade_while_the_store_cannot_be_written(tmp_path):
    hall = plain_project(tmp_path, version=1)
    as_file(ROWS, hall.raw / "000002_evoload-posted.csv")
    hall.arrivals.mkdir(parents=True)
    assert LiveSite(hall).meter().end == METER.end + 72 * HOUR
    assert "version: 1" in (hall.root / "params.yaml").read_text()


def test_file_replaces_later_readings_in_a_clone_too(hall):
    LiveSite(hall).add_readings(list((4 * METER.load.tail(24)).items()), replace=True)
    shutil.rmtree(hall.home)
    LiveSite(hall).add_file(hall.raw / "000001_meter.csv", replace=True)
    np.testing.assert_allclose(read_meter(hall.raw).load, METER.load)


def test_clone_keeps_its_own_arrivals_under_a_newer_snapshot_from_elsewhere(hall, tmp_path):
    other = Project(shutil.copytree(hall.root, tmp_path / "laptop"))
    LiveSite(hall).add_readings(ROWS[:10])
    LiveSite(other).add_readings(ROWS[20:30])
    shutil.rmtree(hall.raw)
    shutil.copytree(other.raw, hall.raw)
    assert LiveSite(hall).meter().load.count() == len(METER) + 20


def test_corrections_and_weather_forecasts_keep_their_arrival_times(hall):
    http, store, times = service(hall), Arrivals(hall.arrivals), []
    for value in (5.0, 7.0):
        times.append(datetime.now(UTC))
        http.post("/readings", json=as_json([(METER.end, value)]))
        http.post("/weather", content=weather_text(METER.end, [value] * 12))
    table = store.table()
    first = table[table["timestamp"] == METER.end]
    assert list(zip(first["series"], first["value"], strict=True)) == [
        (name, value) for value in (5, 7) for name in ("load_kw", "temperature")
    ]
    assert [sum(arrived >= time for time in times) for arrived in first["arrived"]] == [1, 1, 2, 2]
    assert set(store.table(since=times[1])["value"]) == {7}
    with closing(sqlite3.connect(hall.arrivals)) as database, pytest.raises(sqlite3.IntegrityError):
        database.execute("DELETE FROM arrivals")


@pytest.mark.parametrize("read", [Arrivals.table, Arrivals.posts, lambda store: store.get(1)])
def test_damaged_arrival_is_reported_however_it_is_read(tmp_path, read):
    store = Arrivals(tmp_path / "arrivals.db")
    store.append([])
    with closing(sqlite3.connect(tmp_path / "arrivals.db")) as database, database:
        database.execute("INSERT INTO arrivals VALUES (1, '2024-06-01T00:00:00+00:00', 'readings', '{}', x'00')")
    with pytest.raises(ArrivalsError, match="restore it from a backup"):
        read(store)


@pytest.mark.parametrize("damaged", ["notes.txt", "000001_meter.csv", "000002_evoload-posted.csv"])
def test_damaged_file_is_named_and_good_posts_are_still_taken(hall, damaged):
    http, file = service(hall), hall.raw / damaged
    http.post("/readings", json=as_json(ROWS[:10]))
    before = file.read_bytes() if file.exists() else None
    file.write_bytes(b"torn\0torn")
    assert http.post("/readings", json=as_json(ROWS[10:20])).json()["added"] == 10
    assert http.post("/weather", content=weather_text(METER.end, range(24))).status_code == 204
    assert http.post("/readings", content="day;kWh\n2023-05-04 10:00;1\n2023-05-04 11:00;2\n").status_code == 503
    meter, trouble = LiveSite(hall).readings()
    assert meter.end == METER.end + 20 * HOUR and meter.known_ahead["temperature"].max() == 23 and damaged in trouble
    file.write_bytes(before) if "meter" in damaged else file.unlink()
    meter, trouble = LiveSite(hall).readings()
    assert (meter.load.count(), trouble) == (len(METER) + 20, None)


def test_post_to_a_project_that_could_never_be_read_is_to_be_sent_again(hall):
    (hall.raw / "notes.txt").write_text("ring the supplier")
    answer = service(hall).post("/readings", json=as_json(ROWS))
    assert answer.status_code == 503 and "notes.txt" in answer.json()["detail"]


def test_posts_make_no_file_each_and_do_not_read_the_history_again(hall, monkeypatch):
    http, opened, real = service(hall), [], Unpacker.open
    for hour, row in enumerate(ROWS[:6]):
        if hour == 1:
            monkeypatch.setattr(Unpacker, "open", lambda *given: opened.append(given[1].name) or real(*given))
        assert http.post("/readings", json=as_json([row])).is_success
        assert http.post("/weather", content=weather_text(row[0], [hour] * 24)).is_success
    assert LiveSite(hall).meter().known_ahead["temperature"].dropna().tolist() == [0, 1, 2, 3, 4, *[5] * 24]
    assert opened and "000001_meter.csv" not in opened and len(list(hall.raw.rglob("*.csv"))) == 3


def test_weather_beyond_the_readings_comes_into_reach_as_they_arrive(hall):
    hall.weather.mkdir()
    (hall.weather / "000001_year.csv").write_text(weather_text(METER.start, [10] * 24 * 1000))
    LiveSite(hall).add_readings(later_readings(40))
    assert LiveSite(hall).meter().known_ahead.index[-1] == METER.end + ((40 + 732) * 24 - 1) * HOUR


def test_short_weather_post_leans_on_the_unit_that_the_history_showed(hall):
    hall.weather.mkdir()
    (hall.weather / "000001_year.csv").write_text(weather_text(METER.start, [50, 68] * 1000, "temp"))
    service(hall).post("/weather", content=weather_text(METER.end, [32] * 12, "temp"))
    assert LiveSite(hall).meter().known_ahead.loc[METER.end, "temperature"] == 0


def test_feed_goes_on_at_its_own_step_after_the_resolution_is_made_coarser(tmp_path):
    meter = office(20, HOUR / 4)
    project = plain_project(tmp_path, meter, resolution="1h")
    for quarter, value in enumerate([1.0, 2.0, 3.0, 6.0]):
        LiveSite(project).add_readings([(meter.end + quarter * HOUR / 4, value)])
    LiveSite(project).add_readings([(meter.end + HOUR, 9.0)])
    assert LiveSite(project).meter().load.tail(2).tolist() == read_raw(project).load.tail(2).tolist() == [3, 9]


POSTS = st.tuples(
    st.sampled_from(["readings", "temperature (C)", "humidity", "occupancy"]),
    st.integers(-40, 60),
    st.sampled_from([1, 2, 9, 800]),
    st.sampled_from([1, 1, 3]),
)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.lists(POSTS, min_size=2, max_size=6))
def test_what_serves_is_what_the_files_hold_and_what_a_restore_gives(tmp_path_factory, posts):
    project = plain_project(tmp_path_factory.mktemp("posts"), METER.head(30 * 24))
    http, expected = service(project), {}
    for number, (series, offset, count, hours) in enumerate(posts, 1):
        stamps = pd.date_range(METER.load.index[30 * 24 + offset], periods=count + (series != "readings"), freq="h")
        stamps = stamps[0] + (stamps - stamps[0]) * hours
        values = number + np.arange(len(stamps)) % 7 / 8
        if series == "readings":
            answer = http.post("/readings", json=as_json(zip(stamps, values.tolist(), strict=True)))
            expected |= dict(zip(stamps, values, strict=True))
        else:
            answer = http.post("/weather", content=weather_text(stamps[0], values, series, f"{hours}h"))
        assert answer.is_success, answer.text
    served, whole = LiveSite(project).meter(), read_raw(project)
    assert [served.load[stamp] for stamp in expected] == list(expected.values())
    assert served.fingerprint() == whole.fingerprint() and served.known_ahead.equals(whole.known_ahead)
    shutil.rmtree(project.weather, ignore_errors=True)
    for file in sorted(project.raw.iterdir()):
        file.unlink() if "meter" not in file.name else None
    assert LiveSite(project).meter().load.equals(whole.load)
