"""A fleet's meter lives by a project's rules. The coordinator and its worker are both run here, without Dask."""

import numpy as np
import pandas as pd
import pytest
from support import office, with_load, write_meter

from evoload.core.config.settings import Settings
from evoload.core.progress import silent
from evoload.core.workers import in_this_process
from evoload.project.fleet.request import Request
from evoload.project.fleet.sources import find_sources
from evoload.project.fleet.state import FleetState
from evoload.project.fleet.summary import write_outputs
from evoload.training.fleet.global_model import GlobalModels

pytestmark = pytest.mark.slow
RIDGE = {"data": {"timezone": "Europe/London"}, "model": {"name": "ridge"}, "drift": {"max_age": None}}


def update(folder, **settings):
    """Run the fleet in `folder`, and return its one meter's line of the summary."""
    request, out = Request(path=folder / "meters", settings=Settings.parse(RIDGE | settings)), folder / "out"
    (out / ".evoload").mkdir(parents=True, exist_ok=True)
    state = FleetState(
        out, request, find_sources(request.path, request.settings.data, None, out, silent, None, out), True
    )
    if state.needs_work("a"):
        with in_this_process():
            state.accept("a", state.visit("a", GlobalModels()).run())
    line = state.outcome("a", state.store.entry("a"))
    write_outputs(out, [line], state.store.tables, [], request.settings)
    return line, state


def test_a_new_fit_must_beat_the_champion(tmp_path):
    write_meter(office(84), tmp_path / "meters/a.csv")
    weak = {"name": "ridge", "lags": [1], "inputs": ["seasonal"], "options": {"alpha": 1e4}}
    assert update(tmp_path, model=weak)[0].version == 1
    better = update(tmp_path)[0]
    assert better.version == 2
    line, state = update(tmp_path, model=weak)
    assert (line.version, line.nrmse_pct, line.drift) == (2, better.nrmse_pct, "refitted")
    assert "not promoted" in line.message and not state.needs_work("a")


def test_a_new_fit_waits_for_approval_and_serves_once_the_alias_is_moved(tmp_path):
    write_meter(office(84), tmp_path / "meters/a.csv")
    manual = {"promotion": {"approval": "manual"}}
    longer = manual | {"forecast": {"horizon": "48h"}}
    assert update(tmp_path, **manual)[0].version == 1
    write_meter(office(85), tmp_path / "meters/a.csv")
    line, state = update(tmp_path, **longer)
    assert line.version == 1 and len(pd.read_csv(tmp_path / "out/forecasts.csv")) == 24
    state.champions.tracking.client.set_registered_model_alias("evoload.a", "champion", "2")
    assert update(tmp_path, **longer)[0].version == 2
    assert len(pd.read_csv(tmp_path / "out/forecasts.csv")) == len(pd.read_csv(tmp_path / "out/total.csv")) == 48


def test_forecasts_that_went_without_weather_are_no_drift(tmp_path):
    meter = office(90)
    warmth = np.repeat(np.random.default_rng(1).uniform(0, 25, 90), 24)
    meter = with_load(meter, meter.load + 3 * warmth)
    table = pd.DataFrame({"load_kw": meter.load, "temperature (C)": warmth})
    (tmp_path / "meters").mkdir()
    for days in range(84, 90):  # each file ends with its readings, so no forecast has weather
        table.head(24 * days).to_csv(tmp_path / "meters/a.csv")
        line, state = update(tmp_path, model={"name": "ridge", "inputs": ["calendar", "seasonal", "weather"]})
    assert (line.drift, line.version, state.drifted) == ("ok", 1, set())


def test_a_fleet_forecasts_the_day_asked_for_and_renews_without_a_fit_when_that_changes(tmp_path):
    write_meter(office(80), tmp_path / "meters/a.csv")  # to 23 March; the clocks go forward on the 26th
    for day, hours in (("2023-03-26", 23), ("2023-03-27", 24)):
        line, _ = update(tmp_path, live={"day": day})
        for file in ("forecasts.csv", "total.csv"):
            table = pd.read_csv(tmp_path / "out" / file)
            assert line.version == 1 and len(table) == hours and table["timestamp"].str.startswith(day).all()
        assert line.tested_gap == "72h"
    assert table["forecast"].max() > 45 and table["q90"].notna().all()
