"""The series that the search benchmarks run on: a year each, a day ahead."""

from common import ROOT, data

import evoload


def household() -> evoload.Meter:
    return evoload.read_meter(ROOT / "data" / "raw", timezone="Europe/Paris").head(365 * 24)


def building() -> evoload.Meter:
    return evoload.read_meter(data("buildings/meters/UnivDorm_Camila.csv.gz"), timezone="America/New_York")


def grid() -> evoload.Meter:
    """With its temperature."""
    options = {"timezone": "Australia/Melbourne", "unit": "MW", "resolution": "1h"}
    return evoload.read_meter(data("victoria/vic_electricity.csv.gz"), **options).head(365 * 24)
