"""The ledger's archive, and an older ledger that cannot be written."""

import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from support import STORED

from evoload.core.errors import LedgerError
from evoload.site.stores.ledger import Ledger


@pytest.mark.slow
def test_compaction_bounds_the_database_and_keeps_every_forecast(tmp_path):
    path, ledger = tmp_path / "ledger.db", Ledger(tmp_path / "ledger.db")
    origins = pd.date_range("2024-01-30T12:00Z", periods=100, freq="2D")
    for number, origin in enumerate(origins):
        values = dict.fromkeys(("forecast", "q05", "q10", "q90", "q95"), number / 7)
        stamps = pd.date_range(origin, periods=48, freq="h")
        ledger.issue(pd.DataFrame({"timestamp": stamps, "model": "evoload"} | values), number % 3 or None)
    since = pd.Timestamp("2024-02-01T03:00Z")
    before, recent = ledger.forecasts(), ledger.forecasts(since)
    shutil.copy(path, tmp_path / "whole.db")
    ledger.compact(origins[-1])
    with closing(sqlite3.connect(path)) as database:  # 15 August, less 90 days, is in May
        assert database.execute("SELECT min(last) FROM issues").fetchone()[0] >= pd.Timestamp("2024-05-01").timestamp()
    for _ in range(2):
        pd.testing.assert_frame_equal(ledger.forecasts(), before)
        pd.testing.assert_frame_equal(ledger.forecasts(since), recent)
        shutil.copy(tmp_path / "whole.db", path)  # as after a kill between writing the archive and deleting
    ledger.compact(origins[-1])
    pd.testing.assert_frame_equal(ledger.forecasts(), before)


def test_an_older_ledger_is_read_where_it_cannot_be_upgraded(tmp_path, monkeypatch):
    path = shutil.copy(STORED / "ledger_v2/ledger.db", tmp_path / "ledger.db")
    expected = Ledger(path).forecasts().drop(columns="readings_until")
    with closing(sqlite3.connect(path)) as database:
        database.executescript("ALTER TABLE issues DROP COLUMN readings_until; PRAGMA user_version = 1")
    connect = sqlite3.connect

    def read_only(file, **options):  # a file's mode does not bind root
        return connect(f"file:{path}?mode=ro" if file == path else file, uri=True, **options)

    monkeypatch.setattr(sqlite3, "connect", read_only)
    assert len(expected) and Ledger(path).forecasts().drop(columns="readings_until").equals(expected)
    with pytest.raises(LedgerError, match="readonly"):
        Ledger(path).remember({"lost": {}})


def test_an_export_since_a_time_has_the_archived_forecasts_that_were_made_months_before(tmp_path):
    ledger, days = Ledger(tmp_path / "ledger.db"), pd.date_range("2023-01-01", periods=365, tz="UTC")
    values = dict.fromkeys(("forecast", "q05", "q10", "q90", "q95"), 1.0)
    ledger.issue(pd.DataFrame({"timestamp": days, "model": "evoload"} | values), 1)
    ledger.compact(pd.Timestamp("2025-01-01T00:00Z"))
    assert list((tmp_path / "ledger-archive").glob("*.parquet"))
    assert len(ledger.forecasts(pd.Timestamp("2023-12-01T00:00Z"))) == 31
