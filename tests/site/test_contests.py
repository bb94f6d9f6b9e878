"""No model serves without a contest, and each is scored as it is served. The stores are in memory."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sites import RIDGE, baseline, fitted, sites_of
from support import office, wandering_office, with_load

import evoload
from evoload.core.errors import SettingsError
from evoload.core.workers import in_this_process
from evoload.report.page import Report
from evoload.site.contests import recent_contest
from evoload.site.delays import Deliveries, serving_gap
from evoload.site.retraining import new_gap, replace_champion

DAY = timedelta(days=1)
WEAK = RIDGE | {"lags": [1], "inputs": ["calendar"], "options": {"alpha": 1e7}}
METER = wandering_office(90)


@pytest.fixture(autouse=True)
def no_worker_processes():
    with in_this_process():
        yield


def heated_office(days):
    """Its load follows a temperature that no earlier day foretells. The weather runs two days past the readings."""
    meter = office(days)
    degrees = np.repeat(np.random.default_rng(1).uniform(0, 25, days + 2), 24)
    weather = pd.DataFrame({"temperature": degrees}, meter.grid(48))
    return replace(with_load(meter, meter.load + 3 * degrees[: len(meter)]), known_ahead=weather)


def without_a_weather_forecast(meter):
    return replace(meter, known_ahead=meter.known_ahead.iloc[: len(meter)])


@pytest.mark.slow
def test_a_contest_has_the_weather_that_serving_has():
    meter = heated_office(84)
    model, start = fitted(meter.head(70 * 24)), 70 * 24
    told, blind = (recent_contest(each, None, model, start) for each in (meter, without_a_weather_forecast(meter)))
    served = [
        model.forecast(without_a_weather_forecast(meter.head(24 * day)))["forecast"].to_numpy() for day in range(70, 84)
    ]
    served_rmse = np.sqrt(np.mean((np.concatenate(served) - meter.load.to_numpy()[start:]) ** 2))
    assert told.rmse("champion") < served_rmse / 2
    assert blind.rmse("champion") == pytest.approx(served_rmse, rel=0.15)


@pytest.mark.slow
def test_a_champion_that_has_always_lost_to_a_baseline_is_replaced():
    meter = office(90)
    site = sites_of(fitted(meter.head(70 * 24), WEAK), model=WEAK)
    assert not site(meter.head(77 * 24)).monitor().retrain
    found = site(meter).monitor()
    assert (found.drift, found.retrain) == (False, True) and "baseline does clearly better" in found.reason
    assert site(meter).retrain().promoted and site(meter).forecast().label == "seasonal_naive"


@pytest.mark.slow
@pytest.mark.parametrize(("days", "where"), [(70, "On readings set aside"), (90, "Tried on readings")])
def test_the_report_of_a_site_without_a_weather_forecast_leads_with_that_error(days, where):
    meter = without_a_weather_forecast(heated_office(90).head(days * 24))
    model = fitted(meter.head(70 * 24))
    page = " ".join(Report(meter, model).render(model.predict(meter)).split())
    said = re.search(rf"{where}[^.]* with no weather forecast, as here, its typical error was ([\d.]+)", page)
    assert float(said[1]) > 15  # the unforeseen part of the load has a deviation of 22 kW, and the noise of 2


@pytest.mark.slow
@pytest.mark.parametrize(("live", "days"), [({}, 2), ({"day": "today"}, 2), ({"day": "tomorrow"}, 3)])
def test_a_late_feed_gets_a_model_that_is_tested_at_its_gap(live, days):
    site = sites_of(fitted(METER.head(80 * 24)), live=live)
    for day in (88, 89, 90):
        found = (late := site(METER.head(day * 24), 2 * DAY)).monitor()
    assert found.retrain and late.retrain().promoted
    assert late.registry.serving()[0].manifest.task.gap == days * DAY and new_gap(late) is None


@pytest.mark.slow
def test_a_model_for_a_new_gap_does_not_replace_a_far_better_champion():
    meter = office(90)
    poor = RIDGE | {"options": {"alpha": 3000}}
    late = sites_of(fitted(meter.head(80 * 24)), live={"day": "tomorrow"}, model=poor)(meter, 2 * DAY)
    assert late.monitor().retrain
    outcome = late.retrain()
    assert outcome.trained and not outcome.promoted and "champion" in late.registry.decisions[2].scores


@pytest.mark.parametrize(
    ("ages", "settings"),
    [
        ([400, 400, 400], {"live": {"day": "tomorrow"}}),
        ([3], {}),
        ([0, 0, 0, 5, 0], {}),
        ([2, 2, 2], {"forecast": {"gap": "0h"}}),
    ],
    ids=["an archive", "one download", "one outage", "a stated gap"],
)
def test_no_gap_is_inferred_from(ages, settings):
    site = sites_of(baseline(METER.head(30 * 24)), **settings)
    for day, age in enumerate(ages):
        (last := site(METER.head((31 + day) * 24), age * DAY)).forecast()
    assert new_gap(last) is None


@pytest.mark.parametrize(
    ("model", "key"),
    [
        ({"window": 48}, "model.window"),
        ({"name": "ridge", "epochs": 5}, "model.epochs"),
        ({"name": "arima", "scaling": "minmax"}, "model.scaling"),
        ({"name": "ridge", "window": 4, "lags": [1]}, "model.window"),
        ({"name": "ridge", "max_lag": 48}, "model.max_lag"),
    ],
)
def test_a_key_that_the_model_would_ignore_is_refused_by_a_fit_and_still_opens(model, key):
    assert evoload.Settings.parse({"model": model})
    with pytest.raises(SettingsError, match=key):
        fitted(office(10), model)


def test_a_backlog_that_is_caught_up_is_no_late_feed():
    seen, hours = Deliveries(), METER.load.index[-70:]
    for end in hours[:21]:
        seen = seen.seeing(end, end)
    for number, end in enumerate(hours[21:]):
        seen = seen.seeing(end, hours[-1] + timedelta(seconds=number))
    assert serving_gap(METER, evoload.Settings(), seen, timedelta(0)) == timedelta(0)


def test_a_weekly_file_is_served_at_the_gap_of_its_middle_day():
    site = sites_of(baseline(METER.head(30 * 24)), live={"day": "tomorrow"})
    for day in (35, 42, 49, 56):
        (last := site(METER.head(day * 24), timedelta(hours=7))).forecast()
    assert new_gap(last) == 4 * DAY  # of 1 to 7 days


@pytest.mark.slow
def test_one_week_does_not_put_a_baseline_in_place_of_the_champion():
    meter = office(90)
    closed = np.arange(len(meter)) >= 79 * 24
    meter = with_load(meter, np.where(closed, np.random.default_rng(0).normal(20, 1, len(meter)), meter.load))
    late = sites_of(fitted(meter.head(79 * 24)), live={"day": "tomorrow"})(meter, 2 * DAY)
    assert late.monitor().retrain
    outcome = late.retrain()
    assert outcome.trained and not outcome.promoted, outcome


@pytest.mark.slow
def test_a_champion_is_not_scored_on_readings_that_it_was_fitted_on():
    """Trees remember their rows, so this one would seem far better than the noise of 2 kW allows."""
    meter, forest = office(60), {"name": "random_forest", "options": {"n_estimators": 10, "min_samples_leaf": 1}}
    made = replace_champion(sites_of(fitted(meter, forest))(meter))
    assert made.scores["champion"]["rmse"] > 2


@pytest.mark.slow
def test_one_odd_week_does_not_put_a_baseline_in_place_of_a_void_champion():
    meter = office(90)
    closed = np.arange(len(meter)) >= 83 * 24
    meter = with_load(meter, np.where(closed, np.random.default_rng(0).normal(20, 1, len(meter)), meter.load))
    site = replace(sites_of(fitted(meter.head(79 * 24)))(meter), champion_is_void=True)
    decision = replace_champion(site)
    assert decision.candidate.contest.gain("ridge", over=decision.candidate.contest.best_baseline).share < 0
    assert decision.won and decision.candidate.model.name == "ridge"
