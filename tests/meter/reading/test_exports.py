"""Days of known energy, written as utilities and loggers write them, and read back interval by interval."""

import numpy as np
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.errors import AmbiguousFileError, UnreadableFileError

SPRING, AUTUMN = "2024-03-09", "2024-11-02"
ZONE = "America/Chicago"


def intervals(first_day, step):
    """Start, end and kWh of each interval of three days, the second of which has a clock change."""
    edges = pd.date_range(first_day, pd.Timestamp(first_day) + pd.Timedelta(days=3), freq=step, tz=ZONE)
    return list(zip(edges[:-1], edges[1:], 1 + np.arange(len(edges) - 1) * 3 % 7, strict=True))


def nth_hour(start):
    return 1 + (start - start.normalize()) // pd.Timedelta(hours=1)


# The step, the lines above the data, and a row from an interval's start `a`, end `b` and energy `e`.
EXPORTS = {
    "unit in a long label": ("30min", "Value,Type,End", lambda a, b, e: f"{e},Active Import Interval (kWh),{b:%F %R}"),
    "plural unit": ("15min", "Time,Mains (kWhs)", lambda a, b, e: f"{a:%F %R},{e}"),
    "delivered is energy": ("15min", "Start,Delivered,Received", lambda a, b, e: f"{a:%F %R},{e},1"),
    "dated title rows": (
        "15min",
        "Reading Start,1/20/2024 00:00|Reading End,12/20/2024 23:45|Total,5|Meter,Date,Time,Consumption",
        lambda a, b, e: f"0555,{a:%F,%I:%M %p},{e}",
    ),
    "unbreakable spaces": ("1h", "Period,kWh", lambda a, b, e: f"{a:%F %T}\xa0to\xa0{b:%F %T},{e}"),
    "narrow spaces": ("1h", "Time,kWh", lambda a, b, e: f"{a:%F}\u202f{a:%I:%M}\u202f{a:%p},{e}"),
    "columns of zeros": (
        "1h",
        "Time,Off-peak use (kWh),On-peak use (kWh),Tier 1 use (kWh)",
        lambda a, b, e: f"{a:%F %R},{e * (a.hour < 7)},{e * (a.hour >= 7)},0",
    ),
    "net beside import": (
        "1h",
        "Time,Net Consumption (kWh),Inflow (kWh),Outflow (kWh)",
        lambda a, b, e: f"{a:%F %R},{e - 2},{e},2",
    ),
    "battery": ("1h", "Time,Home (kW),Powerwall (kW),Battery power (kW)", lambda a, b, e: f"{a:%F %R},{e},1,2"),
    "limit of the site": ("1h", "Time,Load (kW),Site limit (kW)", lambda a, b, e: f"{a:%F %R},{e},20"),
    "self-consumption": ("1h", "Time,AE_kWh,AE_AUTOCONS_kWh", lambda a, b, e: f"{a:%F %R},{e},1"),
    "peak demand": ("30min", "Time,Usage (kWh),Peak Demand (kW)", lambda a, b, e: f"{a:%F %R},{e},{20 + a.hour}"),
    "amount among codes": ("1h", "Tunnus,Tyyppi,Alkuaika,Määrä", lambda a, b, e: f"6430,8716,{a.isoformat()},{e}"),
    "flag on the repeated hour": (
        "1h",
        "Day,HourEnding,kW,DSTFlag",
        lambda a, b, e: f"{a:%F},{a.hour + 1:02}:00,{e},{'NY'[a.fold]}",
    ),
    "mark on the repeated time": (
        "1h",
        "Hour Ending,kW",
        lambda a, b, e: f"{a:%F} {a.hour + 1}:00{' DST' * a.fold},{e}",
    ),
    "mark on the repeated number": (
        "1h",
        "Date,Hr_End,kW",
        lambda a, b, e: f"{a:%F},{a.hour + 1:02}{'X' * a.fold},{e}",
    ),
    "hours counted to 25:00": ("1h", "fecha,hora,kWh", lambda a, b, e: f"{a:%F},{nth_hour(a):02}:00,{e}"),
    "hour and interval": (
        "15min",
        "Date,Delivery Hour,Delivery Interval,kWh",
        lambda a, b, e: f"{a:%F},{a.hour + 1},{a.minute // 15 + 1},{e}",
    ),
    "date on a day's first row": ("1h", "Date,Time,kWh", lambda a, b, e: f"{'' if a.hour else a.date()},{a:%R},{e}"),
}


@pytest.mark.parametrize("first_day", [SPRING, AUTUMN])
@pytest.mark.parametrize("case", EXPORTS)
def test_export(meter_file, case, first_day):
    step, head, row = EXPORTS[case]
    known = intervals(first_day, step)
    unit = "kWh" if case in ("delivered is energy", "dated title rows", "amount among codes") else None
    meter = read_meter(meter_file(*head.split("|"), *(row(*each) for each in known)), timezone=ZONE, unit=unit)
    assert (meter.start, meter.step) == (known[0][0], pd.Timedelta(step))
    assert (meter.load * (meter.step / pd.Timedelta(hours=1))).tolist() == pytest.approx([e for *_, e in known])


def test_a_column_for_each_day(meter_file):
    rows = [f"{hour:02}:00,{hour % 5},{hour % 3}" for hour in range(24)]
    meter = read_meter(meter_file("kWh", "Time,20/03/2024,21/03/2024", *rows, "Total,46,24"), timezone="UTC")
    assert meter.start == pd.Timestamp("2024-03-20T00:00Z")
    assert meter.load.tolist() == [hour % 5 for hour in range(24)] + [hour % 3 for hour in range(24)]


def test_whole_days_under_a_utc_heading_are_end_stamps(meter_file):
    ends = pd.date_range("2024-03-20 00:30", "2024-03-22 00:00", freq="30min")
    meter = read_meter(meter_file("timestamp (UTC),kWh", *(f"{end},{end.hour % 3}" for end in ends)))
    assert meter.start == pd.Timestamp("2024-03-20T00:00Z")


def test_net_names_the_files_own_net_column(meter_file):
    file = meter_file("time,Net use kWh,Import kWh", "2024-03-20 00:00,-1,1", "2024-03-20 01:00,2,3")
    assert read_meter(file, column="net", timezone="UTC").load.tolist() == [-1, 2]


@pytest.mark.parametrize("headings", ["Home (kW),Grid (kW)", "Home (kW),Charger power (kW)", "Peak kWh,Peak kW"])
def test_columns_that_could_each_be_the_load_are_not_guessed_or_added(meter_file, headings):
    file = meter_file(f"time,{headings}", "2024-03-20 00:00,1,5", "2024-03-20 01:00,3,2", "2024-03-20 02:00,2,9")
    with pytest.raises(AmbiguousFileError, match="Pass --column"):
        read_meter(file)


HOURS = pd.date_range("2024-06-13", periods=72, freq="h")
USED = pd.Series(1 + np.arange(72) * 3 % 7, HOURS)
BY_DAY = pd.Series((HOURS.hour >= 7) & (HOURS.hour < 20), HOURS)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,tariff,kWh", "{t},Peak,{day}|{t},Off-peak,{night}|{t},Total,{used}"),
        ("time,register,kWh", "{t},1.8.1,{day}|{t},1.8.2,{night}|{t},1.8.0,{used}"),
        ("time,Peak usage kWh,Off-peak kWh", "{t},{day},{night}"),
        ("datum,kWh", "{t:%Y%m%d%H},{used}"),
        ("YEAR,MO,DY,HR,kWh", "{t:%Y,%m,%d,%H},{used}"),
    ],
)
def test_each_hour_is_counted_once_and_in_its_place(meter_file, head, row):
    rows = [row.format(t=t, used=used, day=used * BY_DAY[t], night=used * ~BY_DAY[t]) for t, used in USED.items()]
    meter = read_meter(meter_file(head, *"|".join(rows).split("|")), timezone="UTC")
    assert (meter.start, meter.load.tolist()) == (pd.Timestamp("2024-06-13T00:00Z"), USED.tolist())


@pytest.mark.parametrize(
    ("head", "by_day", "by_night"),
    [("time,tariff,Reading kWh", "{},HT,{}", "{},NT,{}"), ("time,HT kWh,NT kWh", "{},{},", "{},,{}")],
)
def test_tariff_counters_that_take_turns(meter_file, head, by_day, by_night):
    shown = USED.groupby(BY_DAY).cumsum() + np.where(BY_DAY, 900, 4000)
    rows = [(by_day if BY_DAY[t] else by_night).format(t, value) for t, value in shown.items()]
    # A reading closes the hour before it, and the day counter's first reading, at 07:00, shows no rise.
    assert read_meter(meter_file(head, *rows), timezone="UTC").load.tolist()[7:] == USED.tolist()[8:]


def test_counter_that_is_reset_every_few_readings_is_no_net_load(meter_file):
    shown = USED.groupby(np.arange(72) // 4).cumsum()
    meter = read_meter(
        meter_file("time,kWh", *(f"{t},{value}" for t, value in shown.items())), cumulative=True, timezone="UTC"
    )
    assert meter.load.tolist() == USED.tolist()[1:]


def test_hour_that_ends_in_a_reset_to_zero_is_missing(meter_file):
    shown = USED.groupby(HOURS.day).cumsum() - USED
    meter = read_meter(
        meter_file("time,kWh", *(f"{t},{value}" for t, value in shown.items())), cumulative=True, timezone="UTC"
    )
    np.testing.assert_array_equal(meter.load, USED.where(HOURS.hour < 23)[:-1])


@pytest.mark.parametrize(("head", "cells"), [("time,usage,units", "9,therms"), ("time,usage (therms)", "9")])
def test_gas_file_beside_the_electricity_is_left_out(meter_file, tmp_path, head, cells):
    meter_file("time,usage,units", *(f"{t},{used},kWh" for t, used in USED.items()), name="electric.csv")
    gas = meter_file(head, *(f"{t},{cells}" for t in HOURS), name="gas.csv")
    assert read_meter(tmp_path, timezone="UTC").load.tolist() == USED.tolist()
    with pytest.raises(UnreadableFileError, match="measures gas or water"):
        read_meter(gas, timezone="UTC")


def test_rows_between_all_the_readings_do_not_hide_the_first_days(meter_file):
    lines = [line for t, used in USED.items() for line in (f"{t},{used}", ",checked")]
    assert read_meter(meter_file("time,kWh", *lines), timezone="UTC").load.tolist() == USED.tolist()


def test_folder_with_a_file_for_each_meter(meter_file, tmp_path):
    for mpan, factor in (("111", 1), ("222", 2)):
        meter_file("MPAN,time,kWh", *(f"{mpan},{t},{factor * used}" for t, used in USED.items()), name=f"{mpan}.csv")
    with pytest.raises(AmbiguousFileError, match=r"'111', '222'\. Pass --meter"):
        read_meter(tmp_path, timezone="UTC")
    assert read_meter(tmp_path, meter="111", timezone="UTC").load.tolist() == USED.tolist()
