"""What the search adds: test RMSE over that of `search.strategy: none`, on three seeds. The last 30% is the test.

Name tasks as arguments to run only those. Each fit takes one core, so that two processes can share the work.
"""

import sys
import time
from collections.abc import Callable
from statistics import geometric_mean

import pandas as pd
from common import data, finish, log
from sites import load_sites

import evoload
from evoload.evaluation.backtest import backtest, daily_windows

SEEDS = (0, 1, 2)


def victoria() -> evoload.Meter:
    return evoload.read_meter(data("victoria/vic_electricity.csv.gz"), timezone="Australia/Melbourne", unit="MW")


def france() -> evoload.Meter:
    return evoload.read_meter(data("france/load_30min_2008-2013.csv.gz"), timezone="Europe/Paris")


def contest(name: str, timezone: str) -> Callable[[], evoload.Meter]:
    path = f"contests/{name}/load.csv.gz"
    return lambda: evoload.read_meter(pd.read_csv(data(path))[["time", "load_mw"]], timezone=timezone)


GRIDS = {
    "victoria_day": (victoria, "24h"),
    "france_step": (france, "30min"),
    "spain_step": (contest("spain", "Europe/Madrid"), "1h"),
    "bonneville_day": (contest("eia_bpat", "America/Los_Angeles"), "24h"),
}


def compared(meter: evoload.Meter, horizon: str, seed: int) -> dict[str, float]:
    cut, found = round(0.7 * len(meter)), {}
    for strategy in ("ga", "none"):
        began = time.perf_counter()
        model = evoload.fit(meter.head(cut), horizon, seed=seed, workers=1, search={"strategy": strategy})
        seconds = time.perf_counter() - began
        windows, scored = daily_windows(model.prepare(meter)[1], cut, len(meter))
        test = backtest({model.name: model}, meter, windows.starts, scored)
        found[strategy] = test.rmse(model.name), seconds
        log(f"  seed {seed}, {strategy}: {found[strategy][0]:.6g} kW in {seconds:.0f} s; {model.manifest.describe()}")
    (ours, spent), (theirs, saved) = found.values()
    return {
        "over_no_search": ours / theirs,
        "time_ratio": spent / saved,
        "over_best_baseline": ours / test.rmse(test.best_baseline),
    }


def main() -> None:
    tasks = {name: [task] for name, task in GRIDS.items()}
    tasks["buildings"] = [(lambda site=site: site.meter, "24h") for site in load_sites()[::12]]  # type: ignore[misc]
    found = {}
    for name in [name for name in tasks if name in sys.argv] or tasks:
        runs = pd.DataFrame([compared(read(), horizon, seed) for read, horizon in tasks[name] for seed in SEEDS])
        found[name] = runs.apply(geometric_mean).to_dict() | {"each": runs["over_no_search"].tolist()}
        log(f"{name}: {found[name]}")
    finish(found)


if __name__ == "__main__":
    main()
