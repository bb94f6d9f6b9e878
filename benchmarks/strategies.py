"""The GA, Optuna and random search, with the same space, work and rule for long trials, over five seeds.

Each winner is fitted and scored on the test period. A figure is its RMSE over that of no search with the same seed.
"""

import numpy as np
import pandas as pd
from common import finish, log
from evolved_inputs import weather_meter

import evoload

SEEDS = range(5)
TASKS = ("hamelin_heat_pump_homes", "ev_jpl_workplace")


def main() -> None:
    rows = []
    for task in TASKS:
        meter, start = weather_meter(task)
        for seed in SEEDS:
            for strategy in ("none", "ga", "optuna", "random"):
                model = evoload.fit(meter.until(start), seed=seed, search={"strategy": strategy})
                table = model.backtest(meter, start)
                rmse = float(np.sqrt(((table["actual"] - table["forecast"]) ** 2).mean()))
                rows.append((task, seed, strategy, rmse, model.search.work if model.search else 0))
                log(f"{task}, seed {seed}, {strategy}: {rmse:.4f}")
    table = pd.DataFrame(rows, columns=["task", "seed", "strategy", "rmse", "work"])
    errors, work = (
        table.pivot(index=["task", "seed"], columns="strategy", values="rmse"),
        table.groupby("strategy")["work"].sum(),
    )
    ratios = errors.div(errors.pop("none"), axis=0).stack().groupby(["task", "strategy"]).agg(["mean", "std"])
    found = {" ".join(key): values for key, values in ratios.to_dict("index").items()}
    finish(found | {"work_over_the_ga": (work / work["ga"]).drop("none").to_dict()})


if __name__ == "__main__":
    main()
