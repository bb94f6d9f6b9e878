"""What holds for every kind of model, and for the fallback that stands in for it."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from kinds import FITTED_UNTIL, IDLE_KW, OFFICE, WORKING_KW, model_of
from support import with_load

import evoload
from evoload.evaluation.backtest import backtest
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import whole_horizon

pytestmark = pytest.mark.slow
THURSDAY = "2023-05-18"


def readings_before(day, state="working"):
    meter = OFFICE.until(day)
    if state == "dead":
        return with_load(meter, np.where(np.arange(len(meter)) < len(meter) - 30, meter.load, 0))
    return meter.head(len(meter) - 48) if state == "late" else meter


def working_hours(made):
    return made.mean[8:18].mean()


@pytest.mark.parametrize("state", ["working", "late", "dead"])
def test_table_paths_peak_and_energy_are_views_of_one_distribution(any_model, state):
    made = any_model.predict(readings_before(THURSDAY, state), start=THURSDAY)
    table, paths, whole = made.table([0.1, 0.5, 0.9]), made.paths(), made.peak(55, per="horizon").iloc[0]
    width = (table["q90"] - table["q10"]).to_numpy()
    assert made.label.endswith("(fallback)") == (state == "dead")
    assert paths.index.equals(made.timestamps) and list(paths)[::999] == ["path_1", "path_1000"]
    assert (
        0.02 * width > np.abs(paths.quantile([0.1, 0.5, 0.9], axis=1).T.to_numpy() - table.filter(regex="^q")).T
    ).all(axis=None)
    assert ((table["q10"] <= table["forecast"]) & (table["forecast"] <= table["q90"])).all()
    assert (np.abs(paths.mean(axis=1).to_numpy() - table["forecast"]) < 0.3 * width).all()
    assert whole[["q10", "q50", "q90"]].tolist() == pytest.approx(paths.max().quantile([0.1, 0.5, 0.9]).tolist())
    assert whole["probability"] == (paths.max() > 55).mean()
    assert whole["energy"] == pytest.approx(table["forecast"].sum()) == pytest.approx(made.energy_kwh)
    assert whole[["energy_q10", "energy_q90"]].tolist() == pytest.approx(paths.sum().quantile([0.1, 0.9]).tolist())
    assert whole["energy_q50"] == pytest.approx(whole["energy"], rel=0.04)


@pytest.mark.parametrize("state", ["working", "late", "dead"])
def test_a_closure_takes_off_the_working_day(any_model, state):
    meter, closed = readings_before(THURSDAY, state), any_model.with_calendar(closures=[THURSDAY])
    usual, made = (each.predict(meter, day=THURSDAY) for each in (any_model, closed))
    assert working_hours(usual) == pytest.approx(WORKING_KW, rel=0.15)
    assert working_hours(made) == pytest.approx(IDLE_KW, rel=0.15)
    assert made.peak()["q50"][0] < 0.75 * WORKING_KW


@pytest.mark.parametrize("state", ["working", "dead"])
def test_a_holiday_is_a_day_off_and_the_same_day_a_week_later_is_not(any_model, state):
    holiday, after = (any_model.predict(readings_before(day, state), day=day) for day in ("2023-05-08", "2023-05-15"))
    assert working_hours(holiday) < (WORKING_KW + IDLE_KW) / 2
    if any_model.name != "linear":  # it was told to go by last week's readings
        assert working_hours(after) > (WORKING_KW + IDLE_KW) / 2


def test_a_what_if_can_close_the_site(any_model):
    answer = evoload.what_if(any_model, readings_before(THURSDAY), f"closed={THURSDAY}")
    assert answer.table["difference"][8:18].mean() == pytest.approx(IDLE_KW - WORKING_KW, rel=0.25)


def test_a_backtest_scores_what_would_have_been_served_beside_the_plain_baselines(any_model):
    load = OFFICE.load.copy()
    load["2023-05-15 12:00":"2023-05-17 12:00"] = 0
    meter, days = with_load(OFFICE, load), ["2023-05-08", "2023-05-17"]
    starts = np.array([meter.position(day) for day in days])
    found = backtest({"model": any_model}, meter, starts, levels=LEVELS)
    table = found.table("model", meter)
    for day, start in zip(days, starts, strict=True):
        rows = table[table["origin"] == meter.load.index[start]].reset_index(drop=True)
        live = any_model.forecast(meter.until(day)).head(len(rows))
        pd.testing.assert_frame_equal(rows[list(live)], live, rtol=1e-5)
    assert [label.endswith("(fallback)") for label in found.served["model"].labels] == [False, True]
    assert found.pinball["model"] > 0
    assert found.forecasts["persistence"][0, 0] == meter.load.iloc[starts[0] - 1]
    assert found.forecasts["week_mean"][0, 12] > 35  # the baselines know of no holiday


def test_the_members_weights_add_up_and_a_saved_model_forecasts_alike(any_model, tmp_path):
    any_model.save(tmp_path)
    loaded, meter = evoload.load(tmp_path), OFFICE.until(FITTED_UNTIL)
    assert list(loaded.members) == ["name", "weight", "validation_rmse"] and loaded.members.equals(any_model.members)
    assert loaded.members["weight"].sum() == pytest.approx(1) and (loaded.members["validation_rmse"] > 0).all()
    assert loaded.paths(meter, 3).equals(any_model.paths(meter, 3))


def test_nothing_jumps_where_the_late_model_takes_over():
    """The usual model repeats last week, and its late model is made to hold the last reading, with narrow bands."""
    model = model_of("baseline")
    late = model.manifest.late
    narrow = late.calibration.model_copy(update={"by_band": (0.01,)})
    held = late.forecaster.model_copy(update={"name": "persistence"})
    late = late.model_copy(update={"forecaster": held, "calibration": narrow})
    model = evoload.Model(model.manifest.model_copy(update={"late": late}), {})
    meter = OFFICE.until("2023-05-17 13:00")
    meter = replace(with_load(meter, np.append(meter.load[:-1], 20)), keep_faults=True)
    table = model.forecast(meter, start=meter.end + timedelta(hours=6))
    forecast, width = table["forecast"].to_numpy(), (table["q90"] - table["q10"]).to_numpy()
    last_week = BASELINES["seasonal_naive"].predict(whole_horizon(model.prepare(meter)[1], np.array([len(meter)])))
    assert forecast[:18] == pytest.approx(last_week[0, 6:]) and forecast[17] > 45
    assert forecast[18] > 0.8 * forecast[17] and width[18] > 0.5 * width[17]
    assert (np.diff(forecast[17:]) < 0).all()


def test_a_model_is_described_by_the_members_that_have_weight():
    record = model_of("blend").manifest.forecaster

    def described(weights):
        members = [each.model_copy(update={"weight": weights.get(each.name, 0)}) for each in record.members]
        return record.model_copy(update={"members": members}).describe()

    assert "LSTM" in described({"network_1": 1}) and "blended" not in described({"network_1": 1})
    assert described({"boosting": 0.8, "seasonal": 0.2}).endswith("boosted trees, blended with the seasonal regression")
    assert "LSTM" not in described({"boosting": 0.8, "seasonal": 0.2})
