"""A fleet asks once for all its meters, and forces no unit on a meter that states its own."""

import numpy as np
import pandas as pd
import pytest

from evoload.core.config.reading import ReadingOptions
from evoload.core.errors import AmbiguousFileError
from evoload.core.progress import silent
from evoload.project.fleet.questions import check_answered
from evoload.project.fleet.sources import find_sources

VALUES = np.random.default_rng(0).uniform(1, 3, 96).round(2)


def sources(folder, headings, **options):
    (meters := folder / "meters").mkdir(exist_ok=True)
    for at, heading in enumerate(headings):
        load = pd.Series(VALUES, pd.date_range("2024-05-13", periods=96, freq="15min"), name=heading)
        load.to_csv(meters / f"{at}.csv", index_label="time")
    return find_sources(meters, ReadingOptions.parse(options), None, folder / "scratch", silent)


def test_the_questions_of_all_meters_come_in_one_message(tmp_path):
    with pytest.raises(AmbiguousFileError) as error:
        check_answered(sources(tmp_path, ["kW", "value", "value"]))
    assert error.value.answers.keys() == {"timezone", "unit"}
    assert str(error.value).count("gives no unit") == 1


def test_the_unit_is_for_the_meters_that_state_none(tmp_path):
    check_answered(found := sources(tmp_path, ["W", "value"], timezone="UTC", unit="kWh"))
    np.testing.assert_allclose([each.files().read().load for each in found], [VALUES / 1000, 4 * VALUES])


def test_a_unit_that_applies_to_no_meter_is_refused_or_obeyed(tmp_path):
    with pytest.raises(AmbiguousFileError, match=r"mislabelled=\['kW'\]"):
        check_answered(sources(tmp_path, ["kW", "kW"], timezone="UTC", unit="kWh"))
    check_answered(found := sources(tmp_path, ["kW", "kW"], timezone="UTC", unit="kWh", mislabelled="kW"))
    np.testing.assert_allclose(found[0].files().read().load, 4 * VALUES)
