"""A project whose readings come late, through its commands and its HTTP service."""

import io
import json
import shutil
from datetime import timedelta

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from stages import retrain_here, run_stages_here, use_model
from support import edit_params, invoke, late_office, write_meter

from evoload.app.server.app import create_app
from evoload.project.layout import Project
from evoload.project.live import LiveSite

pytestmark = pytest.mark.slow
ZONE, DAY = "Europe/London", timedelta(days=1)
METER = late_office(120, 2 * DAY)


@pytest.fixture(scope="module")
def stopped(original, tmp_path_factory):
    """A project that has run with weather, on readings that ended twelve days ago."""
    root = shutil.copytree(original[0], tmp_path_factory.mktemp("late") / "site", symlinks=True)
    write_meter(METER.until(METER.end - 10 * DAY), root / "data/raw/000001_meter.csv")
    (root / "data/raw/weather").mkdir()
    weather = pd.DataFrame({"temperature (C)": METER.grid(200).day % 9}, METER.grid(200))
    weather.rename_axis("timestamp").to_csv(root / "data/raw/weather/000001_weather.csv")
    use_model(root)
    run_stages_here(root)
    return root


@pytest.fixture
def root(stopped, tmp_path):
    return shutil.copytree(stopped, tmp_path / "site", symlinks=True)


def catch_up(root):
    LiveSite(Project(root)).add_readings(list(METER.load.tail(240).items()))


def days_of(stamps):
    return set(pd.to_datetime(pd.Series(stamps), utc=True).dt.tz_convert(ZONE).dt.date)


def test_the_fallback_is_an_alert_until_the_champion_serves_tomorrow_again(root, webhook):
    client = TestClient(create_app(Project(root)), base_url="http://127.0.0.1")
    assert client.get("/forecast?day=tomorrow").json()["model"] == "seasonal_naive (fallback)"
    assert "fallback" in client.get("/health").json()["alerts"]
    assert json.loads(invoke("monitor", "--json", cwd=root).stdout)["status"] == "degraded"
    catch_up(root)
    answer, tomorrow = client.get("/forecast?day=tomorrow").json(), pd.Timestamp.now(ZONE).date() + DAY
    assert (answer["model"], answer["degraded"]) == ("evoload", False)
    assert days_of([row["timestamp"] for row in answer["forecast"]]) == {tomorrow}
    told = [each["kind"] for each in webhook.received if each["details"].get("alert") == "fallback"]
    assert told == ["fallback", "cleared"]

    start = (METER.end + DAY).tz_convert("Europe/Paris")
    assert pd.Timestamp(client.get(f"/forecast?start={start.isoformat()}").json()["origin"]) == start
    for query, words in {"day=soon": "Write today", "day=2200-01-01": "limit is 8", "start=1": "not a time"}.items():
        refused = client.get(f"/forecast?{query}")
        assert refused.status_code == 422 and words in refused.json()["detail"]

    edit_params(root, live={"day": "tomorrow"})
    assert days_of(pd.read_csv(io.StringIO(invoke("forecast", cwd=root).stdout))["timestamp"]) == {tomorrow}
    assert f"from {tomorrow:%A}" in (page := client.get("/").text) and "stand-in" not in page


def test_a_gap_that_is_stated_later_gets_a_model_of_its_own(root):
    catch_up(root)
    edit_params(root, forecast={"gap": "48h"})
    assert "forecast.gap" in LiveSite(Project(root)).edits().keys
    assert retrain_here(root)["promoted"]
    site = LiveSite(Project(root))
    assert site.champion().model.manifest.task.gap == 2 * DAY and not site.edits() and not site.status().stale


def test_weather_is_kept_with_its_time_of_arrival_whether_posted_or_added(root, tmp_path):
    catch_up(root)
    hours, began = METER.grid(150)[-60:], pd.Timestamp.now("UTC")
    for name, degrees in (("posted", 3.0), ("added", 4.0)):
        pd.DataFrame({"temperature_c": degrees}, hours).to_csv(tmp_path / f"{name}.csv")
    LiveSite(Project(root)).add_weather(tmp_path / "posted.csv")
    invoke("add", "--weather", tmp_path / "added.csv", cwd=root)
    posted, added = LiveSite(Project(root)).meter().weather_forecasts[-2:]
    assert began < posted.arrived < added.arrived
    assert [set(each.table["temperature"]) for each in (posted, added)] == [{3}, {4}]


def test_init_infers_the_gap_to_tomorrow(tmp_path):
    file = write_meter(METER, tmp_path / "meter.csv")
    done = invoke("init", tmp_path / "site", "--data", file, "--timezone", ZONE, "--day", "tomorrow")
    assert "Gap: 72h" in done.stderr and Project(tmp_path / "site").settings.forecast.gap == "auto 72h"
