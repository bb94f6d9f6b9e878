"""False readings are set aside with their reason, and real changes are not."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import flags_on_arrival, made_meter, office, with_load

from evoload.meter.screen.suspicion import GOOD, KINDS

HOURS = np.arange(24 * 28)
NOON, NIGHT = 24 * 23 + 12, 24 * 23 + 2
"""On a Wednesday."""


def flagged(meter):
    return {KINDS[flag]: np.flatnonzero(meter.flags == flag).tolist() for flag in set(meter.flags) - {GOOD}}


def changed(where, values=None, times=1.0):
    meter = office(28)
    load = meter.load.to_numpy().copy()
    load[where] = load[where] * times if values is None else values
    return with_load(meter, load)


@pytest.mark.parametrize(
    ("where", "values", "kind"),
    [
        (range(400, 448), np.random.default_rng(0).normal(0, 0.01, 48), "dead"),
        (range(648, 672), 21.5, "stuck"),
        ([100, 101, 300], 0, "zero"),
        ([200], 9999, "spike"),
        ([200], -99, "spike"),
        (range(50, 60), np.nan, "gap"),
    ],
)
def test_fault_is_flagged_and_the_reading_kept(where, values, kind):
    meter = changed(list(where), values)
    assert flagged(meter) == {kind: list(where)} and KINDS[flags_on_arrival(meter)[where[-1]]] == kind
    assert set(flagged(replace(meter, keep_faults=True))) <= {"gap"}


@pytest.mark.parametrize(
    ("first", "hours", "times", "reason"),
    [
        (NOON, 1, 4, "a spike"),
        (NIGHT, 3, 2.5, "a spike"),
        (NOON, 2, 0.2, "a dip"),
        (NOON, 6, 1000, "another unit"),
        (NIGHT, 5, -1, "the wrong sign"),
        (NOON, 3, 0, "zero"),
    ],
)
def test_a_false_stretch_is_listed_with_its_reason_at_once_and_for_good(first, hours, times, reason):
    meter = changed(slice(first, first + hours), times=times)
    for known in (meter.head(first + hours), meter):
        (row,) = known.suspect.itertuples()
        assert (row.start, row.end) == tuple(meter.load.index[[first, first + hours]]) and reason in row.reason


def test_a_lump_is_set_aside_with_the_zeros_that_it_makes_up_for():
    owed = office(28).load.iloc[NIGHT : NIGHT + 9].sum()
    meter = changed(slice(NIGHT, NIGHT + 9), [*[0] * 8, owed])
    (row,) = meter.head(NIGHT + 9).suspect.itertuples()
    assert row.end - row.start == pd.Timedelta(hours=9) and "lump" in row.reason


@pytest.mark.parametrize("times", [0.004, 0.3, 0.6, 1.6, 3])
def test_a_new_level_is_believed_within_two_days(times):
    meter = changed(slice(NOON, None), times=times)
    assert meter.head(NOON + 48).suspect.empty and meter.suspect.empty


def test_a_verdict_is_reversed_by_later_readings_and_stays_as_it_was_for_earlier_origins():
    meter = changed(slice(NIGHT, None), times=3)
    assert len(meter.head(NIGHT + 2).suspect) == 1 and meter.suspect.empty
    [(which, then)] = meter.screening.earlier_flags(np.array([NIGHT, NIGHT + 2, len(meter)]))
    assert which.tolist() == [False, True, False] and np.flatnonzero(then).tolist() == [NIGHT, NIGHT + 1]


def test_a_new_night_shift_is_believed_from_its_first_night_once_it_has_come_three_times():
    meter = changed([NIGHT + 24 * day + hour for day in range(3) for hour in range(3)], times=3.5)
    assert len(meter.head(NIGHT + 12).suspect) == 1 and meter.suspect.empty


def test_the_users_word_overrules_the_screen_for_its_span_alone():
    meter = changed([NIGHT, NOON], times=4)
    confirmed = replace(meter, confirmed=(tuple(meter.load.index[[NIGHT, NIGHT + 1]]),))
    assert flagged(meter) == {"spike": [NIGHT, NOON]} and flagged(confirmed) == {"spike": [NOON]}


@pytest.mark.parametrize(
    "meter",
    [
        made_meter(np.clip(np.sin((HOURS % 24 - 7) / 11 * np.pi), 0, None) * (HOURS % 24 >= 7) * (3 + np.sin(HOURS))),
        made_meter(np.where(HOURS // 24 % 7 < 5, 50 + np.sin(HOURS), 0)),
        made_meter(np.where(HOURS // 24 % 7 < 5, 50 + np.sin(HOURS), 8)),
        made_meter(np.round(3 * np.sin(HOURS / 4))),
        made_meter(np.full(len(HOURS), 5)),
        made_meter(np.full(60, 5), step=timedelta(days=1)),
        made_meter(0.3 + 3 * (np.random.default_rng(0).random(len(HOURS)) < 0.08) + 0.05 * np.sin(HOURS)),
        changed(slice(500, None), times=100),
    ],
    ids=["solar", "shut at weekends", "flat at weekends", "net load", "constant", "constant days", "kettle", "growth"],
)
def test_sound_readings_are_left_alone(meter):
    assert flagged(meter) == {}


@pytest.mark.parametrize("hours", [0.25, 1, 6])
def test_neither_noise_nor_a_change_of_the_clocks_is_suspect(hours):
    assert office(330, timedelta(hours=hours)).suspect.empty


def test_a_long_outage_stays_dead_and_a_standby_load_that_varies_is_real():
    meter = office(100)
    is_working = np.arange(len(meter)) < 24 * 15
    assert flagged(with_load(meter, meter.load * is_working)) == {"dead": list(range(24 * 15, 24 * 100))}
    standby = np.random.default_rng(0).normal(0.08, 0.005, len(meter))
    assert flagged(with_load(meter, np.where(is_working, meter.load, standby))) == {}


@pytest.mark.parametrize("seed", range(4))
def test_what_an_origin_knew_follows_from_the_readings_before_it_alone(seed):
    random, meter = np.random.default_rng(seed), office(42, seed=seed)
    load = meter.load.to_numpy().copy()
    for first in random.integers(0, len(load), 12):
        span = slice(first, first + random.choice([1, 2, 5, 30, 100]))
        load[span] = load[span] * random.choice([0, 0.2, 4, 1000, -1, np.nan]) if first % 7 else load[first]
    meter, moments = with_load(meter, load), np.sort(random.choice(np.arange(1, len(load)), 60, replace=False))
    seen = dict.fromkeys(moments, meter.flags)
    for which, flags in meter.screening.earlier_flags(moments):
        seen |= dict.fromkeys(moments[which], flags)
    assert any(flags is not meter.flags and (flags != meter.flags).any() for flags in seen.values())
    for moment, flags in seen.items():
        np.testing.assert_array_equal(meter.head(moment).flags == GOOD, flags[:moment] == GOOD, str(moment))


def test_a_shutdown_at_one_small_value_is_believed():
    meter = changed(slice(NOON - 24 * 7, None), 0.08)
    assert len(meter.head(NOON - 24 * 6).suspect) == 1 and meter.suspect.empty


def test_a_month_in_megawatts_stays_set_aside():
    meter = office(70)
    is_wrong = np.arange(len(meter)) >= 40 * 24
    assert (with_load(meter, meter.load / np.where(is_wrong, 1000, 1)).flags != GOOD)[is_wrong].mean() > 0.99


def test_a_spike_before_an_outage_stays_suspect():
    meter = changed(slice(NOON, NOON + 7), [200, *[np.nan] * 6])
    assert flagged(meter)["spike"] == [NOON]


def test_two_false_readings_do_not_let_a_third_pass():
    meter, hours = office(90), [24 * day + 12 for day in (16, 45, 74)]
    assert flagged(with_load(meter, meter.load * np.where(np.isin(np.arange(len(meter)), hours), 4, 1))) == {
        "spike": hours
    }
