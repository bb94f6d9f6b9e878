"""No guess that changes the answer: the reader asks, once, and says what to paste."""

import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from support import call, invoke

from evoload import read_meter
from evoload.core.config.feeds import SourceSettings
from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError, SettingsError
from evoload.feeds.replies import SourceState, read_reply

BERLIN = "Europe/Berlin"
QUARTERS = pd.date_range("2024-05-13", periods=192, freq="15min")
VALUES = np.random.default_rng(0).uniform(1, 3, len(QUARTERS)).round(2)


def rows(heading, times=QUARTERS, values=VALUES, form="%F %R"):
    return [f"time,{heading}", *(f"{time:{form}},{value}" for time, value in zip(times, values, strict=False))]


def asked(source, **options):
    with pytest.raises(AmbiguousFileError) as error:
        read_meter(source, **options)
    return error.value


def test_every_open_question_is_in_one_message(meter_file):
    days = QUARTERS - pd.Timedelta(days=10)
    error = asked(meter_file(*rows("value", days, form="%d/%m/%Y %R"), "Total,1"))
    assert {each.name for each in error.questions} == {"date_order", "timezone", "unit", "total"}
    assert str(error).endswith("\n  date_order='ORDER', timezone='ZONE', accept=['total'], unit='UNIT'")
    assert str(error.for_project()).endswith('    accept: ["total"]\n    unit: UNIT')
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


@pytest.mark.parametrize("heading", ["value", "usage", "load", "meter reading"])
def test_no_heading_stands_in_for_a_unit(meter_file, heading):
    file = meter_file(*rows(heading))
    assert asked(file, timezone=BERLIN).answers == {"unit": "UNIT"}
    assert read_meter(file, timezone=BERLIN, unit="kWh").energy_kwh == pytest.approx(VALUES.sum())


def test_a_series_is_asked_only_what_it_does_not_say():
    series = pd.Series(VALUES, QUARTERS)
    assert asked(series).answers.keys() == {"timezone", "unit"}
    assert read_meter(series.tz_localize(BERLIN).rename("kW")).load.tolist() == VALUES.tolist()


def test_offsets_of_one_file_do_not_vouch_for_another(meter_file):
    first = meter_file(*rows("kW", QUARTERS.tz_localize(BERLIN), form="%F %R%z"), name="a.csv")
    second = meter_file(*rows("kW", QUARTERS[:96] + pd.Timedelta(days=2)), name="b.csv")
    assert [(each.name, each.file) for each in asked([first, second]).questions] == [("timezone", "b.csv")]


def test_a_unit_is_not_forced_on_a_file_that_states_another(meter_file):
    bare = meter_file(*rows("value", QUARTERS[:96]), name="a.csv")
    watts = meter_file(*rows("W", QUARTERS[96:], 1000 * VALUES[96:]), name="b.csv")
    np.testing.assert_allclose(read_meter([bare, watts], timezone=BERLIN, unit="kW").load, VALUES)
    later = ReadingOptions(timezone=BERLIN, unit="kW").for_arrival()
    np.testing.assert_allclose(read_meter(watts, **dict(later)).load, VALUES[96:])
    for wrongly in ({}, {"mislabelled": "W"}):  # alone, it is the file that the unit is meant for
        np.testing.assert_allclose(read_meter(watts, timezone=BERLIN, unit="kW", **wrongly).load, 1000 * VALUES[96:])


def test_only_the_check_that_is_named_is_accepted(meter_file):
    file = meter_file(*rows("kW", values=[7] * 192), "Total,1")
    assert asked(file, timezone=BERLIN, accept="total").answers == {"accept": ["constant", "total"]}
    assert set(read_meter(file, timezone=BERLIN, accept="total,constant").load) == {7}
    with pytest.raises(SettingsError, match="'unit' is no check"):
        read_meter(file, accept="unit")


def test_weather_without_offsets_needs_a_zone_that_fits_it(meter_file):
    hours = pd.date_range("2024-03-30", periods=72, freq="h")
    load = pd.Series(VALUES[:72], hours.tz_localize("UTC"), name="kW")
    weather = meter_file(*rows("temperature °C", hours))
    for options in ({}, {"timezone": BERLIN}):  # it has 02:00 on the day when Berlin skips that hour
        assert asked(load, weather=weather, **options).answers == {"weather_timezone": "ZONE"}
    found = read_meter(load, weather=weather, weather_timezone="UTC").known_ahead["temperature"]
    assert found.tolist()[:72] == VALUES[:72].tolist()


def test_an_encoding_can_be_named(meter_file):
    file = meter_file(*rows("Ισχύς kW"), encoding="cp737")
    assert read_meter(file, timezone=BERLIN, encoding="cp737", column="Ισχύς kW").load.tolist() == VALUES.tolist()
    file.with_name(f"{file.name}.options.json").write_text('{"encoding": "cp737"}')
    assert read_meter(file, timezone=BERLIN, column="Ισχύς kW").load.tolist() == VALUES.tolist()


def office(zone=BERLIN):
    hours = pd.date_range("2023-01-01", "2023-12-31", freq="h", tz=zone).tz_convert("UTC")
    local = hours.tz_convert(zone)
    at_work = (local.hour >= 8) & (local.hour < 17) & (local.day_of_week < 5)
    return pd.Series(10 + 30 * at_work + np.random.default_rng(0).normal(0, 2, len(hours)).round(2), hours, name="kW")


@pytest.mark.parametrize(("zone", "standard"), [(BERLIN, "Etc/GMT-1"), ("Australia/Sydney", "Etc/GMT-10")])
def test_standard_time_is_told_from_the_working_day_in_any_of_the_files(tmp_path, zone, standard):
    load = office(zone)
    written = load.tz_convert(standard).tz_localize(None)
    for quarter, part in written.groupby(written.index.to_period("Q")):
        part.to_csv(tmp_path / f"{quarter}.csv")
    meter = read_meter(tmp_path, timezone=zone)
    assert (meter.timezone, meter.start, meter.load.tolist()) == (zone, load.index[0], load.tolist())


def test_local_time_raises_no_question_even_with_the_autumn_hour_once():
    written = office().tz_convert(BERLIN).tz_localize(None)
    meter = read_meter(written[~written.index.duplicated()], timezone=BERLIN)
    assert (meter.load - office()).abs().max() == 0


@pytest.mark.parametrize("days", [slice("2023-03-20", "2023-03-28"), slice("2023-10-25", "2023-11-01")])
@pytest.mark.parametrize(("clock", "zone"), [("standard", "Etc/GMT-1"), ("utc", "UTC")])
def test_a_clock_that_the_data_does_not_show_is_asked_for(days, clock, zone):
    written = (load := office()[days]).tz_convert(zone).tz_localize(None)
    assert asked(written, timezone=BERLIN).answers == {"clock": "CLOCK"}
    meter = read_meter(written, timezone=BERLIN, clock=clock, stamp="start")
    assert (meter.start, meter.load.tolist()) == (load.index[0], load.tolist())


def test_a_short_reply_is_on_the_clock_that_a_long_one_showed(tmp_path):
    written = office().tz_convert("Etc/GMT-1").tz_localize(None)
    state = SourceState.of("readings", SourceSettings(kind="folder", path="inbox"))
    for part in (written[:"2023-06-30"], written["2023-07-01":"2023-07-02"]):
        part.to_csv(tmp_path / "reply.csv")
        reply = read_reply(tmp_path / "reply.csv", ReadingOptions(timezone=BERLIN), state)
    assert reply.start == pd.Timestamp("2023-07-01T00:00+01:00")


def test_standard_time_is_not_forced_on_a_file_in_local_time():
    written = office().tz_convert(BERLIN)["2023-10-25":"2023-11-01"].tz_localize(None)
    assert asked(written, timezone=BERLIN, clock="standard").answers == {"clock": "local"}


def test_a_spring_hour_that_only_copies_another_is_padding():
    written = office().tz_convert(BERLIN)["2023-03-20":"2023-03-28"].tz_localize(None)
    assert read_meter(written.asfreq("h", method="ffill"), timezone=BERLIN).load.tolist() == written.tolist()


@pytest.mark.parametrize("absent", [slice(200, None), slice(30, None), slice(0, 100), slice(30, 220)])
@pytest.mark.parametrize("layout", ["rows", "columns", "registers"])
def test_the_load_is_missing_where_a_channel_is(layout, absent):
    hours = pd.date_range("2024-05-13", periods=240, freq="h", tz="UTC", name="time")
    used = pd.DataFrame(np.random.default_rng(0).uniform(1, 3, (240, 2)), hours, ["T1", "T2"])
    table = 5000 + used.cumsum().shift(fill_value=0) if layout == "registers" else used.copy()
    table.iloc[absent, 1] = np.nan
    long = table.melt(var_name="tariff", value_name="kWh", ignore_index=False).dropna()
    load = read_meter(long if layout == "rows" else table.add_suffix(" kWh")).load.reindex(hours)
    if layout == "registers" and absent.start and absent.stop:  # a counter goes on counting through a hole
        assert load.sum() == pytest.approx(used.iloc[:-1].sum().sum())
    else:
        assert load.iloc[absent].isna().all()
        np.testing.assert_allclose(load.dropna(), used.sum(axis=1)[load.notna()])
        assert load.count() >= table["T2"].count() - 1


@pytest.mark.slow
def test_inspect_shows_what_it_can_and_ends_with_the_command_to_paste(meter_file):
    file = meter_file(*rows("value"), name="my meter's.csv")
    done = call("evoload", "inspect", file, "--json", "--out", out := file.with_name("out.csv"), status=2)
    shown = json.loads(done.stdout)
    assert (shown["readings"], shown["energy_kwh"], len(shown["questions"]), out.exists()) == (192, None, 2, False)
    command = done.stderr.splitlines()[-1].replace(" ZONE", f" {BERLIN}").replace(" UNIT", " kWh")
    assert json.loads(invoke(*shlex.split(command)[1:]).stdout)["energy_kwh"] == pytest.approx(VALUES.sum())
