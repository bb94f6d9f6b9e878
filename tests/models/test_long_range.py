from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import TINY, made_meter, office, with_load, write_meter

import evoload
from evoload.core.errors import NotEnoughHistoryError, SettingsError

pytestmark = pytest.mark.slow
FIT = 800 * 24


def heated_town(days=900):
    """Two stations, of which only the second drives the load; weekdays, a daily wave, and growth."""
    random, hours = np.random.default_rng(0), np.arange(days * 24)
    season = 10 - 9 * np.cos(2 * np.pi * hours / 8766) - 3 * np.cos(2 * np.pi * hours / 24)
    far, near = season + lfilter([0.45], [1, -0.99], random.normal(size=(2, len(hours))))
    meter = made_meter(np.zeros(len(hours)), start="2021-01-01")
    load = 1000 + 25 * np.maximum(15 - near, 0) + 100 * (meter.load.index.day_of_week < 5) + hours / 400
    load += 80 * np.sin(2 * np.pi * hours / 24) + random.normal(0, 8, len(hours))
    return replace(
        with_load(meter, load), known_ahead=pd.DataFrame({"temperature": far, "temp_town": near}, meter.load.index)
    )


def known_at(meter, intervals, weather_days=0):
    return replace(meter.head(intervals), known_ahead=meter.known_ahead.iloc[: intervals + 24 * weather_days])


@pytest.fixture(scope="module")
def town():
    return heated_town()


@pytest.fixture(scope="module")
def monthly(town):
    return evoload.fit(known_at(town, FIT), horizon="30d", country="none")


def test_a_month_ahead_beats_last_year_and_its_band_holds(monthly, town):
    scores = monthly.manifest.validation
    assert scores["evoload"]["rmse"] < 0.9 * scores["last_year"]["rmse"]
    table = monthly.backtest(town, town.load.index[FIT])
    assert 0.65 < table["actual"].between(table["q10"], table["q90"]).mean() < 0.97


def test_a_backtest_never_sees_the_weather_that_came(monthly, town):
    table = monthly.backtest(town.head(FIT + 720), town.load.index[FIT])
    np.testing.assert_allclose(
        table[["forecast", "q90"]], monthly.forecast(known_at(town, FIT))[["forecast", "q90"]], rtol=1e-6
    )


def test_a_weather_forecast_narrows_the_days_that_it_covers(monthly, town):
    blind, helped = (monthly.forecast(known_at(town, FIT, days)) for days in (0, 7))
    narrower = (helped["q90"] - helped["q10"]) / (blind["q90"] - blind["q10"])
    assert narrower[72:168].mean() < 0.5 and narrower[500:].mean() == pytest.approx(1, abs=0.05)
    assert np.abs(helped["forecast"][:168] - town.load.to_numpy()[FIT : FIT + 168]).mean() < 20
    assert "count for 7.0 days" in helped.attrs["notes"][0]
    assert "flattered" in monthly.forecast(town.head(FIT)).attrs["notes"][0]


def test_months_have_their_energy_and_their_peak(monthly, town, tmp_path):
    monthly.save(tmp_path / "model")
    months = evoload.load(tmp_path / "model").peak(known := known_at(town, FIT), per="month")
    days = monthly.peak(known)
    assert len(months) == 2 and len(days) == 30 and months["q50"].max() > days["q50"].max()
    assert months["energy_q50"].sum() == pytest.approx(monthly.forecast(known)["forecast"].sum(), rel=0.02)


def test_a_what_if_holds_for_the_season(monthly, town):
    answer = evoload.what_if(monthly, known_at(town, FIT), "temperature-=2", "temp_town-=2")
    assert answer.table["difference"][120:].mean() == pytest.approx(50, rel=0.25)
    assert "temp_town" in evoload.what_if(monthly, known_at(town, FIT), "temperature+=1").notes[0]


def test_a_year_ahead_from_little_history_says_what_it_lacks():
    with pytest.raises(NotEnoughHistoryError, match="366 days needs 300"):
        evoload.fit(office(200), horizon="366d")
    assert "does not know all the seasons" in evoload.fit(office(100), horizon="30d").notes[0]
    daily = office(380, step=pd.Timedelta(days=1).to_pytimedelta())
    model = evoload.fit(daily, horizon="366d", country="none")
    assert len(model.forecast(daily)) == 366 and "under two years" in " ".join(model.notes)


@pytest.mark.parametrize("asked", [{"horizon": "367d"}, {"horizon": "30d", "model": "ridge"}])
def test_what_cannot_reach_that_far_is_refused(building, asked):
    with pytest.raises(SettingsError, match=r"366d|7d"):
        evoload.fit(building, **asked)


def test_a_smooth_load_with_years_of_history_gains_the_additive_member(town):
    search = TINY["search"] | {"space": TINY["search"]["space"] | {"inputs": False}}  # one would find its heating too
    model = evoload.fit(town.head(500 * 24), country="none", **TINY | {"search": search})
    parts = {part.kind: part for part in model.manifest.members}
    assert parts["additive"].weight > 0.5 and parts["additive"].validation_rmse < parts["boosting"].validation_rmse
    origin = town.load.index[520 * 24]
    row = model.backtest(town.head(521 * 24), origin - pd.Timedelta(days=2)).tail(24)
    np.testing.assert_allclose(row["forecast"], model.forecast(town.until(origin))["forecast"], rtol=1e-6)
    effects = model.explain(town.until(origin)).drop(columns="timestamp")
    np.testing.assert_allclose(effects.drop(columns="forecast").sum(axis=1), effects["forecast"], rtol=1e-6)
    assert effects["weather"].abs().mean() > 5


@pytest.mark.parametrize("days", [120, 500])
def test_a_months_peak_stays_near_what_the_plant_can_draw(days):
    """Plant that is on or off on random days gives large errors, but no reading over 52 kW."""
    random, hours = np.random.default_rng(0), np.arange(days * 24)
    running = np.repeat(random.random(days * 8) < 0.5, 3) & (hours % 24 >= 6) & (hours % 24 < 18)
    meter = made_meter(10 + 40 * running + random.uniform(0, 2, len(hours)), start="2021-01-01")
    peak = evoload.fit(meter, horizon="30d", country="none").peak(meter, per="horizon").iloc[0]
    assert 45 < peak["q50"] < 60 and peak["q90"] < 70
    assert peak["energy_q50"] == pytest.approx(peak["energy"], rel=0.03)


def test_a_spiky_load_keeps_its_energy_and_its_peak():
    """A heater of 30 kW runs in 15% of the daytime, over a base of 0.25 kW."""
    random, hours = np.random.default_rng(0), np.arange(150 * 24)
    running = np.repeat(random.random(150 * 12) < 0.15, 2) & (hours % 24 > 6) & (hours % 24 < 19)
    meter = made_meter(0.2 + 30 * running + random.uniform(0, 0.1, len(hours)), start="2023-01-02")
    made = evoload.fit(meter.head(120 * 24), horizon="30d", country="none").predict(meter.head(120 * 24))
    month = made.peak(per="horizon").iloc[0]
    assert month["energy"] == pytest.approx(720 * (0.25 + 30 * 0.15 / 2), rel=0.2)
    assert month["energy_q50"] == pytest.approx(month["energy"], rel=0.1)
    assert month["q50"] == pytest.approx(30, rel=0.25)


def test_a_heater_that_is_on_or_off_keeps_a_band_at_night_around_its_base():
    random, hours = np.random.default_rng(0), np.arange(120 * 24)
    running = np.repeat(random.random(120 * 12) < 0.15, 2) & (hours % 24 > 6) & (hours % 24 < 19)
    meter = made_meter(0.2 + 30 * running + random.uniform(0, 0.1, len(hours)))
    night = evoload.fit(meter, horizon="30d", country="none").forecast(meter).iloc[2::24]
    assert night["forecast"].between(0.1, 1).all() and (night["q10"] < 0.25).all() and (night["q90"] > 0.25).all()


def test_weather_in_a_file_counts_as_far_as_it_reaches(monthly, town, tmp_path):
    town.known_ahead.iloc[: FIT + 720].rename_axis("time").to_csv(tmp_path / "weather.csv")
    meter = evoload.read_meter(write_meter(town.head(FIT), tmp_path / "load.csv"), weather=tmp_path / "weather.csv")
    assert len(meter.known_ahead) == FIT + 720
