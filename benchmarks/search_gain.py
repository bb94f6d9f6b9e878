"""What the genetic algorithm and Optuna gain over no search, a day ahead on four real loads.

python benchmarks/search_gain.py [--json]
"""

from itertools import product
from typing import Any

import pandas as pd
from common import data, log, on_two_cores, rmse_of, run_named

import evoload

SEEDS = range(3)
STRATEGIES = ("none", "ga", "optuna")
LOADS = {
    "ausgrid_300_solar_homes": "Australia/Sydney",
    "stentaway_net_of_solar": "Europe/London",
    "hamelin_heat_pump_homes": "Europe/Berlin",
    "ev_jpl_workplace": "America/Los_Angeles",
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
    model = evoload.fit(meter.until(start), workers=1, seed=seed, search={"strategy": strategy})
    tested = model.backtest(meter, start)
    last_week = meter.load.shift(7, "D").reindex(tested["timestamp"]).to_numpy()
    found = {
        "rmse": rmse_of(tested),
        "last_week": rmse_of(tested.assign(forecast=last_week)),
        "inputs": model.search.inputs["input"].tolist() if model.search else [],
    }
    log(f"{case}: {found}")
    return found | {"load": name, "seed": seed, "strategy": strategy}


def loads() -> dict[str, Any]:
    """RMSE over that of no search with the same seed: its mean and its standard deviation over the seeds."""
    table = pd.DataFrame(on_two_cores(one_search, product(LOADS, SEEDS, STRATEGIES)))
    errors = table.pivot(index=["load", "seed"], columns="strategy", values="rmse")
    errors["last_week"] = table.groupby(["load", "seed"])["last_week"].first()
    ratios = errors.div(errors.pop("none"), axis=0).stack().groupby(level=[0, 2]).agg(["mean", "std"])
    return {" ".join(key): values for key, values in ratios.to_dict("index").items()}


if __name__ == "__main__":
    run_named({"loads": loads})
