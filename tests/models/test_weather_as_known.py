"""Backtests take the weather that had arrived, where forecasts of it were kept."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import TINY, office, with_load

import evoload

pytestmark = pytest.mark.slow
DAY, START = timedelta(days=1), pd.Timestamp("2023-03-13", tz="UTC")
_OFFICE = office(84, timezone="UTC")
HEAT = pd.DataFrame({"temperature": np.random.default_rng(1).normal(10, 5, 84).repeat(24)}, _OFFICE.load.index)
METER = replace(with_load(_OFFICE, _OFFICE.load + 2 * HEAT["temperature"]), known_ahead=HEAT)


def kept(error, days=range(-3, 14), reach=1):
    """Each evening, the next days' forecast, too warm by `error`, and the days before as they were."""
    deliveries = []
    for midnight in (START + number * DAY for number in days):
        table = HEAT[midnight - 3 * DAY : midnight + reach * DAY - timedelta(hours=1)]
        table = table.add(error * (table.index >= midnight), axis=0)
        deliveries.append(evoload.WeatherForecast(midnight - timedelta(hours=1), table))
    return replace(METER, weather_forecasts=tuple(deliveries))


@pytest.fixture(scope="module", params=["ridge", "evoload"])
def fitted(request):
    budget = TINY if request.param == "evoload" else {"workers": 1}
    return evoload.fit(METER.until(START), country="none", model=request.param, **budget)


def test_perfect_forecasts_give_what_the_observed_weather_does_and_each_says_which_it_used(fitted):
    observed, known = (fitted.backtest(each, START) for each in (METER, kept(0)))
    assert np.allclose(observed["forecast"], known["forecast"], atol=1e-3)
    assert "flatter" in " ".join(observed.attrs["notes"])
    assert "had arrived" in (notes := " ".join(known.attrs["notes"])) and "flatter" not in notes


def test_a_wrong_weather_forecast_shows_in_the_errors_and_the_bands(fitted):
    good, bad = (fitted.backtest(kept(error), START).tail(7 * 24) for error in (0, 5))
    assert (bad["forecast"] - good["forecast"]).mean() > 4
    assert (bad["forecast"] - bad["q10"]).mean() > 1.3 * (good["forecast"] - good["q10"]).mean()


@pytest.mark.parametrize("gap", ["0h", "2d"])
def test_weather_that_came_after_the_start_changes_nothing(fitted, gap):
    meter = kept(2, range(-3, 1))
    hot = HEAT.add(20.0 * (HEAT.index >= START), axis=0)
    late = evoload.WeatherForecast(START + timedelta(minutes=1), hot)
    other = replace(meter, known_ahead=hot, weather_forecasts=(*meter.weather_forecasts, late))
    one, two = (fitted.backtest(each, START, gap=gap) for each in (meter, other))
    assert one.head(24).equals(two.head(24))
    assert not one.equals(two) or (fitted.name, gap) == ("ridge", "2d")  # its late model uses no weather


def test_validation_uses_them_too():
    observed, known = (
        evoload.fit(each.until(START), model="ridge", workers=1) for each in (METER, kept(5, range(-30, 0)))
    )
    assert known.manifest.validation["ridge"]["rmse"] > 2 * observed.manifest.validation["ridge"]["rmse"]
