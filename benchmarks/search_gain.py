"""What the search gains: on four real loads, by each strategy, and on patterns that are planted in real buildings.

python benchmarks/search_gain.py [loads] [planted] [--json]
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import data, geometric_mean, log, on_two_cores, rmse_of, run_named
from sites import Site, held_out_sites

import evoload

SEEDS = range(3)
STRATEGIES = ("none", "ga", "optuna")
LOADS = {
    "ausgrid_300_solar_homes": "Australia/Sydney",
    "stentaway_net_of_solar": "Europe/London",
    "hamelin_heat_pump_homes": "Europe/Berlin",
    "ev_jpl_workplace": "America/Los_Angeles",
}


def tested(meter: evoload.Meter, start: Any, **options: Any) -> dict[str, Any]:
    """Fit before `start`, and score the rest a day ahead."""
    model = evoload.fit(meter.until(start), workers=1, **options)
    table = model.backtest(meter, start)
    last_week = meter.load.shift(7, "D").reindex(table["timestamp"]).to_numpy()
    return {
        "rmse": rmse_of(table),
        "last_week": rmse_of(table.assign(forecast=last_week)),
        "inputs": model.search.inputs["input"].tolist() if model.search else [],
    }


def one_search(case: tuple[str, int, str]) -> dict[str, Any]:
    """On hourly means, from the first 72% of them."""
    name, seed, strategy = case
    table = pd.read_csv(data(f"loads/{name}.csv.gz")).filter(regex="^(?!part_|other_)")
    table = table[table["timestamp"] < "2020-03-01"] if "stentaway" in name else table
    load, inputs = table[["timestamp", "load_kw"]], table.drop(columns="load_kw")
    weather = inputs if inputs.shape[1] > 1 else None
    meter = evoload.read_meter(load, weather=weather, timezone=LOADS[name], resolution="1h")
    start = meter.load.index[int(0.72 * len(meter))].tz_convert(meter.timezone).normalize()
    found = tested(meter, start, seed=seed, search={"strategy": strategy})
    log(f"{case}: {found}")
    return found | {"load": name, "seed": seed, "strategy": strategy}


def loads() -> dict[str, Any]:
    """RMSE over that of no search with the same seed: its mean and its standard deviation over the seeds."""
    table = pd.DataFrame(on_two_cores(one_search, product(LOADS, SEEDS, STRATEGIES)))
    errors = table.pivot(index=["load", "seed"], columns="strategy", values="rmse")
    errors["last_week"] = table.groupby(["load", "seed"])["last_week"].first()
    ratios = errors.div(errors.pop("none"), axis=0).stack().groupby(level=[0, 2]).agg(["mean", "std"])
    return {" ".join(key): values for key, values in ratios.to_dict("index").items()}


def planted_meters(meter: evoload.Meter, size: float) -> dict[str, evoload.Meter]:
    clock = meter.load.index.tz_convert(meter.timezone).tz_localize(None)
    days, by_day = (clock.normalize() - clock[0].normalize()).days, (clock.hour >= 6) & (clock.hour < 18)
    is_month_end = (clock.day_of_week < 5) & ((clock.normalize() + 2 * pd.offsets.BDay()).month != clock.month)
    # Thirteen plans are on for random spells of three hours, and only one of them acts on the load.
    spells = np.random.default_rng(0).random((len(meter) // 3 + 1, 13)) < 0.25
    plans = pd.DataFrame(spells.repeat(3, axis=0)[: len(meter)] * 1.0, meter.load.index).add_prefix("plan_")
    return {
        "rota": replace(meter, load=meter.load + 3 * size * ((days % 9 < 4) & by_day)),
        "plan": replace(meter, load=meter.load + 3 * size * plans["plan_7"].shift(5, fill_value=0), known_ahead=plans),
        "month end": replace(meter, load=meter.load + 5 * size * (is_month_end & by_day)),
    }


def with_patterns(site: Site) -> dict[str, float]:
    """The RMSE with each pattern over that without it. A pattern's size is a multiple of the latter."""
    clean, ratios = tested(site.meter, site.test_start, country=site.country)["rmse"], {}
    for name, meter in planted_meters(site.meter, clean).items():
        found = tested(meter, site.test_start, country=site.country)
        ratios[name] = found["rmse"] / clean
        log(f"{site.name}, {name}: {ratios[name]:.3f} {found['inputs']}")
    return ratios


def planted() -> dict[str, Any]:
    table = pd.DataFrame(on_two_cores(with_patterns, held_out_sites()[1::6]))
    return {"mean": table.apply(geometric_mean).to_dict(), "worst": table.max().to_dict()}


if __name__ == "__main__":
    run_named({"loads": loads, "planted": planted})
