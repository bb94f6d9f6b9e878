"""Open-Meteo, by a stand-in on loopback that follows its documentation."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from stand_ins import open_meteo, reply, temperature, web_service
from support import call, late_office, with_load, write_meter

from evoload.feeds.issued_weather import as_deliveries

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
METER = late_office(70, 2 * DAY)


@pytest.fixture
def server():
    with web_service(open_meteo) as server:
        server.source = {"kind": "open_meteo", "latitude": 52.2, "longitude": 0.12, "url": server.url}
        yield server


def test_history_and_forecast_join_and_radiation_moves_to_the_start_of_its_hour(pulling, server):
    once = pulling(METER, temperature_unit="F")
    pulled, meter = once(weather=server.source)
    table = meter.known_ahead
    assert not pulled.failures and pulled.weather_until > pd.Timestamp.now("UTC") + 8 * DAY
    assert np.array_equal(table["temperature"], temperature(table.index))
    assert set(table.index[table["irradiance"] > 0].hour) == {12}
    assert len(meter.weather_forecasts) > 4 * 40
    server.requests.clear()
    once(weather=server.source)
    assert [each.query.get("past_days") for each in server.requests] == ["10"]


def test_no_delivery_holds_a_value_from_a_run_that_was_not_yet_published():
    stamps = pd.date_range("2025-01-01", periods=240, freq="h", tz="UTC")
    deliveries = as_deliveries(pd.DataFrame({"days:1": 1, "days:2": 2}, stamps), stamps[0], stamps[-1])
    for each in deliveries:
        published = each.table.index - pd.to_timedelta(each.table["days"].to_numpy(), unit="D") + 6 * HOUR
        assert (published <= each.arrived).all()
    assert deliveries[0].table["days"].tolist() == [1] * 19 + [2] * 24


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ([reply({"error": True, "reason": "Too many concurrent requests"}, 429), reply(status=503)], None),
        ([reply('{"hourly":{"time":[1,2Unexpected error while streaming data')], None),
        ([reply({"error": True, "reason": "Daily API request limit exceeded."}, 429)], "Daily API request limit"),
        ([reply({"error": True, "reason": "The supplied API key is invalid."}, 400)], "key is invalid"),
    ],
)
def test_only_what_may_pass_is_tried_again(pulling, server, monkeypatch, replies, words):
    monkeypatch.setenv("KEY", "paid-plan")
    server.replies += replies
    failures = pulling(METER)(weather=server.source | {"api_key": "${KEY}"})[0].failures
    assert (words in failures["weather"] and len(server.requests) == 1) if words else not failures
    assert {each.headers["X-Api-Key"] for each in server.requests} == {"paid-plan"}


def test_without_past_forecasts_the_weather_still_comes(pulling):
    def free_plan(asked):
        return reply({"error": True, "reason": "No"}, 403) if "previous" in asked.query["hourly"] else open_meteo(asked)

    with web_service(free_plan) as server:
        pulled = pulling(METER)(weather={"kind": "open_meteo", "latitude": 1, "longitude": 2, "url": server.url})[0]
    assert pulled.weather_until and not pulled.failures and "backtests use observed weather" in pulled.notes[0]


@pytest.mark.slow
def test_a_file_and_a_location_are_the_whole_job(server, tmp_path):
    heated = with_load(METER, METER.load + 3 * temperature(METER.load.index))
    env = {"EVOLOAD_OPEN_METEO_URL": server.url, "XDG_CACHE_HOME": str(tmp_path)}
    command = "evoload", "forecast", write_meter(heated, tmp_path / "m.csv"), "--model", "ridge", "--day", "tomorrow"
    files = "--out", tmp_path / "out.csv", "--report", tmp_path / "report.html"
    said = " ".join(
        call(*command, *files, "--timezone", "Europe/London", "--location", "-33.9,151.2", env=env).stderr.split()
    )
    assert "non-commercial" in said and "forecasts that had arrived" in said
    assert "creativecommons.org" in (tmp_path / "report.html").read_text()
    night = pd.read_csv(tmp_path / "out.csv").iloc[[3]]
    warmth = temperature(pd.DatetimeIndex(pd.to_datetime(night["timestamp"], utc=True)))
    assert abs(night["forecast"].item() - 20 - 3 * warmth.item()) < 8
    assert {each.query["latitude"] for each in server.requests} == {"-33.9000"}
    server.requests.clear()
    call(*command, "--location", "-33.9,151.2", env=env)
    assert "/v1/archive" not in [each.path for each in server.requests]
    assert "is no latitude" in call(*command, "--location", "95,0", env=env, status=2).stderr
