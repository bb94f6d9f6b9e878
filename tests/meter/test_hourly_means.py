"""Radiation and precipitation of whole hours, on the shorter steps of a meter."""

import numpy as np
import pandas as pd
import pytest

from evoload.meter.inputs import Input, aligned

HOURS = 3600.0 * np.arange(24)
SUN = np.maximum(0, 800 * np.cos((np.arange(24) + 0.5 - 12) * np.pi / 12))
"""The same before noon as after it."""


@pytest.mark.parametrize("minutes", [1, 15, 20, 30])
@pytest.mark.parametrize("name", ["irradiance", "precipitation"])
def test_each_hour_keeps_its_mean_and_noon_stays_at_noon(name, minutes):
    edges = np.arange(0, 86_401.0, 60 * minutes)
    fine = aligned(Input(name, True, HOURS, SUN), edges)
    assert fine.reshape(24, -1).mean(axis=1) == pytest.approx(SUN, abs=1e-6)
    assert np.average(edges[:-1] + 30 * minutes, weights=fine) == pytest.approx(43_200, abs=1)
    assert fine.min() == 0 and np.all(np.diff(fine[7 * 60 // minutes : 8 * 60 // minutes]) > 0)


def test_a_part_of_an_hour_gets_the_values_that_it_has_in_the_whole_day():
    edges, sun = np.arange(0, 86_401.0, 900), Input("irradiance", True, HOURS, SUN)
    assert aligned(sun, edges[33:40]) == pytest.approx(aligned(sun, edges)[33:39])


def test_temperature_is_of_a_moment_and_a_long_gap_stays_missing():
    edges = np.arange(0, 86_401.0, 900)
    assert aligned(Input("temperature", True, HOURS, np.arange(24.0)), edges)[:3].tolist() == [0, 0.25, 0.5]
    kept = (HOURS < 8 * 3600) | (HOURS >= 16 * 3600)
    fine = pd.Series(aligned(Input("irradiance", True, HOURS[kept], SUN[kept]), edges))
    assert fine[33:64].isna().all() and fine[28:32].mean() == pytest.approx(SUN[7])
