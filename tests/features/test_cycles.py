from datetime import timedelta

import numpy as np
import pytest
from support import history_of, made_meter

from evoload.features.columns import build_columns
from evoload.features.cycles import cycle_columns
from evoload.training.fleet.global_model import fleet_task

OVEN = made_meter(np.tile([2.5] * 4 + [0.4] * 10, 200), step=timedelta(minutes=1))
"""On for four minutes, and off for ten. Its mean is 1 kW."""


def inputs_at(origin):
    columns = cycle_columns(history_of(OVEN, horizon="1min"), np.array([[origin]]))
    return {column.name: column.values.item() for column in columns}


def test_a_spell_is_timed_against_the_one_before():
    found = inputs_at(1400 + 3)
    lengths = [np.expm1(found[f"large_on_{name}"]) for name in ("age", "pause", "previous", "earlier_pause")]
    assert lengths == pytest.approx([3, 10, 4, 10]) and found["large_on_overdue"] == -1


@pytest.mark.parametrize(("minutes_on", "change"), [(3, 0), (4, -2.1)])
def test_an_analogue_tells_what_came_next_the_last_time(minutes_on, change):
    found = inputs_at(1400 + minutes_on)["analogue_8_next"]
    assert np.sign(found) * found**2 == pytest.approx(change, abs=0.02)


def test_only_a_short_horizon_on_fine_steps_has_them_and_a_fleet_never():
    def has_them(history):
        return "analogue_2_next" in [each.name for each in build_columns(history, np.array([[200]]), np.array([[0]]))]

    quarter_hours = made_meter(OVEN.load, step=timedelta(minutes=15))
    assert has_them(history_of(OVEN, horizon="10min"))
    assert not has_them(history_of(OVEN, horizon="1h")) and not has_them(history_of(quarter_hours, horizon="15min"))
    assert not fleet_task(history_of(OVEN, horizon="10min").task).cycles
