"""What may enter a meter, and what is set aside once it is in."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import flags_on_arrival, history_of, late_office, made_meter, office, with_load

from evoload.core.config.settings import Settings
from evoload.meter.gate import RefusedReadingsError, admit, steady_factor, without_strays
from evoload.meter.intake import set_aside_trouble
from evoload.meter.screen.suspicion import GOOD, GROSS, suspect_on_arrival
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.training.fitting import Baseline, fit_model

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
LONGER = office(200, timezone="UTC")
STORED = LONGER.head(60 * 24)
NOW = STORED.end + 3 * DAY


def find_implausible(meter, hindsight=True):
    """Which readings the site cannot have drawn: as is known now, or as was known when each came."""
    gross = [each for each in meter.screening.suspicions if each.reason in GROSS]
    return meter.screening.is_gross if hindsight else suspect_on_arrival(gross, len(meter))


def changed(meter, where, change):
    load = meter.load.to_numpy().copy()
    load[where] = change(load[where])
    return with_load(meter, load)


def home(days=60):
    """A low base, and sharp peaks at random."""
    random = np.random.default_rng(1)
    return made_meter(0.08 + random.lognormal(-1.5, 1, days * 24).clip(max=6))


def with_solar(meter, first_day, kw):
    hours = np.arange(len(meter))
    sun = np.clip(np.sin((hours % 24 - 6) / 12 * np.pi), 0, None) * (hours >= first_day * 24)
    return with_load(meter, meter.load - kw * sun)


@pytest.mark.parametrize("factor", [1000, 0.001, 4, 0.25, 2, 60, -1, 1.5])
@pytest.mark.parametrize("overlap", [2, 4, 500])
def test_steady_multiple_is_refused_with_the_new_readings_beside_it(factor, overlap):
    new = (LONGER.load.iloc[len(STORED) - overlap : len(STORED) + 24] * factor).round(6)
    admission = admit(STORED, new, NOW)
    assert admission.readings.empty
    with pytest.raises(RefusedReadingsError, match=f"{factor} times what is stored.*--replace"):
        admission.all_or_none()
    assert admit(STORED, new, NOW, replace=True).all_or_none().equals(new)


def test_multiple_in_part_of_a_file_is_refused_and_the_rest_taken():
    new = changed(LONGER.head(len(STORED) + 24), slice(300, 310), lambda kw: kw * 4).load
    admission = admit(STORED, new, NOW)
    assert admission.refused[0].times.equals(new.index[300:310]) and admission.readings.equals(new.iloc[-24:])


def test_steady_factor_compares_the_shared_times():
    assert steady_factor(STORED.load, LONGER.load.iloc[100:] * 4) == pytest.approx(4)
    assert steady_factor(STORED.load, LONGER.load) is None
    assert steady_factor(STORED.load, LONGER.load.tail(24) * 4) is None


def test_rounded_multiple_and_one_reading_in_watts_are_refused():
    assert admit(STORED, (STORED.load / 4).round(1), NOW).readings.empty
    assert admit(STORED, STORED.load.tail(1) * 1000, NOW).readings.empty


@pytest.mark.parametrize("stored", [STORED, home()], ids=["office", "home"])
@pytest.mark.parametrize(
    "correct",
    [
        lambda kw: kw * 1.02,
        lambda kw: kw + 0.3 * kw.mean(),
        lambda kw: kw * np.random.default_rng(0).lognormal(0, 0.3, len(kw)),
        lambda kw: kw.tail(1) * 2,
        lambda kw: kw.tail(24) * 0,
    ],
    ids=["recalibrated", "a load more", "estimates replaced", "one doubled", "a power cut"],
)
def test_honest_correction_passes(stored, correct):
    new = correct(stored.load)
    assert admit(stored, new, NOW).all_or_none().equals(new)


@pytest.mark.parametrize("factor", [1000, 0.001, -1])
def test_suspect_readings_can_be_corrected(factor):
    stored = changed(STORED, slice(-24, None), lambda kw: kw * factor)
    assert admit(stored, STORED.load.tail(48), NOW).all_or_none().equals(STORED.load.tail(24))


@pytest.mark.parametrize(("hours", "words"), [(1, "1h later"), (-10, "10h earlier")])
def test_copy_in_another_zone_is_refused(hours, words):
    new = STORED.load.tail(48).shift(hours, freq="h")
    admission = admit(STORED, new, NOW)
    assert admission.readings.empty and f"{words}. Check the time zone" in admission.refused[0].reason
    assert not admit(STORED, new, NOW, replace=True).refused


def test_error_code_does_not_overwrite_a_sound_reading():
    admission = admit(STORED, STORED.load.tail(3) * 0 + 65535, NOW)
    assert admission.readings.empty and "--replace" in admission.refused[0].reason


@pytest.mark.parametrize(
    ("time", "value", "cause"),
    [
        (NOW + HOUR, 20, "in the future. The likely cause is the time zone"),
        (NOW + 200 * DAY, 20, "in the future. Check the sender's clock"),
        (pd.Timestamp(0, tz="UTC"), 20, "never set"),
        (pd.Timestamp("2000-01-01", tz="UTC"), 20, "far from the rest"),
        (NOW - HOUR, np.inf, "no load in kW"),
    ],
)
@pytest.mark.parametrize("stored", [STORED, None])
def test_bad_row_is_returned_and_the_good_ones_taken(stored, time, value, cause):
    good = pd.Series(20.0, [NOW - 2 * HOUR, NOW])  # the second is the open interval
    admission = admit(stored, pd.concat([good, pd.Series([value], [time])]).sort_index(), NOW, replace=True)
    (refusal,) = admission.refused
    assert admission.readings.equals(good) and list(refusal.times) == [time] and cause in refusal.reason


def test_meter_may_resume_and_gain_older_history_but_not_jump_a_year():
    later = pd.Series([20.0], [LONGER.end + 120 * DAY])
    assert not admit(LONGER, later, later.index[0] + DAY).refused
    assert admit(LONGER, later, later.index[0] + 365 * DAY).refused
    assert not admit(STORED, office(400, start="2021-06-01").load, NOW).refused


@pytest.mark.parametrize("hours", [1, 40 * 24])
def test_pause_that_would_fail_every_retrain_is_refused(hours):
    later = STORED.load.head(hours).shift(960, freq="D")
    admission = admit(STORED, later, later.index[-1] + HOUR)
    assert admission.readings.empty and "start a new project" in admission.refused[0].reason


@pytest.mark.parametrize(("factor", "rows"), [(1000, 1), (-1, 1), (4, 4), (0.25, 4)])
def test_bad_rows_at_the_end_of_the_store_hold_no_new_one_back(factor, rows):
    new = changed(LONGER.head(len(STORED) + 48), slice(-48 - rows, -48), lambda kw: kw * factor).load.tail(168)
    admission = admit(STORED, new, NOW)
    assert admission.readings.equals(new.tail(48)) and admission.refused[0].times.equals(STORED.load.index[-rows:])


@pytest.mark.parametrize("hours", [1, 2, 4])
@pytest.mark.parametrize("later", [0, 48])
def test_partial_last_sums_can_be_completed(hours, later):
    stored, new = changed(STORED, slice(-hours, None), lambda kw: kw / 4), LONGER.head(len(STORED) + later).load
    assert admit(stored, new.tail(168), NOW).all_or_none().equals(new.tail(hours + later))


@pytest.mark.parametrize("spread", [0.01, 0.3])
@pytest.mark.parametrize("days", [slice(60, 90), slice(40, 83)])
def test_days_that_were_overwritten_with_partial_sums_can_be_restored(spread, days):
    whole = office(92, step=DAY, timezone="UTC")
    shares = 38 / 235 * np.random.default_rng(0).lognormal(0, spread, days.stop - days.start)
    admission = admit(changed(whole.head(90), days, lambda kw: kw * shares), whole.load, whole.end)
    assert len(admission.all_or_none()) == len(shares) + 2


def test_exact_multiple_of_a_quiet_week_is_refused():
    stored = changed(STORED, slice(-168, None), lambda kw: kw / 2)
    assert admit(stored, stored.load.tail(168) * 2, NOW).readings.empty


def solar_home():
    """Its last day passes through zero, where a reading in watts is not far from the peak in kilowatts."""
    return changed(with_solar(home(), 0, 3), [-17, -16, -8], lambda kw: [0.002, -0.013, 0.024])


@pytest.mark.parametrize("factor", [1000, -1])
def test_whole_day_of_a_solar_site_is_set_aside_and_can_be_corrected(factor):
    right = solar_home()
    stored = changed(right, slice(-24, None), lambda kw: kw * factor)
    assert np.flatnonzero(find_implausible(stored)).tolist() == list(range(59 * 24, 60 * 24))
    assert np.delete(find_implausible(stored, hindsight=False)[-24:], -17).all()
    assert admit(stored, right.load.tail(24), NOW).all_or_none().equals(right.load.tail(24))
    assert admit(stored, stored.load / factor, NOW).refused


def test_fault_that_was_found_only_in_part_can_be_corrected():
    right = solar_home()
    stored = changed(right, slice(-36, -12), lambda kw: -kw)
    assert len(admit(stored, right.load, NOW).all_or_none()) == 24


def test_strays_that_are_stored_already_are_left_out():
    load = pd.concat([pd.Series([5.0], [STORED.start - 3000 * DAY]), STORED.load, pd.Series([5.0], [NOW + 44 * HOUR])])
    meter = without_strays(made_meter(load.asfreq("h"), start=str(load.index[0].date())), NOW)
    assert meter.fingerprint() == STORED.fingerprint() and "2 readings" in meter.notes[-1]
    assert without_strays(STORED, NOW) is STORED


@pytest.mark.slow
def test_meter_of_a_fleet_is_read_without_a_reading_from_the_future():
    ahead = pd.Series([20.0], [pd.Timestamp.now("UTC").floor("h") + 200 * DAY])
    recent = late_office(400, DAY)
    text = pd.concat([recent.load, ahead]).rename("load_kw").to_csv(index_label="timestamp")
    meter = MeterFiles("hall", (("hall.csv", text.encode()),)).read()
    line = MeterSummary(meter="hall", status="ok").renewed(
        meter, fit_model(meter, Settings(), start_from=Baseline("of this test"))
    )
    assert meter.end == recent.end and "in the future" in " ".join(line.notes)


FAULTS = {
    "watts": lambda kw: kw * 1000,
    "error code": lambda kw: 65535,
    "negated": lambda kw: -kw,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("hours", [1, 4, 24, 24 * 20])
@pytest.mark.parametrize("meter", [STORED, home()], ids=["office", "home"])
def test_impossible_values_never_reach_a_model(meter, fault, hours):
    meter = meter.head(len(meter) - 20) if hours < 24 else meter  # it ends at night
    faulty = changed(meter, slice(-hours, None), FAULTS[fault])
    expected = np.append(history_of(meter).actual[:-hours], np.full(hours, np.nan))
    np.testing.assert_array_equal(history_of(faulty).actual, expected)
    assert (faulty.flags[-hours:] != GOOD).all() and (faulty.flags[:-hours] == GOOD).all()
    assert "Set aside" in set_aside_trouble(faulty)


@pytest.mark.parametrize(
    ("meter", "change"),
    [
        (STORED, lambda kw: kw / 1000),
        (STORED, lambda kw: -kw),
        (with_load(STORED, STORED.load * 500), lambda kw: 65535),
    ],
    ids=["megawatts", "negated by day", "error code at a large site"],
)
def test_faults_that_are_not_far_above_the_peak_are_set_aside(meter, change):
    found = find_implausible(changed(meter, slice(-14, -10), change), hindsight=False)
    assert np.flatnonzero(found).tolist() == list(range(len(meter) - 14, len(meter) - 10))


@pytest.mark.parametrize(
    "meter",
    [
        changed(STORED, slice(-14, -8), lambda kw: kw * 3),
        changed(STORED, slice(-72, None), lambda kw: kw * 0.1),
        changed(STORED, slice(-12, None), lambda kw: 0),
        with_solar(STORED, 50, 70),
        with_solar(STORED, 50, 150),
        with_solar(home(), 50, 4),
        with_solar(STORED, 0, 150),
    ],
    ids=["peak", "shutdown", "power cut", "new solar", "large new solar", "solar on a home", "solar all along"],
)
def test_real_load_is_not_set_aside(meter):
    assert not find_implausible(meter).any() and set_aside_trouble(meter) is None


@pytest.mark.parametrize(("factor", "days"), [(20, 4), (200, 10), (1000, 61)])
def test_change_that_lasts_is_believed(factor, days):
    meter = changed(LONGER, slice(len(STORED), None), lambda kw: kw * factor)
    assert not find_implausible(meter, hindsight=False)[len(STORED) + days * 24 :].any()
    assert not find_implausible(meter).any()


def test_negated_day_that_begins_at_noon_reaches_no_model_of_a_home():
    faulty = changed(home(), slice(-36, -12), lambda kw: -kw)
    for hindsight in (True, False):
        assert np.flatnonzero(find_implausible(faulty, hindsight)).tolist() == list(range(58 * 24 + 12, 59 * 24 + 12))


def test_new_export_reaches_a_model_from_its_fourth_day():
    assert not find_implausible(with_solar(STORED, 50, 150), hindsight=False)[53 * 24 :].any()


HOURS = np.arange(730 * 24)
DAYS, BY_DAY = HOURS // 24, (HOURS % 24 > 6) & (HOURS % 24 < 18)


@pytest.mark.parametrize(
    ("idle", "working", "is_on"),
    [
        (0.05, 45, BY_DAY & (DAYS % 365 > 120) & (DAYS % 365 < 200)),
        (0.05, 45, BY_DAY & (DAYS % 365 > 120) & (DAYS % 365 < 270) & (DAYS % 10 < 2)),
        (0.01, 7, (DAYS % 8 == 5) & (HOURS % 24 < 5)),
        (0.01, 7, (DAYS % 8 == 0) & (HOURS % 24 < 5)),
        (0.5, 250, BY_DAY & (DAYS % 14 == 10)),
    ],
    ids=["pump in season", "pump on some days", "charger", "charger from the first day", "large pump"],
)
def test_working_load_of_an_intermittent_site_is_believed(idle, working, is_on):
    meter = made_meter(np.where(is_on, working, idle) * np.random.default_rng(0).normal(1, 0.05, len(HOURS)))
    assert not find_implausible(meter).any()
    assert not find_implausible(meter, hindsight=False)[np.unique(DAYS[is_on])[6] < DAYS].any()


@pytest.mark.parametrize("fault", ["watts", "error code"])
@pytest.mark.parametrize("every", [1, 8])
@pytest.mark.parametrize("meter", [LONGER, home(200)], ids=["office", "home"])
def test_repeated_bursts_are_not_believed(meter, every, fault):
    is_bad = ((DAYS >= 10) & (DAYS % every == 0) & (HOURS % 24 // 4 == 3))[: len(meter)]
    for hindsight in (True, False):
        found = find_implausible(changed(meter, is_bad, FAULTS[fault]), hindsight)
        is_record = meter.load > 1.5 * meter.load.head(240).quantile(0.99)  # on such a day, it may be in watts too
        assert found[is_bad].all() and not found[~is_bad & ~is_record].any()


def test_whole_days_in_watts_are_not_the_working_load_of_an_idle_site():
    idle = made_meter(np.random.default_rng(0).normal(0.05, 0.003, 60 * 24))
    assert find_implausible(changed(idle, slice(-480, None), FAULTS["watts"]))[-480:].all()


@pytest.mark.parametrize(
    ("fault", "first", "days"),
    [
        ("error code", [5], 25),
        ("error code", [5, 30], 4),
        ("watts", range(72), 70),
        ("watts", range(4), 10),
        ("negated", range(72), 70),
    ],
)
def test_bad_first_days_do_not_set_the_range(fault, first, days):
    meter = changed(LONGER.head(days * 24), list(first), FAULTS[fault])
    meter = changed(meter, slice(-4, None), FAULTS["negated" if fault == "negated" else "watts"])
    assert np.flatnonzero(find_implausible(meter)).tolist() == [*first, *range(len(meter) - 4, len(meter))]
    at_once = find_implausible(meter, hindsight=False)
    assert at_once[-4:].all() and at_once[list(first)].all() == (fault == "error code")


@pytest.mark.parametrize("days", [2, 3, 6])
def test_first_days_in_watts_do_not_make_the_rest_look_dead(days):
    meter = changed(STORED, slice(days * 24), FAULTS["watts"])
    assert (flags_on_arrival(meter)[14 * 24 :] == GOOD).all()
