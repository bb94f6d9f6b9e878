import numpy as np
import pytest

from evoload import read_meter
from evoload.core.errors import UnreadableFileError

LOAD = ["time,kW", *(f"2024-07-20 {n // 2:02}:{n % 2 * 30:02},{5 + n % 2}" for n in range(4))]


def test_weather_on_another_clock_step_and_scale(meter_file):
    rows = [f"2024-07-19T{22 + n}:00Z,{degrees}" for n, degrees in enumerate([50, 68])] + ["2024-07-20T00:00Z,86"]
    weather = meter_file("time,Temp (°F)", *rows, name="weather.csv")
    meter = read_meter(meter_file(*LOAD), timezone="Europe/Paris", weather=weather)
    assert meter.known_ahead["temperature"].tolist() == pytest.approx([10, 15, 20, 25, 30, 30])
    assert len(meter.until("2024-07-19T23:00Z").known_ahead) == 6


def test_weather_for_other_days_is_refused(meter_file):
    weather = meter_file("time,temperature", "2020-01-20 00:00,1", "2020-01-20 01:00,2", name="weather.csv")
    with pytest.raises(UnreadableFileError, match=r"weather\.csv: it has no weather between 2024-07-20"):
        read_meter(meter_file(*LOAD), weather=weather, timezone="UTC")


def test_columns_beside_the_load(meter_file):
    rows = ["00:00,5,70,21,FALSE,230", "01:00,6,80,22,TRUE,231", "02:00,,90,,TRUE,", "03:00,,90,,FALSE,"]
    file = meter_file("time,kW,OAT,Room temperature,open,Voltage", *(f"2024-07-20 {row}" for row in rows))
    meter = read_meter(file, sensors="Room temperature", timezone="UTC")
    assert meter.load.tolist() == [5, 6]
    assert meter.known_ahead["open"].tolist() == [0, 1, 1, 0]
    np.testing.assert_allclose(meter.known_ahead["temperature"], [21.11, 26.67, 32.22, 32.22], atol=0.01)
    assert meter.sensors.to_dict("list") == {"Room temperature": [21, 22]}
    assert len(meter.until("2024-07-20T01:00Z").sensors) == 1
    assert any("Not used: 'Voltage'" in note for note in meter.notes)
    assert list(read_meter(file, ignore="OAT", timezone="UTC").known_ahead) == ["open"]
    with pytest.raises(UnreadableFileError, match="no column of numbers 'nope'"):
        read_meter(file, known_ahead="nope", timezone="UTC")


def test_another_column_settles_a_sensors_decimal_point(meter_file):
    rows = [f"2024-01-01T0{hour}:00Z;0.41{hour};234.84{hour}" for hour in range(6)]
    assert read_meter(meter_file("time;kW;Voltage", *rows), sensors="Voltage").sensors["Voltage"].iloc[1] == 234.841
