import gzip
import re

import openpyxl
import pytest

from evoload import read_meter
from evoload.core.errors import EvoloadError
from evoload.meter.reading import limits

CASES = {
    "": "holds no readings",
    "time,kW": "found no readings",
    "time,kW|2024-03-20 00:00,|2024-03-20 01:00,?": "found no readings",
    "time,kW|2024-03-20 00:00,1": "Give at least two",
    "time,kW|03/04/2024 00:00,1|03/04/2024 01:00,2": "could be 3 April or 4 March, and no date in the file settles it.\nPass --date-order",
    'time,W|2024-03-20 00:00,"1,234"|2024-03-20 01:00,"2,345"': "could be 1.234 or 1234",
    "time,kW|2024-03-20 00:00,1,5|2024-03-20 01:00,2,5": "more cells than there are headings",
    "month,kWh|2024-01-01,5|2024-02-01,6|2024-03-01,4|2024-04-01,6": "the limit is a day",
    "time,Temperature|2024-03-20 00:00,1|2024-03-20 01:00,2": "Pass --column",
    "time,kW|2000-01-01 00:00,1|2000-01-01 00:01,2|2000-01-01 00:02,1|2024-01-01 00:00,1|2024-01-01 00:01,2|"
    "2024-01-01 00:02,1": "over the limit of 10,000,000 intervals",
    "2024-03-20" + ",1" * 2500: "the limit is 2,000",
    '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><feed>&b;</feed>': "declares entities",
    "100,NEM12,1,A,B|200,N,E1,1,E1,N1,S,kWh,30,|300,20240320,1,2": "damaged or cut short",
}


@pytest.mark.parametrize(("text", "message"), CASES.items(), ids=[message[:30] for message in CASES.values()])
def test_refusal_names_the_file_and_the_cause(meter_file, text, message):
    with pytest.raises(EvoloadError, match=rf"(?s)^meter\.csv: .*{re.escape(message)}"):
        read_meter(meter_file(*text.split("|")))


def test_flags_settle_what_the_file_does_not(meter_file):
    file = meter_file("time,W", '03/04/2024 00:00,"1,234"', '03/04/2024 01:00,"2,345"')
    meter = read_meter(file, date_order="mdy", decimal="point", timezone="UTC")
    assert (meter.start.month, meter.load.tolist()) == (3, [1.234, 2.345])


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(EvoloadError, match="over the limit of 1,000 MB"):
        read_meter(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2 * 10**6))
    with pytest.raises(EvoloadError, match="unpacks to more than"):
        read_meter(tmp_path / "bomb.gz")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(EvoloadError, match="unpacks to more than"):
        read_meter(tmp_path / "sparse.xlsx")


def test_missing_file_and_misspelt_option(tmp_path):
    with pytest.raises(EvoloadError, match="no such file"):
        read_meter(tmp_path / "nothing.csv")
    with pytest.raises(EvoloadError, match="Did you mean 'timezone'"):
        read_meter(tmp_path, time_zone="UTC")
