"""fev-bench's two load tasks and the Hamelin heat-pump task, by their own rules, with nothing downloaded.

python benchmarks/published_tasks.py [gfc14] [gfc12] [hamelin] [--json]
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from common import data, log, run_named

import evoload

WEEK, LEVELS = 168, np.arange(1, 10) / 10


def scaled_losses(meter: evoload.Meter, windows: int) -> dict[str, float]:
    """fev's SQL, of one fit before the first window and of the seasonal naive, which proves the protocol."""
    load, first = meter.load.to_numpy(), len(meter) - windows * WEEK
    model = evoload.fit(meter.head(first), horizon="7d", country="US")
    ours = model.backtest(meter, meter.load.index[first], quantiles=LEVELS).filter(regex=r"^q\d").to_numpy()
    scores, losses = np.array([NormalDist().inv_cdf(level) for level in LEVELS]), []
    for start in range(first, len(meter), WEEK):
        changes = load[24:start] - load[: start - 24]
        spread = np.sqrt(np.nanmean(changes[-976:] ** 2) * (1 + np.arange(WEEK) // 24))
        naive = np.tile(load[start - 24 : start], 7)[:, None] + spread[:, None] * scores
        misses = (load[start : start + WEEK, None] - each for each in (ours[start - first :][:WEEK], naive))
        pinball = [np.nanmean(np.maximum(LEVELS * each, (LEVELS - 1) * each)) for each in misses]
        losses.append(2 * np.array(pinball) / np.nanmean(np.abs(changes)))
    return dict(zip(("evoload", "seasonal_naive"), np.mean(losses, axis=0).tolist(), strict=True))


def ranked(task: str, found: dict[str, float]) -> dict[str, Any]:
    published = pd.read_csv(data("loads/fev_published.csv")).query("task_name == @task and not trained_on_this_dataset")
    best = published.loc[published["SQL"].idxmin()]
    rank = 1 + int((published["SQL"] < found["evoload"]).sum())
    return found | {"rank": rank, "of": len(published) + 1, "best_other": {best["model_name"]: best["SQL"]}}


def gfc14() -> dict[str, Any]:
    table = pd.read_csv(data("loads/fev_gfc14.csv.gz"))
    meter = evoload.read_meter(table[["time", "load_mw"]], weather=table[["time", "temp_f"]], timezone="UTC")
    return ranked("proenfo_gfc14", scaled_losses(meter, 20))


def gfc12() -> dict[str, Any]:
    """Each zone has all eleven stations, where fev gives it one. That is an advantage."""
    table = pd.read_csv(data("loads/gefcom2012_zones.csv.gz"))
    table, rows = table[table["timestamp"] < "2008-06-30T06"], []
    for zone in list(table.filter(regex="^zone_"))[:11]:
        load = table[["timestamp", zone]].set_axis(["timestamp", "load_kw"], axis=1)
        meter = evoload.read_meter(load, weather=table.filter(regex="^(?!zone_|load_)"), timezone="UTC")
        rows.append(scaled_losses(meter, 10))
        log(f"{zone}: {rows[-1]}")
    return ranked("proenfo_gfc12", pd.DataFrame(rows).mean().to_dict())


def hamelin() -> dict[str, Any]:
    """A day ahead over 2020, fitted each month on the 365 days before, with observed weather."""
    table = pd.read_csv(data("loads/hamelin_heat_pump_homes.csv.gz"))
    weather = table[["timestamp", "temp_c", "humidity_pct"]]
    meter, parts = evoload.read_meter(table[["timestamp", "load_kw"]], weather=weather, timezone="Europe/Berlin"), []
    for month in pd.period_range("2020-01", "2020-12", freq="M"):
        start, end = (meter.position(each.start_time) for each in (month, month + 1))
        model = evoload.fit(meter.between(max(start - 365 * 24, 0), start))
        parts.append(model.backtest(meter.head(end), meter.load.index[start]))
    found = pd.concat(parts).dropna(subset="actual").set_index("timestamp")
    rivals = pd.DataFrame({"evoload": found["forecast"], "yesterday": meter.load.shift(24).reindex(found.index)})
    errors = rivals.sub(found["actual"], axis=0)
    return {
        "mape": (100 * errors.abs().div(found["actual"], axis=0).mean()).to_dict(),
        "rmse": ((errors**2).mean() ** 0.5).to_dict(),
    }


TASKS: dict[str, Callable[[], dict[str, Any]]] = {"gfc14": gfc14, "gfc12": gfc12, "hamelin": hamelin}

if __name__ == "__main__":
    run_named(TASKS)
