"""Open-Meteo, by a stand-in on loopback that follows its documentation."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from stand_ins import open_meteo, reply, standard_plan, temperature, web_service
from support import invoke, late_office, with_load, write_meter

from evoload.core.config.feeds import SourceSettings
from evoload.core.errors import SourceError
from evoload.feeds.issued_weather import as_deliveries
from evoload.feeds.source import Fetch, fetch
from evoload.meter.meter import Meter

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
METER = late_office(70, 2 * DAY)


@pytest.fixture
def server():
    with web_service(open_meteo) as server:
        server.source = {"kind": "open_meteo", "latitude": 52.2, "longitude": 0.12, "url": server.url}
        yield server


@pytest.fixture
def weather_failure(server, tmp_path):
    """Ask for the last month's weather. What is returned gives the reason, if that fails."""

    def once(**changes):
        asked = Fetch(SourceSettings(**server.source | changes), METER.end - 30 * DAY, tmp_path, cache=tmp_path)
        try:
            list(fetch(asked))
        except SourceError as error:
            return str(error)

    return once


@pytest.mark.slow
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
def test_only_what_may_pass_is_tried_again(weather_failure, server, monkeypatch, replies, words):
    monkeypatch.setenv("KEY", "paid-plan")
    server.replies += replies
    failure = weather_failure(api_key="${KEY}")
    assert (words in failure and len(server.requests) == 1) if words else not failure
    assert {each.headers["X-Api-Key"] for each in server.requests} == {"paid-plan"}


@pytest.mark.slow
def test_without_past_forecasts_the_weather_still_comes(pulling):
    def free_plan(asked):
        return reply({"error": True, "reason": "No"}, 403) if "previous" in asked.query["hourly"] else open_meteo(asked)

    with web_service(free_plan) as server:
        pulled = pulling(METER)(weather={"kind": "open_meteo", "latitude": 1, "longitude": 2, "url": server.url})[0]
    assert pulled.weather_until and not pulled.failures and "backtests use observed weather" in pulled.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("days", [70, 200])
def test_the_standard_plan_gets_all_the_weather_that_it_has(pulling, days):
    with web_service(standard_plan) as server:
        source = {"kind": "open_meteo", "latitude": 1, "longitude": 2, "url": server.url}
        pulled, meter = pulling(late_office(days, 2 * DAY))(weather=source)
    known, today = meter.known_ahead["temperature"].dropna(), pd.Timestamp.now("UTC").floor("D")
    assert not pulled.failures and "Professional plan" in pulled.notes[0]
    assert known.index[0] == max(meter.start, today - 92 * DAY) and known.index[-1] > today + 8 * DAY
    assert np.array_equal(known, temperature(known.index))


def test_the_limit_of_a_minute_is_waited_out(weather_failure, server, waits):
    reason = "Minutely API request limit exceeded. Please try again in one minute."
    server.replies.append(reply({"error": True, "reason": reason}, 429))
    assert not weather_failure()
    assert waits == [61]


@pytest.mark.parametrize("limit", ["Hourly", "Daily"])
def test_a_longer_limit_is_reported_and_nothing_is_asked_until_it_resets(weather_failure, server, monkeypatch, limit):
    class Clock(datetime):
        moment = pd.Timestamp.now("UTC").floor("D").to_pydatetime() + 10.5 * HOUR

        @classmethod
        def now(cls, zone):
            return cls.moment

    monkeypatch.setattr("evoload.feeds.sources.open_meteo.datetime", Clock)
    server.replies.append(reply({"error": True, "reason": f"{limit} API request limit exceeded."}, 429))
    reset = Clock.moment + (0.5 if limit == "Hourly" else 13.5) * HOUR
    for _ in range(2):
        assert f"until {reset:%Y-%m-%d %H:%M} UTC" in weather_failure()
    assert len(server.requests) == 1
    Clock.moment = reset
    assert not weather_failure()


@pytest.mark.slow
def test_on_quarter_hours_radiation_and_rain_stay_within_their_hour(pulling, server):
    quarters = Meter(METER.load.resample("15min").ffill(), HOUR / 4, METER.timezone)
    source = server.source | {"params": {"hourly": "temperature_2m,shortwave_radiation,precipitation"}}
    pulled, meter = pulling(quarters)(weather=source)
    assert not pulled.failures and meter.weather_forecasts
    day = meter.known_ahead.loc[f"{METER.start + 30 * DAY:%Y-%m-%d}"]
    for name in ("irradiance", "precipitation"):  # the stand-in has 100 for the hour that ends at 13:00
        values = day[name][day[name] > 0]
        assert values.index.strftime("%H:%M").tolist() == ["12:00", "12:15", "12:30", "12:45"]
        assert values.mean() == pytest.approx(100) and values.tolist() == pytest.approx(values.tolist()[::-1])


@pytest.mark.slow
def test_a_file_and_a_location_are_the_whole_job(server, tmp_path):
    heated = with_load(METER, METER.load + 3 * temperature(METER.load.index))
    env = {"EVOLOAD_OPEN_METEO_URL": server.url, "XDG_CACHE_HOME": str(tmp_path)}
    command = "forecast", write_meter(heated, tmp_path / "m.csv"), "--model", "ridge", "--day", "tomorrow"
    files = "--out", tmp_path / "out.csv", "--report", tmp_path / "report.html"
    said = " ".join(
        invoke(*command, *files, "--timezone", "Europe/London", "--location", "-33.9,151.2", env=env).stderr.split()
    )
    assert "non-commercial" in said and "forecasts that had arrived" in said
    assert "creativecommons.org" in (tmp_path / "report.html").read_text()
    night = pd.read_csv(tmp_path / "out.csv").iloc[[3]]
    warmth = temperature(pd.DatetimeIndex(pd.to_datetime(night["timestamp"], utc=True)))
    assert abs(night["forecast"].item() - 20 - 3 * warmth.item()) < 8
    assert {each.query["latitude"] for each in server.requests} == {"-33.9000"}
    server.requests.clear()
    invoke(*command, "--location", "-33.9,151.2", env=env)
    assert "/v1/archive" not in [each.path for each in server.requests]
    assert "is no latitude" in invoke(*command, "--location", "95,0", env=env, status=2).stderr
