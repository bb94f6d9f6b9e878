"""A fleet's tables, its total, and its page."""

import json
import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from evoload.evaluation.baselines import BASELINES
from evoload.project.fleet.backtests import extended
from evoload.project.fleet.meter_summary import MeterSummary
from evoload.project.fleet.outputs import write_outputs
from evoload.project.fleet.page import render_fleet
from evoload.project.fleet.total import RunningTotal
from evoload.project.fleet.total_plan import plan_total

QUANTILES = {"q05": -1.645, "q10": -1.282, "q90": 1.282, "q95": 1.645}
END, HOUR, DAY = pd.Timestamp("2024-06-03", tz="UTC"), timedelta(hours=1), timedelta(days=1)


def made(name, errors, level=100.0, end=END, step=HOUR, spread=1.0):
    """A meter that is always forecast at `level`, with a day's errors in each row, and baselines twice as far off."""
    line = MeterSummary(meter=name, status="ok", timezone="UTC", step_seconds=step.total_seconds(), end=end)
    leads = DAY // step
    bands = {column: level + score * spread for column, score in QUANTILES.items()} | {"model": "evoload"}
    forecast = pd.DataFrame({"timestamp": pd.date_range(end, periods=leads, freq=step), "forecast": level, **bands})
    past, errors = pd.date_range(end - len(errors) * DAY, periods=errors.size, freq=step), errors.ravel()
    tested = {"origin": past[::leads].repeat(leads), "timestamp": past, "forecast": level, "actual": level + errors}
    return line, forecast, pd.DataFrame(tested | dict.fromkeys(BASELINES, level - errors))


def total_of(meters):
    plan = plan_total([line for line, _, _ in meters])
    running = RunningTotal(plan, DAY)
    for line, forecast, tested in meters:
        running.add(timedelta(seconds=line.step_seconds), forecast, tested, None)
    return running.result()


def written(out, meters, failed=()):
    tables = {line.meter: rest for line, *rest in meters}
    text = write_outputs(out, [*(line for line, _, _ in meters), *failed], tables.get, [])
    return text, *(pd.read_csv(out / f"{name}.csv") for name in ("forecasts", "summary", "total"))


@pytest.mark.parametrize("shared", [0.0, 0.9])
@pytest.mark.parametrize("patchy", [False, True])
def test_the_totals_intervals_hold_their_share_of_new_days(shared, patchy):
    random, held = np.random.default_rng(0), []
    sizes = np.where(np.arange(24) < 8, 1, 3)

    def errors(days):
        own = random.normal(size=(13, days, 24)) + random.normal(size=(13, days, 1))  # a day's hours go together
        return (np.sqrt(shared) * own[0] + np.sqrt(1 - shared) * own[1:]) * sizes

    for _ in range(4):
        past = list(errors(70))
        if patchy:  # gaps, short histories, and meters too new to test
            past = [np.where(random.random(each.shape) < 0.1, np.nan, each) for each in past]
            past[:5] = [each[len(each) - days :] for each, days in zip(past, (0, 3, 5, 10, 20), strict=False)]
        table = total_of([made(str(at), each, spread=np.sqrt(2) * sizes) for at, each in enumerate(past)]).forecast
        new = 1200 + errors(300).sum(axis=0)
        pairs = (table[["q10", "q90"]].to_numpy().T, table[["q05", "q95"]].to_numpy().T)
        held.append([np.mean((low <= new) & (new <= high)) for low, high in pairs])
    assert np.mean(held, axis=0) == pytest.approx([0.8, 0.9], abs=0.04)


def test_errors_that_cancel_leave_the_total_none():
    errors = np.random.default_rng(0).normal(size=(20, 24))
    total = total_of([made("a", errors), made("b", -errors)])
    assert total.forecast[["q05", "q95"]].to_numpy() == pytest.approx(200)
    total = total_of([made("a", errors), made("b", errors)])
    assert total.scores["total"]["rmse"] == pytest.approx(2 * np.sqrt(np.mean(errors**2)))
    assert total.scores["week_mean"]["rmse"] == pytest.approx(2 * total.scores["total"]["rmse"])


@pytest.mark.parametrize("late", [-5, 3, 24])
@pytest.mark.parametrize("added_hours", [0, 7])
def test_errors_are_summed_by_time_when_a_meter_ends_at_another(late, added_hours):
    """Also where readings were added since the test."""
    errors = np.random.default_rng(0).normal(size=24 * 24)
    moved = -errors[48 - late : 528 - late].reshape(20, 24)
    same = errors[48:528].reshape(20, 24)
    meters = [made("a", same / 2), made("b", same / 2), made("c", moved, end=END - late * HOUR)]
    for at, (line, forecast, tested) in enumerate(meters):
        later = {"tested_until": line.end, "end": line.end + added_hours * HOUR}
        forecast["timestamp"] += added_hours * HOUR
        meters[at] = line.model_copy(update=later), forecast, tested
    total = total_of(meters)
    assert total.origins >= 19
    assert total.forecast["timestamp"][0] == END + added_hours * HOUR
    assert total.scores["total"]["rmse"] == pytest.approx(0, abs=1e-9)


def test_the_total_joins_steps_and_ends_and_says_what_it_leaves_out(tmp_path):
    meters = [
        made("hourly", np.ones((5, 24))),
        made("fine", np.ones((5, 96)), step=HOUR / 4),
        made("daily", np.ones((5, 1)), step=DAY),
        made("late", np.ones((5, 24)), end=END - 3 * HOUR),
        made("old", np.ones((5, 24)), end=END - 700 * DAY),
    ]
    meters[1][1]["forecast"] = np.tile([0.0, 10, 20, 50], 24)
    meters[3][1]["forecast"] = meters[3][1]["timestamp"].dt.hour.astype(float)
    text, forecasts, summary, total = written(tmp_path, meters, [MeterSummary.failed("=cmd()", "it is\nempty")])
    assert total["timestamp"][0] == "2024-06-03T00:00:00+00:00"
    assert total["forecast"].tolist() == [100 + 20 + 100 + hour for hour in range(24)]
    assert "covers 4 of 6 meters" in text
    assert summary["in_total"].tolist()[3:] == [
        "yes",
        "no: its readings end 700 days before the total starts",
        "no: it failed",
    ]
    assert list(summary)[:4] == ["meter", "status", "nrmse_pct", "message"]
    assert summary.iloc[-1][["meter", "status", "message"]].tolist() == ["'=cmd()", "failed", "it is empty"]
    assert list(forecasts) == ["meter", "timestamp", "forecast", "q05", "q10", "q90", "q95", "model"]
    assert forecasts.groupby("meter", sort=False).size().tolist() == [24, 96, 1, 24, 24]


def test_a_short_horizon_leaves_out_a_meter_with_no_forecast_for_that_time_of_day(tmp_path):
    meters = [made(f"m{at}", np.ones((0, 24)), end=END - late * HOUR) for at, late in enumerate((0, 0, 0, 1, 2, 12))]
    text, _, summary, total = written(tmp_path, [(line, table[:6], tested) for line, table, tested in meters])
    assert total["forecast"].tolist() == [400] * 6
    assert "covers 4 of 6 meters, and leaves out 2 whose readings end over 1h from its start" in text
    assert summary["in_total"].iloc[-1] == "no: its readings end 12h before the total starts"


def test_tested_forecasts_are_kept_for_a_year():
    tested = made("a", np.ones((5, 24)))[2]
    overlapping, much_later = (tested.assign(origin=tested["origin"] + days * DAY) for days in (3, 400))
    assert extended(tested, overlapping).groupby("origin").size().tolist() == [24] * 8
    assert extended(tested, much_later).equals(much_later)


def test_the_total_of_one_meter_is_that_meter_and_its_headline_is_of_its_table(tmp_path):
    meter = made("a", np.ones((5, 24)))
    meter[1][["forecast", *QUANTILES]] += np.arange(24)[:, None]
    text, forecasts, _, total = written(tmp_path, [meter])
    assert total[["forecast", *QUANTILES]].equals(forecasts[["forecast", *QUANTILES]])
    assert "2,676 kWh, peak 123 kW" in text


def test_an_untested_fleet_has_the_widest_interval_and_a_failed_one_no_total(tmp_path):
    *_, total = written(tmp_path, [made(name, np.ones((0, 24))) for name in "ab"])
    assert total[["forecast", "q90"]].to_numpy() == pytest.approx(np.tile([200, 202.564], (24, 1)))
    assert "too short a test period" in (tmp_path / "fleet.html").read_text()
    text, forecasts, summary, total = written(tmp_path, [], [MeterSummary.failed("a", "it is empty")])
    assert (len(forecasts), len(summary), len(total)) == (0, 1, 0)
    assert "it is empty" in text


def test_a_name_stays_text_on_the_page(tmp_path):
    name = "</script><script>alert(1)</script>"
    meters = [made(name, np.ones((5, 24)), end=END - 9 * DAY), made("b", np.ones((5, 24)))]
    written(tmp_path, meters, [MeterSummary.failed(name, name)])
    page = (tmp_path / "fleet.html").read_text()
    assert "<script>alert" not in page
    assert json.loads(re.search(r'id="meters">(.*?)</script>', page)[1])[0][0] == name


def test_the_page_of_a_very_large_fleet_keeps_the_ends_of_the_rankings():
    lines = [MeterSummary(meter=f"m{at}", status="ok", nrmse_pct=at, baseline_nrmse_pct=9) for at in range(10_000)]
    page = render_fleet([*lines, *[MeterSummary.failed("x", "it is empty")] * 5000], None, None, [])
    assert '"m9999"' in page
    assert '"m5000"' not in page
    assert len(page) < 200_000
