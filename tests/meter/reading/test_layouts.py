"""Each layout, on a few rows whose right reading is worked out by hand."""

import gzip
import os
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.errors import AmbiguousFileError, UnreadableFileError

# Every case holds 1.5, 2 and 4 kW in the three hours from 00:00 UTC on 20 March 2024.
THREE_HOURS = {
    "plain": "timestamp,load_kw|2024-03-20T00:00Z,1.5|2024-03-20T01:00Z,2|2024-03-20T02:00Z,4",
    "no header": "2024-03-20 00:00,1.5|2024-03-20 01:00,2|2024-03-20 02:00,4",
    "tabs, backwards": "Time\tkW|2024/03/20 02:00\t4|2024/03/20 01:00\t2|2024/03/20 00:00\t1.5",
    "spaces": "time load|2024-03-20 00:00   1.5|2024-03-20 01:00 2|2024-03-20 02:00  4",
    "german": "Datum;Uhrzeit;Verbrauch in kWh;|20.03.24;00:00;1,5;|20.03.24;01:00;2;|;;;|20.03.24;02:00;4;",
    "thousands": "Zeit;Leistung [W]|20.03.2024 00:00;1.500,0|20.03.2024 01:00;2.000,0|20.03.2024 02:00;4.000,0",
    "quoted thousands": 'time,Wh|3/20/2024 12:00 AM,"1,500.0"|3/20/2024 1:00 AM,"2,000"|3/20/2024 2:00 AM,"4,000"',
    "french": "Horodate;Puissance (W)|20 mars 2024 00h00;1 500|20 mars 2024 01h00;2 000|20 mars 2024 02h00;4 000",
    "month names": 'date,demand MW|"Wed, Mar 20, 2024 00:00",0.0015|20-Mar-24 01:00,2e-3|20 March 2024 02:00,.004',
    "title and footer": "Report 01/01/2024|Unit:,kWh||when,value|2024-03-20 00:00,1.5|2024-03-20 01:00,2|"
    "2024-03-20 02:00,4|Total,7.5|Printed by the utility, with thanks, today",
    "unit row": "time,load,outdoor|,W,|2024-03-20 00:00,1500,|2024-03-20 01:00,2000,|2024-03-20 02:00,4000,",
    "unit in cells": "time,use|2024-03-20 00:00,1500 Wh|2024-03-20 01:00,2000 Wh|2024-03-20 02:00,4000 Wh",
    "unit column": "time,v,unit|2024-03-20 00:00,1.5,kWh|2024-03-20 01:00,2000,Wh|2024-03-20 02:00,4,kWh",
    "end before start": "End,Start,kWh|2024-03-20 01:00,2024-03-20 00:00,1.5|2024-03-20 02:00,2024-03-20 01:00,2|"
    "2024-03-20 03:00,2024-03-20 02:00,4",
    "end only": "Interval end,kWh|2024-03-20 01:00,1.5|2024-03-20 02:00,2|2024-03-20 03:00,4",
    "range in a cell": "MTU (UTC),MW|20.03.2024 00:00 - 20.03.2024 01:00,0.0015|20.03.2024 01:00 - 20.03.2024 02:00,0.002|"
    "20.03.2024 02:00 - 20.03.2024 03:00,0.004",
    "range of hours": "Data;Ora;kWh|20/03/2024;00:00-01:00;1,5|20/03/2024;01:00-02:00;2|20/03/2024;02:00-03:00;4",
    "hour numbers": "Fecha;Hora;Consumo_kWh|20/03/2024;1;1,5|20/03/2024;2;2|20/03/2024;3;4",
    "date in parts": "Year,Month,Day,Hour,kW|2024,3,20,0,1.5|2024,3,20,1,2|2024,3,20,2,4",
    "offsets": "t,kW|2024-03-19T19:00:00-05:00,1.5|2024-03-19T20:00:00-05:00,2|2024-03-19T21:00:00-05:00,4",
    "epoch": "ts,kW|1710892800,1.5|1710896400,2|1710900000,4",
    "epoch ms": "1710892800000;1,5|1710896400000;2|1710900000000;4",
    "excel days": "Date,kW|45371,1.5|45371.04167,2|45371.08333,4",
    "compact": "time,kW|202403200000,1.5|202403200100,2|202403200200,4",
    "row numbers and cost": ",time,reading,cost|0,2024-03-20 00:00,1.5,0.4|1,2024-03-20 01:00,2,0.3|2,2024-03-20 02:00,4,1",
    "export column": "time,Einspeisung kWh,Bezug kWh|2024-03-20 00:00,9,1.5|2024-03-20 01:00,9,2|2024-03-20 02:00,9,4",
    "tariff columns": "time,Peak kWh,Off-peak kWh|2024-03-20 00:00,,1.5|2024-03-20 01:00,,2|2024-03-20 02:00,4,",
    "tariff rows": "time,tariff,kWh|2024-03-20 00:00,A,1|2024-03-20 00:00,B,0.5|2024-03-20 01:00,A,2|2024-03-20 01:00,B,0|"
    "2024-03-20 02:00,A,0|2024-03-20 02:00,B,4",
    "export rows": "time,flow,kWh|2024-03-20 00:00,Export,9|2024-03-20 00:00,Import,1.5|2024-03-20 01:00,Export,9|"
    "2024-03-20 01:00,Import,2|2024-03-20 02:00,Export,9|2024-03-20 02:00,Import,4",
    "export block": "Export|time,kWh|2024-03-20 00:00,9|2024-03-20 01:00,9|2024-03-20 02:00,9||Import|time,kWh|"
    "2024-03-20 00:00,1.5|2024-03-20 01:00,2|2024-03-20 02:00,4",
    "power and energy": "time,kW,Wh|2024-03-20 00:00,1.5,1500|2024-03-20 01:00,2,2000|2024-03-20 02:00,4,4000",
    "register": "time,Zählerstand kWh|2024-03-20 00:00,900|2024-03-20 01:00,901.5|2024-03-20 02:00,903.5|2024-03-20 03:00,907.5",
    "two-line cell": 'time,note,kW|2024-03-20 00:00,"read|by hand",1.5|2024-03-20 01:00,,2|2024-03-20 02:00,,4',
    "full-width digits": "time,kW|2024-03-20 00:00,1.5|2024-03-20 01:00,\uff12|2024-03-20 02:00,4",
    "repeated row": "time,kW|2024-03-20 00:00,1.5|2024-03-20 01:00,2|2024-03-20 01:00,2|2024-03-20 02:00,4",
    "stray year": "time,kW|1900-01-01 00:00,0|2024-03-20 00:00,1.5|2024-03-20 01:00,2|2024-03-20 02:00,4",
    "lines quoted whole": '"time,kW"|"2024-03-20 00:00,1.5"|"2024-03-20 01:00,2"|"2024-03-20 02:00,4"',
}


def assert_three_hours(meter):
    assert meter.load.tolist() == pytest.approx([1.5, 2, 4])
    assert (meter.start, meter.step) == (pd.Timestamp("2024-03-20T00:00Z"), timedelta(hours=1))
    assert str(meter.load.index.tz) == "UTC"


@pytest.mark.parametrize("case", THREE_HOURS)
def test_layout(meter_file, case):
    unit = {"no header": "kW", "spaces": "kW", "epoch ms": "kW", "row numbers and cost": "kWh"}.get(case)
    assert_three_hours(read_meter(meter_file(*THREE_HOURS[case].split("|")), timezone="UTC", unit=unit))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encoding(meter_file, encoding):
    assert_three_hours(
        read_meter(
            meter_file(*THREE_HOURS["register"].split("|"), encoding=encoding), column="zählerstand kWh", timezone="UTC"
        )
    )


def test_containers(tmp_path):
    text = THREE_HOURS["german"].replace("|", "\r\n").encode()
    (tmp_path / "a.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("README.txt", "Thank you")
        archive.writestr("export/usage.csv", text)
    series = pd.Series(
        [1.5, 2, 4], pd.date_range("2024-03-20 01:00", periods=3, freq="h", tz="Europe/Paris"), name="kW"
    )
    series.to_frame().to_parquet(tmp_path / "c.parquet")
    book = openpyxl.Workbook()
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("data")
    for row in (["Lastgang"], [None, None, "kW"], [], ["Datum", "Zeit", "Wert", "Status"]):
        sheet.append(row)
    for hour, value in enumerate([1.5, 2, 4]):
        sheet.append([datetime(2024, 3, 20), time(hour), value, "W"])
    book.save(tmp_path / "d.xlsx")
    for source in (*tmp_path.iterdir(), series, series.to_frame(), series.reset_index()):
        assert_three_hours(read_meter(source, timezone="UTC"))
    assert read_meter(series).timezone == "Europe/Paris"


def green_button(*channels):
    """A feed with a ReadingType, a MeterReading and a block for each (flow direction, values)."""
    entries = []
    for n, (flow, values) in enumerate(channels):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{1710892800 + 3600 * at}</e:start>"
            f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for at, value in enumerate(values)
        )
        entries += [
            f'<link rel="self" href="R/{n}"/><content><e:ReadingType><e:flowDirection>{flow}</e:flowDirection>'
            "<e:powerOfTenMultiplier>2</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></content>",
            f'<link rel="self" href="UsagePoint/1/M/{n}"/><link rel="related" href="R/{n}"/>',
            f'<link rel="self" href="UsagePoint/1/M/{n}/IntervalBlock/1"/><content><e:IntervalBlock>{readings}'
            "</e:IntervalBlock></content>",
        ]
    entries.append("<content><e:UsageSummary><e:value>999</e:value></e:UsageSummary></content>")
    body = "".join(f"<entry>{entry}</entry>" for entry in sorted(entries))
    return (
        f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{body}</feed>'
    )


def test_green_button(meter_file):
    file = meter_file(green_button((19, [5, 5, 50]), (1, [15, 20, 40])))
    assert_three_hours(read_meter(file))
    assert read_meter(file, column="net").load.tolist() == pytest.approx([1, 1.5, -1])


def nem12(*channels):
    rows = ["100,NEM12,202403210000,A,B"]
    for suffix, value in channels:
        rows += [f"200,NMI1,B1E1E2,1,{suffix},N1,S1,{'kVArh' if suffix == 'Q1' else 'KWH'},30,"]
        rows += [f"300,{day},{','.join([str(value)] * 48)},A,,,20240322000000," for day in (20240320, 20240321)]
    return [*rows, "900"]


def test_nem12_adds_its_import_registers_and_keeps_market_time(meter_file):
    meter = read_meter(meter_file(*nem12(("B1", 9), ("E1", 1), ("E2", 0.25), ("Q1", 7))), timezone="Australia/Sydney")
    assert (meter.start, len(meter), set(meter.load)) == (pd.Timestamp("2024-03-19T14:00Z"), 96, {2.5})


@pytest.mark.parametrize("count", [24, 48, 96])
@pytest.mark.parametrize("style", ["start", "end", "range", "number", "none"])
def test_a_row_for_each_day(meter_file, count, style):
    def clock(slot):
        return f"{slot * 24 // count:02}:{slot * 1440 // count % 60:02}"

    spell = {"start": clock, "end": lambda n: clock(n + 1), "range": lambda n: f"{clock(n)}-{clock(n + 1)}"}
    values = np.arange(2 * count).reshape(2, count) % 7
    rows = [f"2024-03-2{day},{','.join(map(str, values[day]))}" for day in range(2)]
    if style != "none":
        headings = [spell.get(style, lambda n: f"H{n + 1}")(slot) for slot in range(count)]
        rows = [f"Date,{','.join(headings)},Total", *(f"{row},999" for row in rows)]
    meter = read_meter(meter_file(*rows), unit="kWh", timezone="UTC")
    assert meter.start == pd.Timestamp("2024-03-20T00:00Z")
    assert meter.load.tolist() == pytest.approx(values.ravel() * count / 24)


def test_several_meters_are_listed_and_one_can_be_chosen(meter_file):
    rows = [f"{meter},2024-03-20 0{hour}:00,{value * factor}" for hour, value in enumerate([1.5, 2, 4])
            for meter, factor in (("007", 1), ("008", 3))]  # fmt: skip
    file = meter_file("MPAN,time,kWh", *rows)
    with pytest.raises(AmbiguousFileError, match=r"2 meters in 'MPAN': '007', '008'\. Pass --meter"):
        read_meter(file, timezone="UTC")
    with pytest.raises(UnreadableFileError, match="no meter '009'"):
        read_meter(file, meter="009", timezone="UTC")
    assert_three_hours(read_meter(file, meter="007", timezone="UTC"))


def test_several_load_columns_are_listed_and_can_be_added(meter_file):
    file = meter_file("time,North,South", "2024-03-20 00:00,1,0.5", "2024-03-20 01:00,3,-1", "2024-03-20 02:00,2,2")
    with pytest.raises(AmbiguousFileError, match=r"'North', 'South'\. Pass --column"):
        read_meter(file, timezone="UTC", unit="kW")
    assert_three_hours(read_meter(file, column="north,south", timezone="UTC", unit="kW"))
    assert read_meter(file, meter="South", timezone="UTC", unit="kW").load.tolist() == [0.5, -1, 2]


def test_in_a_folder_the_newer_reading_wins(meter_file, tmp_path):
    old = meter_file("time,kW", "20/03/2024 00:00,1.5", "20/03/2024 01:00,99", "20/03/2024 02:00,4", name="z.csv")
    meter_file("Zeit;Wh", "2024-03-20 01:00;1000", "2024-03-20 01:30;1000", name="a.csv")
    os.utime(old, (0, 1e9))
    assert_three_hours(read_meter(tmp_path, timezone="UTC"))


def test_a_short_file_leans_on_the_others(meter_file, tmp_path):
    meter_file("time,kWh", *(f"{day}/03/2024 00:00,24" for day in range(1, 32)), name="march.csv")
    meter_file("time,kWh", "01/04/2024 00:00,48", name="april.csv")
    assert read_meter(tmp_path, timezone="UTC", cumulative=False).load.tolist() == [1] * 31 + [2]


def test_a_register_counts_on_between_downloads(meter_file, tmp_path):
    meter_file("time,reading", "2024-03-20 00:00,900", "2024-03-20 01:00,901.5", name="a.csv")
    meter_file("time,reading", "2024-03-20 02:00,903.5", "2024-03-20 03:00,907.5", name="b.csv")
    assert_three_hours(read_meter(tmp_path, timezone="UTC", unit="kWh"))


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([500, 502, 504, 1, 3], [2, 2, 1, 2]),
        ([9995, 9997, 9999, 1, 3], [2, 2, 2, 2]),
        ([500, 502, 0, 506, 508], [2, 2, 2, 2]),
        ([500, 502, 501.9, 506, 508], [2, 2, 2, 2]),
        ([500, 502, 504, 300, 302], [2, 2, np.nan, 2]),
    ],
    ids=["reset", "roll-over", "dropout", "dip", "swap"],
)
def test_register(meter_file, readings, expected):
    rows = [f"2024-03-20 0{hour}:00,{value}" for hour, value in enumerate(readings)]
    np.testing.assert_allclose(
        read_meter(meter_file("time,kWh", *rows), cumulative=True, timezone="UTC").load, expected
    )


def test_register_at_irregular_times(meter_file):
    rows = ["00:00,100", "00:20,101", "01:30,108", "01:47,108", "02:00,110"]
    file = meter_file("time,state", *(f"2024-03-20 {row}" for row in rows))
    assert read_meter(
        file, cumulative=True, resolution="1h", timezone="UTC", unit="kWh"
    ).load.tolist() == pytest.approx([5, 5])


def test_later_register_file_leaves_readings_outside_its_own_span(meter_file):
    def register(name, hours):
        return meter_file("time,register kWh", *(f"2024-01-01T{h:02}:00Z,{1000 + 2 * h}" for h in hours), name=name)

    between = meter_file("timestamp,load_kw", *(f"2024-01-01T{h:02}:00Z,{h}" for h in range(5, 12)), name="b.csv")
    meter = read_meter([register("a.csv", range(8)), between, register("c.csv", range(11, 16))], cumulative=True)
    assert meter.load.tolist() == [2, 2, 2, 2, 2, 5, 6, 7, 8, 9, 10, 2, 2, 2, 2]
