"""Limits count what a file or a body unpacks to, and are met before the memory is spent."""

import gzip
import json
import subprocess
import sys
import zipfile

import bombs
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from starlette.testclient import TestClient
from support import late_office, write_meter

from evoload import read_meter
from evoload.app.server.app import create_app
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import SourceError
from evoload.feeds.json_tables import parsed, table_of
from evoload.meter.fleet.blocks import open_blocks
from evoload.meter.inputs import Input
from evoload.meter.meter import Meter
from evoload.meter.reading.context import Context
from evoload.meter.reading.limits import TooLargeError
from evoload.meter.reading.sizes import check_new_inputs
from evoload.meter.reading.sources import Unpacker
from evoload.meter.reading.workbooks import sheets_as_text
from evoload.project.layout import Project

STAMPS = pd.date_range("2024-01-01", periods=48, freq="h", tz="UTC")
LOAD = [float(5 + at % 7) for at in range(48)]
TEXT = pd.DataFrame({"time": STAMPS, "kW": LOAD}).to_csv(index=False).encode()


def project_in(root, megabytes=10):
    write_meter(late_office(30, pd.Timedelta(days=2)), root / "data/raw/000001_meter.csv")
    (root / "params.yaml").write_text(f"data: {{timezone: Europe/London}}\nlive: {{max_body_mb: {megabytes}}}")
    return root


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it measures memory in /proc")
def test_every_bomb_is_refused_within_300_mb_by_every_way_in(tmp_path):
    (folder := tmp_path / "bombs").mkdir()
    for name, content in bombs.bombs().items():
        assert len(content) < 10**7
        (folder / name).write_bytes(content)
    command = [sys.executable, bombs.__file__, project_in(tmp_path / "site"), folder]
    outcomes = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert len(outcomes) > 80
    assert {name: each for name, each in outcomes.items() if each[0] not in (413, 422, "refused")} == {}
    assert {name: each for name, each in outcomes.items() if each[2] > bombs.CAP_BYTES} == {}
    packed = [each for name, each in outcomes.items() if not any(map(name.__contains__, (".csv", ".json")))]
    assert [each for each in packed if "unpacks to more than" not in each[1]] == []


@pytest.mark.slow
def test_the_limit_of_the_service_is_on_what_a_body_unpacks_to(tmp_path):
    weather = "time,temperature (C)\n" + "".join(
        f"{stamp.isoformat()},5\n" for stamp in pd.date_range(end=pd.Timestamp.now("UTC"), periods=500, freq="h")
    )
    body = gzip.compress(weather.encode())
    assert len(body) < 10_000 < len(weather) < 30_000
    for megabytes, status in ((0.01, 413), (0.03, 204)):
        app = create_app(Project(project_in(tmp_path / str(status), megabytes)))
        answer = TestClient(app, base_url="http://127.0.0.1:8000").post("/weather", content=body)
        assert answer.status_code == status and (status == 204 or "live.max_body_mb" in answer.text)


HONEST = {
    "bzip2.zip": lambda: bombs.zipped({"a.csv": TEXT}, zipfile.ZIP_BZIP2),
    "lzma.zip": lambda: bombs.zipped({"a.csv": TEXT}, zipfile.ZIP_LZMA),
    "numbers.parquet": lambda: bombs.parquet({"time": STAMPS, "kW": LOAD}),
    "text.parquet": lambda: bombs.parquet(
        {"time": pa.array(STAMPS.astype(str)).dictionary_encode(), "kW": LOAD, "tags": [["a"]] * 48}, compression="zstd"
    ),
    # A spreadsheet program writes the blank rest of the sheet as repeated cells.
    "padded.ods": lambda: bombs.ods(
        "".join(
            bombs.ods_row(*((cell, 1) for cell in row.split(",")), (None, 1022)) for row in TEXT.decode().splitlines()
        )
        + bombs.ods_row((None, 1024), repeats=1_048_000)
    ),
}


@pytest.mark.parametrize("name", HONEST)
def test_honest_files_of_the_same_kinds_are_read(tmp_path, name):
    (tmp_path / name).write_bytes(HONEST[name]())
    assert read_meter(tmp_path / name).load.tolist() == LOAD


def test_a_small_xls_is_opened():
    (source,) = Unpacker().unpack("a.xls", bombs.xls([(0, 0), (1, 1)]))
    assert sheets_as_text(source.content, Context(ReadingOptions())) == {"s": [["1", ""], ["", "1"]]}


def test_a_file_that_is_counted_before_it_is_kept_comes_back_whole(monkeypatch):
    monkeypatch.setattr("evoload.meter.reading.sources._KEPT_BYTES", 100)
    assert Unpacker().unpack("a.gz", gzip.compress(TEXT))[0].content == TEXT


def test_the_table_of_a_fleet_has_limits_too(tmp_path):
    ones = pa.repeat(1, 10**6)
    files = {
        "rows.csv.gz": gzip.compress(bombs.MEGABYTE_OF_ROWS) * 40,
        "rows.parquet": bombs.parquet({"time": ones, "kW": ones}, 3),
        "wide.csv": b"time,kW" + b",a" * 1900 + b"\n" + bombs.ROW * 5000,
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(TooLargeError):
            list(open_blocks(tmp_path / name, Context(ReadingOptions(), name)).rows)


def test_a_few_rows_of_weather_cannot_claim_a_huge_grid():
    minutes = pd.date_range("2024-01-01", periods=100_000, freq="min", tz="UTC")
    meter = Meter(pd.Series(1.0, minutes, name="load_kw"), pd.Timedelta(minutes=1), "UTC")

    def inputs(count, days_ahead):
        times = meter.end.timestamp() + np.array([0, 86_400 * days_ahead])
        return [Input(f"input {at}", True, times, np.ones(2)) for at in range(count)]

    check_new_inputs("weather.csv", inputs(10, 16), meter)
    for count, days_ahead in ((200, 1), (1, 3000)):
        with pytest.raises(TooLargeError, match="few rows"):
            check_new_inputs("weather.csv", inputs(count, days_ahead), meter)


def test_a_null_among_rows_of_json_loses_no_other_row():
    assert table_of([{"t": 1}, None, {"t": 2}])["t"].tolist() == [1, 2]


def test_json_keeps_nested_fields_and_whole_numbers_and_refuses_a_sparse_table():
    table = table_of(parsed(b'{"in": {"kW": 2}, "t": 1700000000}\n{"t": 1700003600}\n'))
    assert table.to_csv(index=False).splitlines() == ["t,in kW", "1700000000,2", "1700003600,"]
    with pytest.raises(SourceError, match="empty cells"):
        table_of([{f"key {at % 1000}": 1} for at in range(5000)])


def test_the_table_of_a_fleet_is_decoded_as_the_user_says(tmp_path):
    (file := tmp_path / "meters.csv").write_bytes(TEXT.replace(b"kW", "Zähler".encode("cp850")))
    assert open_blocks(file, Context(ReadingOptions(encoding="cp850"))).headings == ["time", "Zähler"]
