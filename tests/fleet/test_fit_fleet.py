"""`fit_fleet`: a long table in, and tables that add up out."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import STORED, office

import evoload

pytestmark = pytest.mark.slow
ZONE, START = "Europe/London", "2023-03-13"
LOADS = pd.DataFrame({name: office(98, seed=seed).load for name, seed in {"a": 0, "copy": 0, "b": 1, 7: 2}.items()})
TABLE = LOADS.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False).reset_index()
PAST = TABLE[TABLE["ds"] < START]
MEMBERS = {"twins": ["a", "copy"], "total": ["a", "copy", "b", "7"]}


@pytest.fixture(scope="module")
def fleet():
    model = {"name": "ridge", "rows": 5000}
    return evoload.fit_fleet(
        PAST, timezone=ZONE, country="none", parents=dict.fromkeys(MEMBERS["twins"], "twins"), model=model
    )


def assert_adds_up(table, members=MEMBERS, index="timestamp"):
    wide = table.pivot(index=index, columns="meter", values="forecast").dropna(subset="total")
    for total, names in members.items():
        assert wide[total].to_numpy() == pytest.approx(wide[names].sum(axis=1, skipna=False), rel=1e-12)
    return wide


def test_forecasts_add_up_and_bands_show_whether_errors_cancel(fleet):
    table = fleet.forecast(PAST)
    assert list(table)[:3] == ["meter", "timestamp", "forecast"] and len(assert_adds_up(table)) == 24
    width = (table["q90"] - table["q10"]).groupby(table["meter"]).mean()
    assert width["twins"] == pytest.approx(2 * width["a"], rel=0.02)
    assert width["total"] == pytest.approx(np.sqrt(6) * width["a"], rel=0.25)  # and not 4 times


def test_a_backtest_gives_what_a_forecast_would_have(fleet):
    table = fleet.backtest(TABLE, START, every="24h")
    assert_adds_up(table, index=["origin", "timestamp"])
    first = table[table["origin"] == table["origin"].min()]
    pd.testing.assert_frame_equal(first.iloc[:, :7].reset_index(drop=True), fleet.forecast(PAST).iloc[:, :7], rtol=1e-5)
    top = table[table["meter"] == "total"]
    assert top["actual"].to_numpy() == pytest.approx(LOADS[START:].sum(axis=1))
    assert 0.7 < top["actual"].between(top["q10"], top["q90"]).mean() < 0.9


def test_a_totals_peak_is_above_its_curve_and_below_the_sum_of_its_meters(fleet):
    peaks = fleet.peak(PAST, limit={"total": 190}).set_index("meter")
    curve = fleet.forecast(PAST).query("meter == 'total'")["forecast"]
    assert curve.max() < peaks.loc["total", "q50"] < peaks.loc[MEMBERS["total"], "q50"].sum()
    assert peaks.loc["total", "energy"] == pytest.approx(curve.sum())
    assert peaks["probability"].dropna().to_dict() == {"total": pytest.approx(1, abs=0.02)}


@pytest.mark.parametrize("days_late", [3, 12])
def test_a_late_meter_is_forecast_for_the_totals_day(fleet, days_late):
    is_late = (PAST["unique_id"] == "b") & (PAST["ds"] >= pd.Timestamp(START, tz="UTC") - pd.Timedelta(days=days_late))
    late, usual = (assert_adds_up(fleet.forecast(each)) for each in (PAST[~is_late], PAST))
    assert late["total"].to_numpy() == pytest.approx(usual["total"], rel=0.12)


def test_a_total_says_when_it_lacks_a_meter_and_takes_in_one_that_joins(fleet):
    others = TABLE[TABLE["unique_id"] != "b"]
    absent = fleet.forecast(others[others["ds"] < "2023-03-20"])
    assert set(absent.query("meter == 'total'")["model"]) == {"total (1 stood in for)"}
    assert_adds_up(absent)
    later = others.assign(ds=others["ds"] + pd.Timedelta(weeks=1))
    gone = fleet.forecast(later)
    assert set(gone.query("meter == 'total'")["model"]) == {"total (lacks 1)"} and "lack 'b'" in str(
        gone.attrs["notes"]
    )

    new = PAST[(PAST["unique_id"] == "b") & (PAST["ds"] >= "2023-03-01")].assign(unique_id="new")
    joined = assert_adds_up(fleet.forecast(pd.concat([PAST, new])), {"total": [*MEMBERS["total"], "new"]})
    assert joined["total"].sum() == pytest.approx(5 * joined["a"].sum(), rel=0.05)


def test_a_saved_fleet_forecasts_the_same_without_the_training_libraries(fleet, tmp_path):
    fleet.save(tmp_path / "fleet")
    PAST.astype({"unique_id": str}).to_parquet(tmp_path / "past.parquet")
    script = """import evoload, pandas, sys
print(evoload.load_fleet("fleet").forecast(pandas.read_parquet("past.parquet"))["forecast"].sum())
assert not {"tensorflow", "prefect", "mlflow", "dask"} & set(sys.modules)"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(fleet.forecast(PAST)["forecast"].sum())
    with pytest.raises(evoload.EvoloadError, match="another kind of model"):
        evoload.load(tmp_path / "fleet")


def test_a_stored_fleet_gives_its_forecast():
    fleet, wanted = (
        evoload.load_fleet(STORED / "fleet_model_v1/fleet"),
        pd.read_csv(STORED / "fleet_model_v1/forecast.csv"),
    )
    table = PAST[PAST["unique_id"].isin(["a", "b"])]
    assert fleet.forecast(table)["forecast"].tolist() == pytest.approx(wanted["forecast"].tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("table", "parents", "words"),
    [
        (PAST.rename(columns={"y": "kw"}), None, "unique_id, ds and y"),
        (PAST, {"typo": "north"}, "'typo' is no meter"),
        (PAST.assign(y=PAST["y"].where(PAST["unique_id"] != "b")), None, "Meter 'b'"),
    ],
)
def test_a_wrong_table_is_refused_by_name(table, parents, words):
    with pytest.raises(evoload.EvoloadError, match=words):
        evoload.fit_fleet(table, timezone=ZONE, parents=parents)
