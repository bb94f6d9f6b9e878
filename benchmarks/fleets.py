"""Reconciled totals on three real trees, a day ahead from the first 72% of the readings.

    python benchmarks/fleets.py [cambridge] [london] [gefcom2012] [--json]

The top is held against `evoload.fit` on the summed load, and each meter against its own model before reconciling.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import data, geometric_mean, rmse_of, run_named
from sites import load_sites

import evoload
from evoload.evaluation.metrics import coverage_pct

Case = tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]]
"""A column of load for each meter, the weather, and the options of a fit."""


def cambridge() -> Case:
    loads = pd.DataFrame({site.name: site.meter.load for site in load_sites() if site.name.startswith("Cambridge")})
    return loads, loads[[]], {"timezone": "Europe/London"}


def london() -> Case:
    loads = pd.read_csv(data("loads/london_20_homes.csv.gz"), index_col=0, parse_dates=True).filter(like="part_")
    return loads, loads[[]], {"timezone": "Europe/London"}


def gefcom2012() -> Case:
    """The last three years, with the mean of the stations."""
    table = pd.read_csv(data("loads/gefcom2012_zones.csv.gz"), index_col=0, parse_dates=True)["2005-07":"2008-06-29"]
    weather = table.filter(like="temp_").mean(axis=1).to_frame("temperature_c")
    return table.filter(like="zone_"), weather, {"timezone": "UTC", "country": "US"}


def measure(loads: pd.DataFrame, weather: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    loads, zone = loads.rename_axis("timestamp"), options["timezone"]
    start = loads.index[int(0.72 * len(loads))].tz_convert(zone).normalize()
    table = loads.melt(var_name="meter", value_name="load_kw", ignore_index=False).join(weather).reset_index()
    parents = {name: f"feeder_{at % 3}" for at, name in enumerate(loads)}
    fleet = evoload.fit_fleet(table[table["timestamp"] < start], parents=parents, **options)
    found = dict(list(fleet.backtest(table, start).groupby("meter")))
    sums = sum(found[name]["forecast"].to_numpy() for name in loads)

    def meter_of(load: pd.Series) -> evoload.Meter:
        return evoload.read_meter(weather.assign(load_kw=load).rename_axis("timestamp").reset_index(), timezone=zone)

    whole = meter_of(loads.sum(axis=1, min_count=loads.shape[1]))
    alone = evoload.fit(whole.until(start), country=options.get("country")).backtest(whole, start)
    own = {name: fleet.models[name].backtest(meter_of(loads[name]), start) for name in loads}
    summed = alone.assign(forecast=sum(each["forecast"].to_numpy() for each in own.values()))
    last_week = alone.assign(forecast=whole.load.shift(7, "D").reindex(alone["timestamp"]).to_numpy())
    ratios = pd.Series({name: rmse_of(found[name]) / rmse_of(own[name]) for name in loads})
    levels = {"meters": list(loads), "feeders": set(parents.values()), "top": ["total"]}
    return {
        "largest_gap_to_the_sum_kw": float(np.abs(found["total"]["forecast"] - sums).max()),
        "top_rmse_over": {
            name: rmse_of(found["total"]) / rmse_of(each)
            for name, each in (("alone", alone), ("summed_meters", summed), ("last_week", last_week))
        },
        "meters_rmse_over_their_own": {"mean": geometric_mean(ratios), "worst": ratios.max()},
        "coverage_80": {
            level: np.mean(
                [coverage_pct(found[name]["actual"], found[name]["q10"], found[name]["q90"]) for name in names]
            )
            for level, names in levels.items()
        },
    }


TASKS: dict[str, Callable[[], dict[str, Any]]] = {
    "cambridge": lambda: measure(*cambridge()),
    "london": lambda: measure(*london()),
    "gefcom2012": lambda: measure(*gefcom2012()),
}

if __name__ == "__main__":
    run_named(TASKS)
