from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import evoload
from evoload import read_meter
from evoload.core.errors import AmbiguousFileError, SettingsError


def rows(day, *cells):
    return ["time,kWh", *(f"{day} {cell}" for cell in cells)]


@pytest.mark.parametrize("order", [1, -1])
def test_repeated_autumn_hour_keeps_its_energy(meter_file, order):
    cells = ["00:00,1", "01:00,2", "01:00,3", "02:00,4"][::order]
    meter = read_meter(meter_file(*rows("2022-11-06", *cells)), timezone="America/New_York")
    assert meter.load.tolist() == [1, 2, 3, 4]


def test_lone_autumn_hour_is_the_earlier_one(meter_file):
    meter = read_meter(meter_file(*rows("2022-11-06", "00:00,1", "01:00,2", "02:00,4")), timezone="America/New_York")
    np.testing.assert_array_equal(meter.load, [1, 2, np.nan, 4])
    assert any("earlier of the two" in note for note in meter.notes)


def test_repeated_hour_without_a_zone_asks_for_one(meter_file):
    with pytest.raises(AmbiguousFileError, match="Pass --timezone"):
        read_meter(meter_file(*rows("2022-11-06", "00:00,1", "01:00,2", "01:00,3", "02:00,4")))


@pytest.mark.parametrize(
    ("day", "cells"),
    [
        ("2024-03-31", ["01:00,1", "02:00,2", "03:00,0", "04:00,3"]),
        ("2024-03-31", ["01:00,1", "03:00,2", "04:00,3"]),
        ("2024-10-27", ["01:00,1", "02:00,2", "03:00,3", "03:00,4", "04:00,5"]),
        ("2024-10-27", ["01:00,1", "02:00,2", "02:00,3", "03:00,4", "04:00,5"]),
    ],
    ids=["spring, old clock", "spring, new clock", "autumn, old clock", "autumn, new clock"],
)
def test_end_stamps_across_a_change(meter_file, day, cells):
    meter = read_meter(meter_file(*rows(day, *cells)), timezone="Europe/Berlin", stamp="end")
    assert meter.start == pd.Timestamp(day, tz="Europe/Berlin")
    assert meter.load.tolist() == ([1, 2, 3] if "03-31" in day else [1, 2, 3, 4, 5])


def test_clock_with_the_same_rows_every_day_stays_local(meter_file):
    stamps = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h")
    meter = read_meter(
        meter_file("time,kW", *(f"{t},{5 + (t.hour == 8)}" for t in stamps)), timezone="Europe/Paris", clock="local"
    )
    assert set(meter.load[meter.load == 6].index.tz_convert("Europe/Paris").hour) == {8}
    assert meter.load.isna().sum() == 1
    assert any("skips in spring" in note for note in meter.notes)


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_midnight_at_the_end_of_its_day(meter_file, midnight):
    clocks = [*(f"{hour:02}:00" for hour in range(1, 24)), midnight]
    cells = [f"2024-03-2{day},{clock},{hour % 5}" for day in range(2) for hour, clock in enumerate(clocks)]
    meter = read_meter(meter_file("date,time,kW", *cells), timezone="UTC")
    assert meter.start == pd.Timestamp("2024-03-20T00:00Z")
    assert meter.load.tolist() == [hour % 5 for hour in range(24)] * 2


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_numbered_hours_and_day_rows_on_a_short_or_long_day(meter_file, day, hours):
    values = [str(1 + hour % 4) for hour in range(hours)]
    long = ["fecha;hora;kWh", *(f"{day};{n};{value}" for n, value in enumerate(values, 1))]
    wide = [f"day;{';'.join(f'{n:02}:00' for n in range(24))}", f"{day};{';'.join(values)}"]
    for lines in (long, wide):
        assert read_meter(meter_file(*lines), timezone="Europe/Madrid", unit="kWh").load.tolist() == list(
            map(float, values)
        )


def test_days_follow_the_local_clock(meter_file):
    meter = read_meter(meter_file("day,kWh", "2024-10-26,24", "2024-10-27,50", "2024-10-28,24"), timezone="Europe/Rome")
    assert meter.load.tolist() == [1, 2, 1]
    assert (meter.energy_kwh, meter.end) == (98, pd.Timestamp("2024-10-28T23:00Z"))


@pytest.mark.slow
def test_offset_stamps_keep_their_alignment_in_forecasts(meter_file):
    stamps = pd.date_range("2024-03-01 10:34", periods=1000, freq="5min")
    meter = read_meter(meter_file("time,kW", *(f"{t},{1 + t.hour % 3}" for t in stamps)), timezone="UTC")
    assert meter.load.count() == 1000 and any("4min past" in note for note in meter.notes)
    assert set(evoload.fit(meter).forecast(meter)["timestamp"].dt.minute % 5) == {4}


def test_late_logger_loses_no_row(meter_file):
    stamps = pd.date_range("2024-03-01", periods=200, freq="15min") + pd.to_timedelta(np.arange(200) * 7 % 23 - 9, "s")
    meter = read_meter(meter_file("time,kWh", *(f"{t},{n % 3}" for n, t in enumerate(stamps))), timezone="UTC")
    assert meter.load.tolist() == [4 * (n % 3) for n in range(200)]


@pytest.mark.parametrize("steps", [("15min", "1h"), ("1h", "15min")])
def test_change_of_step_goes_to_the_coarser_and_keeps_the_energy(meter_file, steps):
    days = [pd.date_range(f"2024-03-0{n + 1}", f"2024-03-0{n + 2}", freq=step)[:-1] for n, step in enumerate(steps)]
    meter = read_meter(
        meter_file("time,kWh", *(f"{t},{48 / len(day)}" for day in days for t in day)),
        timezone="UTC",
        accept="constant",
    )
    assert meter.load.tolist() == pytest.approx([2] * 48)
    assert any("15min and 1h" in note for note in meter.notes)


def test_resolution(meter_file):
    file = meter_file(*rows("2024-03-20", "00:00,1", "00:30,2", "01:00,3", "01:30,?", "02:00,5", "02:30,6"))
    meter = read_meter(file, resolution="1h", timezone="UTC")
    np.testing.assert_array_equal(meter.load, [3, np.nan, 11])
    assert meter.step == timedelta(hours=1) and any("3 kWh" in note for note in meter.notes)
    with pytest.raises(SettingsError, match="15min is finer than the file's step of 30min"):
        read_meter(file, resolution="15min", timezone="UTC")
