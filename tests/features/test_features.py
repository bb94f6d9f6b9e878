from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import history_of, made_meter, office, with_load

from evoload.core.config.settings import SplitSettings
from evoload.core.errors import SettingsError
from evoload.features.columns import build_columns
from evoload.features.dataset import DatasetSpec
from evoload.features.splits import Periods, split_periods, validation_mask
from evoload.features.windows import sample_windows, whole_horizon


def test_hour_is_local_in_winter_and_in_summer():
    meter = made_meter(np.ones(24 * 200), "2023-01-01", timezone="Europe/Paris")
    calendar = history_of(meter).calendar
    at = [meter.position("2023-01-10T07:00Z"), meter.position("2023-07-10T06:00Z")]
    assert calendar.day_fraction[at] * 24 == pytest.approx([8, 8])


def test_holidays_bridges_and_closures():
    meter = made_meter(np.ones(365), "2023-01-01", timedelta(days=1), "America/New_York")
    holiday = history_of(meter, country="US", closures="2023-08-02").calendar.holiday
    days = ["2023-11-22", "2023-11-23", "2023-11-24", "2023-12-27", "2023-08-02"]
    assert holiday[[meter.position(day) for day in days]] == pytest.approx([0, 1, 0.5, 0.8, 1])


def test_unknown_country_and_uneven_horizon_are_refused():
    with pytest.raises(SettingsError, match="No holidays are known for 'XX'"):
        history_of(office(7), country="XX")
    with pytest.raises(SettingsError, match="90min is not a whole number of the meter's 1h steps"):
        history_of(office(7), horizon="90min")


@pytest.mark.slow
@pytest.mark.parametrize("start", ["2023-01-23", "2023-08-28", "2023-10-26"], ids=["spring", "autumn", "year end"])
@pytest.mark.parametrize(("step", "horizon"), [("1h", "7d"), ("15min", "15min"), ("1h", "6h"), ("1D", "3d")])
def test_no_input_looks_past_its_origin(start, step, horizon):
    meter = office(80, pd.Timedelta(step).to_pytimedelta(), start=start)
    random = np.random.default_rng(0)
    load = meter.load.to_numpy().copy()
    load[random.random(len(load)) < 0.05] = np.nan
    meter = replace(with_load(meter, load), sensors=pd.DataFrame({"room": np.sqrt(load)}, meter.load.index))
    whole = history_of(meter, horizon=horizon, country="GB")
    for origin in [2, *random.integers(len(meter) * 0.68, len(meter) * 0.85, 12)]:
        cut = history_of(meter.head(origin), horizon=horizon, country="GB")
        at = np.array([origin])
        np.testing.assert_array_equal(whole_horizon(cut, at).raw, whole_horizon(whole, at).raw)


def test_short_horizon_sees_the_last_switch_and_yesterdays_ramp():
    load = np.tile(np.arange(24.0) / 100 + 10, 21)
    load[-5:] += 4
    history = history_of(made_meter(load), horizon="2h", country="none")
    found = {c.name: c.values for c in build_columns(history, np.array([[len(load)]]), np.array([[0, 1]]))}
    assert np.expm1(found["since_rise"]) == pytest.approx(4) and found["last_rise"] ** 2 == pytest.approx(4.01)
    assert found["ramp_yesterday"][0] == pytest.approx([14.0, 14.01])
    assert not history_of(made_meter(load), horizon="24h").task.short_horizon


def test_scaling_in_pieces_gives_the_same_inputs():
    batch = DatasetSpec(history_of(office(120)), 30_000, 0).build().fit.batch
    assert len(batch.windows.chunks()) > 1
    np.testing.assert_array_equal(replace(batch.windows).scaled(batch.regression).features, batch.features)


def test_filled_values_are_inputs_but_never_targets():
    meter = office(42)
    load = meter.load.to_numpy().copy()
    load[500:572] = np.nan
    dataset = DatasetSpec(history_of(with_load(meter, load)), 20_000, 0).build()
    for rows in (dataset.fit, dataset.validation):
        targets = rows.batch.windows.targets[np.isfinite(rows.target)]
        assert not np.isnan(load[targets]).any()
        assert np.isfinite(rows.batch.features).all()


def test_fit_and_validation_targets_are_apart_and_validation_is_spread():
    history = history_of(office(105))
    assert np.flatnonzero(validation_mask(history.actual, history.task)[::168]).tolist() == [4, 9, 14]
    dataset = DatasetSpec(history, 50_000, 0).build()
    fit, held = (set(r.batch.windows.targets[np.isfinite(r.target)]) for r in (dataset.fit, dataset.validation))
    assert held and not fit & held


def test_sampled_rows_do_not_grow_with_history():
    for days in (100, 1000):
        history = history_of(office(days))
        assert sample_windows(history, np.ones(len(history), bool), 6000, 0).leads.size == 6000


@pytest.mark.parametrize(
    ("zone", "asked", "country"),
    [
        ("Europe/Paris", None, "FR"),
        ("Australia/Melbourne", None, "AU-VIC"),
        ("UTC", None, None),
        ("Europe/Paris", "none", None),
    ],
)
def test_country_comes_from_the_zone(zone, asked, country):
    assert history_of(office(7, timezone=zone), country=asked).task.country == country


@pytest.mark.parametrize(("keeps_them", "low", "high"), [(True, 0.85, 1), (False, 0, 0.3)])
def test_site_is_learned_to_keep_holidays_or_not(keeps_them, low, high):
    meter = office(260)
    if keeps_them:
        meter = with_load(meter, np.where(history_of(meter).calendar.holiday[: len(meter)] == 1, 20, meter.load))
    holiday = history_of(meter, closures="2023-09-05").holiday
    assert low <= holiday[meter.position("2023-08-28T12:00")] <= high
    assert holiday[meter.position("2023-09-05T12:00")] == 1


def test_gap_cannot_empty_a_held_out_period():
    load = np.where((np.arange(110) >= 75) & (np.arange(110) < 85), np.nan, 1)
    assert split_periods(made_meter(load), SplitSettings()) == Periods(promotion=70, test=90)
