"""A worker's visit to one meter, in memory: for every kind of model, and with a champion that must be beaten."""

import io
import pickle
import re
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from fleets import run_fleet_here
from kinds import FITTED_UNTIL, IDLE_KW, OFFICE, WORKING_KW
from support import TINY, late_office, office, with_load, write_meter

import evoload
from evoload.core.config.settings import Settings
from evoload.core.progress import silent
from evoload.core.workers import in_this_process
from evoload.project.fleet.meter_task import FilesToLearnFrom, MeterChampion, MeterTask
from evoload.site.monitoring.drift import MonitoredModel
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import fit_global_models

pytestmark = pytest.mark.slow
RIDGE = {"model": {"name": "ridge", "rows": 5000}, "train": {"rows": 5000}, "drift": {"max_age": None}}
BLEND = {"model": {"name": "evoload"}, "train": TINY["train"]}
OWN_LEARNER = {"class": "sklearn.linear_model.Ridge", "options": {"alpha": 3}}
KINDS = {
    "named": (60, {}, "alone"),
    "baseline": (16, BLEND, "baseline"),
    "month ahead": (114, BLEND | {"forecast": {"horizon": "30d"}}, "alone"),
    "own learner": (60, BLEND | {"train": TINY["train"] | {"learners": [OWN_LEARNER]}}, "alone"),
}
"""The days of readings, the settings, and the summary's `method`."""


def files_of(meter):
    return SimpleNamespace(name="a", read=lambda: meter, settings=lambda fleet: fleet)


def visit(meter, first=None, is_outdated=False, before=None, **settings):
    """A worker's result for the meter, as it arrives. `first` is that of the visit which made its champion."""
    champion = None
    if first is not None:
        made, before = first.decision.candidate, before or first
        monitored = MonitoredModel(made.model, made.record, first.summary.end)
        champion = MeterChampion(
            monitored, 1, before.summary, first.fingerprint, is_outdated, tested=before.packed.tested
        )
    task = MeterTask(files_of(meter), Settings.parse(RIDGE | settings), GlobalModels(), champion, may_retrain=False)
    with in_this_process():
        result = pickle.loads(pickle.dumps(task.run()))
    forecast, tested = (pd.read_parquet(io.BytesIO(each)) for each in (result.packed.forecast, result.packed.tested))
    return SimpleNamespace(**vars(result), forecast=forecast, tested=tested)


@pytest.fixture(scope="module")
def first():
    return visit(office(84))  # its forecast is of Monday 27 March


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_scored_renewed_and_keeps_the_calendar(kind):
    days, settings, method = KINDS[kind]
    meter = replace(OFFICE, load=OFFICE.load[OFFICE.position(FITTED_UNTIL) - 24 * days + 1 :])
    fitted = visit(meter.until(FITTED_UNTIL), **settings)
    model, line = fitted.decision.candidate.model, fitted.summary
    assert fitted.decision.won and line.method == method and (line.skill_pct > 0 or kind == "baseline")
    assert ("Ridge" in " ".join(model.members["name"])) == (kind == "own learner")

    renewed = visit(meter.until("2023-05-04"), fitted, **settings)  # a Thursday
    table = renewed.forecast
    assert renewed.decision is None and (renewed.tested["origin"] == line.end).any()
    assert len(table) == (720 if kind == "month ahead" else 24)
    assert table["forecast"][8:18].mean() == pytest.approx(WORKING_KW, abs=12)

    closed = settings | {"forecast": settings.get("forecast", {}) | {"closures": ["2023-05-04"]}}
    for day_off in (
        visit(meter.until("2023-05-04"), fitted, **closed),
        visit(meter.until("2023-05-01"), fitted, **settings),
    ):
        assert day_off.decision is None
        assert day_off.forecast["forecast"][8:18].mean() == pytest.approx(IDLE_KW, abs=12)


@pytest.mark.parametrize("closures", [["2023-03-27", "2030-01-01"], ["2023-03-18", "2023-03-27"]])
def test_a_closure_reaches_the_forecast_and_the_champion_stays(first, closures):
    result = visit(office(84), first, is_outdated=True, forecast={"closures": closures})
    assert not result.decision.won
    assert result.forecast["forecast"].max() < 35 < first.forecast["forecast"].max()


def test_readings_that_are_rolled_back_do_not_win(first):
    result = visit(meter := office(84).head(80 * 24), first)
    assert not result.decision.won and result.forecast["timestamp"].iloc[0] == meter.end


def test_only_readings_that_clearly_changed_need_a_new_fit():
    meter, at = office(days=20), np.arange(20 * 24)
    short = visit(meter.head(18 * 24), **BLEND)
    corrected = with_load(meter, meter.load * np.where((at % 50 == 0) | (at > 14 * 24), 2, 1))
    for same in (meter, corrected, corrected.head(18 * 24), replace(meter, load=meter.load[5 * 24 :])):
        assert visit(same, short, **BLEND).decision is None
    for load in (meter.load * 1000, meter.load * 0.5, np.roll(meter.load, 7)):
        decision = visit(with_load(meter, load), short, **BLEND).decision
        assert decision.won and decision.rival is None


def test_a_first_model_that_is_clearly_worse_than_a_baseline_does_not_serve():
    weak = {"name": "ridge", "lags": [1], "inputs": ["calendar"], "options": {"alpha": 1e7}, "rows": 5000}
    line = visit(office(84), model=weak).summary
    assert (line.model, line.method, line.skill_pct) == ("seasonal_naive", "baseline", 0)


def test_a_summary_gives_the_score_of_the_tested_forecasts_beside_the_best_baselines(first):
    tested, line = first.tested, first.summary
    ours, naive = (np.sqrt(np.mean((tested[name] - tested["actual"]) ** 2)) for name in ("forecast", "seasonal_naive"))
    assert tested["timestamp"].tolist() == office(84).load.index[-16 * 24 :].tolist()
    assert (line.best_baseline, line.skill_pct) == ("seasonal_naive", pytest.approx(100 * (1 - ours / naive)))
    assert line.nrmse_pct == pytest.approx(100 * ours / tested["actual"].mean())


def test_a_meter_too_short_for_a_test_gets_a_baseline_and_no_score():
    meter = office(3)
    result = visit(with_load(meter, meter.load.mask(np.arange(72) % 10 == 5)).head(60))
    line = result.summary
    assert (line.method, line.nrmse_pct, line.missing_pct, len(result.forecast)) == ("baseline", None, 10, 24)
    assert "no score" in line.message and result.tested.empty


def test_a_meter_is_tested_at_the_gap_to_tomorrow():
    meter = late_office(84, timedelta(days=2))
    inferred, stated = (visit(meter, live={"day": "tomorrow"}, forecast={"gap": gap}).summary for gap in ("auto", "3d"))
    assert (inferred.nrmse_pct, inferred.baseline_nrmse_pct) == (stated.nrmse_pct, stated.baseline_nrmse_pct)
    assert inferred.tested_gap == "72h"


def test_the_summary_does_without_weather_once_the_forecasts_do():
    meter, degrees = office(86), np.repeat(np.random.default_rng(1).uniform(0, 25, 86), 24)
    weather = pd.DataFrame({"temperature": degrees}, meter.grid())
    meter = replace(with_load(meter, meter.load + 0.8 * degrees), known_ahead=weather)
    told = visit(meter.head(84 * 24))
    blind = visit(meter, told)
    assert blind.summary.nrmse_pct > 1.5 * told.summary.nrmse_pct and told.summary.tested_weather == "observed"
    assert blind.summary.tested_weather != "observed"


@pytest.mark.parametrize("hours", [24, 48])
def test_tested_forecasts_keep_their_rhythm_and_the_band_follows_live_errors(hours):
    meter, settings = office(days=70), {"forecast": {"horizon": f"{hours}h"}}
    noise = np.random.default_rng(0).uniform(0, 60, len(meter)) * (np.arange(len(meter)) >= 55 * 24)
    meter = with_load(meter, meter.load + noise)
    result = fitted = visit(meter.head(40 * 24), **settings)
    widths = []
    for end in (54 * 24 + 5, 54 * 24 + 9, 69 * 24 + 7):
        result = visit(meter.head(end), fitted, before=result, **settings)
        widths.append((result.forecast["q90"] - result.forecast["q10"]).mean())
    assert widths[-1] > 2 * widths[0]
    start = fitted.summary.end
    sizes = result.tested.groupby("origin").size()[start:]
    assert sizes.index.tolist() == [start + timedelta(days=day) for day in range(29)]
    assert sizes.tolist() == [hours] * 28 + [24] and result.summary.tested_until == start + timedelta(days=29)


def test_the_fleet_learns_at_each_gap_that_its_meters_are_served_at():
    meters = [FilesToLearnFrom(files_of(late_office(20, timedelta(days=late)))) for late in (0, 0, 2, 2, 2)]
    with in_this_process():
        learned = fit_global_models(meters, Settings.parse(TINY | {"live": {"day": "tomorrow"}}), silent)
    assert {(each.gap_steps, each.meters) for each in learned.models} == {(24, 2), (72, 3)}


def test_a_meter_whose_learner_has_been_edited_is_fitted_anew(tmp_path, monkeypatch):
    from sklearn.linear_model import Ridge

    settings, whole = BLEND | {"train": TINY["train"] | {"learners": [OWN_LEARNER]}}, office(61)
    write_meter(whole.head(60 * 24), tmp_path / "meters/hall.csv")
    run_fleet_here(tmp_path, **settings)
    assert re.search(r"Ridge has a weight of [1-9]", evoload.load(tmp_path / "out/models/hall").manifest.describe())

    monkeypatch.setattr(Ridge, "predict", lambda self, rows: rows @ self.coef_ + self.intercept_ + 0.1)
    write_meter(whole, tmp_path / "meters/hall.csv")
    figures = run_fleet_here(tmp_path, **settings)
    assert (figures["failed"], figures["fitted"]) == ({}, 1)
