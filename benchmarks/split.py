"""Splitting net load: Sydney's solar, Californian homes that the model never saw, and the household's sub-meters.

Each model is fitted on the first 70% of the time. It is then given the net load of the last 30%, and nothing else.
"""

import argparse
import time
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from common import data, finish, log

import evoload
from evoload.analysis.netload.parts import Submetered
from evoload.analysis.netload.scoring import actual, split_baselines
from evoload.core.durations import DAY
from evoload.evaluation.metrics import rmse

SOUND_HOMES = (1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16, 17)
"""The others have long dead stretches."""
SUB_METERS = "Sub_metering_1,Sub_metering_2,Sub_metering_3"


def cut(site: Submetered) -> tuple[Submetered, Submetered]:
    at = int(0.7 * len(site.meter))
    return site.between(0, at), site.between(at)


def plain_trees(known: Submetered, wanted: Submetered, name: str) -> np.ndarray:
    """LightGBM as it comes, on the time of day, and the net load six steps and a day to each side."""

    def table(site: Submetered) -> np.ndarray:
        day, wall = DAY // site.meter.step, site.clock.wall
        shifted = [site.meter.load.shift(by) for by in (*range(-6, 7), day, -day)]
        return np.column_stack([*shifted, 60 * wall.hour + wall.minute])

    used = known.parts[name].notna().to_numpy()
    rows = lightgbm.Dataset(table(known)[used], known.parts[name].to_numpy()[used])
    return np.asarray(lightgbm.train({"verbose": -1, "num_threads": 1}, rows).predict(table(wanted)))


def errors(model: evoload.Splitter, known: Submetered, wanted: Submetered) -> dict[str, dict[str, float]]:
    table, found = model.apply(wanted.meter), {}
    for name in known.parts:
        methods = {"evoload": table[name].to_numpy(), "lightgbm": plain_trees(known, wanted, name)}
        methods |= split_baselines(known, wanted, name)
        found[name] = {method: rmse(actual(wanted, name), values) for method, values in methods.items()}
    return found


def home(number: int) -> Submetered:
    path = data("prosumer/california_homes.csv.gz")
    site = evoload.read_submeters(path, f"load_{number} - pv_{number}", f"pv_{number}", timezone="UTC", unit="kW")
    return Submetered(site.meter, site.parts.set_axis(["pv"], axis=1))


def measure(name: str, options: dict[str, Any]) -> dict[str, Any]:
    if name == "sydney":
        site = evoload.read_submeters(data("prosumer/sydney_home.csv"), "net_kw", "pv_kw", timezone="UTC")
    elif name == "household":
        path = data("household/household_power_consumption.zip")
        site = evoload.read_submeters(
            path, "Global_active_power", SUB_METERS, resolution="15min", timezone="UTC", unit="kW"
        )
    else:
        site = home(SOUND_HOMES[0])
    (known, wanted), began = cut(site), time.perf_counter()
    model = evoload.fit_split(known, score=False, **options)
    result: dict[str, Any] = {"fit_seconds": time.perf_counter() - began, "rmse_kw": errors(model, known, wanted)}
    if name == "california":
        others = pd.DataFrame({n: errors(model, known, cut(home(n))[1])["pv"] for n in SOUND_HOMES[1:]}).T
        best = int((others.idxmin(axis=1) == "evoload").sum())
        result["unseen"] = {"homes": len(others), "evoload_best": best, "mean_rmse_kw": others.mean().to_dict()}
        result["unseen"]["evoload_by_home"] = others["evoload"].to_dict()
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="sydney,california,household")
    parser.add_argument("--preset", default="quick")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    results = {}
    for name in arguments.only.split(","):
        log(name)
        results[name] = measure(name, {key: getattr(arguments, key) for key in ("preset", "seed", "workers")})
    finish(results)


if __name__ == "__main__":
    main()
