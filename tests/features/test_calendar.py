"""Whose holidays apply, which days they are, and how the user is told."""

import zoneinfo
from datetime import timedelta

import holidays
import pandas as pd
import pytest
from support import office, write_meter
from typer.testing import CliRunner

from evoload.app.cli.main import app
from evoload.core.config.settings import ForecastSettings, Settings
from evoload.core.errors import SettingsError
from evoload.features import calendar
from evoload.features.calendar import build_calendar, check_country
from evoload.features.regions import country_of
from evoload.features.task import task_for
from evoload.project.fleet.meter_files import MeterFiles
from evoload.project.fleet.sites import SiteListing
from evoload.report.page import Report
from evoload.training.fitting import Baseline, fit_model

ZONES = {
    "Asia/Calcutta": "IN", "Europe/Kiev": "UA", "Asia/Saigon": "VN", "Japan": "JP", "GB-Eire": "GB", "Eire": "IE",
    "Iceland": "IS", "Europe/Oslo": "NO", "Africa/Asmera": "ER", "Africa/Timbuktu": "ML", "America/Virgin": "VI",
    "Atlantic/Jan_Mayen": "SJ", "Pacific/Truk": "FM", "Pacific/Ponape": "FM-PNI", "America/Coral_Harbour": "CA-NU",
    "US/Samoa": "AS", "America/Toronto": "CA-ON", "America/Montreal": "CA-QC", "Canada/Pacific": "CA-BC",
    "Australia/Victoria": "AU-VIC", "Australia/Canberra": "AU-ACT", "Australia/Broken_Hill": "AU-NSW",
    "Atlantic/Azores": "PT-20", "America/Phoenix": "US", "US/Eastern": "US", "Europe/Madrid": "ES",
    "CET": None, "EET": None, "WET": None, "EST": None, "MST": None, "EST5EDT": None, "Etc/GMT-1": None,
}  # fmt: skip


def on(day, country):
    return build_calendar(pd.DatetimeIndex([day], tz="UTC"), timedelta(days=1), "UTC", country)


def settings_with(country):
    return Settings.parse({"forecast": {"country": country}})


def test_a_zone_gives_the_country_of_its_own_place():
    assert {zone: country_of(zone) for zone in ZONES} == ZONES


def test_every_zone_of_a_place_has_a_calendar():
    places = [zone for zone in zoneinfo.available_timezones() if "/" in zone and not zone.startswith("Etc/")]
    assert [zone for zone in places if country_of(zone) is None] == []
    for country in set(map(country_of, places)):
        check_country(country)


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ("DE-Augsburg", "DE-Augsburg"),
        ("de-AUGSBURG", "DE-Augsburg"),
        ("de-bayern", "DE-BY"),
        ("DE-baden-wurttemberg", "DE-BW"),
        ("gbr-scotland", "GB-SCT"),
        ("uk", "GB"),
        ("None", None),
    ],
)
def test_a_code_may_be_written_in_any_case_or_by_name(given, code):
    assert task_for(office(2), ForecastSettings(country=given)).country == code


def test_every_subdivision_and_alias_of_the_package_is_taken():
    for code in holidays.list_supported_countries(include_aliases=False):
        entity = holidays.country_holidays(code)
        for name in (*entity.subdivisions, *entity.subdivisions_aliases):
            check_country(f"{code}-{name}".lower())


def test_an_unknown_subdivision_is_told_the_valid_ones():
    with pytest.raises(SettingsError, match=r"'XX'.* BB, BE, BW, .*Augsburg"):
        check_country("DE-XX")
    with pytest.raises(SettingsError, match="SE has no subdivisions"):
        check_country("SE-AB")
    with pytest.raises(SettingsError, match=r"The list of sites.* BB, BE, BW"):
        MeterFiles("a", site=SiteListing(None, "DE-XX")).settings(Settings())


@pytest.mark.parametrize(
    ("country", "day", "share"),
    [
        ("SE", "2024-06-21", 1),  # Midsummer Eve
        ("SE", "2024-06-16", 0),  # a Sunday
        ("DE-Augsburg", "2024-08-08", 1),
        ("CA-ON", "2024-02-19", 1),  # Family Day
        ("CA-ON", "2024-08-05", 1),  # Civic Holiday, which is optional
        ("CA-ON", "2024-11-11", 0.25),  # Remembrance Day
        ("CA", "2024-10-14", 1),  # Thanksgiving
        ("JP", "2024-01-03", 1),
        ("BR", "2024-02-13", 1),  # Carnival
        ("TR", "2024-10-28", 0.5),  # from 13:00
        ("GBR", "2024-08-26", 1),  # England's summer bank holiday
        ("GB", "2022-12-27", 1),  # in place of a Sunday
        ("US-TX", "2024-02-19", 0.25),  # Washington's Birthday, under another name
        ("IN", "2024-12-27", 0),  # Christmas is a single day
        ("LK", "2040-12-25", 1),  # after the package's last year
        ("ES", "2006-04-14", 1),  # Good Friday, before its first
        ("ES", "2006-03-21", 0),  # the date of Good Friday in its first
        ("DE-BYP", "2024-10-03", 1),  # a code that the package has deprecated
        ("CH", "2024-09-15", 0),  # a Sunday that Zurich lists as de facto
        ("IE", "2024-03-29", 0),  # Good Friday
    ],
)
def test_share_of_a_holiday(country, day, share):
    assert on(day, country).holiday[0] == share


def test_the_locale_changes_no_holiday(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "th")
    assert on("1997-10-13", "US").holiday[0] == 0.25  # Columbus Day, in a year that no other test has cached


@pytest.mark.parametrize(
    ("country", "day", "weekend"),
    [
        ("AE", "2021-06-04", 1),  # Friday, until the weekend moved in 2022
        ("AE", "2021-06-06", 0),
        ("AE", "2022-06-03", 0),
        ("MY-Kedah", "2024-03-01", 1),
        ("IL", "2024-03-03", 0),
        ("CN", "2024-02-04", 0),  # a Sunday that is worked in return for the Spring Festival
    ],
)
def test_the_weekend_is_that_of_the_place_and_the_year(country, day, weekend):
    assert on(day, country).weekend[0] == weekend


@pytest.mark.parametrize(
    ("country", "zone", "start"),
    [
        (None, "America/Toronto", "CA-ON (Ontario), from the time zone America/Toronto."),
        ("gb", "UTC", "GB (England), as given."),
        ("none", "Europe/Paris", "none, as given."),
        (None, "CET", "none, as the time zone CET names no country."),
    ],
)
def test_the_calendar_is_described_with_its_reason(country, zone, start):
    line = calendar.describe_calendar(country, zone)
    assert line.startswith(f"Holidays: {start}") and "--country" in line and "forecast.country" in line


def test_forecast_and_init_say_which_calendar_applies(tmp_path, monkeypatch):
    monkeypatch.setattr("evoload.project.pipeline.create.create_project", lambda *_: None)
    file = str(write_meter(office(10), tmp_path / "meter.csv"))
    for words in (["forecast", file], ["init", str(tmp_path / "site"), "--data", file]):
        done = CliRunner().invoke(app, [*words, "--timezone", "Asia/Calcutta"])
        assert done.exit_code == 0 and "Holidays: IN, from the time zone Asia/Calcutta." in done.stderr


@pytest.mark.parametrize(("now", "told"), [("SE", "<dd>SE, as given."), (None, "<dd>SE, as when the model was fitted")])
def test_the_report_names_the_calendar_of_its_model(now, told):
    meter = office(10)
    model = fit_model(meter, settings_with("SE"), start_from=Baseline("of a test"))
    assert told in Report(meter, model, settings=settings_with(now)).render(model.predict(meter))


@pytest.mark.parametrize(
    ("zone", "stored", "given", "kept"),
    [
        ("America/Toronto", "CA", None, True),
        ("Asia/Calcutta", None, None, True),
        ("Europe/London", "UK", "uk", True),
        ("America/Toronto", "CA", "CA-ON", False),
        ("Europe/Paris", None, None, False),
    ],
)
def test_a_fleet_keeps_a_champion_unless_its_user_changed_the_calendar(zone, stored, given, kept):
    meter = office(10, timezone=zone)
    task = task_for(meter, settings_with("none").forecast).model_copy(update={"country": stored})
    assert task.suits(meter, settings_with(given).forecast) == kept
