"""Forecasts that start some time after the readings end."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from support import STORED, TINY, invoke, office, wandering_office, with_load, write_meter

import evoload
from evoload.core.config.settings import Settings
from evoload.core.errors import GapError, SettingsError
from evoload.training.fitting import Baseline, fit_model

pytestmark = pytest.mark.slow
HOUR, DAY = timedelta(hours=1), timedelta(days=1)
FIGURES = ["forecast", "q05", "q10", "q90", "q95"]


def ridge(meter, **more):
    return evoload.fit(meter, model="ridge", workers=1, **more)


@pytest.mark.parametrize("hours", [3, 24, 48, 168])
def test_readings_inside_the_gap_change_nothing(model, building, hours):
    start = building.load.index[92 * 24]
    inside = (building.load.index >= start - hours * HOUR) & (building.load.index < start)
    changed = with_load(building, building.load * np.where(inside, 1.3, 1))
    rows, other = (model.backtest(each, start, gap=f"{hours}h").head(24) for each in (building, changed))
    live = model.forecast(building.until(start - hours * HOUR), start=start)
    assert rows[FIGURES].equals(other[FIGURES]) and np.allclose(rows[FIGURES], live[FIGURES], rtol=1e-5)
    assert set(rows["origin"]) == {start} and set(live["model"]) == {"evoload"}
    assert not np.allclose(rows["forecast"], model.backtest(changed, start).head(24)["forecast"])


def test_whether_a_holiday_is_kept_is_not_learned_from_inside_the_gap():
    meter = office(110)  # Good Friday is 7 April, and Easter Monday the 10th
    model, friday = ridge(meter.until("2023-04-01"), gap="4d"), meter.load.index.strftime("%m-%d") == "04-07"
    shut = with_load(meter, np.where(friday, 20, meter.load))
    for gap in ("4d", "6d"):
        one, other = (model.backtest(each, "2023-04-10", gap=gap).head(24)[FIGURES] for each in (meter, shut))
        assert one.equals(other)


def test_bands_widen_with_the_gap_and_the_model_still_beats_last_week():
    meter = wandering_office(300)
    model = ridge(meter.head(100 * 24), country="none")
    tables = [model.backtest(meter, meter.load.index[100 * 24], gap=gap) for gap in ("0h", "2d", "7d")]
    widths = [(each["q90"] - each["q10"]).mean() for each in tables]
    assert widths[0] < 0.9 * widths[1] and widths[1] < widths[2]
    assert all(0.73 < each["actual"].between(each["q10"], each["q90"]).mean() < 0.87 for each in tables)
    assert (tables[1]["actual"] - tables[1]["forecast"]).std() < meter.load.diff(168).tail(4800).std()


@pytest.mark.parametrize(
    ("start", "step", "day", "rows"),
    [
        ("2023-02-20", HOUR, "2023-03-26", 23),
        ("2023-09-25", HOUR, "2023-10-29", 25),
        ("2023-09-25", HOUR / 4, "2023-10-29", 100),
        ("2023-09-25", DAY, "2023-10-29", 1),
    ],
)
def test_a_day_follows_the_sites_clock(start, step, day, rows):
    meter = office(32, step, start=start)
    stamps = fit_model(meter, Settings(), start_from=Baseline("of this test")).forecast(meter, day=day)["timestamp"]
    assert len(stamps) == rows and set(stamps.dt.tz_convert(meter.timezone).dt.strftime("%Y-%m-%d")) == {day}


def test_a_short_horizon_model_gives_a_whole_day_and_says_what_made_it():
    meter = office(42)
    table = ridge(meter, horizon="2h").forecast(meter, day="2023-02-13")
    assert len(table) == 24 and table["forecast"].max() > 45
    assert "22 of 24 intervals" in " ".join(table.attrs["notes"])


def test_a_stated_gap_is_the_one_that_is_validated_and_forecast(model, building, tmp_path):
    past = building.head(84 * 24)
    evoload.fit(past, country="none", gap="48h", **TINY).save(tmp_path / "model")
    stated = evoload.load(tmp_path / "model")
    assert stated.name == "evoload" and stated.predict(past).gap == 2 * DAY
    assert stated.manifest.validation["yesterday"]["rmse"] > 1.2 * model.manifest.validation["yesterday"]["rmse"]
    assert stated.backtest(building, past.end).equals(stated.backtest(building, past.end, gap="2d"))
    assert set(stated.forecast(past, start=past.end)["model"]) == {"evoload"}


def test_effects_add_up_where_two_forecasters_share_a_horizon(model, building):
    start = building.end + 10 * HOUR
    effects = model.explain(building, start=start).set_index("timestamp")
    assert np.allclose(effects.pop("forecast"), model.forecast(building, start=start)["forecast"])
    assert np.allclose(effects.sum(axis=1), model.forecast(building, start=start)["forecast"], atol=1e-3)


def test_empty_intervals_at_the_end_are_a_gap(model, building):
    silent = replace(building, load=building.load.reindex(building.grid(60)))
    assert model.forecast(silent).equals(model.forecast(building, start=silent.end))


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        ({"day": "2023-05-01"}, GapError, r"limit is 8 days.*Add newer readings"),
        ({"day": "tomorrow"}, GapError, "limit is 8 days"),
        ({"start": "2020-01-01"}, GapError, "Choose a later start"),
        ({"start": "2023-04-11 10:20"}, SettingsError, r"Use 2023-04-11T11:00:00\+01:00"),
        ({"start": "9999-01-01"}, SettingsError, "is not a time"),
        ({"day": "soon"}, SettingsError, "Write today, tomorrow"),
        ({"day": "today", "start": "2023-04-11"}, SettingsError, "only one"),
    ],
)
def test_what_cannot_be_served_is_refused_with_a_remedy(model, building, asked, error, words):
    with pytest.raises(error, match=words):
        model.forecast(building, **asked)


@pytest.mark.parametrize(("gap", "words"), [("9d", "limit of 8 days"), ("90min", "Use 2h"), ("-1h", "not a duration")])
def test_a_gap_out_of_range_is_refused(model, building, gap, words):
    for attempt in (lambda: ridge(building, gap=gap), lambda: model.backtest(building, "2023-04-01", gap=gap)):
        with pytest.raises(SettingsError, match=words):
            attempt()


def test_a_model_that_was_saved_without_a_late_model_forecasts_from_late_readings():
    model = evoload.load(STORED / "model_v1/model")
    meter = evoload.read_meter(STORED / "model_v1/meter.csv.gz", timezone="Europe/London")
    table = model.backtest(meter, meter.end - 14 * DAY, gap="2d")
    assert set(table["model"]) == {"evoload"}
    assert (table["actual"] - table["forecast"]).std() < meter.load.diff(168).tail(14 * 24).std()


def test_the_command_forecasts_a_day_of_a_file_and_reports_that_day(tmp_path):
    file, page = write_meter(office(81), tmp_path / "meter.csv"), tmp_path / "report.html"
    command = "forecast", file, "--timezone", "Europe/London", "--model", "ridge", "--day"
    done = invoke(*command, "2023-03-26", "--report", page)
    assert [line[:10] for line in done.stdout.splitlines()[1:]] == ["2023-03-26"] * 23 and "Gap: 48h" in done.stderr
    assert "26 Mar" in page.read_text() and "stand-in" not in page.read_text()
    refused = invoke(*command, "tomorrow", status=2).stderr
    assert "limit is 8 days" in refused and "fitting" not in refused
