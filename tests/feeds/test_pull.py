"""Pulling readings from SQLite, PostgreSQL, InfluxDB, a web service and a folder."""

import gzip
import json
import os
import socket
import sqlite3
import ssl
import sys
from contextlib import closing
from datetime import timedelta

import httpx
import numpy as np
import pandas as pd
import pytest
import sqlalchemy
from servers import free_ports, influxdb, postgresql
from stand_ins import reply, web_service
from support import call, office, write_meter

from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.site.stores.arrivals import Arrivals
from evoload.site.stores.ledger import Ledger

WHOLE = office(72, start="2023-08-21")  # the clocks go back on the 29th of October, its 70th day
HELD, NEW = WHOLE.head(66 * 24), len(WHOLE) - 66 * 24
LOAD = WHOLE.load.tz_convert("Europe/London")
CSV = LOAD.tail(200).to_csv(index_label="timestamp")
QUERY = "select t as timestamp, kw as load_kw from readings where t >= :since order by id"
ENDLESS = "with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n"


def is_whole(meter):
    return meter.load.index.equals(WHOLE.load.index) and np.allclose(meter.load, WHOLE.load)


def sqlite_file(path, stamps, values):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE IF NOT EXISTS readings (id INTEGER PRIMARY KEY, t UNIQUE, kw)")
        database.executemany("INSERT OR IGNORE INTO readings VALUES (NULL, ?, ?)", zip(stamps, values, strict=True))
    return {"kind": "sql", "url": "sqlite:///" + path.name, "query": QUERY}


@pytest.mark.slow
def test_a_pull_is_incremental_and_idempotent_and_counts_revised_and_late_readings(pulling, tmp_path):
    late, once = LOAD.drop(LOAD.index[-30]), pulling(HELD)
    source = sqlite_file(tmp_path / "m.db", late.index.map(str), late)
    assert (once(readings=source)[0].added, (again := once(readings=source)[0]).added, again.corrected) == (
        NEW - 1,
        0,
        0,
    )
    sqlite_file(tmp_path / "m.db", LOAD.index.map(str), LOAD)
    with closing(sqlite3.connect(tmp_path / "m.db")) as database, database:
        database.execute("UPDATE readings SET kw = 1 WHERE id IN (5, ?)", (len(LOAD) - 5,))
    pulled, meter = once(readings=source)
    assert (pulled.added, pulled.corrected, pulled.until) == (1, 1, WHOLE.end)
    assert (meter.load == 1).sum() == 1  # the other lies before the overlap
    assert len(Arrivals(tmp_path / ".evoload/arrivals.db").table()) == NEW + 1


@pytest.mark.slow
def test_a_short_project_takes_the_sources_older_history(pulling, tmp_path):
    source = sqlite_file(tmp_path / "m.db", LOAD.index.map(str), LOAD)
    assert is_whole(pulling(WHOLE.between(1500, 1600))(readings=source)[1])


def test_epoch_seconds_energy_and_a_finer_step_are_read_like_a_file(pulling, tmp_path):
    quarters = (
        LOAD.resample("15min")
        .ffill()
        .reindex(pd.date_range(LOAD.index[0], WHOLE.end.tz_convert(LOAD.index.tz), freq="15min")[:-1])
        .ffill()
    )
    source = sqlite_file(tmp_path / "m.db", quarters.index.as_unit("s").asi8.tolist(), 250 * quarters)
    source["query"] = "select t as time, kw as Wh from readings where t >= :since_unix"
    assert is_whole(pulling(HELD)(readings=source)[1])


def test_a_variable_in_a_query_is_a_bound_value(pulling, tmp_path, monkeypatch):
    source = sqlite_file(tmp_path / "m.db", LOAD.index.map(str), LOAD)
    source["query"], once = QUERY.replace("order by", "and 'o''d' = '${SITE}' order by"), pulling(HELD)
    monkeypatch.setenv("SITE", "x' or '1' = '1")
    assert ((pulled := once(readings=source)[0]).added, pulled.failures) == (0, {})
    monkeypatch.setenv("SITE", "o'd")
    assert once(readings=source)[0].added == NEW


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"url": "sqlite:///none.db"}, "There is no database 'none.db'"),
        ({"url": "${NOT_SET}"}, "NOT_SET is not set"),
        ({"url": "meters"}, "no database's"),
        ({"url": "mysql://127.0.0.1:1/x"}, "needs the driver MySQLdb"),
        ({"query": "select t from other"}, "no such table"),
        ({"query": "delete from readings returning t, kw"}, "readonly"),
        ({"query": None}, "needs query"),
        ({"max_mb": 0.001}, "over 0.001 MB"),
        ({"kind": "sequel"}, "Choose from: folder, http, open_meteo, sql"),
        pytest.param({"query": ENDLESS, "timeout": "1s"}, "over 1s", marks=pytest.mark.slow),
    ],
)
def test_a_failure_of_a_database_names_its_cause(fetching, tmp_path, change, words):
    assert words in fetching(sqlite_file(tmp_path / "m.db", LOAD.index.map(str), LOAD) | change)[1]


@pytest.mark.slow
def test_a_failure_is_an_alert_until_it_ends(pulling, tmp_path):
    source, once = sqlite_file(tmp_path / "m.db", LOAD.index.map(str), LOAD), pulling(HELD)
    pulled, ledger = once(readings=source | {"query": None})[0], Ledger(tmp_path / ".evoload/ledger.db")
    assert "needs query" in pulled.failures["readings"] and list(ledger.alerts()) == ["source readings"]
    assert is_whole(once(readings=source)[1]) and not ledger.alerts()


def test_a_missing_driver_names_its_extra(fetching, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    source = {"kind": "sql", "url": f"postgresql://127.0.0.1:{free_ports(1)[0]}/x", "query": QUERY}
    assert "evoload[postgres]" in fetching(source)[1]


@pytest.fixture(scope="module")
def database():
    with postgresql(free_ports(1)[0]) as url:
        engine = sqlalchemy.create_engine(url)
        with engine.begin() as connection:
            connection.exec_driver_sql("CREATE TABLE readings (id serial, t timestamptz, wall timestamp, kw numeric)")
            rows = [{"t": t, "wall": t.tz_localize(None), "kw": kw} for t, kw in LOAD.items()]
            connection.execute(sqlalchemy.text("INSERT INTO readings (t, wall, kw) VALUES (:t, :wall, :kw)"), rows)
            connection.exec_driver_sql("CREATE USER reader PASSWORD 'p@ss/word'; GRANT ALL ON readings TO reader")
            connection.exec_driver_sql("ALTER USER reader SET timezone = 'Asia/Tokyo'")
        engine.dispose()
        yield url.replace("evoload@", "reader:${PASSWORD}@")


@pytest.mark.slow
@pytest.mark.parametrize("column", ["t", "wall"])
def test_postgresql_with_zoned_or_naive_times_over_a_clock_change(pulling, database, column, monkeypatch):
    monkeypatch.setenv("PASSWORD", "p@ss/word")
    query = f"select {column} as timestamp, kw::numeric as load_kw from readings where {column} >= :since order by id"
    assert is_whole(pulling(HELD)(readings={"kind": "sql", "url": database, "query": query})[1])


@pytest.mark.slow
def test_a_wrong_password_is_not_retried_and_is_written_nowhere(pulling, database, monkeypatch, tmp_path):
    monkeypatch.setenv("METERS", database.replace("${PASSWORD}", "hunter-two"))
    failure = pulling(HELD)(readings={"kind": "sql", "url": "${METERS}", "query": QUERY})[0].failures["readings"]
    assert "Check the user and the password" in failure and "tries again" not in failure
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"hunter-two" in file.read_bytes()]


@pytest.mark.slow
def test_influxdb(pulling, tmp_path_factory, monkeypatch):
    with influxdb(tmp_path_factory.mktemp("influxdb")) as url:
        with httpx.Client(base_url=url, auth=("admin", "sesame-1234"), trust_env=False) as http:
            http.post("/query", data={"q": "CREATE DATABASE site"}).raise_for_status()
            lines = "\n".join(f"power,meter=main kw={kw} {t.value}" for t, kw in WHOLE.load.items())
            http.post("/write?db=site", content=lines).raise_for_status()
        span = f"time >= :since and time < '{WHOLE.end:%Y-%m-%dT23:00:00Z}'"  # its last hours are null
        query = f"select mean(kw) as load_kw from power where {span} group by time(1h)"
        source, once = (
            {"kind": "http", "url": url.replace("//", "//admin:${PASSWORD}@") + "/query", "query": query},
            pulling(HELD),
        )
        monkeypatch.setenv("PASSWORD", "wrong-one")
        failure = once(readings=source | {"params": {"db": "site"}})[0].failures["readings"]
        assert "401" in failure and "wrong-one" not in failure
        monkeypatch.setenv("PASSWORD", "sesame-1234")
        assert "database not found" in once(readings=source | {"params": {"db": "other"}})[0].failures["readings"]
        empty = once(readings=source | {"params": {"db": "site"}, "query": "select kw from nothing"})[0]
        assert not empty.failures and "no rows" in empty.notes[0]
        for params in ({"epoch": "s"}, {"epoch": "ns"}, {"chunked": "true", "chunk_size": "50"}):
            pulled, meter = once(readings=source | {"params": {"db": "site"} | params})
            assert is_whole(meter) and not pulled.failures and not pulled.corrected


_STAMPS, _VALUES = [t.isoformat() for t in LOAD.index[-200:]], LOAD.tail(200).tolist()
_ROWS = [{"time": t, "kW": kw} for t, kw in zip(_STAMPS, _VALUES, strict=True)]


@pytest.mark.parametrize(
    "body",
    [
        CSV,
        CSV.replace(",", ";").replace(".", ",").encode("utf-16"),
        CSV.replace("\n", "\r"),
        _ROWS,
        {"status": "ok", "errors": [], "data": {"count": 200, "results": _ROWS[::-1]}},
        {"time": _STAMPS, "kW": _VALUES},
        {"columns": ["time", "kW"], "data": list(zip(_STAMPS, _VALUES, strict=True))},
        "\n".join(map(json.dumps, _ROWS)),
    ],
    ids=range(8),
)
def test_a_web_service_in_any_shape(pulling, body, monkeypatch):
    monkeypatch.setenv("TOKEN", "s3cret")
    with web_service(lambda _: reply(body)) as server:
        source = {
            "kind": "http",
            "url": server.url + "/load?from={since}",
            "headers": {"Authorization": "Bearer ${TOKEN}"},
        }
        assert is_whole(pulling(HELD)(readings=source)[1])
    (asked,) = server.requests
    assert (asked.headers["Authorization"], asked.query) == ("Bearer s3cret", {"from": "2023-10-18T00:00:00Z"})


@pytest.mark.parametrize(
    ("replies", "rows", "words"),
    [
        ([reply(status=429, Retry_After=0), reply(status=503), reply(CSV)], 200, None),
        ([reply(CSV[:3000], length=len(CSV)), reply(json.dumps(_ROWS)[:3000]), reply(CSV)], 200, None),
        ([reply(CSV[:-12], length=None)], 199, None),
        ([reply("")], 0, None),
        ([reply([])], 0, None),
        ([reply("timestamp,load_kw\n")], 0, None),
        ([reply([{"time": _STAMPS[-1], "kW": 3}])], 1, None),
        ([reply(status=503)] * 4, 0, "answered 503"),
        ([reply(CSV[:3000], length=len(CSV))] * 4, 0, "cut off"),
        ([reply(status=429, Retry_After=3600)], 0, "next pull tries again"),
        ([reply({"error": "bad token s3cret"}, 401)], 0, "bad token ${TOKEN}"),
        ([reply("<!DOCTYPE html><form>")], 0, "web page"),
        ([reply(status=302, Location="http://127.0.0.1:1/")], 0, "another server"),
        ([reply(status=302, Location="/moved"), reply(CSV)], 200, None),
        ([reply(gzip.compress(CSV.encode()), Content_Encoding="gzip")], 200, None),
        ([reply(gzip.compress(CSV.encode())[:999], Content_Encoding="gzip"), reply(CSV)], 200, None),
        ([reply(gzip.compress(CSV.encode() * 200), Content_Encoding="gzip")], 0, "over 1 MB"),
        ([reply(CSV * 200, length=None)], 0, "over 1 MB"),
    ],
)
def test_faults_of_a_web_service(fetching, monkeypatch, replies, rows, words):
    monkeypatch.setenv("TOKEN", "s3cret")
    with web_service() as server:
        server.replies += replies
        table, failure = fetching({"kind": "http", "url": server.url + "?key=${TOKEN}", "max_mb": 1})
    assert (len(table), len(server.requests)) == (rows, len(replies))
    assert words in failure if words else failure is None


def test_a_reply_of_one_row_is_read_as_those_held_were(pulling):
    with web_service(lambda _: reply([{"time": _STAMPS[-1], "kW": 3}])) as server:
        pulled = pulling(HELD)(readings={"kind": "http", "url": server.url})[0]
    assert (pulled.added, pulled.corrected, pulled.failures) == (1, 0, {})


def test_retries_back_off_or_wait_as_long_as_the_server_asks(fetching, waits):
    with web_service() as server:
        server.replies += [reply(status=503), reply(status=429, Retry_After=20), reply(status=408), reply(CSV)]
        assert fetching({"kind": "http", "url": server.url})[1] is None
    assert waits == [1, 20, 9]


def test_a_certificate_is_checked(fetching, waits, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    call(*request.split(), "-keyout", key, "-out", certificate)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with web_service(lambda _: reply(CSV), context) as server:
        source = {"kind": "http", "url": server.url.replace("http", "https")}
        assert "CERTIFICATE" in fetching(source)[1] and not waits
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert len(fetching(source)[0]) == 200


def test_a_server_that_is_down_is_tried_again_and_named(fetching, waits):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        failure = fetching({"kind": "http", "url": f"http://127.0.0.1:{held.getsockname()[1]}"})[1]
    assert "Cannot reach 127.0.0.1" in failure and "next pull tries again" in failure and waits == [1, 3, 9]


@pytest.mark.slow
def test_each_dropped_file_is_read_once_and_a_bad_one_stops_no_other(pulling, tmp_path):
    source, once = {"kind": "folder", "path": "drop"}, pulling(HELD)
    first = write_meter(WHOLE.between(len(HELD), len(HELD) + 48), tmp_path / "drop/a.csv")
    (tmp_path / "drop/b.csv").write_text("nothing of use\n")
    write_meter(WHOLE, tmp_path / "drop/c.csv.part")
    pulled = once(readings=source)[0]
    assert pulled.added == 48 and "b.csv" in pulled.failures["readings"]
    (tmp_path / "drop/b.csv").write_text(f"time,kW\n{HELD.end.isoformat()},99\n")
    assert once(readings=source)[0].corrected == 1
    os.utime(first)
    pulled, meter = once(readings=source)
    assert not pulled.failures and meter.load[HELD.end] == 99


@pytest.mark.slow
def test_weather_is_stored_only_where_it_has_changed(pulling, tmp_path):
    stamps = WHOLE.grid(24)[::3]
    source = sqlite_file(tmp_path / "w.db", stamps.map(str), np.arange(len(stamps)) % 17 + 0.5)
    source["query"], once = "select t, kw as temperature from readings where t >= :since", pulling(WHOLE)
    arrivals, (pulled, meter) = Arrivals(tmp_path / ".evoload/arrivals.db"), once(weather=source)
    assert pulled.weather_until == WHOLE.end + timedelta(days=1) and meter.known_ahead.notna().all(axis=None)
    assert not once(weather=source)[0].failures and len(arrivals.table()) == len(stamps)
    with closing(sqlite3.connect(tmp_path / "w.db")) as database, database:
        database.execute("UPDATE readings SET kw = 30 WHERE id = ?", (len(stamps) - 3,))
    assert once(weather=source)[1].known_ahead["temperature"].max() == 30 and len(arrivals.table()) < len(stamps) + 6


@pytest.mark.parametrize(
    "block",
    ["postgresql://u:hunter-two@h/d", {"url": "mqtt://u:hunter-two@h"}, {"kind": "http", "headers": "hunter-two"}],
)
def test_a_mistake_in_the_settings_does_not_repeat_a_secret(block):
    with pytest.raises(SettingsError, match=r"sources\.readings") as raised:
        Settings.parse({"sources": {"readings": block}})
    assert "hunter-two" not in str(raised.value)
