"""Files and tables whose first look misleads: each is read rightly, or refused with its cause."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import evoload
from evoload import EvoloadError, read_meter

HOURS = pd.date_range("2023-02-06", periods=21 * 24, freq="h")
UTC = HOURS.tz_localize("UTC")
LOAD = np.random.default_rng(3).uniform(2, 9, len(HOURS)).round(2)
SITE = pd.Series(LOAD, UTC, name="kW")


def read(tmp_path, columns, title="", **options):
    (tmp_path / "export.csv").write_text(title + pd.DataFrame(columns).to_csv(index=False), encoding="utf-8")
    return read_meter(tmp_path / "export.csv", **{"timezone": "UTC"} | options)


def assert_load(meter, load=LOAD, start=UTC[0]):
    assert meter.start == start
    np.testing.assert_allclose(meter.load, load, atol=1e-6)


@pytest.mark.parametrize(
    "others",
    [
        {"Énergie exportée": LOAD[::-1], "Énergie importée": LOAD},
        {"Verbrauchs-Nr": 7340012, "Messwert": LOAD},
        {"tariff p per kWh": LOAD[::-1], "value": LOAD},
    ],
)
def test_the_load_is_no_export_id_or_price(tmp_path, others):
    assert_load(read(tmp_path, {"time": HOURS} | others, unit="kWh"))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ({"EUR/MWh": LOAD}, "price"),
        ({"Export kWh": LOAD, "Import kWh": ""}, "is export"),
        ({"Power (kW)": LOAD * np.where(np.arange(len(LOAD)) < 200, 1000, 1)}, "unit of"),
    ],
)
def test_prices_export_alone_and_a_change_of_unit_are_refused(tmp_path, column, cause):
    with pytest.raises(EvoloadError, match=cause):
        read(tmp_path, {"time": HOURS} | column)


@pytest.mark.parametrize(
    ("columns", "title"),
    [
        ({"Time (EET)": HOURS}, ""),
        ({"time": HOURS}, "Time zone: Europe/Athens\n"),
        ({"time": HOURS, "tz": "Europe/Helsinki"}, ""),
        ({"time": HOURS, "UTC offset": "+02:00"}, ""),
    ],
)
def test_a_stated_zone_is_that_of_the_stamps_and_not_the_sites(tmp_path, columns, title):
    meter = read(tmp_path, columns | {"kW": LOAD}, title, timezone="Europe/Paris")
    assert_load(meter, start=UTC[0] - pd.Timedelta(hours=2))
    assert meter.timezone == "Europe/Paris"


def test_a_spring_day_that_leaves_out_three_o_clock_loses_nothing(tmp_path):
    times = pd.date_range("2023-03-25", periods=73, freq="h").drop("2023-03-26 03:00")
    meter = read(tmp_path, {"time": times, "kW": LOAD[:72]}, timezone="Europe/Rome")
    assert_load(meter, LOAD[:72], pd.Timestamp("2023-03-24 23:00Z"))


def test_aware_times_keep_their_instants_and_their_zone():
    assert_load(meter := read_meter(SITE.tz_convert("dateutil/Europe/Vienna")))
    assert meter.timezone == "Europe/Vienna"


@pytest.mark.parametrize("ending", [" 23:59:59", "T00:00:00Z"])
def test_a_day_is_the_sites_day_of_its_date(tmp_path, ending):
    days = pd.date_range("2023-06-01", periods=30).strftime("%Y-%m-%d") + ending
    meter = read(tmp_path, {"day": days, "kWh": 24 * LOAD[:30]}, timezone="America/Denver")
    assert_load(meter, LOAD[:30], pd.Timestamp("2023-06-01 06:00Z"))


def test_codes_for_missing_values_are_missing_in_the_load_and_in_inputs():
    load, warmth, wind = LOAD.copy(), 70 + LOAD, LOAD.copy()
    load[5], warmth[7], wind[9] = -9999, 0, 999.9
    meter = read_meter(pd.DataFrame({"time": UTC, "kW": load, "temp (°F)": warmth, "wind speed": wind}))
    assert np.flatnonzero(meter.load.isna()).tolist() == [5]
    assert meter.known_ahead["temperature"].min() > 20 and meter.known_ahead["wind"].max() < 10
    assert read_meter(pd.Series(np.append(-999, 1000 * (LOAD[1:] - 5)), UTC, name="kW")).load.iloc[0] == -999


@pytest.mark.parametrize("hours", [1, 90])
def test_a_register_that_dips_and_comes_back_has_not_restarted(hours):
    register = 5000 + LOAD.cumsum()
    register[100 : 100 + hours] *= 0.66
    assert read_meter(pd.Series(register, UTC, name="Register kWh")).energy_kwh == pytest.approx(LOAD[1:].sum())


def test_hours_that_are_never_read_get_a_band_over_all_the_load():
    meter = read_meter(SITE[(UTC.hour >= 6) | (UTC.hour < 3)] + 50)
    table = evoload.fit(meter, model="ridge", workers=1).forecast(meter)
    assert "in the hours 3, 4, 5" in meter.notes[-1] and np.flatnonzero(table["q05"] < 10).tolist() == [3, 4, 5]


def test_readings_on_a_smaller_sheet_and_a_name_in_an_upper_row(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame(np.ones((90, 30))).add_prefix("bid ").to_excel(book, sheet_name="bids")
        pd.DataFrame({"time": HOURS[:48], "kW": LOAD[:48]}).to_excel(book, sheet_name="load", index=False)
    assert_load(read_meter(tmp_path / "book.xlsx", timezone="UTC"), LOAD[:48])
    columns = {"yyyy-mm-dd": HOURS, "[kW]": LOAD, "[W]": LOAD[::-1]}
    assert_load(read(tmp_path, columns, ",Hall,Shed\n,mean,mean\n", column="Hall"))


def test_row_numbers_are_no_input_and_a_duration_is_no_time_of_day(tmp_path):
    meter = read(tmp_path, {"seq": np.arange(len(LOAD)), "time": HOURS, "kW": np.append(LOAD[:-9], [np.nan] * 9)})
    assert meter.known_ahead.empty
    days = {"date": pd.date_range(HOURS[0], periods=20), "Duration": "23:59", "kWh": 24 * LOAD[:20]}
    assert_load(read(tmp_path, days), LOAD[:20])
    assert_load(
        read_meter(
            pd.DataFrame({"date": HOURS.normalize(), "time": HOURS - HOURS.normalize(), "kW": LOAD}), timezone="UTC"
        )
    )


@pytest.mark.parametrize(("heading", "ids"), [("transformer", (12, 15)), ("site_id", (12.0, 15.0))])
def test_ids_that_are_numbers(heading, ids):
    table = pd.concat(pd.DataFrame({heading: each, "time": UTC, "kW": LOAD * (at + 1)}) for at, each in enumerate(ids))
    assert_load(read_meter(table, meter="15"), 2 * LOAD)
    with pytest.raises(EvoloadError, match=f"2 meters in '{heading}'"):
        read_meter(table)


def test_arrow_tables_and_lists_of_tables():
    assert_load(read_meter([pa.table({"time": UTC[:100], "kW": LOAD[:100]}), SITE[100:]]))
    with pytest.raises(EvoloadError, match="Cannot read this list"):
        read_meter([SITE, "meter.csv"])


def test_weather_whose_step_grows_and_daily_values():
    rows = UTC.append(pd.date_range(UTC[-1], periods=9, freq="6h")[1:])
    ahead = read_meter(SITE, weather=pd.DataFrame({"time": rows, "temperature (C)": 4.0})).known_ahead
    assert ahead["temperature"].iloc[len(UTC) : len(UTC) + 48].count() == 48

    days = {"date": pd.date_range(HOURS[0], periods=22), "temperature (C)": LOAD[:22], "open": np.arange(22) % 2}
    ahead = read_meter(SITE, weather=pd.DataFrame(days)).known_ahead
    np.testing.assert_allclose(ahead["temperature"].iloc[12::24], LOAD[:22])
    np.testing.assert_array_equal(ahead["open"], np.repeat(days["open"], 24))


def test_the_newest_run_of_the_weather_wins_and_the_others_are_kept_for_backtests():
    runs = pd.concat(
        pd.DataFrame(
            {"model run": issued, "time": pd.date_range(issued, periods=48, freq="h"), "temperature (C)": number}
        )
        for number, issued in enumerate(UTC[::24])
    )
    meter = read_meter(SITE, weather=runs.sample(frac=1, random_state=0))
    np.testing.assert_array_equal(meter.known_ahead["temperature"].iloc[: len(UTC)], np.arange(len(UTC)) // 24)
    third = meter.weather_forecasts[2]
    assert (third.arrived, set(third.table["temperature"]), len(third.table)) == (UTC[48], {2}, 48)


def test_an_input_far_outside_its_history_counts_as_one_just_outside():
    rain = pd.DataFrame({"time": pd.date_range(UTC[0], periods=len(UTC) + 24, freq="h"), "hail": 0.0})
    rain.loc[[30, 200, 333], "hail"] = 0.01
    model = evoload.fit(read_meter(SITE, weather=rain), model="ridge", workers=1)
    rain.loc[len(UTC) :, "hail"] = 5
    assert model.forecast(read_meter(SITE, weather=rain))["forecast"].between(0, 15).all()


def test_work_on_a_half_day_says_nothing_of_the_holiday_after_it():
    times = pd.date_range("2021-09-06", "2021-10-28 23:00", freq="h", tz="Europe/Istanbul")  # the 29th is a holiday
    meter = read_meter(pd.Series(10.0 + 30 * ((times.day_of_week < 5) & (times.hour // 8 == 1)), times, name="kW"))
    history = evoload.history_to_fit(meter, evoload.ForecastSettings(country="TR"))
    assert history.calendar.holiday[len(meter) - 1] == 0.5 and history.holiday[len(meter) : len(meter) + 24].min() == 1


def test_a_huge_number_among_the_hours_is_no_time(tmp_path):
    hours = [*(100 * HOURS.hour)[:-1], 123456879123456789]
    assert_load(read(tmp_path, {"date": HOURS.date, "time": hours, "kW": LOAD}), LOAD[:-1])
