"""Real exports and data sets, where EVOLOAD_DATA has them."""

import shlex

import pandas as pd
import pytest
from support import TINY, real_data

from evoload import fit, read_meter
from evoload.meter.screen.suspicion import ZERO

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["exports", "exports2"])
def test_exports_read_as_expected(name):
    folder = real_data(name)
    for row in pd.read_csv(folder / "expected.csv").dropna(subset="start").fillna("").itertuples():
        words = shlex.split(row.options)
        meter = read_meter(
            folder / row.file,
            **{flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)},
        )
        assert (meter.step.total_seconds(), meter.start) == (row.step_seconds, pd.Timestamp(row.start)), row.file
        assert meter.energy_kwh == pytest.approx(
            row.energy_kwh, rel=0.005 if "cumulative" in getattr(row, "trap", "") else 1e-4
        ), row.file


@pytest.mark.parametrize(
    ("name", "options", "intervals"),
    [
        ("retrofit", {"timezone": "America/Los_Angeles", "clock": "local"}, 26256),
        ("school/enernoc_213_hourly.csv.gz", {"timezone": "America/Denver", "unit": "kW"}, 8784),
        ("france/load_30min_2008-2013.csv.gz", {"timezone": "Europe/Paris"}, 88752),
        ("victoria/vic_electricity.csv.gz", {"unit": "MW"}, 52608),
        ("appliances/energydata_complete.csv.gz", {"column": "Appliances", "unit": "Wh", "timezone": "UTC"}, 19735),
        ("prosumer/sydney_home.csv", {"column": "net_kw", "timezone": "UTC"}, 17568),
        ("prosumer/california_homes.csv.gz", {"column": "load_1", "unit": "kW", "timezone": "UTC"}, 8760),
        ("household/household_power_consumption.zip", {"timezone": "UTC", "unit": "kW"}, 2075259),
    ],
)
def test_data_set_has_an_interval_for_each_row(name, options, intervals):
    assert len(read_meter(real_data(name), **options)) == intervals


def test_zeros_of_the_fremont_store_are_flagged():
    assert (read_meter(real_data("retail/fremont.csv"), timezone="UTC").flags == ZERO).sum() == 25


@pytest.mark.parametrize("name", ["one_off_charge", "days_away", "catch_up_lump", "closed_on_the_day"])
def test_an_odd_last_day_gives_a_forecast_that_a_user_would_accept(name):
    wanted = pd.read_csv(real_data("exports3/forecast/expected.csv"), index_col="file").loc[f"{name}.csv"]
    options = dict(zip(*[iter(shlex.split(wanted["options"]))] * 2, strict=True))
    meter = read_meter(real_data(f"exports3/forecast/{name}.csv"), timezone=options["--timezone"])
    table = fit(meter, closures=options.get("--closures", ()), **TINY).forecast(meter)
    assert wanted["lowest_kwh"] < table["forecast"].sum() < wanted["highest_kwh"]
    assert not table["q95"].max() > wanted["highest_q95_kw"]
