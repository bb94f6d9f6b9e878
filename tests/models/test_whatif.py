"""What-if on a made office whose response to each input is known."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import invoke, made_meter, office, with_load

import evoload
from evoload.analysis.whatif.changes import read_settings
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError
from evoload.project.layout import Project
from evoload.site.issuing import lacks_weather
from evoload.site.stores.ledger import Ledger
from evoload.training.fitting import Baseline, Searched, fit_model

pytestmark = pytest.mark.slow
STEP = timedelta(minutes=30)
FITTED, TUESDAY = "2023-05-15", "2023-05-16"
SHUT = pd.bdate_range("2023-01-16", "2023-05-05")[::7].date.tolist()
SETTINGS = Settings.parse(
    {
        "forecast": {"country": "none", "closures": SHUT},
        "train": {"trees": 150, "rows": 20_000, "max_steps": 20},
        "workers": 1,
    }
)


@pytest.fixture(scope="module")
def site():
    """The office, plus 2 kW for each °C, less 3 kW for each step of the set point. `room` has no effect."""
    meter, random = office(140, STEP, "UTC"), np.random.default_rng(1)
    index = meter.load.index
    temperature = np.repeat(random.uniform(5, 25, 140), 48) + random.normal(0, 1, len(index))
    setpoint = np.repeat(random.integers(18, 25, 140 * 4), 12).astype(float)
    temperature[index >= FITTED] = 12
    setpoint[index >= FITTED] = 20
    temperature[-1] = 45  # after the fit, so the model has not seen it
    shut = pd.Index(index.date).isin(SHUT) & (index.hour >= 8) & (index.hour < 18)
    return replace(
        with_load(meter, meter.load + 30 * ~shut + 2 * temperature - 3 * (setpoint - 20)),
        known_ahead=pd.DataFrame({"temperature": temperature, "SetPoint": setpoint}, index),
        sensors=pd.DataFrame({"room": random.normal(21, 1, len(index))}, index),
    )


@pytest.fixture(scope="module")
def trees(site):
    """A blend whose network hardly trains, as that would only add time."""
    model = fit_model(site.until(FITTED), SETTINGS, start_from=Searched(None))
    assert model.name == "evoload"
    assert model.manifest.forecaster.no_weather_model is not None
    return model


@pytest.mark.parametrize(("setting", "kw"), [("temperature+=5", 10), ("TEMPERATURE=7", -10), ("setpoint=23", -9)])
def test_the_known_effect_is_found(trees, site, setting, kw):
    answer = evoload.what_if(trees, site, setting, at=TUESDAY)
    assert answer.energy_kwh["difference"] == pytest.approx(24 * kw, rel=0.3)
    assert answer.peak_kw["difference"] == pytest.approx(kw, rel=0.4)
    assert answer.table["unchanged"].tolist() == trees.forecast(site.until(TUESDAY))["forecast"].tolist()
    assert (answer.table["q05"] < answer.table["forecast"]).all()
    assert (answer.table["forecast"] < answer.table["q95"]).all()
    assert not answer.warnings
    assert not answer.assumed


def test_readings_after_the_start_are_not_used(trees, site):
    other = with_load(site, site.load * np.where(site.load.index >= TUESDAY, 100, 1))
    first, second = (evoload.what_if(trees, each, "temperature+=5", at=TUESDAY).table for each in (site, other))
    pd.testing.assert_frame_equal(first, second)


def test_without_weather_ahead_both_sides_assume_the_day_before(trees, site):
    blind = replace(site.until(TUESDAY), known_ahead=site.known_ahead[site.known_ahead.index < TUESDAY])
    for setting in ("temperature+=5", "temperature=17", "setpoint=23"):  # Tuesday's inputs were in fact Monday's
        answer = evoload.what_if(trees, blind, setting)
        pd.testing.assert_frame_equal(answer.table, evoload.what_if(trees, site, setting, at=TUESDAY).table)
    assert answer.assumed == ("temperature", "SetPoint")
    assert "assumed for temperature" in str(answer)
    closed = evoload.what_if(trees, blind, f"closed={TUESDAY}")
    assert closed.table["unchanged"].tolist() == trees.forecast(blind)["forecast"].tolist()
    assert not closed.assumed


def test_weather_is_lacking_where_it_covers_under_half_of_the_horizon(trees, site):
    assert not lacks_weather(trees, site.until("2023-05-21T11:00"))
    assert lacks_weather(trees, site.until("2023-05-21T13:00"))
    assert lacks_weather(trees, replace(site.until(TUESDAY), known_ahead=pd.DataFrame()))


@pytest.mark.parametrize(("at", "working_hours"), [(TUESDAY, 10), (f"{TUESDAY}T13:00", 5)])
def test_a_closure_takes_off_most_of_the_working_hours(trees, site, at, working_hours):
    answer = evoload.what_if(trees, site, f"Closed={TUESDAY}", at=at)
    assert 0.6 < answer.energy_kwh["difference"] / (-30 * working_hours) < 1.1  # twelve closures teach most of it
    assert not answer.warnings


def test_a_closure_is_the_forecast_of_a_model_that_was_told_of_it(trees, site):
    told = trees.with_calendar("none", [*SHUT, TUESDAY]).forecast(site.until(TUESDAY))
    answer = evoload.what_if(trees, site, f"closed={TUESDAY}", at=TUESDAY)
    assert answer.table["forecast"].tolist() == pytest.approx(told["forecast"].tolist())


def test_a_value_beyond_the_fitted_readings_is_warned_of(trees, site):
    (warning,) = evoload.what_if(trees, site, "temperature=40", "setpoint=24").warnings
    assert "reaches 40 °C" in warning
    assert f"to {round(site.known_ahead['temperature'].iloc[:-1].max(), 2)} °C" in warning
    assert "in 48 of 48 intervals" in evoload.what_if(trees, site, "setpoint-=3", at=TUESDAY).warnings[0]
    recent = replace(site, load=site.load[FITTED:])
    assert "cannot be checked" in evoload.what_if(trees, recent, "temperature=15").warnings[0]


def test_a_sensor_is_changed_in_the_past_and_the_answer_says_so(site):
    led = with_load(site, 2 * site.sensors["room"].shift().bfill())
    spec = {"name": "linear", "inputs": ["room"], "lags": [1]}
    answer = evoload.what_if(evoload.fit(led, "30min", "none", model=spec, workers=1), led, "room=40")
    assert answer.table["forecast"].tolist() == pytest.approx([80], rel=0.01)
    assert "known only afterwards" in answer.notes[0]
    assert "reaches 40" in answer.warnings[0]


def test_a_named_model_answers_for_the_inputs_that_it_has(site):
    spec = {"name": "linear", "inputs": ["temperature", "time_of_day"], "lags": [1]}
    linear = evoload.fit(site.until(FITTED), country="none", model=spec, workers=1)
    assert evoload.what_if(linear, site, "temperature-=5").energy_kwh["difference"] == pytest.approx(-240, rel=0.3)
    with pytest.raises(EvoloadError, match=r"It has 'temperature' and closed=DATE\. "):
        evoload.what_if(linear, site, "setpoint=20")


def test_forecasts_that_ignore_inputs_give_no_answer(trees, site):
    with pytest.raises(EvoloadError, match="past load alone"):
        evoload.what_if(fit_model(site, SETTINGS, start_from=Baseline("it was asked for")), site, "temperature+=5")
    with pytest.raises(EvoloadError, match="dead, stuck or silent"):
        evoload.what_if(trees, with_load(site, site.load.where(site.load.index < "2023-05-20")), "temperature+=5")
    with pytest.raises(EvoloadError, match="no 'temperature' to start from"):
        evoload.what_if(trees, replace(site, known_ahead=site.known_ahead[["SetPoint"]]), "setpoint=22")


@pytest.mark.parametrize(
    ("settings", "at", "message"),
    [
        (["wind=3"], None, "It has 'temperature', 'SetPoint', 'room' and closed=DATE"),
        (["temperature"], None, "NAME=VALUE"),
        (["temperature=nan"], None, "takes a number"),
        (["temperature=86"], None, "30C or 86F"),
        (["setpoint=70F"], None, "plain number"),
        (["setpoint=20", "SETPOINT+=1"], None, "more than once"),
        (["closed=soon"], None, "names no day"),
        (["closed=2023-06-01"], None, "covers 2023-05-22"),
        (["room=20"], "2023-06-01", "choose a time"),
        (["room=20"], "2023-01-02T05:00", "choose a time"),
        ([], None, "Nothing is changed"),
    ],
)
def test_a_bad_question_is_refused(trees, site, settings, at, message):
    with pytest.raises(EvoloadError, match=message):
        evoload.what_if(trees, site, *settings, at=at)


@pytest.mark.parametrize(
    ("heading", "value", "setting", "celsius", "said"),
    [
        ("temp_C", 10, "temperature=-5", -5, "held at -5 °C (to lower it by that much, write temperature-=5)"),
        ("temp_C", 10, "temperature-=5", 5, "5 °C lower"),
        ("temp_C", 10, "temperature=+5", 15, "5 °C higher"),
        ("temp_C", 10, "temperature = 86 °f", 30, "held at 86 °F (30 °C)"),
        ("temp_F", 50, "temperature=86", 30, "held at 86 °F (30 °C)"),
        ("temp_F", 50, "temperature=30C", 30, "held at 30 °C"),
        ("temp", 50, "temperature+=9", 15, "9 °F (5 °C) higher"),
    ],
)
def test_a_temperature_is_on_the_scale_of_its_file(heading, value, setting, celsius, said):
    table = made_meter(np.arange(48)).load.reset_index().assign(**{heading: value + np.arange(48) % 3})
    meter = evoload.read_meter(table, cumulative=False)
    (change,) = read_settings([setting], meter, ["temperature"])
    assert change.apply(meter.known_ahead["temperature"].to_numpy())[0] == pytest.approx(celsius)
    assert change.describe() == f"temperature is {said}"
    (by_heading,) = read_settings([setting.replace("temperature", heading)], meter, ["temperature"])
    assert by_heading.describe() == change.describe()


def test_the_command_on_a_file_with_a_saved_model(trees, site, tmp_path):
    file, out = tmp_path / "site.csv", tmp_path / "out.csv"
    pd.concat([site.load, site.known_ahead, site.sensors], axis=1).to_csv(file)
    trees.save(tmp_path / "model")
    command = ["whatif", file, "--known-ahead", "SetPoint", "--sensors", "room", "--at", TUESDAY]
    settings = ["--set", "temperature=+5", "--set", "setpoint-=1"]
    found = json.loads(invoke(*command, *settings, "--model-dir", tmp_path / "model", "--json", "--out", out).stdout)
    table = pd.read_csv(out)
    assert found["energy_kwh"]["difference"] == pytest.approx(24 * 13, rel=0.3)
    difference, size = (table["forecast"] - table["unchanged"]).sum(), (table["forecast"] + table["unchanged"]).sum()
    assert found["energy_kwh"]["difference"] == pytest.approx(difference / 2, abs=5e-6 * size / 2)  # six digits each
    assert found["peak_kw"]["whatif"] == pytest.approx(table["forecast"].max(), rel=5e-6)
    assert table["timestamp"][0] == found["origin"] == f"{TUESDAY}T00:00:00+00:00"
    refused = invoke(*command, "--set", "wind=3", status=2).stderr
    assert "no input 'wind'" in refused
    assert "Model:" not in refused  # before any fit


def test_a_project_asks_its_champion_and_records_nothing(project):
    ledger = Ledger(Project(project).ledger)
    before = len(ledger.forecasts())
    done = invoke("-C", project, "whatif", "--set", "closed=2023-05-02")
    assert "Model: version 1" in done.stderr
    assert "association, not cause" in done.stdout
    assert "have 0 working days off" in done.stdout
    energy = next(line for line in done.stdout.splitlines() if line.startswith("Energy"))
    assert float(energy.split()[4]) == pytest.approx(-300, rel=0.25)
    assert len(ledger.forecasts()) == before
