"""Projects and fleets pull alike: a bad row holds no other back, and a reply in doubt waits for a setting."""

import tarfile

import pandas as pd
import pytest
from stand_ins import reply, web_service
from support import STORED, office, with_load

from evoload.core.config.settings import Settings
from evoload.core.errors import LedgerError
from evoload.core.progress import silent
from evoload.meter.reader import read_meter
from evoload.project.fleet.pull import FleetPull
from evoload.project.fleet.request import Request
from evoload.site.stores.ledger import Ledger

pytestmark = pytest.mark.slow
WHOLE = office(72, start="2023-05-01")
HELD, NEW = WHOLE.head(66 * 24), len(WHOLE) - 66 * 24
SOON = (pd.Timestamp.now("UTC").floor("h") + pd.Timedelta(hours=44)).isoformat()
HELD_TIME, LATE = HELD.load.index[-30], WHOLE.load.index[-30]


def rows_of(load):
    return [(stamp.isoformat(), kw) for stamp, kw in load.items()]


class Site:
    """A project, or a fleet with a second meter that is always right. Both hold `held` at first."""

    def __init__(self, kind, server, pulling, folder):
        self.is_fleet, self.server, self.pulling, self.folder = kind == "fleet", server, pulling, folder
        self.ledger = Ledger(folder / ".evoload/ledger.db")

    def begin(self, held=HELD):
        if self.is_fleet:
            (self.folder / ".evoload/scratch").mkdir(parents=True)
            self.pull(rows_of(held.load.dropna()), other=HELD)
        else:
            self.held = held

    def pull(self, rows, heading="load_kw", other=WHOLE, **data):
        """Returns the failure, if any, and the readings that are held afterwards."""
        table = pd.DataFrame(rows, columns=["time", heading])
        if self.is_fleet:
            good = pd.DataFrame(rows_of(other.load), columns=table.columns)
            table = pd.concat([table.assign(meter="a"), good.assign(meter="b")])
        self.server.table = table
        source = {"kind": "http", "url": self.server.url + "/?from={since}"}
        if not self.is_fleet:
            pulled, meter = self.pulling(self.held, **data)(readings=source)
            return pulled.failures.get("readings"), meter.load.dropna()
        settings = Settings.parse({"data": {"timezone": WHOLE.timezone} | data, "sources": {"readings": source}})
        pull = FleetPull(self.folder, Request(path=self.folder, settings=settings), silent)
        failures = pull.run().failures
        self.other = read_meter(pull.files["b"]).load
        return failures.get("readings"), read_meter(pull.files["a"]).load.dropna()


@pytest.fixture(params=["project", "fleet"])
def site(request, pulling, tmp_path):
    def answer(asked):
        is_old = server.table["time"].between("2000", asked.query["from"][:10], inclusive="neither")
        return reply(server.table[~is_old].to_csv(index=False), server.status)

    with web_service(answer) as server:
        server.status = 200
        yield Site(request.param, server, pulling, tmp_path)


def assert_same(load, expected):
    assert load.index.equals(expected.index) and load.to_numpy() == pytest.approx(expected.to_numpy())


BAD_ROWS = [
    ([("yesterday", 5)], []),
    ([(f"day {number}", 5) for number in range(40)], []),
    ([(SOON, 5)], []),
    ([("2099-01-01T00:00:00+00:00", 5)], []),
    ([("9999-12-31T23:00:00+00:00", 5)], []),
    ([("1970-01-01T00:00:00+00:00", 5)], []),
    ([(WHOLE.end.isoformat(), "broken")], []),
    ([(WHOLE.end.isoformat(), 1e12)], []),
    ([(LATE.isoformat(), 33.3)], [LATE]),
    ([(LATE.isoformat(), 65535)], [LATE]),
    ([(HELD_TIME.isoformat(), 33.3)], []),
    ([((LATE + pd.Timedelta(minutes=17)).isoformat(), 333)], []),
]


@pytest.mark.parametrize(
    ("site", "rows", "lost"),
    [("project", *each) for each in BAD_ROWS] + [("fleet", *each) for each in BAD_ROWS[::2]],
    ids=map(str, range(18)),
    indirect=["site"],
)
def test_a_bad_row_is_reported_and_the_good_ones_are_taken(site, rows, lost):
    site.begin()
    failure, load = site.pull(rows_of(WHOLE.load) + rows)
    assert_same(load.drop(lost, errors="ignore"), WHOLE.load.drop(lost))
    assert load.reindex(lost).isna().all() or load[LATE] == pytest.approx(WHOLE.load[LATE])
    assert "The others were taken" in failure and "source readings" in site.ledger.alerts()


def test_a_row_that_was_left_out_is_taken_once_it_is_mended(site):
    site.begin()
    assert site.pull([*rows_of(WHOLE.load), (LATE.isoformat(), 33.3)])[0]
    failure, load = site.pull(rows_of(WHOLE.load))
    assert_same(load, WHOLE.load)
    assert failure is None and not site.ledger.alerts()


@pytest.mark.parametrize("line", [b'"2023-07-10T17:00,5', b"\xff\xfe\0", b"2023-07-11T23:00:00+00:00,1,5,a"])
def test_a_broken_line_holds_no_other_back(site, line):
    site.begin()
    table = pd.DataFrame(rows_of(WHOLE.load.tail(200)), columns=["time", "load_kw"])
    if site.is_fleet:
        table = pd.concat([table.assign(meter="a"), table.assign(meter="b")])
    lines = table.to_csv(index=False).encode().splitlines(keepends=True)
    site.server.replies.append(reply(b"".join([*lines[:150], line + b"\n", *lines[150:]])))
    assert_same(site.pull([])[1], WHOLE.load)


def test_a_lasting_bad_row_does_not_hide_an_outage(site):
    site.begin()
    site.pull([*rows_of(WHOLE.load), (SOON, 5)])
    site.server.status = 401
    site.pull([])
    assert "401" in site.ledger.alerts()["source readings"]


def test_a_reply_in_watts_overwrites_nothing_and_fills_no_hole(site):
    site.begin(holed := with_load(HELD, HELD.load.mask(HELD.load.index.day == 20)))
    failure, load = site.pull(rows_of(1000 * WHOLE.load))
    assert "1000 times" in failure
    assert_same(load, holed.load.dropna())
    if site.is_fleet:
        assert_same(site.other, WHOLE.load)
    assert_same(site.pull(rows_of(WHOLE.load))[1], WHOLE.load)


def test_a_reply_in_doubt_is_held_back_until_a_setting_settles_it(site):
    site.begin()
    failure, load = site.pull(rows_of(WHOLE.load), heading="value")
    assert "unit" in failure and "held back" in site.ledger.alerts()["source readings"]
    assert_same(load, HELD.load)
    failure, load = site.pull(rows_of(WHOLE.load), heading="value", unit="kW")
    assert failure is None
    assert_same(load, WHOLE.load)


def test_a_source_may_have_a_zone_of_its_own(site):
    site.begin()
    rows = rows_of(WHOLE.load.tz_convert("Asia/Tokyo").tz_localize(None))
    failure, load = site.pull(rows, per_file={"sources": {"timezone": "Asia/Tokyo"}})
    assert failure is None
    assert_same(load, WHOLE.load)


def test_the_state_of_an_earlier_release_is_carried_on_though_it_reaches_into_the_future(site):
    site.begin()
    site.pull(rows_of(HELD.load), other=HELD)
    state = site.ledger.recall("source readings")
    old = {key: state[key] for key in ("identity", "start", "memory", "layouts", "date_order")}
    site.ledger.remember({"source readings": old | {"until": SOON}})
    if site.is_fleet:
        keys = "file", "start", "until", "step_seconds", "layouts"
        meters = {name: {key: each[key] for key in keys} for name, each in site.ledger.recall("pulled meters").items()}
        with (site.folder / "data/meters" / meters["a"]["file"]).open("a") as file:
            file.write(f"{SOON},5\n")
        site.ledger.remember({"pulled meters": meters | {"a": meters["a"] | {"until": SOON}}})
    failure, load = site.pull(rows_of(WHOLE.load))
    assert failure is None
    assert_same(load, WHOLE.load)
    assert site.ledger.recall("source readings")["format_version"] == 2
    if site.is_fleet:
        assert site.ledger.recall("pulled meters")["a"]["timezone"] == "Europe/London"


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_pull_goes_on_where_it_stopped(tmp_path, version):
    with tarfile.open(STORED / f"pull_v{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    times = pd.date_range("2024-06-02T23:00+01:00", periods=3, freq="h", name="time")  # the first is held already
    rows = [pd.DataFrame({"meter": name, "kW": kw}, times) for name, kw in (("hall", [31, 9, 8]), ("shed", [24, 2, 3]))]
    pd.concat(rows).to_csv(tmp_path / "drop/next.csv")
    settings = Settings.parse({"sources": {"readings": {"kind": "folder", "path": "drop"}}})
    pull = FleetPull(tmp_path, Request(path=tmp_path, settings=settings), silent)
    pulled = pull.run()
    assert (pulled.added, pulled.corrected, pulled.failures) == (4, 1, {})
    assert read_meter(pull.files["shed"]).load.tolist() == [*range(1, 25), *range(1, 25), 2, 3]


def test_the_state_of_a_newer_release_is_refused(site):
    site.begin()
    site.pull(rows_of(HELD.load), other=HELD)
    site.ledger.remember({"source readings": site.ledger.recall("source readings") | {"format_version": 99}})
    with pytest.raises(LedgerError, match="newer evoload"):
        site.pull(rows_of(WHOLE.load))


@pytest.mark.parametrize("site", ["fleet"], indirect=True)
@pytest.mark.parametrize("hours_back", [0, 1])
def test_a_single_row_for_each_meter_goes_to_that_meter(site, hours_back):
    site.begin()
    times = HELD.end, HELD.end - pd.Timedelta(hours=hours_back)
    rows = [f"{time.isoformat()},{name},{HELD.load.iloc[-1] + 1}\n" for time, name in zip(times, "ab", strict=True)]
    site.server.replies.append(reply("".join(["time,meter,load_kw\n", *rows])))
    failure, load = site.pull([])
    assert failure is None and site.ledger.recall("pulled meters").keys() == {"a", "b"}
    assert [load[times[0]], site.other[times[1]]] == pytest.approx([HELD.load.iloc[-1] + 1] * 2)


@pytest.mark.parametrize("site", ["fleet"], indirect=True)
def test_a_reply_that_names_no_meter_begins_none(site):
    site.begin()
    site.server.replies.append(reply(f"time,load_kw\n{HELD.load.index[-1].isoformat()},5\n{HELD.end.isoformat()},6\n"))
    failure, _ = site.pull([])
    assert "names no meter" in failure and site.ledger.recall("pulled meters").keys() == {"a", "b"}
