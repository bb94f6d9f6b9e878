"""What sources do that could lose or spoil readings: partial groups, zones, pages, holes, errors and delays."""

import json
import socket
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
import pandas as pd
import pytest
import sqlalchemy
from servers import free_ports, influxdb, postgresql
from stand_ins import reply, web_service
from support import invoke, office, with_load

from evoload.core.config.feeds import SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError
from evoload.feeds.complaints import complaint_in
from evoload.feeds.holes import HoleRecord, due_days, record_asking
from evoload.feeds.replies import Part, SourceState
from evoload.meter.reader import read_meter
from evoload.project.pipeline.first_pull import first_pull

WHOLE = office(72, start="2023-08-21")  # the clocks go back on its 70th day
HELD, NEW = WHOLE.head(66 * 24), len(WHOLE) - 66 * 24
ROWS = [{"time": stamp.isoformat(), "kW": kw} for stamp, kw in WHOLE.load.items()]


def is_whole(meter):
    return meter.load.index.equals(WHOLE.load.index) and np.allclose(meter.load, WHOLE.load)


def web(server, address="/load", **more):
    return {"kind": "http", "url": server.url + address} | more


def daily_kwh(zone, since=None):
    """By local day, without the two days that the readings cover in part."""
    load = WHOLE.load.tz_convert(zone)
    whole_days = load.resample("D").sum().index[1:-1]
    return load.loc[since:].resample("D").sum().reindex(whole_days).dropna()


def daily_meter(tmp_path, zone, days):
    (file := tmp_path / "days.csv").write_text(daily_kwh(zone).head(days).to_csv(header=["kWh"], index_label="time"))
    return read_meter(file, timezone=zone)


def assert_days_are_right(meter, zone):
    expected = daily_kwh(zone)
    assert meter.energy_kwh == pytest.approx(expected.sum()) and len(meter) == len(expected)


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Kolkata"])
@pytest.mark.parametrize("address", ["/load?from={since}", "/last-week"])
def test_a_partial_first_day_replaces_no_whole_one(pulling, tmp_path, zone, address):
    def answer(asked):
        days = daily_kwh(zone, pd.Timestamp(asked.query.get("from", "2023-10-18T12:00Z")))
        return reply([{"time": stamp.isoformat(), "kWh": kwh} for stamp, kwh in days.items()])

    once = pulling(daily_meter(tmp_path, zone, 62))
    with web_service(answer) as server:
        for _ in range(2):
            pulled, meter = once(readings=web(server, address))
            assert (pulled.corrected, pulled.failures) == (0, {})
            assert_days_are_right(meter, zone)


def test_the_interval_that_is_still_running_waits(pulling):
    today = pd.Timestamp.now("UTC").floor("D")
    days = pd.Series(240.0 + np.arange(70) % 7, pd.date_range(end=today, periods=70, name="time"), name="kWh")
    with web_service(lambda _: reply(days.to_csv())) as server:
        pulled, meter = pulling(read_meter(days.iloc[:-4], timezone="UTC"))(readings=web(server))
    assert (pulled.added, pulled.failures, meter.end) == (3, {}, today)


@pytest.mark.parametrize("order", [1, -1])
def test_a_new_project_starts_without_the_running_interval(tmp_path, order):
    today = pd.Timestamp.now("UTC").floor("D")
    days = pd.Series(240.0 + np.arange(70) % 7, pd.date_range(end=today, periods=70, name="time"), name="kWh")
    with web_service(lambda _: reply(days.iloc[::order].to_csv())) as server:
        meter = read_meter(first_pull(SourceState.of("readings", SourceSettings(**web(server))), tmp_path))
    assert (len(meter), meter.end) == (69, today)


@pytest.mark.slow
def test_no_project_is_made_around_an_absurd_reading_that_would_fail_every_run(tmp_path):
    rows = [*ROWS[:500], ROWS[500] | {"kW": 1e12}, *ROWS[501:]]
    with web_service(lambda _: reply(rows)) as server:
        refused = invoke("init", tmp_path / "site", "--source", server.url, "--timezone", WHOLE.timezone, status=2)
    assert "no load in kW" in refused.stderr and not (tmp_path / "site").exists()


@pytest.mark.parametrize("rule", ["D", "7D"])
def test_a_few_sums_over_longer_intervals_are_not_taken_for_short_ones(pulling, rule):
    sums = WHOLE.load.tail(14 * 24).resample(rule).sum().tail(8)
    with web_service(lambda _: reply(sums.to_csv(header=["kWh"], index_label="time"))) as server:
        pulled = pulling(HELD)(readings=web(server))[0]
    assert (pulled.added, pulled.corrected) == (0, 0) and "apart" in pulled.failures["readings"]


@pytest.fixture(scope="module")
def database():
    with postgresql(free_ports(1)[0]) as url:
        engine = sqlalchemy.create_engine(url)
        pd.DataFrame({"t": WHOLE.load.index, "kw": WHOLE.load.to_numpy()}).to_sql("readings", engine)
        with engine.begin() as connection:
            connection.exec_driver_sql("ALTER DATABASE postgres SET timezone = 'Europe/London'")
        engine.dispose()
        yield {"kind": "sql", "url": url}


@pytest.mark.slow
@pytest.mark.parametrize("time", ["t::timestamp", "to_char(t, 'YYYY-MM-DD HH24:MI')", "date_trunc('hour', t)"])
def test_a_query_runs_in_the_zone_that_its_author_sees(pulling, database, time):
    query = f"select {time} as time, kw as load_kw from readings where t >= :since::timestamptz order by t"
    pulled, meter = pulling(HELD)(readings=database | {"query": query})
    assert (pulled.corrected, pulled.failures) == (0, {}) and is_whole(meter)


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Europe/London", "America/New_York"])
def test_postgresql_sums_by_local_day(pulling, database, tmp_path, zone):
    end = (daily_kwh(zone).index[-1] + timedelta(days=1)).isoformat()
    query = (
        f"select date_trunc('day', t at time zone '{zone}') as day, sum(kw) as kwh from readings "
        f"where t >= :since and t < '{end}' group by 1 order by 1"
    )
    pulled, meter = pulling(daily_meter(tmp_path, zone, 62))(readings=database | {"query": query})
    assert (pulled.corrected, pulled.failures) == (0, {})
    assert_days_are_right(meter, zone)


@pytest.mark.slow
def test_the_timeout_bounds_a_query_whose_rows_keep_coming(fetching, database):
    query = "select n, pg_sleep(case when n % 10000 = 0 then 0.5 else 0 end) from generate_series(1, 100000) as n"
    assert "over 1s" in fetching(database | {"query": query, "timeout": "1s"})[1]


@pytest.mark.slow
def test_a_first_pull_from_influxdb(tmp_path):
    with influxdb(tmp_path) as url:
        with httpx.Client(base_url=url, auth=("admin", "sesame-1234"), trust_env=False) as http:
            http.post("/query", data={"q": "CREATE DATABASE site"}).raise_for_status()
            lines = "\n".join(f"power,meter=main kw={kw} {stamp.value}" for stamp, kw in WHOLE.load.items())
            http.post("/write?db=site", content=lines).raise_for_status()
        means = "select mean(kw) as load_kw from power where time >= :since"
        queries = [
            f"{means} and time < now() - 1h group by time(1h)",
            f"{means} GROUP BY time(1h), \"meter\" fill(null) tz('Europe/London')",
            f"{means} and time < '{WHOLE.end.isoformat()}' group by time(1h) fill(0)",
            "select kw from power where time >= :since",
        ]
        for number, query in enumerate(queries):
            address = url.replace("//", "//admin:sesame-1234@") + "/query?db=site"
            (scratch := tmp_path / f"pull{number}").mkdir()
            state = SourceState.of("readings", SourceSettings(kind="http", url=address, query=query))
            assert is_whole(read_meter(first_pull(state, scratch), timezone="Europe/London")), query


def influxdb_3(load, rule):
    """Sums by `rule`, and refuses a span of over three days."""

    def answer(asked):
        bound = json.loads(asked.query["params"])
        since, until = pd.Timestamp(bound["since"]), pd.Timestamp(bound.get("until", "2100-01-01T00:00Z"))
        if until - since > timedelta(days=3):
            return reply("Query would exceed file limit of 432 parquet files.", 500)
        assert "time >= $since AND time < $until" in asked.query["q"]
        sums = load[(load.index >= since) & (load.index < until)].resample(rule).sum()
        series = {"columns": ["time", "kWh"], "values": [[stamp.isoformat(), kwh] for stamp, kwh in sums.items()]}
        return reply({"results": [{"statement_id": 0} | ({"series": [series]} if len(sums) else {})]})

    return answer


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "group"), [("h", "1h"), ("D", "1d")])
def test_influxdb_3_is_read_in_short_spans_that_cut_no_group(tmp_path, rule, group):
    zone = "America/New_York"
    stamps = pd.date_range(end=pd.Timestamp.now(zone).floor("D"), periods=24 * 30, freq="h", inclusive="left")
    load = pd.Series(10.0 + np.arange(len(stamps)) % 11, stamps)
    query = f"select sum(kwh) from energy where time >= :since group by time({group}) tz('{zone}')"
    with web_service(influxdb_3(load, rule)) as server:
        file = first_pull(SourceState.of("readings", SourceSettings(**web(server, query=query))), tmp_path)
    assert pd.read_csv(file)["kWh"].tolist() == load.resample(rule).sum().tolist()


def paged(spelling, rows=ROWS[-400:], size=100):
    """Oldest first. It wants its key with every page, and leaves the key out of its links."""

    def answer(asked):
        assert asked.query["key"] == "s3cret"
        page = int(asked.query.get("page") or asked.query.get("pageToken") or asked.query.get("cursor") or 0)
        own, has_more = rows[page * size : (page + 1) * size], (page + 1) * size < len(rows)
        return spelling(own, f"/load?page={page + 1}", page + 1) if has_more else spelling(own, None, None)

    return answer


SPELLINGS = [
    lambda rows, link, _: reply({"results": rows, "next": link}),
    lambda rows, link, _: reply({"data": rows, "links": {"next": link and link.removeprefix("/load")}}),
    lambda rows, link, _: reply({"data": rows, "_links": {"next": {"href": link}}}),
    lambda rows, link, _: reply({"data": rows, "links": [{"rel": "next", "href": link}]}),
    lambda rows, link, _: reply({"value": rows, "@odata.nextLink": link}),
    lambda rows, link, _: reply({"data": rows, "meta": {"pagination": {"next_page_url": link}}}),
    lambda rows, _, page: reply({"data": rows, "next_page": page}),
    lambda rows, _, page: reply({"data": rows, "nextPageToken": page and str(page)}),
    lambda rows, _, page: reply({"data": rows, "meta": {"next_cursor": page and str(page)}}),
    lambda rows, link, _: reply(
        pd.DataFrame(rows).to_csv(index=False),
        Link='</load>; rel="first"' + (f', <{link}>; rel="next"' if link else ""),
    ),
]


@pytest.fixture
def keyed(monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    return lambda server, **more: web(server, "/load?key=${KEY}", **more)


@pytest.mark.parametrize("spelling", SPELLINGS, ids=range(len(SPELLINGS)))
def test_pages_are_followed(fetching, keyed, spelling):
    with web_service(paged(spelling)) as server:
        table, failure = fetching(keyed(server))
    assert table["time"].tolist() == [row["time"] for row in ROWS[-400:]]
    assert (failure, len(server.requests)) == (None, 4)


@pytest.mark.slow
def test_at_the_limit_of_pages_the_next_pull_goes_on_and_no_key_is_stored(pulling, keyed, tmp_path):
    def spelling(rows, link, _):
        return reply({"results": rows, "next": link and f"{server.url}{link}&key=s3cret"})

    once = pulling(HELD)
    with web_service(paged(spelling)) as server:
        pulled = once(readings=keyed(server, max_pages=3))[0]
        assert pulled.added == NEW - 100 and "max_pages" in pulled.failures["readings"]
        assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"s3cret" in file.read_bytes()]
        assert is_whole(once(readings=keyed(server, max_pages=3))[1])


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (reply(status=404), "404"),
        (reply({"data": [], "next": "?page=1"}), "circle"),
        (reply({"data": [], "has_more": True}), "no link"),
    ],
)
def test_a_page_that_fails_loses_none_before_it(fetching, second, words):
    with web_service() as server:
        server.replies += [reply({"data": ROWS[-200:], "next": "?page=1"}), second]
        table, failure = fetching(web(server))
    assert len(table) == 200 and words in failure


def test_a_link_to_another_server_is_not_followed(fetching):
    with web_service() as other, web_service(lambda _: reply({"data": ROWS[-200:], "next": other.url})) as server:
        table, failure = fetching(web(server))
    assert len(table) == 200 and "another server" in failure and not other.requests


@pytest.mark.parametrize(
    "answer",
    [
        reply({"error": "quota exceeded", "data": []}),
        reply({"errors": [{"message": "quota exceeded"}], "data": {"readings": []}}),
        reply({"errors": [{"message": "quota exceeded"}], "data": {"readings": ROWS[-200:]}}),
        reply({"status": "error", "message": "quota exceeded", "data": []}),
        reply({"success": False, "msg": "quota exceeded", "data": []}),
        reply({"meta": {"code": 429, "message": "quota exceeded"}, "data": []}),
        reply("quota exceeded"),
        reply("quota exceeded", length=None),
        reply("Sorry, quota exceeded, try another time\n"),
        reply("429 quota exceeded\nretry in 60 s\n"),
    ],
    ids=range(10),
)
def test_an_error_inside_a_200_is_a_failure(fetching, answer):
    with web_service(lambda _: answer) as server:
        assert "quota exceeded" in fetching(web(server))[1]


@pytest.mark.parametrize(
    "said",
    [
        {"message": "Bad credentials"},
        {"detail": "Not found."},
        {"msg": "No data access for this key"},
        {"messages": [{"message": "Ungültiger Schlüssel"}]},
        {"meta": {"message": "Please log in"}},
        {"status": "OVER_QUERY_LIMIT"},
        {"status": "ok", "message": "No data for an expired key"},
    ],
)
def test_any_message_in_place_of_rows_is_a_complaint(said):
    assert complaint_in(said | {"data": []}, has_rows=False)
    assert complaint_in(said | {"data": ROWS[:2]}, has_rows=True) is None


@pytest.mark.parametrize(
    "said",
    [
        {"message": "OK", "status": "success"},
        {"message": "Request processed successfully."},
        {"message": "Successfully retrieved 0 records"},
        {"detail": "No readings found for the given period"},
        {"status": "ZERO_RESULTS", "message": None},
        {"status": 200, "title": "Main hall", "description": "Hourly load"},
    ],
)
def test_a_text_of_success_or_of_no_data_is_no_complaint(said):
    assert complaint_in(said | {"data": []}, has_rows=False) is None


@pytest.mark.parametrize(
    ("load", "check"), [(WHOLE.load.cumsum(), "never falls"), (WHOLE.load * 0 + 230, "every reading")]
)
def test_a_check_stops_the_first_reply_of_a_meter_and_no_later_one(tmp_path, load, check):
    (file := tmp_path / "reply.csv").write_text(load.to_csv(header=["power_kw"], index_label="time"))
    state = SourceState.of("readings", SourceSettings(kind="folder", path="inbox"))
    with pytest.raises(AmbiguousFileError, match=check):
        Part(file, ReadingOptions(), state, None, None).read()
    assert len(Part(file, ReadingOptions(), state, HELD, 3600).read()[0]) == len(load)


@contextmanager
def dripping(start):
    """A server that sends `start`, and then a byte at a time until its client leaves, or for a minute."""

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.sendall(start)
            for _ in range(600):
                connection.sendall(b"x")
                threading.Event().wait(0.1)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "start", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 503 Busy\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n"]
)
def test_the_timeout_bounds_a_reply_that_drips(fetching, start):
    with dripping(start) as url:
        failure = fetching({"kind": "http", "url": url, "timeout": "1s"})[1]
    assert "raise `timeout`" in failure


@pytest.mark.slow
def test_an_old_hole_is_asked_for_again_and_nothing_else_that_old_changes(pulling):
    hole, rows = WHOLE.load.index[500:530], []
    once = pulling(with_load(HELD, HELD.load.mask(HELD.load.index.isin(hole))))
    with web_service(lambda asked: reply([row for row in rows if row["time"] >= asked.query["from"]])) as server:
        rows[:] = ROWS[:500] + ROWS[530:]
        assert once(readings=web(server, "/?from={since_date}"))[0].added == NEW
        rows[:] = [*ROWS[:600], ROWS[600] | {"kW": 1}, *ROWS[601:]]
        pulled, meter = once(readings=web(server, "/?from={since_date}"))
        assert (pulled.added, pulled.corrected) == (30, 0) and is_whole(meter)
        server.requests.clear()
        once(readings=web(server, "/?from={since_date}"))
    assert len(server.requests) == 1


def test_a_hole_that_stays_is_asked_for_less_and_less_and_then_no_more():
    start, records, asked = datetime(2024, 1, 10, tzinfo=UTC), dict[object, HoleRecord](), []
    for hour in range(24 * 365):
        now = start + timedelta(hours=hour)
        if due_days({start.date()}, records, now):
            records = record_asking({start.date()}, records, now)
            asked.append(hour)
    assert asked[:5] == [0, 1, 2, 3, 4] and len(asked) < 20 and 24 * 60 < asked[-1] < 24 * 120
