from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from support import made_meter, office, with_load

from evoload.meter.quality import KINDS, find_flags

HOURS = np.arange(24 * 28)


def flagged(meter, **options):
    flags = find_flags(meter, **options)
    return {KINDS[flag]: np.flatnonzero(flags == flag).tolist() for flag in set(flags) - {0}}


def changed(where, values):
    meter = office(28)
    load = meter.load.to_numpy().copy()
    load[where] = values
    return with_load(meter, load)


@pytest.mark.parametrize(
    ("where", "values", "kind"),
    [
        (range(400, 448), np.random.default_rng(0).normal(0, 0.01, 48), "dead"),
        (range(648, 672), 21.5, "stuck"),
        ([100, 101, 300], 0, "zero"),
        ([200], 9999, "spike"),
        ([200], -99, "spike"),
        (range(50, 60), np.nan, "gap"),
    ],
)
def test_fault_is_flagged_and_the_reading_kept(where, values, kind):
    meter = changed(list(where), values)
    assert flagged(meter) == {kind: list(where)}
    assert flagged(meter, hindsight=False)[kind][-1] == where[-1]
    assert set(flagged(replace(meter, keep_faults=True))) <= {"gap"}


@pytest.mark.parametrize(
    "meter",
    [
        made_meter(np.clip(np.sin((HOURS % 24 - 7) / 11 * np.pi), 0, None) * (HOURS % 24 >= 7) * (3 + np.sin(HOURS))),
        made_meter(np.where(HOURS // 24 % 7 < 5, 50 + np.sin(HOURS), 0)),
        made_meter(np.where(HOURS // 24 % 7 < 5, 50 + np.sin(HOURS), 8)),
        made_meter(np.round(3 * np.sin(HOURS / 4))),
        made_meter(np.full(len(HOURS), 5)),
        made_meter(np.full(60, 5), step=timedelta(days=1)),
        changed([300], 200),
        changed(slice(500, None), office(28).load[500:] * 100),
    ],
    ids=[
        "solar",
        "shut at weekends",
        "flat at weekends",
        "net load",
        "constant",
        "constant days",
        "real peak",
        "new level",
    ],
)
def test_sound_readings_are_left_alone(meter):
    assert flagged(meter) == {}


def test_long_outage_stays_dead():
    meter = office(100)
    meter = with_load(meter, meter.load * (np.arange(len(meter)) < 24 * 15))
    assert flagged(meter) == {"dead": list(range(24 * 15, 24 * 100))}


@pytest.mark.slow
def test_without_hindsight_a_flag_depends_only_on_the_past():
    meter = changed([*range(400, 460), 500, *range(600, 640)], [*[0] * 60, 9999, *[7] * 40])
    whole = find_flags(meter, hindsight=False)
    assert len(set(whole)) == 5
    for cut in range(1, len(meter), 13):
        np.testing.assert_array_equal(find_flags(meter.head(cut), hindsight=False), whole[:cut])
