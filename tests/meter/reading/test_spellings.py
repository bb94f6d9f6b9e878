"""Units, dates and text as other programs write them."""

import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.core.progress import silent
from evoload.meter.fleet.blocks import open_blocks
from evoload.meter.reading import limits
from evoload.meter.reading.context import Context
from evoload.meter.reading.units import unit_in
from evoload.project.fleet.sources import find_sources

UNITS = {
    "kWh": ["import_k_wh", "Consumption (K Wh)", "kW-h", "kW.h", "energy_kw_h", "kilowatt-hours", "Kilo Watt Hours"],
    "kW": ["power_k_w", "kWh/h", "p_kw_h1", "kW-high"],
    "MWh": ["load_m_wh"],
    "Wh": ["Block K Wh", "peak_wh", "Block K (Wh)"],
}


@pytest.mark.parametrize("unit", UNITS)
def test_spellings_of_a_unit(unit):
    assert {heading: unit_in(heading) for heading in UNITS[unit]} == dict.fromkeys(UNITS[unit], unit)


def test_one_day_with_start_and_end_dates_stays_one_day(meter_file):
    starts = pd.date_range("2024-03-22", periods=24, freq="h")
    rows = [f"{start:%d/%m/%Y;%H:%M};{start + pd.Timedelta('1h'):%d/%m/%Y;%H:%M};2" for start in starts]
    meter = read_meter(
        meter_file("From (date);From (time);Until (date);Until (time);kWh", *rows), timezone="UTC", accept="constant"
    )
    assert (meter.start, meter.load.tolist()) == (starts[0].tz_localize("UTC"), [2] * 24)


def test_a_guessed_code_page_is_told_and_a_wrong_guess_names_the_flag(meter_file):
    file = meter_file("time,Ισχύς (kW)", "2024-03-20T00:00Z,1", "2024-03-20T01:00Z,2", encoding="cp1253")
    assert any("--encoding" in note for note in read_meter(file).notes)
    with pytest.raises(EvoloadError, match=r"Read as \w+, its headings are 'time', '.* \(kW\)'; .* pass --encoding"):
        read_meter(file, column="Ισχύς (kW)")
    assert read_meter(file, column="Ισχύς (kW)", encoding="cp1253").load.tolist() == [1, 2]


@pytest.mark.parametrize("options", [{}, {"unit": "kWh"}])
@pytest.mark.parametrize(
    ("page", "head", "kw"),
    [
        ("shift_jis", "time,万kWh", 2e4),
        ("shift_jis", "time,Load (万 kWh)", 2e4),
        ("shift_jis", "time,億kWh", 2e8),
        ("shift_jis", "Unit: 万kWh\ntime,value", 2e4),
        ("gb2312", "time,万kWh", 2e4),
        ("gbk", "time,Energy (kW·h)", 2),
    ],
)
def test_a_misjudged_encoding_never_changes_the_unit(meter_file, page, head, kw, options):
    file = meter_file(head, "2024-03-20T00:00Z,1", "2024-03-20T00:30Z,2", encoding=page)
    assert read_meter(file, encoding=page, **options).load.iloc[0] == kw
    try:
        outcome = read_meter(file, **options).load.iloc[0]
    except EvoloadError as error:
        outcome = str(error)
    assert outcome == kw or "--encoding" in str(outcome)


def test_a_fleet_s_table_with_a_garbled_unit_is_not_opened(meter_file):
    file = meter_file("time,meter,万kWh", "2024-03-20T00:00Z,a,1", "2024-03-20T01:00Z,a,2", encoding="shift_jis")
    with pytest.raises(EvoloadError, match=r"Read as cp1252, it has 'time,meter,.*kWh'.*--encoding"):
        open_blocks(file, Context(ReadingOptions()))


@pytest.mark.parametrize(
    ("page", "name", "kw"),
    [
        ("cp1252", "Quantità kWh", 1),
        ("cp1252", "Wärme\xa0kW·h", 1),
        ("cp1251", "Потребление энергии kWh", 1),
        ("shift_jis", "電気の使用量kWh", 1),
        ("shift_jis", "当日の実績(万kW)", 1e4),
    ],
)
def test_known_words_beside_the_unit_raise_no_doubt_of_the_encoding(meter_file, page, name, kw):
    file = meter_file(f"time,{name}", "2024-03-20T00:00Z,1", "2024-03-20T01:00Z,2", encoding=page)
    assert read_meter(file).load.iloc[0] == kw


@pytest.mark.parametrize(
    ("page", "name"),
    [
        ("cp1252", "Zähler"),
        ("cp1252", "Quantità"),
        ("cp1252", "Hall (m³)"),
        ("cp1251", "Активная мощность"),
        ("cp932", "実績"),
    ],
)
def test_one_word_is_enough_to_tell_a_usual_code_page(meter_file, page, name):
    file = meter_file(f"time,{name}", "2024-03-20T00:00Z,1", "2024-03-20T01:00Z,2", encoding=page)
    assert f"The load is {name!r}." in read_meter(file, column=name, unit="kW").notes


@pytest.mark.parametrize("block_bytes", [200, limits.BLOCK_BYTES])
@pytest.mark.parametrize(
    "row", ['{},"a, b",{}', '{}, "a, b", {}', '{},"read\nby hand",{}', '{},"open,{}', "{},,{},more"]
)
def test_an_odd_row_keeps_its_place_and_loses_no_other(meter_file, monkeypatch, row, block_bytes):
    """The autumn hour comes twice, and only the order of the rows tells which is which."""
    monkeypatch.setattr(limits, "BLOCK_BYTES", block_bytes)
    hours = pd.date_range("2024-10-26", periods=48, freq="h", tz="Europe/Berlin").tz_localize(None)
    rows = [(row if at == 26 else "{},,{}").format(hour, at % 5) for at, hour in enumerate(hours)]
    meter = read_meter(meter_file("time,note,kW", *rows[:9], "", *rows[9:], "The end"), timezone="Europe/Berlin")
    assert meter.load.tolist() == [at % 5 for at in range(48)]


@pytest.mark.parametrize("is_long", [False, True])
def test_workbooks_that_each_hold_several_meters(tmp_path, is_long):
    stamps = pd.date_range("2024-03-11", periods=48, freq="h", name="timestamp")
    wide = pd.DataFrame({"Depot": 1.5, "School": 2.5}, stamps)
    (folder := tmp_path / "months").mkdir()
    for name, part in (("first", wide[:24]), ("second", wide[24:])):
        table = part.melt(var_name="meter", value_name="kW", ignore_index=False) if is_long else part
        table.to_excel(folder / f"{name}.xlsx")
    sources = find_sources(
        folder, ReadingOptions(timezone="UTC", unit="kW", accept="constant"), None, tmp_path / "scratch", silent
    )
    assert {source.name: source.files().read().load.tolist() for source in sources} == wide.to_dict("list")
