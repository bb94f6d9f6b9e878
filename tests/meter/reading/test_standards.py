"""NEM12 and Green Button, in the forms that their specifications allow."""

import re

import numpy as np
import pandas as pd
import pytest

from evoload import read_meter
from evoload.core.errors import AmbiguousFileError, UnreadableFileError

NAN = np.nan
NEM12 = "100,NEM12,202404010000,A,B"


def channel(suffix, minutes=30, unit="kWh", nmi="NMI1"):
    return f"200,{nmi},E1E2B1,1,{suffix},N1,S1,{unit},{minutes},"


def day(number, value, count=48, quality="A", updated="20240401000000"):
    return f"300,202403{number:02},{','.join([str(value)] * count)},{quality},,,{updated},"


def by_day(*kw):
    return np.repeat(kw, 48)


# The records, the options, and the kW of each half hour.
NEM12_FILES = {
    "channels of 30 and 5 minutes": ([channel("E1"), day(1, 1), channel("E2", 5), day(1, 0.25, 288)], {}, by_day(5)),
    "channels of 30 and 15 minutes": ([channel("E1"), day(1, 1), channel("E2", 15), day(1, 1, 96)], {}, by_day(6)),
    "the step changes": ([channel("E1"), day(1, 1), channel("E1", 5), day(2, 1, 288)], {}, by_day(2, 12)),
    "a channel starts later": (
        [channel("E1"), day(1, 1), day(2, 1), day(3, 1), channel("E2"), day(2, 2), day(3, 2)], {}, by_day(2, 6, 6)),
    "a channel ends earlier": (
        [channel("E1"), day(1, 1), day(2, 1), day(3, 1), channel("E2"), day(1, 2), day(2, 2)], {}, by_day(6, 6)),
    "a null day beside a short channel": (
        [channel("E1"), *(day(n, 1) for n in (1, 2, 3)), day(4, 0, quality="N"), day(5, 1), channel("E2"), day(4, 2), day(5, 2)],
        {}, by_day(2, 2, 2, NAN, 6)),
    "a meter swap": (
        [channel("E1"), *(day(n, 1) for n in range(1, 6)), channel("E2"), *(day(n, 2) for n in range(5, 10))],
        {}, by_day(2, 2, 2, 2, 6, 4, 4, 4, 4)),
    "a swap within a day": (
        [channel("E1"), day(1, 1, quality="V"), "400,25,48,N,,", channel("E1"), day(1, 2, quality="V"), "400,1,24,N,,"],
        {}, [2] * 24 + [4] * 24),
    "a swap to another channel within a day": (
        [channel("E1"), day(1, 1), day(2, 1, quality="V"), "400,25,48,N,,", channel("E2"), day(2, 2, quality="V"), "400,1,24,N,,", day(3, 2)],
        {}, [2] * 72 + [4] * 72),
    "record numbers with a point": ([channel("E1").replace("200,", "200.0,"), day(1, 1).replace("300,20240301", "300.0,20240301.0")], {}, by_day(2)),
    "one channel is mostly estimates": (
        [channel("E1"), *(day(n, 1) for n in (1, 2, 3)), channel("E2"), day(1, 1), *(day(n, 1, quality="E52") for n in (2, 3))], {}, by_day(4)),
    "thousands marks": ([channel("E1"), day(1, '"1,200.5"'), day(2, 2.125)], {}, by_day(2401, 4.25)),
    "solar comes later": (
        [channel("E1"), day(1, 3), day(2, 3), channel("B1"), day(2, 1), channel("B2"), day(2, 0.5)], {"column": "net"}, by_day(6, 3)),
    "a forward estimate": ([channel("E1"), day(1, 1), day(2, 9, quality="E52")], {}, by_day(2)),
    "a substitute": ([channel("E1"), day(1, 1, quality="S14"), day(2, 2, quality="F15")], {}, by_day(2, 4)),
    "quality by interval": (
        [channel("E1"), day(1, 1, quality="V"), "400,1,2,A,,", "400,3,4,N,,", "400,5,6,E52,,", "400,7,48,S14,1,"],
        {}, [2, 2, NAN, NAN, NAN, NAN] + [2] * 42),
    "a day updated later": ([channel("E1"), day(1, 2, updated="20240405000000"), day(1, 1)], {}, by_day(4)),
    "an update time with marks": ([channel("E1"), day(1, 2, updated="20.240.405.000.000"), day(1, 1)], {}, by_day(4)),
    "an estimate replaces no reading": (
        [channel("E1"), day(1, 2), day(1, 1, quality="E52", updated="20240405000000")], {}, by_day(4)),
    "units": (
        [channel("E1", unit="WH"), day(1, 500), channel("E2", unit="mwh"), day(1, 0.001), channel("E3", unit=""), day(1, 2)],
        {}, by_day(7)),
    "power": ([channel("E1", unit="kW"), day(1, 3)], {}, by_day(3)),
    "a tenth meter": ([channel("E1"), day(1, 1), channel("EA"), day(1, 2)], {}, by_day(6)),
    "net alone": ([channel("N1"), day(1, -1), channel("Q1", unit="kVArh"), day(1, 7)], {}, by_day(-2)),
    "net, asked for": ([channel("N1"), day(1, -1), channel("E1"), day(1, 7)], {"column": "net"}, by_day(-2)),
    "net beside import": ([channel("N1"), day(1, -1), channel("E1"), day(1, 7)], {}, by_day(14)),
    "export, asked for": ([channel("B1"), day(1, 1), channel("B2"), day(1, 2)], {"column": "export"}, by_day(6)),
    "one of two meters": ([channel("E1"), day(1, 1), channel("E1", nmi="NMI2"), day(1, 2)], {"meter": "nmi2"}, by_day(4)),
}  # fmt: skip


@pytest.mark.parametrize("case", NEM12_FILES)
def test_nem12(meter_file, case):
    records, options, expected = NEM12_FILES[case]
    meter = read_meter(meter_file(NEM12, *records, "900"), **options)
    assert meter.start == pd.Timestamp("2024-03-01T00:00+10:00")
    np.testing.assert_allclose(meter.load, expected)


@pytest.mark.parametrize(
    ("records", "told"),
    [
        ([NEM12, channel("E1"), day(1, 1, 96)], "has 96 values, but intervals of 30 minutes make 48"),
        ([NEM12, channel("E1", 15), day(1, 1) + "," * 60], "has 48 values, but intervals of 15 minutes make 96"),
        ([NEM12, channel("B1"), day(1, 1)], "no consumption, only 'export B1'"),
        ([NEM12, channel("Q1", unit="kVArh"), day(1, 1)], "no consumption, only 'other Q1'"),
        (["100,NEM13,202404010000,A,B", "250,NMI1,11,1,11,,,E,412,20240101000000,A,,,512,20240301000000,A,,,100,kWh,,,"], "this is NEM13"),
    ],
)  # fmt: skip
def test_nem12_refusal(meter_file, records, told):
    with pytest.raises(UnreadableFileError, match=told):
        read_meter(meter_file(*records, "900"))


@pytest.mark.parametrize("column", ["net", "import"])
def test_a_channel_does_not_add_two_meters_up(meter_file, column):
    records = [channel("E1"), day(1, 1), channel("B1"), day(1, 1), channel("E2", nmi="NMI2"), day(1, 3)]
    with pytest.raises(AmbiguousFileError, match="2 meters"):
        read_meter(meter_file(NEM12, *records, "900"), column=column)


def test_nem12_without_its_end_has_a_note(meter_file):
    for end in ([], ["900"]):
        notes = read_meter(meter_file(NEM12, channel("E1"), day(1, 1), *end)).notes
        assert any("900 record" in note for note in notes) != bool(end)


def test_nem12_keeps_market_time_across_a_clock_change_and_counts_substitutes(meter_file):
    days = [day(1, 1, quality="S14").replace("20240301", date) for date in ("20240406", "20240407")]
    meter = read_meter(meter_file(NEM12, channel("E1"), *days), timezone="Australia/Sydney")
    assert (meter.start, len(meter)) == (pd.Timestamp("2024-04-05T14:00Z"), 96)
    assert any(note.startswith("96 values that the supplier filled in") for note in meter.notes)


MIDNIGHT = 1710892800
HOURLY = [1000, 3000, 2000] * 8
KW = [1, 3, 2] * 8


def series(values, seconds=3600, start=0, point="1", quality=None, flat=False, **facts):
    """A function from a number to the entries of one ReadingType, MeterReading and IntervalBlock."""
    kind = "".join(f"<{name}>{value}</{name}>" for name, value in ({"uom": 72} | facts).items())
    marks = f"<ReadingQuality><quality>{quality}</quality></ReadingQuality>" * bool(quality)
    readings = "".join(
        f"<IntervalReading>{marks}<timePeriod><duration>{seconds}</duration><start>{MIDNIGHT + start + seconds * at}"
        f"</start></timePeriod><value>{value}</value></IntervalReading>"
        for at, value in enumerate(values)
    )

    def entries(n):
        reader = f"UsagePoint/{point}/MeterReading/{n}"
        blocks = f"Blocks/{n}" if flat else f"{reader}/IntervalBlock"
        return [
            f'<link rel="self" href="ReadingType/{n}"/><content><ReadingType>{kind}</ReadingType></content>',
            f'<link rel="self" href="{reader}"/><link rel="related" href="ReadingType/{n}"/><link rel="related" href="{blocks}"/>',
            f'<link rel="self" href="{blocks}/1"/><link rel="up" href="{blocks}"/><content><IntervalBlock>{readings}</IntervalBlock></content>',
        ]

    return entries


def feed(*parts, extra=""):
    """Entries of a kind come together, so that only the links tell what belongs to what."""
    entries = [entry for kind in zip(*(part(n) for n, part in enumerate(parts)), strict=True) for entry in kind]
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(f"<entry>{each}</entry>" for each in [extra, *entries])}</feed>'


NET = series([-500] * 24, flowDirection=4)
GREEN_BUTTON_FILES = {
    "net beside import": ([series(HOURLY), NET], {}, KW),
    "net alone": ([NET], {}, [-0.5] * 24),
    "net, asked for": ([series(HOURLY), NET], {"column": "net"}, [-0.5] * 24),
    "export, asked for": ([series(HOURLY), series([500] * 24, flowDirection=19)], {"column": "export"}, [0.5] * 24),
    "export with a sign": ([series(HOURLY), series([-1000] * 24, flowDirection=19)], {"column": "net"}, [0, 2, 1] * 8),
    "export of another step": ([series(HOURLY), series([250] * 96, 900, flowDirection=19)], {"column": "net"}, [0, 2, 1] * 8),
    "export on a meter of its own": ([series(HOURLY), series([1000] * 24, point="2", flowDirection=19)], {"column": "net"}, [0, 2, 1] * 8),
    "the step changes": ([series(HOURLY), series([1000] * 96, 900, start=86400)], {}, KW + [4] * 24),
    "hours and their quarters": ([series([1000] * 96, 900), series([4000] * 24)], {}, [4] * 96),
    "a daily sum": ([series(HOURLY), series([48000, 50000], 86400)], {}, KW),
    "one long reading": ([series(HOURLY), series([9000], 7200, 86400), series(HOURLY, start=93600)], {}, [*KW, NAN, NAN, *KW]),
    "a register": ([series(HOURLY), series(9_000_000 + np.cumsum(HOURLY), accumulationBehaviour=1)], {}, KW),
    "demand": ([series(HOURLY), series([9000] * 24, uom=38)], {}, KW),
    "gas in Wh": ([series(HOURLY), series([7] * 24, point="2", commodity=7)], {}, KW),
    "a forecast": ([series(HOURLY), series(HOURLY, start=86400, quality=12)], {}, KW),
    "multipliers": ([series([1, 3, 2] * 8, powerOfTenMultiplier=3), series([10**6] * 24, start=86400, powerOfTenMultiplier=-3)], {}, KW + [1] * 24),
    "blocks found by their up link": ([series(HOURLY, flat=True), series([5] * 24, flat=True, flowDirection=19)], {}, KW),
    "a meter with a coarser step": ([series([1] * 96, 900), series(HOURLY, point="2")], {"meter": "2"}, KW),
}  # fmt: skip


@pytest.mark.parametrize("case", GREEN_BUTTON_FILES)
def test_green_button(meter_file, case):
    parts, options, expected = GREEN_BUTTON_FILES[case]
    meter = read_meter(meter_file(feed(*parts)), **options)
    assert meter.start.timestamp() == MIDNIGHT
    np.testing.assert_allclose(meter.load, expected, atol=1e-9)


def test_readings_without_times_follow_from_the_start_of_their_block(meter_file):
    text = re.sub("<timePeriod>.*?</timePeriod>", "", feed(series(HOURLY, intervalLength=3600)))
    meter = read_meter(
        meter_file(text.replace("<IntervalBlock>", f"<IntervalBlock><interval><start>{MIDNIGHT}</start></interval>"))
    )
    assert (meter.start.timestamp(), meter.load.tolist()) == (MIDNIGHT, KW)


def test_relative_links_find_absolute_addresses(meter_file):
    text = feed(series(HOURLY), series([5] * 24, flowDirection=19))
    text = text.replace('self" href="ReadingType', 'self" href="https://utility.example/espi/ReadingType')
    assert read_meter(meter_file(text)).load.tolist() == KW


def test_two_usage_points_need_a_choice(meter_file):
    with pytest.raises(AmbiguousFileError, match="Pass --meter"):
        read_meter(meter_file(feed(series(HOURLY), series(HOURLY, point="2"))))


def test_files_of_export_gas_and_the_account_do_not_replace_the_load(meter_file, tmp_path):
    gas = '<link rel="self" href="UsagePoint/1"/><UsagePoint><ServiceCategory><kind>1</kind></ServiceCategory></UsagePoint>'
    meter_file(feed(series(HOURLY)), name="a.xml")
    meter_file(feed(series([5] * 24, flowDirection=19)), name="b.xml")
    meter_file(feed(series([7] * 24), extra=gas), name="c.xml")
    meter_file(feed(extra="<content><Customer/></content>"), name="d.xml")
    assert read_meter(tmp_path).load.tolist() == KW


@pytest.mark.parametrize(
    ("hours", "rule", "summer_offset"), [(-8, "360E2000", -7), (-7, "FFFFFFFF", -7), (-4, "360E2000", -3), (-3.5, "360E2000", -2.5)]
)  # fmt: skip
def test_green_button_gives_the_sites_clock(meter_file, hours, rule, summer_offset):
    clock = f"<dstOffset>3600</dstOffset><dstStartRule>{rule}</dstStartRule><tzOffset>{hours * 3600:.0f}</tzOffset>"
    meter = read_meter(meter_file(feed(series(HOURLY), extra=f"<LocalTimeParameters>{clock}</LocalTimeParameters>")))
    assert pd.Timestamp("2024-07-01", tz=meter.timezone).utcoffset() == pd.Timedelta(hours=summer_offset)
