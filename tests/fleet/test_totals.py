"""A tree of totals: its plan, its load, MinT's weights, and forecasts that add up."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import made_meter

from evoload.core.errors import SettingsError
from evoload.fleet.backtests import extended
from evoload.fleet.plan import ReadSpan, plan_totals
from evoload.fleet.reconciling import BaseForecast, reconcile
from evoload.fleet.summing import Curve, total_meter
from evoload.fleet.tree import MOST_METERS, MeterTree, check_size, totals_above
from evoload.fleet.weights import MintWeights, estimate_weights, mint_shares

END, HOUR, DAY = pd.Timestamp("2024-06-03", tz="UTC"), timedelta(hours=1), timedelta(days=1)
TWO = MeterTree({"a": ("total",), "b": ("total",)})


def span(late=0 * HOUR, step=HOUR, days=70):
    return ReadSpan(END - days * DAY, END - late, step, "UTC")


def curve(values, end=END, step=HOUR):
    return Curve.on(end - len(values) * step, step, "UTC", np.asarray(values, float))


def flat(kw, step=HOUR, half_band=50, **more):
    values = np.full(DAY // step, kw)
    return BaseForecast(curve(values, END + DAY, step), values - half_band, values + half_band, 0.0, **more)


def test_parents_make_a_chain_and_what_would_count_twice_is_refused():
    parents = {"a": "hall", "hall": "north", "b": "Total"}
    assert [totals_above(name, parents, "abc") for name in "abc"] == [
        ("hall", "north", "total"),
        ("total",),
        ("total",),
    ]
    for wrong, words in (({"a": "x", "x": "y", "y": "x"}, "circle"), ({"a": "b"}, "count twice")):
        with pytest.raises(SettingsError, match=words):
            totals_above("a", wrong, "ab")
    with pytest.raises(SettingsError, match="up to 20,000 meters"):
        check_size(MOST_METERS + 1)


def test_the_plan_follows_most_meters_and_covers_those_within_four_weeks():
    spans = {"a": span(), "b": span(), "fine": span(step=HOUR / 4), "daily": span(step=DAY), "late": span(20 * DAY)}
    plan = plan_totals(spans | {"old": span(40 * DAY)})
    assert (plan.until, plan.step, plan.covered) == (END, HOUR, set(spans))
    assert plan.why_left_out(span(40 * DAY)) == "its readings end 40 days before the others'"


def test_a_totals_load_has_stand_ins_for_small_holes_late_meters_and_the_time_before_one_joined():
    hours = np.arange(70 * 24)
    large, small = 100.0 + hours % 24, np.where((hours >= 500) & (hours < 530), np.nan, 5.0 + hours % 2)
    large[900:903] = np.nan
    members = [
        curve(large),
        curve(small),
        curve(np.full(240, 30.0)),
        curve(np.full(1608 * 4, 40.0), END - 3 * DAY, HOUR / 4),
    ]
    total = total_meter("total", members, plan_totals({"a": span()}), made_meter([1.0] * 3))
    wanted = 100.0 + hours % 24 + 5 + hours % 2 + 30 + 40
    wanted[900:903] = np.nan  # most of the load is missing, so it is no target
    assert total.end == END and total.load.to_numpy() == pytest.approx(wanted, nan_ok=True)


def test_the_weights_are_those_of_the_textbook_formula_even_with_copies_of_a_meter():
    random, times = np.random.default_rng(0), 300
    summing = np.array([[1.0, 1, 1, 1], [1, 1, 0, 0]])
    meters = random.normal(size=(4, times)) * [[1], [2], [3], [1]] + random.normal(size=times)
    meters[3] = meters[0]
    errors = np.vstack([0.8 * summing @ meters + random.normal(size=(2, times)), meters])

    covariance, scaled = errors @ errors.T / times, errors / np.sqrt(np.mean(errors**2, axis=1, keepdims=True))
    pairs = [scaled[i] * scaled[j] for i in range(6) for j in range(6) if i != j]
    shrinkage = sum(each.var(ddof=1) / times for each in pairs) / sum(each.mean() ** 2 for each in pairs)
    shrinkage = max(shrinkage, 0.05)
    inverse = np.linalg.inv(shrinkage * np.diag(np.diag(covariance)) + (1 - shrinkage) * covariance)
    whole, base = np.vstack([summing, np.eye(4)]), np.array([110.0, 25, 10, 20, 30, 40])
    wanted = np.linalg.solve(whole.T @ inverse @ whole, whole.T @ inverse @ base)
    shares, _ = mint_shares(errors, summing)
    assert base[2:] + shares @ (base[:2] - summing @ base[2:]) == pytest.approx(wanted)


def reconciled(base, shares=(0.25, 0.25), usual_gap=100.0, readings=None):
    weights = MintWeights(("a", "b"), ("total",), np.array(shares)[:, None], np.array([usual_gap]))
    return reconcile(TWO, weights, base, lambda name, edges: readings.stand_in(edges))


def test_meters_of_two_steps_give_way_by_their_shares_and_add_up():
    found = reconciled({"a": flat(10), "b": flat(20, HOUR / 4), "total": flat(38)})
    assert [set(found[name].mean.round(9)) for name in ("a", "b", "total")] == [{12}, {22}, {34}]
    assert len(found["b"].mean) == 96


def test_no_meter_goes_below_its_floor_or_follows_a_total_that_is_far_off():
    found = reconciled({"a": flat(1), "b": flat(39), "total": flat(0)})
    assert [found[name].mean[0] for name in ("a", "b", "total")] == pytest.approx([0, 29, 29])
    assert reconciled({"a": flat(10), "b": flat(20), "total": flat(3000)}, usual_gap=1)["a"].mean[0] == pytest.approx(
        11
    )


def test_a_meter_without_a_forecast_counts_by_its_last_week_and_widens_the_totals_band():
    readings = curve(np.repeat([20.0, 24, 20, 24, 20], 168), END - 3 * DAY)
    found = reconciled({"a": flat(10), "total": flat(30, half_band=1)}, readings=readings)
    assert found["total"].mean == pytest.approx(30)
    assert found["total"].widening == pytest.approx(np.hypot(1, 1.2816 * 4), rel=1e-3)


def test_tested_forecasts_are_kept_for_a_year():
    tested = pd.DataFrame({"origin": pd.date_range(END, periods=5, freq="D").repeat(24)})
    overlapping, much_later = (tested.assign(origin=tested["origin"] + days * DAY) for days in (3, 400))
    assert extended(tested, overlapping).groupby("origin").size().tolist() == [24] * 8
    assert extended(tested, much_later).equals(much_later)


def test_a_meter_moves_at_most_halfway_to_the_edge_of_its_band():
    lopsided = BaseForecast(curve(np.full(24, 10.0), END + DAY), np.full(24, 9.0), np.full(24, 30.0), 0.0)
    for total, wanted in ((22, 9.5), (110, 20)):
        found = reconciled({"a": lopsided, "b": flat(20), "total": flat(total)})
        assert found["a"].mean == pytest.approx(wanted)
        assert found["total"].mean == pytest.approx(found["a"].mean + found["b"].mean)


@pytest.mark.parametrize(("factor", "share"), [(1.5, 0), (0.6, 1)])
def test_a_total_lies_between_its_own_forecast_and_the_sum_of_its_meters(factor, share):
    meters = np.random.default_rng(0).normal(size=(2, 500))
    errors = {"a": curve(meters[0]), "b": curve(meters[1]), "total": curve(factor * meters.sum(axis=0))}
    assert estimate_weights(TWO, plan_totals({"a": span()}), errors.get).shares.sum() == pytest.approx(share)
