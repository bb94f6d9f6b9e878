"""Days of high load that look real one by one, and so pass the screen."""

import re
from dataclasses import replace
from datetime import timedelta

import pytest
from support import office, with_load

from evoload.meter.surge import surge_trouble

OFFICE = office(100)  # its last day is 11 April 2023


def raised(meter, first, last, factor=1.8):
    days = meter.load.index.tz_convert(meter.timezone).strftime("%Y-%m-%d")
    return with_load(meter, meter.load.where((days < first) | (days > last), factor * meter.load))


@pytest.mark.parametrize("step", [timedelta(minutes=15), timedelta(hours=1)])
@pytest.mark.parametrize(("first", "last"), [("2023-03-30", "2023-04-05"), ("2023-03-21", "2023-03-31")])
def test_a_surge_that_has_ended_is_named_with_the_command_that_takes_it_back(step, first, last):
    said = surge_trouble(raised(office(100, step), first, last))
    assert f"`evoload void {first}..{last}`" in said
    assert float(re.search(r"([\d.]+) times", said)[1]) == pytest.approx(1.8, rel=0.1)  # the office drifts by 10%


@pytest.mark.parametrize(
    ("first", "last", "factor"),
    [
        pytest.param("2023-03-30", "2023-04-05", 1.15, id="small"),
        pytest.param("2023-04-03", "2023-04-04", 1.8, id="short"),
        pytest.param("2023-03-13", "2023-03-19", 1.8, id="long past"),
        pytest.param("2023-03-27", "2023-05-01", 1.8, id="a new level"),
        pytest.param("2023-03-06", "2023-03-31", 0.3, id="the end of a closure"),
    ],
)
def test_other_changes_raise_no_doubt(first, last, factor):
    assert surge_trouble(raised(OFFICE, first, last, factor)) is None


def test_a_surge_that_was_declared_real_or_came_last_year_too_raises_no_doubt():
    meter = raised(OFFICE, "2023-03-30", "2023-04-05")
    assert surge_trouble(replace(meter, confirmed=((meter.end - timedelta(days=14), meter.end),))) is None
    long = raised(office(464), "2024-03-28", "2024-04-03")
    assert surge_trouble(long) and surge_trouble(raised(long, "2023-03-30", "2023-04-05")) is None
