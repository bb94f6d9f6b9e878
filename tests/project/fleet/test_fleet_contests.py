"""A fleet's meter keeps its champion unless that loses a contest, and its line of the summary is of what it serves."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import TINY, late_office, office, with_load

from evoload.core.config.settings import Settings
from evoload.core.progress import silent
from evoload.core.workers import in_this_process
from evoload.project.fleet.meter_task import MeterChampion, MeterTask
from evoload.site.monitoring.drift import MonitoredModel
from evoload.site.monitoring.error_record import no_forecasts
from evoload.training.fleet.global_model import GlobalModels
from evoload.training.fleet.pretraining import fit_global_models

pytestmark = pytest.mark.slow
RIDGE = {"model": {"name": "ridge", "rows": 5000}, "train": {"rows": 5000}, "drift": {"max_age": None}}


def visit(meter, first=None, is_outdated=False, **settings):
    """A worker's result for the meter. `first` is that of the visit which made its champion."""
    serving = None
    if first is not None:
        champion = MonitoredModel(first.member.model, first.member.record, first.until)
        known = {"landmarks": first.landmarks, "tested": first.member.tested, "is_outdated": is_outdated}
        serving = MeterChampion(champion, first.outcome, no_forecasts(), (), **known)
    files = SimpleNamespace(name="a", read=lambda: meter, settings=lambda fleet: fleet)
    with in_this_process():
        return MeterTask(files, Settings.parse(RIDGE | settings), GlobalModels(), serving, True).run()


@pytest.fixture(scope="module")
def first():
    return visit(office(84))  # its forecast is of Monday 27 March


@pytest.mark.parametrize("closures", [["2023-03-27", "2030-01-01"], ["2023-03-18", "2023-03-27"]])
def test_a_closure_reaches_the_forecast_and_the_champion_stays(first, closures):
    result = visit(office(84), first, is_outdated=True, forecast={"closures": closures})
    assert result.member and not result.promote
    assert result.forecast["forecast"].max() < 35 < first.forecast["forecast"].max()


def test_readings_that_are_rolled_back_do_not_win(first):
    result = visit(meter := office(84).head(80 * 24), first)
    assert not result.promote and result.forecast["timestamp"].iloc[0] == meter.end


def test_a_first_model_that_is_clearly_worse_than_a_baseline_does_not_serve():
    weak = {"name": "ridge", "lags": [1], "inputs": ["calendar"], "options": {"alpha": 1e7}, "rows": 5000}
    line = visit(office(84), model=weak).outcome
    assert (line.model, line.skill_pct) == ("seasonal_naive", 0)


def test_a_meter_is_tested_at_the_gap_to_tomorrow():
    meter = late_office(84, timedelta(days=2))
    inferred, stated = (visit(meter, live={"day": "tomorrow"}, forecast={"gap": gap}).outcome for gap in ("auto", "3d"))
    assert (inferred.nrmse_pct, inferred.baseline_nrmse_pct) == (stated.nrmse_pct, stated.baseline_nrmse_pct)
    assert inferred.tested_gap == "72h"


def test_the_summary_does_without_weather_once_the_forecasts_do():
    meter, degrees = office(86), np.repeat(np.random.default_rng(1).uniform(0, 25, 86), 24)
    weather = pd.DataFrame({"temperature": degrees}, meter.grid())
    meter = replace(with_load(meter, meter.load + 0.8 * degrees), known_ahead=weather)
    told = visit(meter.head(84 * 24))
    blind = visit(meter, told)
    assert blind.outcome.nrmse_pct > 1.5 * told.outcome.nrmse_pct and told.outcome.tested_weather == "observed"
    assert blind.outcome.tested_weather != "observed"


def test_the_fleet_learns_at_each_gap_that_its_meters_are_served_at():
    meters = [late_office(45, timedelta(days=late)) for late in (0, 2, 2)]
    files = [
        SimpleNamespace(name="a", read=lambda meter=meter: meter, settings=lambda fleet: fleet) for meter in meters
    ]
    with in_this_process():
        learned = fit_global_models(files, Settings.parse(TINY | {"live": {"day": "tomorrow"}}), silent)
    assert {(each.gap_steps, each.donors) for each in learned.priors} == {(24, 1), (72, 2)}
