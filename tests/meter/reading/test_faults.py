"""Layouts that invite a wrong reading. Each holds the same three days of made energy."""

import json
import os
import re
from random import Random

import numpy as np
import pandas as pd
import pytest
from support import invoke
from test_layouts import green_button

from evoload import EvoloadError, read_meter

ZONE = "Europe/Berlin"
STARTS = pd.date_range("2024-05-13", periods=144, freq="30min")
ENDS = STARTS + pd.Timedelta(minutes=30)
KWH = np.random.default_rng(0).uniform(0.2, 3, len(STARTS)).round(3)
SOLAR = np.random.default_rng(1).uniform(0, 0.1, len(STARTS)).round(3)
ROWS = pd.DataFrame({"s": STARTS, "e": ENDS, "v": KWH, "x": SOLAR, "r": 81_000 + KWH.cumsum(), "n": range(len(KWH))})
DAYS = [day for _, day in ROWS.groupby(STARTS.date)]
S, E = "{s:%Y-%m-%d %H:%M}", "{e:%Y-%m-%d %H:%M}"


def lines(form, rows=ROWS, **more):
    return [form.format(**row) for row in rows.assign(**more).to_dict("records")]


def side_by_side(left, right, blank):
    count = max(len(left), len(right))
    return [
        f"{a};{b}" for a, b in zip(*([*each, *[blank] * (count - len(each))] for each in (left, right)), strict=True)
    ]


def day_sections(first="Delivered", second="Received"):
    found = ["Energy Usage Information", "For location: 1 Example Road", ""]
    for day in DAYS:
        found += [f"Data for period starting: {day['s'].iloc[0]}  for 24 hours", ""]
        for flow in (first, second):
            found += [f"Energy {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality"]
            found += [*lines('"{s}\u00a0to {e}","{%s}",""' % ("v" if flow == "Delivered" else "x"), day), ""]
    return found


BY_DAY = [f"{day['s'].iloc[0]:%Y-%m-%d};{day['v'].sum():.3f}" for day in DAYS]
IS_PEAK = (STARTS.hour >= 7) & (STARTS.hour < 21)
LAYOUTS = {
    "sections for each day": day_sections(),
    "sections, export first": day_sections("Received", "Delivered"),
    "days on the left": ["Day;kWh;Start;kWh", *side_by_side(BY_DAY, lines(S + ";{v}"), ";")],
    "days on the right": ["Start;kWh;Day;Day's kWh", *side_by_side(lines(S + ";{v}"), BY_DAY, ";")],
    "hours beside half-hours": [
        "Start,kWh,kWh",
        *lines(S + ",{h},{v}", h=[f"{KWH[n : n + 2].sum():.3f}" if n % 2 == 0 else "" for n in range(len(KWH))]),
    ],
    "filler rows": [
        "Start,kWh",
        *(
            row
            for pair in zip(lines(S + ",{v}"), lines(S + ",", s=STARTS + pd.Timedelta(minutes=15)), strict=True)
            for row in pair
        ),
    ],
    "totals before each day": [
        "Start;kWh",
        *(row for total, day in zip(BY_DAY, DAYS, strict=True) for row in (total, *lines(S + ";{v}", day))),
    ],
    "totals after each day": [
        "Start,kWh",
        *(row for day in DAYS for row in (*lines(S + ",{v}", day), f"Day total,{day['v'].sum():.3f}")),
    ],
    "a total of the period": [
        "From,To,kWh",
        *lines(f"{S},{E},{{v}}"),
        f"{STARTS[0]:%Y-%m-%d %H:%M},{ENDS[-1]:%Y-%m-%d %H:%M},{KWH.sum():.3f}",
    ],
    "a subtitle": ["Start,Cost,Use (kWh)", "Main supply,,", *lines(S + ",{x},{v}")],
    "thousands": ["Start,Energy [x1000 Wh]", *lines(S + ",{v}")],
    "tenths": ["Start,Energy (0.1 kWh)", *lines(S + ",{t:.2f}", t=10 * KWH)],
    "myriads": ["Start,使用量(万kWh)", *lines(S + ",{t:.7f}", t=KWH / 1e4)],
    "a factor": ["Start,Value,Unit,Multiplier", *lines(S + ",{t:.6f},kWh,40", t=KWH / 40)],
    "an opening row": [
        "Time,Reading (kWh),Use (kWh)",
        f"{STARTS[0]:%Y-%m-%d %H:%M},81000.000,",
        *lines(E + ",{r:.3f},{v}"),
    ],
    "dates on rows of their own": [
        "Time;kWh",
        *(row for day in DAYS for row in (f"{day['s'].iloc[0]:%A %d %B %Y};", *lines("{s:%H:%M};{v}", day))),
    ],
    "dates apart, newest first": [
        "Time;kWh",
        *(row for day in DAYS[::-1] for row in (f"{day['s'].iloc[0]:%d.%m.%Y};", *lines("{e:%H:%M};{v}", day[::-1]))),
    ],
    "an id in digits": ["Supply no,Start,Amount", "kWh,,", *lines("99887766554," + S + ",{v}")],
    "OBIS codes": ["Start;Code;kWh", *lines(S + ";1-1:1.8.0;{v}"), *lines(S + ";1-1:2.8.0;{x}")],
    "a status": [
        "Start,kWh,Quality",
        *lines(S + ",{v},{q}", q=np.where(IS_PEAK, "good", "estimated")),
        f"{STARTS[3]:%Y-%m-%d %H:%M},,",
    ],
    "Dutch tariffs": ["Start,levering hoog,levering laag", *lines(S + ",{a},{b}", a=KWH * IS_PEAK, b=KWH * ~IS_PEAK)],
    "imported and exported": ["Start,Imported kWh,Exported kWh", *lines(S + ",{v},{x}")],
    "one download twice": ["Start,kWh", *lines(S + ",{v}"), "Start,kWh", *lines(S + ",{v}")],
    "columns that run on": [
        "Start,kWh,Generation,Status code,Meter point,Cost,",
        *lines(S + ",{v},{x},1,12345678901,{x},{n}"),
        *lines(S + ",,0,3,12345678901,0,{n}", DAYS[0], s=DAYS[0]["s"] + pd.Timedelta(days=3), n=range(144, 192)),
    ],
}
# The layouts of these follow what users of other projects have reported.
LAYOUTS |= {
    "Enedis, 2025": ["Début;Fin;Valeur (en Kw)", *lines("{s:%d/%m/%Y %T};{e:%d/%m/%Y %T};{p}", p=[f"{2 * v:.3f}".replace(".", ",") for v in KWH])],
    "IoTaWatt": ['"Time","Wh Imported"', *lines("{t},{w:.1f}", t=STARTS.tz_localize(ZONE).as_unit("ms").asi8, w=1000 * KWH)],
    "Linz": ["Datum von;Datum bis;Verbrauch in kWh;Ersatzwert", *lines("{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{v};")],
    "San Diego": [
        *(f'"{cell}",,,,' for cell in ("Reading Start: 12/31/1969", f"Total Usage: {KWH.sum():.3f}", "UOM: kWh")),
        '"Meter Number","Date","Start Time","Duration","Consumed"',
        *lines('"0000000","{s:%m/%d/%Y}",{s:%I:%M:%S %p},"30 Minutes","{v}"'),
    ],
    "SmartHub": ["StartUnixMillis,EndUnixMillis,WattHours,CostInCents,MeterName", *lines("{t},{u},{w:.0f},{n},", t=STARTS.tz_localize(ZONE).as_unit("ms").asi8, u=ENDS.tz_localize(ZONE).as_unit("ms").asi8, w=1000 * KWH)],
    "Philadelphia": ["Name,A B", "Service,Service 1", "", "TYPE,DATE,START TIME,END TIME,USAGE (kWh),NOTES", *lines("Electric usage,{s:%F},{s:%H:%M},{l:%H:%M},{v}", l=ENDS - pd.Timedelta(minutes=1))],
    "Ireland": ["MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", *(row for form in ("{p:.3f},Active Import Interval (kW)", "{x},Active Export Interval (kW)") for row in lines("10000000001,000000000012345678," + form + ",{e:%d-%m-%Y %H:%M}", ROWS[::-1], p=2 * KWH[::-1]))],
    "Lower Austria": ["Messzeitpunkt;Verbrauch (kWh);Qualität;", *lines("{e:%d.%m.%Y %H:%M};{v};G;")],
    "Graz, 2024": ["Lieferrichtung: Bezug;;;", "Ablesezeitpunkt;Zaehlerstand Gesamt - 1.8.0;Verbrauch Gesamt - 1.8.0;Status Gesamt - 1.8.0", *lines("{e:%FT%T}.000+02:00;{r:.3f};{v};VAL")],
    "Enedis, before 2025": ["Identifiant PRM;Date de debut;Date de fin;Unite;Pas en minutes", "2,31282E+13;13/05/2024;16/05/2024;W;", "Horodate;Valeur", *lines("{e:%FT%T}+02:00;{w:.0f}", w=2000 * KWH)],
}  # fmt: skip


def assert_is_the_series(meter):
    assert (meter.start, list(meter.known_ahead)) == (STARTS[0].tz_localize(ZONE), [])
    np.testing.assert_allclose(meter.load, 2 * KWH, atol=1e-6)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_series_is_read_without_doubt(meter_file, name):
    unit = "kWh" if name in ("Dutch tariffs", "Graz, 2024") else None
    assert_is_the_series(read_meter(meter_file(*LAYOUTS[name]), timezone=ZONE, unit=unit))


@pytest.mark.parametrize(
    "rows",
    [
        day_sections(),
        ["Start,Produced (kWh),Consumed (kWh),Exported (kWh),Imported (kWh)", *lines(S + ",{n},{r},{x},{v}")],
    ],
)
def test_net_is_import_less_export(meter_file, rows):
    np.testing.assert_allclose(
        read_meter(meter_file(*rows), column="net", timezone="UTC").load, 2 * (KWH - SOLAR), atol=1e-9
    )


def random_export(random):
    """One of the layouts or a mixture of their traits, with a title, empty rows, an encoding and line ends."""
    if random.random() < 0.4:
        rows = list(LAYOUTS[random.choice(list(LAYOUTS))])
    else:
        unit, size = random.choice([("kWh", 1), ("Wh", 1e3), ("kW", 2), ("1000 kWh", 1e-3), ("0.01 kWh", 100)])
        extras = {
            "Supply point": "12345678901",
            "Status": "OK",
            "Cost": "{x}",
            "Export (kWh)": "{x}",
            "Reading (kWh)": "{r:.3f}",
        }
        when = random.choice(
            [{"Start": S}, {"End": E}, {"From": S, "To": E}, {"Period": f"{S} to {E}"}, {"Start": "{s:%H:%M}"}]
        )
        columns = when | dict(random.sample(list(extras.items()), random.randint(0, 3))) | {f"Use ({unit})": "{t:.7f}"}
        mark, totals, again = random.choice(",;\t"), random.random() < 0.3, random.random() < 0.3
        rows = [heading := mark.join(columns), *["Main building"] * (random.random() < 0.3)]
        for number, day in enumerate(DAYS):
            rows += [heading] * (again and number > 0) + [f"{day['s'].iloc[0]:%F}"] * (when == {"Start": "{s:%H:%M}"})
            rows += lines(mark.join(columns.values()), day, t=day["v"] * size)
            cells = [f"{day['v'].sum() * size:.7f}" if name.startswith("Use") else "" for name in columns]
            rows += [mark.join(["Total", *cells[1:]])] * totals
    for _ in range(random.randint(0, 2)):
        rows.insert(random.randrange(len(rows)), "")
    text = random.choice(["\n", "\r\n"]).join([*random.choice([[], ["Consumption report", ""]]), *rows])
    return text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.slow
def test_a_random_mixture_gives_the_series_back_or_is_refused(tmp_path):
    count, refused = int(os.environ.get("EVOLOAD_EXAMPLES", 40)), 0
    for seed in range(count):
        (path := tmp_path / f"seed {seed}.csv").write_bytes(random_export(Random(seed)))
        try:
            meter = read_meter(path, timezone=ZONE)
        except EvoloadError:
            refused += 1
            continue
        assert len(meter) == len(KWH) and np.allclose(meter.load, 2 * KWH, atol=1e-4), (seed, meter.notes)
        assert_is_the_series(meter)
    assert refused < count / 10


RISING = np.concatenate([KWH[:48].cumsum(), KWH[48:96].cumsum(), KWH[96:].cumsum()])
AMBIGUOUS = {
    "tables with one heading": (["Start,kWh", *lines(S + ",{v}"), "", "Start,kWh", *lines(S + ",{x}")], {"meter": "table 1"}),
    "tables side by side": (["Start;kWh;Start;kWh", *side_by_side(lines(E + ";{x}"), lines(S + ";{v}"), ";")], {"column": "kWh #2"}),
    "columns with one heading": (["Start,kWh,kWh", *lines(S + ",{v},{x}")], {"column": "kWh #1"}),
    "two loads": (["Start,Hall kWh,Shed kWh", *lines(S + ",{v},{x}")], {"column": "Hall kWh"}),
    "two meters": (["Point,Start,kWh", *lines("11110000222," + S + ",{v}"), *lines("11110000333," + S + ",{x}")], {"meter": "11110000222"}),
    "no likely load": (["Start,Tariff rate", *lines(S + ",{p:.3f}", p=2 * KWH)], {"column": "Tariff rate", "unit": "kW"}),
    "units in the title": (["Main,kWh", "Other,MWh", "", "Start,Value", *lines(S + ",{v}")], {"unit": "kWh"}),
    "a decimal mark": (["Start\tkWh", *lines(S + "\t{t}", t=[f"{v + 1:.3f}".replace(".", ",") for v in KWH])], {"decimal": "comma"}),
    "an order of dates": (["Start,kWh", *lines("{s:%m/%d/%Y %H:%M},{v}", s=STARTS - pd.Timedelta(days=10))], {"date_order": "mdy"}),
    "a counter that is reset": (["Start,kWh", *lines(S + ",{t:.3f}", t=RISING)], {"cumulative": True}),
    "power and energy": (["Start,Value,Unit", *lines(S + ",{v},{u}", u=np.where(IS_PEAK, "kW", "kWh"))], {"unit": "kWh"}),
    "a register in kW": (["Start,kW", *lines(S + ",{r:.3f}")], {"cumulative": True, "unit": "kWh"}),
}  # fmt: skip
ENERGY = {
    "a decimal mark": KWH.sum() + len(KWH),
    "a counter that is reset": KWH[1:].sum(),
    "a register in kW": KWH[1:].sum(),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_the_flag_that_a_message_suggests_leads_to_the_series(meter_file, name):
    (rows, flags), path = AMBIGUOUS[name], meter_file(*AMBIGUOUS[name][0])
    with pytest.raises(EvoloadError) as error:
        read_meter(path, timezone=ZONE)
    said = str(error.value)
    assert all(f"--{flag.replace('_', '-')}" in said for flag in flags), said
    assert all(value in said for flag, value in flags.items() if flag in ("meter", "column"))
    assert read_meter(path, timezone=ZONE, **flags).energy_kwh == pytest.approx(ENERGY.get(name, KWH.sum())), rows[0]


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        (["Start,kWh", *lines(S + ",{v}", ROWS[:100]), f"Total,{KWH.sum():.3f}"], "states a total"),
        ([f"Total usage: {KWH.sum():.3f} kWh", "", "Start,kWh", *lines(S + ",{v}", ROWS[:100])], "states a total"),
        (["Start,Use (kW),Meter reading (kWh)", *lines(S + ",{v},{r:.3f}")], "the register"),
        (["Start;kWh", "2024-05-13;999", *lines(S + ";{v}")], "look like totals"),
        (["Start,kW", *lines(S + ",7")], "every reading is 7"),
        (["Start,MW", *lines(S + ",{t:.0f}", t=KWH * 1e7)], "hard to believe"),
    ],
)
def test_what_disagrees_with_the_file_stops_until_it_is_accepted(meter_file, rows, doubt):
    with pytest.raises(EvoloadError, match=f"CHECK: .*{doubt}") as error:
        read_meter(meter_file(*rows), timezone=ZONE)
    assert read_meter(meter_file(*rows), timezone=ZONE, **error.value.answers).load.count() >= 100


def test_green_button_tiers_are_added_up(meter_file):
    tiers = green_button((1, [150, 0, 0, 30]), (1, [0, 200, 400, 0]))
    assert (
        read_meter(meter_file(tiers)).energy_kwh
        == read_meter(meter_file(green_button((1, [150, 200, 400, 30])))).energy_kwh
    )


def test_a_register_with_one_rise_is_a_register(meter_file):
    rows = lines(S + ",{t}", ROWS[:30], t=np.where(np.arange(30) < 20, 54321.0, 54333.5))
    assert read_meter(meter_file("Time,kWh", *rows), timezone="UTC").energy_kwh == pytest.approx(12.5)


@pytest.mark.parametrize(
    ("page", "headings"), [("cp1251", "Момент;Напряжение;Активная"), ("gbk", "时间;电压;有功电量")]
)
def test_headings_in_a_code_page_can_be_named(meter_file, page, headings):
    path = meter_file(headings, *lines(S + ";{r};{v}"), encoding=page)
    assert_is_the_series(read_meter(path, timezone=ZONE, unit="kWh", column=headings.split(";")[-1]))


def test_the_moment_of_the_autumn_change_may_be_on_the_old_clock(meter_file):
    clocks = ["01:30", "02:00", "02:30", "03:00", "02:30", "03:00", "03:30"]
    rows = [f"2023-10-29 {clock},{number + 1}" for number, clock in enumerate(clocks)]
    assert read_meter(meter_file("Start,kW", *rows), timezone=ZONE).load.tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_inspect_marks_guesses_and_accounts_for_every_row(meter_file):
    rows = ["Time,Value,Note", *lines(S + ",{v},"), *lines(S + ",{v},", ROWS[:3]), "End of report,,"]
    found = json.loads(invoke("inspect", path := meter_file(*rows), "--timezone", ZONE, "--json", status=2).stdout)
    sources = {topic: each["source"] for topic, each in found["decisions"].items()}
    assert sources == {"zone": "user", "column": "file", "unit": "guess", "stamps": "guess"}
    assert (found["rows"]["read"], sum(found["rows"].values())) == (144, len(rows) - 1)
    assert re.search(r"Unit: +kW \(GUESSED; --unit", invoke("inspect", path, status=2).stdout)


HEAT = np.random.default_rng(2).uniform(-5, 25, 72).round(1)
HOURS = pd.DataFrame({"s": pd.date_range("2024-05-13", periods=72, freq="h"), "t": HEAT, "n": range(72)})
WEATHER = {
    "a zone in the title": ["latitude,utc_offset_seconds,timezone", "50.1,-7200,Etc/GMT+2", "", "time,temperature_2m", *lines("{s:%FT%R},{t}", HOURS, s=HOURS["s"] - pd.Timedelta(hours=2))],
    "EPW": ["LOCATION,A,-,B,C,1,50,8,3.0,10", *["COMMENTS,"] * 6, "DATA PERIODS,1,1,Data,Monday, 5/13, 5/16", *lines("{s:%Y,%m,%d},{h},60,?9,{t},1,999,0,0,0,0,9999" + ",0" * 7 + ",999", HOURS, s=HOURS["s"] + pd.Timedelta(hours=3), h=(HOURS["n"] + 3) % 24 + 1)],
    "TMY3": ['123456,"A FIELD",XY,0.0,50.0,8.0,100', "Date (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C),Dry-bulb uncert (code)", *lines("{s:%m/%d/%Y,%R},{t},7", HOURS)],
    "PVGIS": ["Elevation (m): 10", "month,year", "1,2012", "2,2015", "time(UTC),T2m", *lines("{s:%Y%m%d:%H%M},{t}", HOURS)],
    "tenths by a legend": ["# TX = temperature, in 0.1 degrees Celsius", "# times in UTC", "# STN,time,TX", *lines("42,{s:%F %R},{u:.0f}", HOURS, u=10 * HEAT)],
    "tenths by their size": ["time (UTC),temp", *lines("{s:%F %R},{u:.0f}", HOURS, u=10 * HEAT)],
    "ids and places": [",STATION,LATITUDE,time (UTC),temp,temp quality", *lines("{n},7001,50.1,{s:%F %R},{t},1", HOURS)],
}  # fmt: skip


@pytest.mark.parametrize("name", WEATHER)
def test_a_weather_file_gives_its_temperature_and_no_other_input(meter_file, name):
    load = pd.DataFrame({"time": HOURS["s"].dt.tz_localize("UTC"), "kW": HEAT + 9})
    inputs = read_meter(load, weather=meter_file(*WEATHER[name]), timezone=ZONE).known_ahead
    assert set(inputs) <= {"temperature", "wind"}
    np.testing.assert_allclose(inputs["temperature"][:72], HEAT)


def test_each_station_of_a_weather_file_has_its_own_input(meter_file):
    rows = [*lines("701,{s:%F %R},{t}", HOURS), *lines("702,{s:%F %R},{u}", HOURS, u=HEAT + 3)]
    inputs = read_meter(
        HOURS[["s", "n"]].assign(n=HEAT),
        weather=meter_file("station,time,temp", *rows),
        timezone="UTC",
        unit="kW",
        cumulative=False,
    ).known_ahead
    np.testing.assert_allclose(inputs[["temperature", "temperature 702"]][:72], np.column_stack([HEAT, HEAT + 3]))
