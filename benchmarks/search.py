"""What evolved inputs find: patterns planted in real buildings, decoys alone, and real loads with weather.

    python benchmarks/evolved_inputs.py [planted] [decoys] [weather] [--dev] [--json]

`--dev` takes buildings on which the defaults were chosen.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import data, finish, log
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.core.progress import silent
from evoload.training.search.inputs.evolving import evolve_inputs

SITES = [site for site in load_sites() if site.tuned_on == ("--dev" in sys.argv)]
WITH_WEATHER = {
    "ausgrid_300_solar_homes": "Australia/Sydney",
    "stentaway_net_of_solar": "Europe/London",
    "hamelin_heat_pump_homes": "Europe/Berlin",
    "ev_jpl_workplace": "America/Los_Angeles",
}


def plans(meter: evoload.Meter, seed: int = 0) -> pd.DataFrame:
    """Thirteen schedules that are on for random spells of three hours."""
    spells = np.random.default_rng(seed).random((len(meter) // 3 + 1, 13)) < 0.25
    return pd.DataFrame(spells.repeat(3, axis=0)[: len(meter)] * 1.0, meter.load.index).add_prefix("plan_")


def planted_meters(site: Site, size: float) -> dict[str, evoload.Meter]:
    meter = site.meter
    clock = meter.load.index.tz_convert(meter.timezone).tz_localize(None)
    days, by_day = (clock.normalize() - clock[0].normalize()).days, (clock.hour >= 6) & (clock.hour < 18)
    is_month_end = (clock.day_of_week < 5) & ((clock.normalize() + 2 * pd.offsets.BDay()).month != clock.month)
    schedules = plans(meter)
    return {
        "rota": replace(meter, load=meter.load + 3 * size * ((days % 9 < 4) & by_day)),
        "plan": replace(
            meter, load=meter.load + 3 * size * schedules["plan_7"].shift(5, fill_value=0), known_ahead=schedules
        ),
        "month end": replace(meter, load=meter.load + 5 * size * (is_month_end & by_day)),
    }


def tested(meter: evoload.Meter, start: Any, **options: Any) -> dict[str, Any]:
    began = time.perf_counter()
    model = evoload.fit(meter.until(start), **options)
    seconds, table = time.perf_counter() - began, model.backtest(meter, start).dropna(subset="actual")
    errors = table["actual"] - table["forecast"]
    misses = {level: table["actual"] - table[f"q{100 * level:02.0f}"] for level in (0.05, 0.1, 0.9, 0.95)}
    pinball = np.mean([np.maximum(level * each, (level - 1) * each).mean() for level, each in misses.items()])
    found = model.search.inputs["input"].tolist() if model.search else []
    return {
        "rmse": (errors**2).mean() ** 0.5,
        "mae": errors.abs().mean(),
        "pinball": pinball,
        "seconds": seconds,
        "found": found,
    }


def planted() -> dict[str, Any]:
    """The RMSE with each pattern over that without it. A pattern's size is a multiple of the latter."""
    rows = []
    for site in SITES[1::6]:
        clean = tested(site.meter, site.test_start, country=site.country)
        plain = tested(site.meter, site.test_start, country=site.country, search={"strategy": "none"})
        rows.append({"nothing": clean["rmse"] / plain["rmse"], "time": clean["seconds"] / plain["seconds"]})
        for name, meter in planted_meters(site, clean["rmse"]).items():
            found = tested(meter, site.test_start, country=site.country)
            rows[-1][name] = found["rmse"] / clean["rmse"]
            log(f"{site.name}, {name}: {rows[-1][name]:.3f} {found['found']}")
    table = pd.DataFrame(rows)
    return {"mean": table.apply(geometric_mean).to_dict(), "worst": table.max().to_dict()}


def decoys() -> dict[str, Any]:
    """How often a schedule that does nothing is chosen."""
    chosen = []
    for seed, site in enumerate(SITES):
        settings = evoload.Settings.parse({"forecast": {"country": site.country, "seed": seed}})
        history = evoload.history_to_fit(replace(site.past, known_ahead=plans(site.past, seed)), settings.forecast)
        words = [each.in_words(site.meter.step) for each in evolve_inputs(history, settings, "ga", silent)[0]]
        log(f"{site.name}: {words}")
        chosen.append((any("plan_" in each for each in words), bool(words)))
    return {"runs": len(chosen)} | dict(
        zip(("with_a_decoy", "with_any_input"), np.sum(chosen, axis=0).tolist(), strict=True)
    )


def weather_meter(name: str) -> tuple[evoload.Meter, pd.Timestamp]:
    """Hourly means, and the midnight after the first 72% of them."""
    table = pd.read_csv(data(f"loads/{name}.csv.gz")).filter(regex="^(?!part_|other_)")
    table = table[table["timestamp"] < "2020-03-01"] if "stentaway" in name else table
    load, inputs = table[["timestamp", "load_kw"]], table.drop(columns="load_kw")
    meter = evoload.read_meter(
        load, weather=inputs if inputs.shape[1] > 1 else None, timezone=WITH_WEATHER[name], resolution="1h"
    )
    return meter, meter.load.index[int(0.72 * len(meter))].tz_convert(meter.timezone).normalize()


def weather() -> dict[str, Any]:
    """With evolved inputs, over the same fit without them."""
    found = {}
    for name in WITH_WEATHER:
        ours, plain = (tested(*weather_meter(name), search={"space": {"inputs": each}}) for each in (True, False))
        found[name] = {key: ours[key] / plain[key] for key in ("rmse", "mae", "pinball", "seconds")} | {
            "rmse_kw": ours["rmse"]
        }
        log(f"{name}: {found[name]} {ours['found']}")
    return found


PARTS: dict[str, Callable[[], dict[str, Any]]] = {"planted": planted, "decoys": decoys, "weather": weather}

if __name__ == "__main__":
    finish({name: PARTS[name]() for name in [name for name in PARTS if name in sys.argv] or PARTS})
