"""The digits of CSV output."""

import numpy as np
import pandas as pd
import pytest
from support import office, write_meter
from typer.testing import CliRunner

from evoload.app.cli.main import app
from evoload.meter.text import to_csv


def cells(text, column=-1):
    return [line.split(",")[column] for line in text.splitlines()[1:]]


def written(values, **options):
    return cells(to_csv(pd.DataFrame({"model": "m", "forecast": values}), "UTC", **options))


def inspected(meter_file, heading, values, *flags):
    stamps = pd.date_range("2024-01-01", periods=len(values), freq="h", tz="UTC")
    file = meter_file(f"time,{heading}", *(f"{stamp},{value}" for stamp, value in zip(stamps, values, strict=True)))
    done = CliRunner().invoke(app, ["inspect", str(file), "--out", str(file.with_name("out.csv")), *flags])
    assert done.exit_code == 0, done.output
    return cells(file.with_name("out.csv").read_text())


def test_computed_figures_have_six_digits_and_no_exponent():
    values = [45_123_456.789, 45e6, 52.123456789, 0.0123, 0.0000123456789, 0.1 + 0.2, -3e-15, -0.0, np.nan, np.inf]
    assert written(values) == ["45123500", "45000000", "52.1235", "0.0123", "0.0000123457", "0.3", "0", "0", "", "inf"]


def test_single_precision_and_mixed_columns_show_no_noise():
    assert written(np.float32([0.1, 45_123_456])) == ["0.1", "45123500"]
    assert written(["none", 1 / 3, 1234567, None]) == ["none", "0.333333", "1234567", ""]
    assert written([-1 / 3, "text"]) == ["-0.333333", "text"]


def test_counts_beside_a_blank_are_not_rounded():
    assert written([1_234_567, None]) == ["1234567", ""]


def test_digits_can_be_asked_for():
    values = [0.1 + 0.2, 1 / 3, 45_123_456.789, 1e-20]
    assert list(map(float, written(values, digits=17))) == values
    assert written(values[:3], digits=3) == ["0.3", "0.333", "45100000"]


def test_inspect_exports_the_readings_as_stated(meter_file):
    stated = ["45123456.789", "1234567.8901234", "0.0000123", "7"] * 12
    assert inspected(meter_file, "kW", stated) == stated


def test_inspect_exports_no_noise_from_a_register(meter_file):
    counts = [f"{98765.432 + 0.123 * hour + 0.01 * (hour // 2):.3f}" for hour in range(49)]
    assert set(inspected(meter_file, "Meter reading (kWh)", counts)) == {"0.123", "0.133"}


@pytest.mark.parametrize("reading", ["45123456.789", "1234567.8901234"])
def test_the_ledger_exports_readings_whole_beside_rounded_forecasts(reading, tmp_path, monkeypatch):
    write_meter(office(2), tmp_path / "data/raw/meter.csv")
    for name in ("params.yaml", "dvc.yaml"):
        (tmp_path / name).write_text("{}")
    table = pd.DataFrame({"forecast": [1 / 3], "actual": [float(reading)]})
    monkeypatch.setattr("evoload.project.monitoring.joined", lambda *_: table)
    CliRunner().invoke(app, ["-C", str(tmp_path), "ledger", "--out", str(tmp_path / "out.csv")], catch_exceptions=False)
    assert (tmp_path / "out.csv").read_text() == f"forecast,actual\n0.333333,{reading}\n"


@pytest.mark.parametrize("times", [[None, "2024-06-01T00:00Z"], [None, None]])
def test_a_missing_time_is_an_empty_cell(times):
    table = pd.DataFrame({"model": "m", "readings_until": pd.to_datetime(times, utc=True)})
    assert cells(to_csv(table, "Europe/London")) == ["", "2024-06-01T01:00:00+01:00" if times[1] else ""]
