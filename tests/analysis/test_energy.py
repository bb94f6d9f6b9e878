"""Budgets, what a site should have used, and other people's forecasts."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from support import edit_params, invoke, office, with_load, write_meter

import evoload
from evoload.analysis.energy.expected import excess_trouble
from evoload.core.errors import EvoloadError
from evoload.meter.other_forecasts import read_forecasts
from evoload.project.layout import Project
from evoload.project.live import LiveSite
from evoload.project.monitoring import monitor

FIRST, SECOND, MARCH = "2022-01-01..2022-12-31", "2023-01-01..2023-12-31", "2023-03-01..2023-03-31"
slow = pytest.mark.slow


def heated_office():
    """2022 and 2023, with electric heating, and a lull from 20 December to 3 January."""
    meter = office(730, start="2022-01-01")
    clock, hours = meter.load.index.tz_convert(meter.timezone), np.arange(len(meter))
    noise = lfilter([0.3], [1, -0.995], np.random.default_rng(1).normal(size=len(hours)))
    temperature = 10 - 8 * np.cos(2 * np.pi * hours / 8766) + noise
    load = (meter.load + 1.5 * np.maximum(14 - temperature, 0)) * np.where((clock.day_of_year + 12) % 365 < 16, 0.5, 1)
    return replace(with_load(meter, load), known_ahead=pd.DataFrame({"temperature": temperature}, meter.load.index))


SITE = heated_office()


def changed(first, last, change, meter=SITE):
    load = meter.load.tz_convert(meter.timezone).copy()
    load[first:last] = change(load[first:last])
    return with_load(meter, load)


def year_total(meter, year=2024):
    return evoload.budget(meter.load_only(), year, "none")["energy_kwh"].iloc[-1]


@slow
def test_a_budget_has_whole_calendar_months_a_total_and_the_last_two_years():
    table = evoload.budget(SITE, country="none").set_index("month")
    months, total = table.iloc[:12], table.loc["total"]
    assert (months.index[0], (total["end"] - total["start"]).days) == ("2024-01", 366)
    assert total["energy_kwh"] == pytest.approx(months["energy_kwh"].sum())
    assert total["last_year_kwh"] + total["year_before_kwh"] == pytest.approx(SITE.energy_kwh, rel=0.002)
    assert total["energy_kwh"] == pytest.approx(SITE.energy_kwh / 2, rel=0.03)
    assert months["energy_q10"].sum() < total["energy_q10"] < total["energy_kwh"] < total["energy_q90"]
    assert total["peak_kw"] >= months["peak_kw"].max() and total["peak_kw"] == pytest.approx(SITE.load.max(), rel=0.1)


@slow
def test_a_budget_says_why_last_year_has_no_total():
    lacking = with_load(SITE, SITE.load.mask((SITE.load.index >= "2023-10-05") & (SITE.load.index < "2023-10-20")))
    table = evoload.budget(lacking, country="none")
    assert np.isnan(table["last_year_kwh"].iloc[-1])
    assert any("no total" in note and "October" in note for note in table.attrs["notes"])


@slow
def test_a_lull_at_the_end_is_not_the_level_and_a_lasting_change_is():
    usual = year_total(SITE.until("2023-12-13"))
    assert year_total(changed("2023-12-20", None, lambda kw: 0.7 * kw)) == pytest.approx(usual, rel=0.015)
    assert year_total(changed("2023-08-15", None, lambda kw: 0.7 * kw)) == pytest.approx(0.7 * usual, rel=0.05)


@slow
def test_a_year_with_a_week_missing_is_enough_and_later_readings_are_left_out():
    gappy = changed("2022-05-02", "2022-05-09", lambda kw: np.nan)
    assert year_total(gappy, 2023) == year_total(gappy.until("2023-01-01"), 2023)
    assert year_total(gappy, 2023) == pytest.approx(SITE.energy_kwh / 2, rel=0.05)


@pytest.mark.parametrize(("year", "cause"), [(27, "in full"), (2031, "out of reach"), (2022, "out of reach")])
def test_a_year_that_cannot_be_budgeted_is_refused(year, cause):
    with pytest.raises(EvoloadError, match=cause):
        evoload.budget(SITE, year)


def test_planted_waste_is_found_and_never_reaches_the_model():
    clean, wasteful = (
        evoload.expected(each, FIRST, MARCH, country="none").iloc[0]
        for each in (SITE, changed("2023-03-01", "2023-03-31", lambda kw: kw + 5))
    )
    assert wasteful["expected_kwh"] == clean["expected_kwh"]
    assert clean["q10"] < clean["actual_kwh"] < clean["q90"] < wasteful["actual_kwh"]
    assert wasteful["difference_kwh"] - clean["difference_kwh"] == pytest.approx(5 * 743)


@slow
def test_rows_add_up_over_the_intervals_that_were_read():
    gappy = changed("2023-03-10 06:00", "2023-03-12", lambda kw: np.nan)
    whole, days, hours = (evoload.expected(gappy, FIRST, MARCH, per, "none") for per in ("period", "day", "interval"))
    assert (len(days), len(hours), days["read_pct"][9:13].tolist()) == (31, 743, [25, 0, 0, 100])
    for table in (days, hours):
        assert table["difference_kwh"].sum() == pytest.approx(whole["difference_kwh"][0])
    width = (hours["q90"] - hours["q10"]).mean()
    assert (whole["q90"] - whole["q10"])[0] > 3 * width * len(hours) ** 0.5, "errors persist"
    assert whole.attrs["cv_rmse_pct"] < 20 and abs(whole.attrs["nmbe_pct"]) < 3


@pytest.mark.parametrize(
    ("meter", "baseline", "period", "cause"),
    [
        (SITE, "2022-06-01..2022-08-31", "2023-01-01..2023-01-31", "does not cover the period's weather"),
        (SITE.load_only(), "2022-06-01..2022-08-31", "2023-01-01..2023-01-31", "seasons"),
        (replace(SITE, known_ahead=SITE.known_ahead[:"2022"]), FIRST, MARCH, "temperature is missing"),
        (SITE, FIRST, "2022-12-01..2023-01-31", "overlap"),
        (SITE, "2022-03-01..2022-03-10", MARCH, "10 days"),
        (SITE, FIRST, "2025-01-01..2025-01-31", "no sound readings"),
    ],
)
def test_a_baseline_that_cannot_judge_the_period_is_refused(meter, baseline, period, cause):
    with pytest.raises(EvoloadError, match=cause):
        evoload.expected(meter, baseline, period)


def test_only_a_month_that_is_clearly_over_is_a_trouble():
    settings, wasteful = evoload.ForecastSettings(country="none"), changed("2023-03-01", None, lambda kw: 1.3 * kw)
    assert "March 2023 used" in excess_trouble(wasteful.until("2023-04-10"), FIRST, settings)
    assert excess_trouble(wasteful.until("2023-03-10"), FIRST, settings) is None


@slow
def test_a_project_tells_of_a_baseline_that_it_cannot_use(project):
    edit_params(project, live={"baseline": "2023-01-02..2023-01-10"})
    monitor(Project(project))
    assert "9 days" in LiveSite(Project(project)).ledger.alerts()["excess"]
    found = json.loads(invoke("expected", "--baseline", "2023-01-02..2023-03-31", "--json", cwd=project).stdout)
    assert found["period"] == "2023-04-01..2023-04-30" and len(found["rows"]) == 1


@slow
def test_the_commands_give_json_and_a_page_on_which_a_name_stays_text(tmp_path):
    file, page = write_meter(SITE.until("2023-03-01"), tmp_path / "<b>hall.csv"), tmp_path / "page.html"
    flags = "--timezone", "Europe/London", "--json", "--report", page
    found = json.loads(invoke("budget", file, *flags).stdout)
    assert found["months"][0]["month"] == "2023-03" and found["total"]["year_before_kwh"] is None
    assert "&lt;b&gt;hall" in page.read_text() and "<b>hall" not in page.read_text()
    assert len(json.loads(invoke("expected", file, "--per", "day", *flags).stdout)["rows"]) == 28
    assert "actual less expected" in page.read_text()


def vendors(hours_early=None, noise=1.0):
    """Three weeks of forecasts for the office, with normal errors of that size."""
    load = office(70).load.iloc[-21 * 24 : -24]
    table = pd.DataFrame(
        {"timestamp": load.index, "forecast": load + np.random.default_rng(0).normal(0, noise, len(load))}
    )
    if hours_early is not None:
        table["origin"] = load.index.floor("D") - pd.Timedelta(hours=hours_early)
    return table


def scored(table, folder, *flags, status=0):
    table.to_csv(folder / "vendor.csv", index=False)
    data = "--data", write_meter(office(70), folder / "meter.csv"), "--timezone", "Europe/London", "--model", "ridge"
    return invoke("score", folder / "vendor.csv", *data, *flags, status=status)


@slow
def test_their_forecasts_stand_beside_ours_on_the_same_timestamps_by_lead(tmp_path):
    table = vendors(hours_early=12).assign(q10=lambda rows: rows["forecast"] - 1.3).iloc[::-1].drop_duplicates()
    found = json.loads(scored(table.drop(table.index[30:40]), tmp_path, "--json").stdout)
    theirs, ours = found["scores"]["theirs"], found["scores"]["evoload"]
    assert found["pairs"] == 470 and theirs["rmse"] == pytest.approx(1, rel=0.1) and theirs["pinball"] < ours["pinball"]
    assert 2 < ours["rmse"] < found["scores"]["seasonal_naive"]["rmse"] and ours["p_value"] < 0.01
    assert {row["lead_hours"] for row in found["by_lead"]} == set(range(13, 37))
    assert "under theirs" in scored(vendors(noise=9), tmp_path).stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows.assign(forecast=rows["forecast"] / 1000), "--forecast-unit"),
        (lambda rows: rows.assign(timestamp=rows["timestamp"] + pd.Timedelta("10min")), "--resolution"),
        (lambda rows: rows.assign(timestamp=rows["timestamp"] + pd.Timedelta("900D")), "None of the forecasts"),
        (lambda rows: rows.rename(columns={"forecast": "a"}).assign(b=1.5), "headed `forecast`"),
    ],
)
def test_forecasts_that_do_not_fit_the_meter_are_refused(tmp_path, change, cause):
    assert cause in scored(change(vendors()), tmp_path, status=2).stderr


def test_an_ordinary_file_of_forecasts_reads_as_a_clean_one(meter_file):
    lines = ["Vendor's forecasts", "", "Issued;Time;Forecast (MW);P90"]
    lines += [f"25.03.2023 12:00;26.03.2023 {hour:02}:00;0,0{hour + 1};0,09" for hour in (0, 2, 3)]
    table, levels = read_forecasts(meter_file(*lines, encoding="utf-16"), office(2))
    assert table["timestamp"].dt.hour.tolist() == [0, 1, 2] and set(table["origin"].dt.hour) == {12}
    assert (table["forecast"].tolist(), levels) == ([10, 30, 40], {"P90": 0.9})


def without_weather(first, last, meter=SITE):
    weather = meter.known_ahead.copy()
    weather.loc[first:last] = np.nan
    return replace(meter, known_ahead=weather)


@slow
@pytest.mark.parametrize(
    "meter",
    [SITE.between(385 * 24), without_weather("2023-08-01", None), without_weather(None, "2022-10-01")],
    ids=["under a year", "ends early", "starts late"],
)
def test_weather_that_lacks_a_season_does_not_spoil_a_budget(meter):
    total = evoload.budget(meter, 2024, "none")["energy_kwh"].iloc[-1]
    assert total == pytest.approx(SITE.energy_kwh / 2, rel=0.06)


@slow
def test_days_without_weather_are_no_waste():
    months = evoload.expected(without_weather("2023-10-01", "2023-10-31"), FIRST, SECOND, "month", "none")
    assert months["read_pct"][9] < 1 and (months["difference_kwh"].abs() / months["expected_kwh"]).max() < 0.1


def test_a_day_whose_midnight_is_skipped_has_its_row():
    meter = office(100, timezone="America/Santiago", start="2023-06-20")
    assert len(evoload.expected(meter, "2023-06-20..2023-08-31", "2023-09-01..2023-09-10", "day")) == 10


def test_a_second_column_of_times_is_the_origin_or_is_asked_about(tmp_path):
    table = vendors(hours_early=12).assign(**{"q0.9": 60.5})
    table.rename(columns={"origin": "reference_time"}).to_csv(tmp_path / "vendor.csv", index=False)
    found, levels = read_forecasts(tmp_path / "vendor.csv", office(2))
    assert set(found["origin"].dt.hour) == {12} and levels == {"q0.9": 0.9}
    assert "Head it `origin`" in scored(table.rename(columns={"origin": "sent"}), tmp_path, status=2).stderr
