"""Inputs that the search evolves: what they mean, that they are found, and that luck is not."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import STORED, TINY, history_of, office, with_load

import evoload
from evoload.core.durations import HOUR
from evoload.core.progress import silent
from evoload.features.evolved.grammar import Cycle, DayOfMonth, EvolvedInput, Hours, InputTerm, KindOfDay, SunHeight
from evoload.features.evolved.values import recorded_means, values_of
from evoload.features.windows import whole_horizon
from evoload.training.search.inputs import evolving
from evoload.training.search.trials import load_searches

OFFICE = office(200)
CLOCK = OFFICE.load.index.tz_convert(OFFICE.timezone).tz_localize(None)
DAYS, BY_DAY = (CLOCK - CLOCK[0]).days.to_numpy(), (CLOCK.hour >= 6) & (CLOCK.hour < 18)
SPELLS = np.random.default_rng(0).random((len(OFFICE) // 3, 6)).repeat(3, axis=0) < 0.25
PLANS = pd.DataFrame(SPELLS * 1.0, OFFICE.load.index).add_prefix("plan_")
IS_MONTH_END = (CLOCK.day_of_week < 5) & ((CLOCK.normalize() + 2 * pd.offsets.BDay()).month != CLOCK.month)
WITH_PLAN = replace(with_load(OFFICE, OFFICE.load + 8 * PLANS["plan_4"].shift(3, fill_value=0)), known_ahead=PLANS)


@pytest.fixture
def screened(monkeypatch):
    """What the screen alone finds, in words. The trees that have the last word are tested with a whole fit."""
    monkeypatch.setattr(evolving, "_kept_by_trees", lambda history, found, *_: found)

    def find(meter, strategy="ga"):
        found, _ = evolving.evolve_inputs(history_of(meter, country="none"), evoload.Settings(), strategy, silent)
        return [each.in_words(HOUR) for each in found]

    return find


@pytest.mark.parametrize(
    ("meter", "words"),
    [
        (with_load(OFFICE, OFFICE.load + 6 * (BY_DAY & (DAYS % 9 < 4))), "the load repeats every 9 days"),
        (with_load(OFFICE, OFFICE.load + 6 * (np.arange(len(OFFICE)) % 17 < 4)), "every 17 hours"),
        (with_load(OFFICE, OFFICE.load + 10 * (BY_DAY & IS_MONTH_END)), "the last 2 working days of each month"),
        (WITH_PLAN, "`plan_4`, 3 hours earlier"),
    ],
    ids=["rota", "machine", "month end", "plan"],
)
def test_a_planted_pattern_is_found_and_named(screened, meter, words):
    assert words in screened(replace(meter, timezone="UTC") if "17" in words else meter)[0]


@pytest.mark.parametrize("seed", range(3))
def test_decoys_and_noise_give_nothing(screened, seed):
    assert screened(replace(office(200, seed=seed), known_ahead=PLANS)) == []


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["optuna", "random"])
def test_every_strategy_has_the_same_grammar(screened, strategy, monkeypatch):
    monkeypatch.setattr(evolving, "_GENERATIONS", 2)
    assert screened(WITH_PLAN, strategy) == ["`plan_4`, 3 hours earlier"]


def test_a_pattern_that_only_the_choosing_weeks_have_is_not_taken(screened):
    chooses = ~np.isin(np.arange(len(OFFICE))[::-1] // 168 % 5, (0, 2))
    assert screened(replace(with_load(OFFICE, OFFICE.load + 8 * PLANS["plan_4"] * chooses), known_ahead=PLANS)) == []


@pytest.mark.parametrize(
    ("term", "words", "dates"),
    [
        (DayOfMonth(rule="working day", number=2), "the 2nd working day of each month", ["2023-05-03"]),
        (DayOfMonth(rule="weekday", number=-1, weekday=4), "the last Friday of each month", ["2023-05-26"]),
        (DayOfMonth(rule="day", number=-2), "the 2nd last day of each month", ["2023-05-30"]),
        (DayOfMonth(rule="first working days", number=2), "the first 2 working days", ["2023-05-02", "2023-05-03"]),
        (DayOfMonth(rule="quarter's end", number=1), "the last working day of each quarter", []),
    ],
)
def test_a_rule_of_the_calendar_knows_the_holidays(term, words, dates):
    history, may = history_of(OFFICE, country="GB-ENG"), np.flatnonzero(CLOCK.month == 5)
    chosen = CLOCK[may][values_of(term, history, may, recorded_means(history)) > 0]
    assert chosen.strftime("%Y-%m-%d").unique().tolist() == dates and words in term.in_words(HOUR)


def test_the_sun_is_highest_at_noon_in_summer():
    history = history_of(OFFICE)
    height = values_of(SunHeight(latitude=52, noon=12), history, np.arange(len(OFFICE)), recorded_means(history))
    highest = OFFICE.load.index[height.argmax()]
    assert (highest.month, highest.hour) in {(6, 11), (6, 12)} and height.max() == pytest.approx(0.87, abs=0.02)


@pytest.mark.parametrize(("is_sensor", "blind"), [(True, False), (False, True)])
def test_an_evolved_input_never_reads_what_is_not_known_at_the_origin(is_sensor, blind):
    origin, terms = 150 * 24, (InputTerm(name="plan_4", delay=3, span=2, shape="change"), Hours(first=2, count=20))
    columns = []
    for plans in (PLANS, PLANS.where(pd.Series(np.arange(len(PLANS)) < origin, PLANS.index), 7.0, axis=0)):
        history = history_of(replace(OFFICE, **{"sensors" if is_sensor else "known_ahead": plans}))
        history = history.with_evolved([EvolvedInput(terms=terms, weight=5)])
        columns.append(whole_horizon(history, np.array([origin]), blind).raw)
    np.testing.assert_allclose(*columns, atol=1e-6)
    assert columns[0][..., -1].any()


def test_an_input_is_said_in_plain_words():
    terms = InputTerm(name="temperature", span=12, shape="above", threshold=24.1), SunHeight(latitude=-35, noon=2)
    words = EvolvedInput(terms=(*terms, KindOfDay(is_working=True))).in_words(HOUR)
    assert (
        words == "how far the mean of `temperature` over 12 hours is above 24.1, "
        "times the sun's height at 35°S, on working days"
    )


@cache
def fitted():
    return evoload.fit(WITH_PLAN.head(170 * 24), country="none", **TINY)


@pytest.mark.slow
def test_a_model_with_an_evolved_input_is_as_good_as_without_the_pattern(tmp_path):
    model, start = fitted(), OFFICE.load.index[170 * 24]
    assert model.search.inputs["input"][0] == "`plan_4`, 3 hours earlier" and model.search.inputs["gain"][0] > 0.02
    model.save(tmp_path / "model")
    table = evoload.load(tmp_path / "model").backtest(WITH_PLAN, start)
    assert ((table["actual"] - table["forecast"]) ** 2).mean() ** 0.5 < 1.15 * 2
    live = model.forecast(WITH_PLAN.until(start))
    np.testing.assert_allclose(live["forecast"], table["forecast"][:24], rtol=1e-5)


@pytest.mark.slow
def test_a_what_if_moves_the_load_when_the_plan_acts():
    known = replace(WITH_PLAN.head(180 * 24), known_ahead=PLANS.where(pd.Series(DAYS < 179, PLANS.index), 0, axis=0))
    difference = evoload.what_if(fitted(), known, "plan_4=1").table["difference"]
    assert difference[:3].abs().max() < 2 and difference[3:].mean() == pytest.approx(8, rel=0.2)
    effects = fitted().explain(WITH_PLAN.head(180 * 24))
    assert np.ptp(effects["weather"]) == pytest.approx(8, rel=0.2)


def test_a_stored_search_keeps_its_inputs():
    (search,) = load_searches(STORED / "search_v3" / "search.json")
    assert search.inputs["input"].tolist() == ["the load repeats every 9 days"]
    assert isinstance(search.evolved[0].terms[0], Cycle)
