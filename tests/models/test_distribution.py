import numpy as np
import pandas as pd
import pytest
from support import STORED, TINY, office, with_load

import evoload
from evoload.core.errors import NotEnoughHistoryError

pytestmark = pytest.mark.slow
PERCENTILES = np.arange(1, 100) / 100


def test_any_levels_come_in_order_and_agree_with_the_usual_ones(model, building):
    table = model.forecast(building, quantiles=[0.975, 0.01, 0.5, 0.9])
    assert list(table) == ["timestamp", "forecast", "q01", "q50", "q90", "q97.5", "model"]
    np.testing.assert_allclose(table["q90"], model.forecast(building)["q90"])
    many = model.backtest(building, "2023-04-03", quantiles=[1e-5, *PERCENTILES, 0.99999]).filter(regex=r"^q\d")
    assert many.shape[1] == 101 and (np.diff(many, axis=1) >= 0).all() and many.min(axis=None) >= 0


def test_a_released_model_gives_any_level_and_its_peak():
    model = evoload.load(STORED / "model_v1/model")
    meter = evoload.read_meter(STORED / "model_v1/meter.csv.gz", timezone="Europe/London")
    table = model.forecast(meter, quantiles="0.01,0.05,0.5")
    np.testing.assert_allclose(table["q05"], model.forecast(meter)["q05"])
    assert (table["q01"] <= table["q05"]).all() and model.peak(meter, per="horizon")["q50"][0] > table["forecast"].max()


def test_the_band_widens_where_like_days_have_come_to_differ(model, building):
    local = building.load.index.tz_convert(building.timezone)
    on_some_evenings = (local.hour >= 19) & (local.hour < 22) & (local.day % 2 == 0) & (local >= "2023-03-27")
    calm, odd = (
        model.forecast(each) for each in (building, with_load(building, building.load + 15 * on_some_evenings))
    )
    wider = ((odd["q90"] - odd["q10"]) / (calm["q90"] - calm["q10"])).to_numpy()
    hours = calm["timestamp"].dt.tz_convert(building.timezone).dt.hour
    assert wider[hours == 20][0] > 1.5 * wider[hours == 3][0]


def test_the_peak_lies_above_the_curve_and_its_band_holds_the_real_one(model, building):
    days = pd.date_range("2023-03-28", "2023-04-09").date
    peaks = pd.concat([model.peak(building, day=day) for day in days], ignore_index=True)
    load = building.load.tz_convert(building.timezone).groupby(lambda stamp: stamp.date())
    assert list(peaks["date"]) == list(days) and peaks["probability"].isna().all()
    assert peaks["q50"][0] > model.forecast(building, day=days[0])["forecast"].max()
    assert 8 <= peaks["time"][0].tz_convert(building.timezone).hour < 18
    assert np.mean((peaks["q10"] < load.max()[days].to_numpy()) & (load.max()[days].to_numpy() < peaks["q90"])) > 0.6
    energy = load.sum()[days].to_numpy()
    assert np.mean((peaks["energy_q10"] < energy) & (energy < peaks["energy_q90"])) > 0.6


def test_days_are_local_and_cover_the_forecast_between_them(model, building):
    table = model.peak(building, start="2023-03-25 18:00")
    assert [str(day) for day in table["date"]] == ["2023-03-25", "2023-03-26"]
    assert list((table["end"] - table["start"]) / pd.Timedelta(hours=1)) == [6, 18]


@pytest.mark.parametrize("name", ["ridge", "evoload"])
def test_excluded_days_are_neither_fitted_nor_scored(name):
    meter = office(84, timezone="UTC")
    odd = (meter.load.index >= "2023-03-20") & (meter.load.index < "2023-03-27")  # the last week of validation
    noisy = with_load(meter, meter.load + odd * np.random.default_rng(1).uniform(0, 30, len(meter)))
    budget = TINY if name == "evoload" else {"workers": 1}
    clean, left_out = (
        evoload.fit(each, country="none", model=name, exclude="2023-03-20..2023-03-26", **budget)
        for each in (meter, noisy)
    )
    assert left_out.manifest.validation[name]["rmse"] == pytest.approx(
        clean.manifest.validation[name]["rmse"], rel=0.05
    )
    table = left_out.backtest(noisy, "2023-03-18")
    assert table["actual"].count() == 48 and "168 rows lie in excluded days" in " ".join(table.attrs["notes"])


def test_excluding_everything_names_the_cause():
    with pytest.raises(NotEnoughHistoryError, match="exclude less"):
        evoload.fit(office(30), exclude="2020-01-01..2024-01-01")
