"""Units, dates and text as other programs write them."""

import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.config.reading import ReadingOptions
from evoload.core.progress import silent
from evoload.meter.reading.sources import in_utf8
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


def test_a_stray_byte_does_not_garble_the_rest():
    text = "Café,1\n" * 5
    assert in_utf8("a.csv", text.encode() + "Café,2\n".encode("cp1252")).decode() == text + "Café,2\n"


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
