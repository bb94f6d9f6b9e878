import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sites import baseline
from support import made_meter, office, with_load

from evoload.core.config.live import DriftSettings
from evoload.core.durations import DAY, HOUR
from evoload.evaluation.quantiles import LEVELS
from evoload.site.monitoring.band import find_spells, whole_event
from evoload.site.monitoring.drift import MonitoredModel, assess, meter_fault, watched_from
from evoload.site.monitoring.error_record import ErrorDay, ErrorRecord, reconstruct_forecasts, record_of
from evoload.site.monitoring.thresholds import learn_thresholds

FIT = 56
RULE = DriftSettings()


def steady(days, step=HOUR, seed=0):
    """50 kW, and noise of 2 kW."""
    return made_meter(np.random.default_rng(seed).normal(50, 2, days * (DAY // step)), step=step)


def champion_of(meter, name="week_mean", horizon="24h"):
    """A baseline as champion, which needs no training."""
    past = meter.head(FIT * (DAY // meter.step))
    model = baseline(past, name, horizon=horizon)
    return MonitoredModel(model, record_of(model, past, past.start + 14 * DAY, past.end), past.end)


def assessed(monitored, meter, rule=RULE):
    forecasts = reconstruct_forecasts(monitored.model, meter, watched_from(monitored, meter), meter.end)
    return assess(monitored, meter, forecasts, rule)


def changed(meter, day, change, days=1000):
    load, steps = meter.load.to_numpy().copy(), DAY // meter.step
    stretch = slice(round(day * steps), round((day + days) * steps))
    load[stretch] = change(load[stretch])
    return with_load(meter, load)


def noisier(load):
    return 50 + 2.2 * (load - 50)


def days_of(rmse, bias=0.0):
    ends = pd.date_range("2024-01-01", periods=len(rmse), tz="UTC")
    return [ErrorDay(end=end, rmse=value, bias=bias) for end, value in zip(ends, rmse, strict=True)]


def test_a_record_holds_each_days_rmse_and_bias():
    meter = made_meter(np.repeat(np.arange(70.0), 24) + np.tile([10, 20], 35 * 24))
    model = champion_of(meter, "yesterday").model
    record = record_of(model, meter, meter.end - 3 * DAY, meter.end)
    assert [(day.end, day.rmse, day.bias) for day in record.days] == [(meter.end - n * DAY, 1, 1) for n in (2, 1, 0)]
    assert ErrorRecord.model_validate_json(record.model_dump_json()) == record
    assert record_of(model, meter, meter.end, meter.end) == ErrorRecord()
    empty, full = (reconstruct_forecasts(model, meter, meter.start, meter.start + n * DAY, LEVELS) for n in (1, 2))
    assert (len(empty), len(full), list(empty)) == (0, 24, list(full))


def test_limits_follow_the_reference():
    calm, rough = (learn_thresholds(days_of(np.repeat([2 - gap, 2 + gap] * 10, 3)), 9, 0.3) for gap in (0, 0.5))
    assert (calm.expected, calm.rmse[3]) == pytest.approx((2, 2.6))
    assert rough.rmse[3] > 3
    assert learn_thresholds(days_of([2] * 7), 9, 0.3).rmse[3] > calm.rmse[3]
    assert learn_thresholds(days_of([2] * 30 + [500] + [2] * 30), 9, 0.3).expected < 2.2
    blind = learn_thresholds([], 9, 0.3)
    assert blind.expected == 9
    assert blind.rmse[3] > 18


def test_doubled_jitter_is_a_breach_where_slow_errors_hide_the_rise():
    def with_jitter(days, jitter):
        return [day.model_copy(update={"jitter": jitter}) for day in days]

    limits = learn_thresholds(with_jitter(days_of(np.repeat([1.2, 2.6] * 10, 3)), 0.5), 2, 0.3)
    assert not limits.breaches(with_jitter(days_of([3] * 3), 0.6))
    assert [breach.measure for breach in limits.breaches(with_jitter(days_of([3] * 3), 1))] == ["jitter"]


def test_one_bad_day_is_no_breach_but_a_steady_bias_is():
    limits = learn_thresholds(days_of(np.repeat([1.2, 2.6] * 10, 3)), 2, 0.3)
    assert not limits.breaches(days_of([2] * 8 + [90] + [2] * 8))
    assert [breach.measure for breach in limits.breaches(days_of([2.3] * 7, bias=-2.2))] == ["bias"]


@pytest.mark.parametrize(
    ("step", "horizon"), [(HOUR, "24h"), (HOUR, "1h"), (HOUR, "5h"), (HOUR, "7d"), (timedelta(minutes=10), "6h")]
)
@pytest.mark.slow
def test_doubled_noise_is_drift_in_three_days_and_ordinary_noise_is_not(step, horizon):
    meter = steady(FIT + 10, step)
    monitored = champion_of(meter, horizon=horizon)
    calm, drifted = assessed(monitored, meter), assessed(monitored, changed(meter, FIT + 7, noisier))
    assert (calm.status, calm.drift, calm.retrain, len(calm.days)) == ("ok", False, False, 10)
    assert calm.live_rmse == pytest.approx(2 * np.sqrt(8 / 7), rel=0.1)
    assert calm.baseline_rmse["week_mean"] == pytest.approx(calm.live_rmse)
    assert (drifted.status, drifted.drift, drifted.retrain) == ("drift", True, True)
    assert drifted.live_rmse > drifted.threshold_rmse > drifted.expected_rmse
    assert f"{drifted.live_rmse:.4g} kW" in drifted.reason


def test_daily_readings():
    meter = steady(FIT + 10, DAY)
    monitored = champion_of(meter, horizon="1d")
    assert assessed(monitored, meter).status == "ok"
    assert assessed(monitored, changed(meter, FIT + 5, lambda load: 1.5 * load)).status == "drift"


def test_a_change_weeks_ago_still_counts_though_the_forecast_has_caught_up():
    meter = steady(FIT + 24)
    result = assessed(champion_of(meter), changed(meter, FIT, lambda load: load + 30))
    assert result.days[-1].rmse < result.threshold_rmse
    assert result.drift


@pytest.mark.parametrize("start", [4, 4.4])
@pytest.mark.slow
def test_a_corrupted_day_and_its_echo_are_not_drift(start):
    meter = steady(FIT + 12)
    result = assessed(champion_of(meter), changed(meter, FIT + start, lambda load: 3 * load, days=1))
    assert all(day.rmse < result.threshold_rmse for day in result.days)
    assert (result.status, result.retrain) == ("ok", False)


@pytest.mark.parametrize(("value", "word"), [(47.5, "stuck"), (0, "dead"), (np.nan, "no sound reading")])
def test_a_broken_meter_is_a_data_fault_even_in_drift(value, word):
    meter = changed(steady(FIT + 10), FIT, noisier)
    broken = changed(meter, FIT + 9, lambda load: value)
    result = assessed(champion_of(meter), broken)
    assert (result.status, result.drift, result.retrain) == ("data_fault", False, False)
    assert word in result.reason
    assert result.reason == meter_fault(broken)
    assert meter_fault(meter) is None


@pytest.mark.slow
def test_a_dying_meter_and_a_mended_one_are_not_drift():
    meter = office(FIT + 12)
    monitored = champion_of(meter, "seasonal_naive")
    assert assessed(monitored, changed(meter, FIT + 11.2, lambda load: 0)).status == "ok"
    assert assessed(monitored, changed(meter, FIT + 2, lambda load: 0, days=4)).status == "ok"


@pytest.mark.slow
def test_cool_down_follows_a_retrain_and_what_it_saw_is_the_new_normal():
    meter = changed(steady(FIT + 30), FIT + 10, noisier)
    monitored = champion_of(meter)
    tried = replace(monitored, since=monitored.since + 10 * DAY)
    early = assessed(tried, meter.until(tried.since + 4 * DAY))
    assert (early.drift, early.retrain) == (True, False)
    assert "3.0 more days" in early.reason
    assert assessed(tried, meter.until(tried.since + 7 * DAY)).retrain
    assert not assessed(replace(monitored, since=monitored.since + 20 * DAY), meter).drift


@pytest.mark.slow
def test_age_makes_a_retrain_due_and_a_baseline_is_due_sooner():
    meter = steady(FIT + 14)
    monitored, earlier = champion_of(meter), meter.until(meter.end - DAY)
    assert not assessed(monitored, earlier).retrain
    assert "maximum age is 13d" in assessed(monitored, earlier, DriftSettings(max_age="13d")).reason
    due = assessed(monitored, meter)
    assert (due.status, due.retrain) == ("ok", True)
    assert not assessed(monitored, meter, DriftSettings(max_age=None)).retrain


def test_waiting_gives_the_error_so_far():
    meter = steady(FIT + 1)
    monitored = champion_of(meter)
    assert assessed(monitored, meter.head(FIT * 24)).live_rmse is None
    first, second = meter.load.index[-2:]
    rows = [
        (first, second, meter.load[second] - 3, "week_mean"),
        (second, second, meter.load[second] + 4, "week_mean"),
        (second, meter.end, 999.0, "week_mean"),
    ]
    result = assess(monitored, meter, pd.DataFrame(rows, columns=["origin", "timestamp", "forecast", "model"]), RULE)
    assert result.status == "waiting"
    assert (result.live_rmse, result.live_bias) == pytest.approx((np.sqrt(12.5), -0.5))


@pytest.mark.slow
def test_monitoring_imports_no_heavy_library():
    heavy = {"tensorflow", "mlflow", "lightgbm"}
    code = f"import sys, evoload.site.monitoring.drift; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_an_alert_on_the_band_gives_the_whole_event(model):
    meter = changed(office(84 + 12), 84 + 3, lambda load: load + 36, days=7)
    forecasts = model.backtest(meter, meter.load.index[84 * 24])
    first, *_ = find_spells(meter, forecasts, 3 * HOUR)
    event = whole_event(model, meter, first)
    assert first.end - first.start < 3 * DAY and event.end - event.start == 7 * DAY
    assert event.mean_kw == pytest.approx(36, rel=0.1)
