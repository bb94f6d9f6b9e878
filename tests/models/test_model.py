"""The Python interface: fit, forecast, backtest, save, load."""

import json
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import TINY, call, history_of, made_meter, office, with_load, write_meter

import evoload
from evoload.core.errors import EvoloadError, IncompatibleModelError, NotEnoughHistoryError
from evoload.evaluation.backtest import backtest
from evoload.features.columns import build_columns
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.models.learners.base import BlendMember
from evoload.training.members import MemberJob, network_member

NUMBERS = ["q05", "q10", "forecast", "q90", "q95"]


def assert_sound(table, rows):
    assert list(table) == ["timestamp", "forecast", "q05", "q10", "q90", "q95", "model"]
    assert len(table) == rows
    assert np.isfinite(table[NUMBERS]).all(axis=None)
    assert (np.diff(table[NUMBERS].to_numpy()) >= 0).all()


@pytest.mark.slow
def test_forecast_follows_the_last_reading_and_beats_the_baselines(model, building):
    table = model.forecast(building)
    assert_sound(table, 24)
    assert table["timestamp"].iloc[0] == building.load.index[-1] + timedelta(hours=1)
    assert set(table["model"]) == {"evoload"}
    found = backtest({"evoload": model}, building, np.arange(84 * 24, len(building), 24))
    assert found.rmse("evoload") < 0.9 * found.rmse(found.best_baseline)


@pytest.mark.slow
def test_backtest_row_equals_the_forecast_from_data_cut_at_its_origin(model, building):
    load = building.load.to_numpy().copy()
    load[2100:2130] = np.nan
    load[2200:2260] = load[2200]
    meter = with_load(building, load)
    table = model.backtest(meter, start=meter.load.index[2016], every="19h")
    assert table["origin"].nunique() == 18
    for origin, rows in table.groupby("origin"):
        alone = model.forecast(meter.until(origin)).head(len(rows))
        np.testing.assert_allclose(rows[NUMBERS], alone[NUMBERS], rtol=1e-5)
        assert rows["model"].tolist() == alone["model"].tolist()
        np.testing.assert_array_equal(rows["actual"], meter.load[rows["timestamp"]])


@pytest.mark.slow
def test_saved_model_forecasts_alike_in_a_new_process_without_tensorflow(model, building, tmp_path):
    model.save(tmp_path / "model")
    model.save(tmp_path / "model")
    assert {path.suffix for path in (tmp_path / "model").iterdir()} == {".json", ".onnx", ".npz"}
    write_meter(building, tmp_path / "meter.csv")
    script = (
        "import sys, evoload; table = evoload.load('model').forecast(evoload.read_meter('meter.csv'));"
        "assert not {'tensorflow', 'keras', 'lightgbm', 'mlflow', 'evoload.training'} & set(sys.modules);"
        "print(table.forecast.tolist())"
    )
    done = call(sys.executable, "-c", script, cwd=tmp_path)
    np.testing.assert_allclose(json.loads(done.stdout), model.forecast(building)["forecast"], rtol=1e-5)
    assert done.stderr == ""


@pytest.mark.slow
def test_damaged_or_newer_model_is_refused(model, tmp_path):
    model.save(tmp_path)
    next(tmp_path.glob("*.onnx")).write_bytes(b"cut short")
    with pytest.raises(IncompatibleModelError, match="missing or damaged"):
        evoload.load(tmp_path)
    (tmp_path / "manifest.json").write_text('{"format_version": 99}')
    with pytest.raises(IncompatibleModelError, match="Upgrade evoload"):
        evoload.load(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "days", "horizon", "rows"),
    [("1min", 22, "1min", 1), ("1min", 22, "24h", 1440), ("30min", 60, "7d", 336), ("1D", 300, "7d", 7)],
)
def test_any_step_and_horizon(step, days, horizon, rows):
    meter = office(days, pd.Timedelta(step).to_pytimedelta())
    table = evoload.fit(meter, horizon=horizon, **TINY).forecast(meter)
    assert_sound(table, rows)
    assert set(table["model"]) == {"evoload"}


@pytest.fixture
def gappy(building):
    load = building.load.to_numpy().copy()
    load[::50], load[1000:1072] = np.nan, np.nan
    return with_load(building, load)


def learned(learner, dataset_spec):
    if learner == "seasonal regression":
        return dataset_spec.build().fit.batch.regression
    trees = BlendMember(name="boosting", kind="boosting", steps=10)
    member = trees if learner == "trees" else network_member(Architecture(), steps=20, seed=0)
    fitted = MemberJob(member, dataset_spec, check_every=10).run()
    return fitted.files[member.file], fitted.member


@pytest.mark.slow
@pytest.mark.parametrize("validate", [True, False], ids=["early stopping", "refit"])
@pytest.mark.parametrize("learner", ["seasonal regression", "trees", "network"])
def test_gaps_do_not_reach_the_loss(gappy, learner, validate, monkeypatch):
    """A row that is outside the loss can be given any inputs, and what is learned stays the same to the last bit."""

    def with_spoiled_rows(targets):
        def columns(history, origins, leads, *more):
            spoil = 100 * np.isin(origins + leads, targets)
            built = build_columns(history, origins, leads, *more)
            return [replace(column, values=column.values + spoil) for column in built]

        monkeypatch.setattr("evoload.features.windows.build_columns", columns)
        return learned(learner, DatasetSpec(history_of(gappy), rows=8000, seed=0, validate=validate))

    gaps, untouched = np.flatnonzero(gappy.load.isna()), with_spoiled_rows([])
    assert with_spoiled_rows(gaps) == untouched
    assert with_spoiled_rows(gaps + 1) != untouched


@pytest.mark.slow
def test_a_meter_with_gaps_gets_a_sound_forecast(gappy):
    assert_sound(evoload.fit(gappy, **TINY).forecast(gappy), 24)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_network_serves_a_random_walk(seed):
    meter = made_meter(500 + np.random.default_rng(seed).normal(size=24 * 140).cumsum())
    model = evoload.fit(meter, **TINY)
    assert model.name == "persistence"
    assert "no skill" in model.notes[0]


@pytest.mark.slow
def test_fit_runs_from_a_script_with_no_main_guard_and_prints_nothing(tmp_path):
    write_meter(office(35), tmp_path / "meter.csv")
    script = "import evoload\nprint(evoload.fit(evoload.read_meter('meter.csv'), model='ridge').name)"
    (tmp_path / "script.py").write_text(script)
    done = call(sys.executable, "script.py", cwd=tmp_path)
    assert (done.stdout, done.stderr) == ("ridge\n", "")


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_constant_series_gets_a_labelled_baseline(level):
    meter = made_meter(np.full(24 * 60, level))
    model = evoload.fit(meter)
    table = model.forecast(meter)
    assert_sound(table, 24)
    assert set(table["model"]) == {"persistence"} and set(table["forecast"]) == {level}
    assert "constant" in model.notes[0]


def test_short_history_gets_a_labelled_baseline_and_shorter_an_error(tmp_path):
    meter = office(10)
    evoload.fit(meter).save(tmp_path / "model")
    model = evoload.load(tmp_path / "model")
    assert_sound(model.forecast(meter), 24)
    assert model.name != "evoload" and "10.0 days" in model.notes[0]
    for short in (meter.head(30), meter.head(0)):
        with pytest.raises(NotEnoughHistoryError):
            evoload.fit(short)


@pytest.mark.parametrize(("last_day", "hours"), [("2023-04-01", 25), ("2023-09-30", 23)])
def test_horizon_across_a_clock_change(last_day, hours):
    start = pd.Timestamp(last_day) - timedelta(days=9)
    meter = office(10, timezone="Australia/Sydney", start=start)
    days = evoload.fit(meter, horizon="48h").forecast(meter)["timestamp"].dt.tz_convert("Australia/Sydney").dt.date
    assert (days == days.iloc[0]).sum() == hours


def test_misuse_is_named(tmp_path):
    meter = office(10)
    model = evoload.fit(meter)
    with pytest.raises(IncompatibleModelError, match="1h steps and the meter has 30min"):
        model.forecast(office(10, timedelta(minutes=30)))
    with pytest.raises(NotEnoughHistoryError, match="Choose a start"):
        model.backtest(meter, start="2030-01-01")
    assert "no fair test" in model.backtest(meter, start="2023-01-08").attrs["notes"][0]
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(EvoloadError, match="other things"):
        model.save(tmp_path)
    assert (tmp_path / "thesis.txt").read_text() == "mine"


@pytest.mark.slow
def test_stuck_last_day_gets_a_labelled_fallback_from_good_readings(model, building):
    meter = with_load(building, np.where(np.arange(len(building)) < len(building) - 24, building.load, 77.0))
    table = model.forecast(meter)
    assert_sound(table, 24)
    assert set(table["model"]) == {"evoload (fallback)"}
    np.testing.assert_allclose(
        table["forecast"], model.forecast(building.head(len(building) - 24), start=meter.end)["forecast"]
    )
    assert "stuck" in table.attrs["notes"][0]


@pytest.mark.slow
def test_weather_is_used_and_its_absence_is_said():
    meter = office(70)
    grid = meter.grid(ahead=24)
    daily = np.random.default_rng(0).normal(15, 6, 72)
    weather = pd.DataFrame({"temperature": np.interp(np.arange(len(grid)) / 24, np.arange(72), daily)}, grid)
    meter = replace(with_load(meter, meter.load + 2 * weather["temperature"].iloc[:-24]), known_ahead=weather)
    model = evoload.fit(meter, country="none", **TINY)
    assert "flatter" in model.notes[0]
    table, warmer = (
        model.forecast(replace(meter, known_ahead=weather + n * (grid >= meter.end)[:, None])) for n in (0, 4)
    )
    assert table.attrs["notes"] == [] and (warmer["forecast"] - table["forecast"]).mean() > 3
    for known, note in ((weather.iloc[:-24], "missing for 100% of the horizon"), (pd.DataFrame(), "this meter lacks")):
        without = model.forecast(replace(meter, known_ahead=known))
        assert_sound(without, 24)
        changed = replace(meter, known_ahead=known + 10)  # stale weather must play no part
        np.testing.assert_array_equal(model.forecast(changed)["forecast"], without["forecast"])
        assert note in without.attrs["notes"][0]
        assert (without["q90"] - without["q10"]).mean() > (table["q90"] - table["q10"]).mean()


@pytest.mark.slow
def test_effects_add_up_and_a_jump_shows_in_the_latest_readings(model, building):
    effects = {}
    for jump in (0, 8):
        meter = with_load(building, building.load + jump * (np.arange(len(building)) >= len(building) - 3))
        table = model.explain(meter).set_index("timestamp")
        np.testing.assert_allclose(
            table.drop(columns="forecast").sum(axis=1), model.forecast(meter)["forecast"], rtol=1e-6
        )
        effects[jump] = table.drop(columns="forecast").iloc[0]
    assert (effects[8] - effects[0]).idxmax() == "recent"


@pytest.mark.parametrize("dead_days", [2, 7, 30])
def test_fallback_repeats_the_week_before_the_fault_began(dead_days):
    meter = office(14 + dead_days)
    jitter = np.random.default_rng(0).normal(0, 0.01, len(meter))
    meter = with_load(meter, np.where(np.arange(len(meter)) < 14 * 24, meter.load, jitter))
    table = evoload.fit(meter.head(14 * 24), horizon="7d").forecast(meter)
    np.testing.assert_allclose(table["forecast"], np.roll(meter.load.iloc[168:336], -24 * dead_days))


def test_blank_rows_before_the_first_reading_are_not_zeros():
    meter = made_meter([*[np.nan] * 480, *(20 + np.sin(np.arange(72)))])
    model = evoload.fit(meter)
    assert all(scores["rmse"] < 2 for scores in model.manifest.validation.values())
    with pytest.raises(NotEnoughHistoryError, match="under a day"):
        model.forecast(meter.head(485))
