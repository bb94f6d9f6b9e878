"""Running live: what false readings do to a forecast, and what retraining on drift gains.

python benchmarks/live.py [false_readings] [retraining] [--json]
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import geometric_mean, log, on_two_cores, run_named
from sites import HORIZON, Site, held_out_sites, load_sites

import evoload
from evoload.site.replay import POLICIES, replay

ORIGINS = 8
FAULTS: dict[str, tuple[int, Callable[[np.ndarray], np.ndarray]]] = {
    "1 h, 4 times": (1, lambda kw: 4 * kw),
    "3 h, 3 times": (3, lambda kw: 3 * kw),
    "1 h, twice": (1, lambda kw: 2 * kw),
    "2 h, a quarter": (2, lambda kw: kw / 4),
    "3 h of zeros": (3, lambda kw: 0 * kw),
    "6 h in watts": (6, lambda kw: 1000 * kw),
    "6 h negated": (6, lambda kw: -kw),
    "12 h frozen": (12, lambda kw: np.full(len(kw), kw[0])),
    "8 h in a lump": (8, lambda kw: np.append(0 * kw[1:], kw.sum())),
}
"""How many hours each lasts, and what it makes of the true load."""


def origins_of(site: Site) -> Iterator[int]:
    """Spread over the test period, and over the hours of the day."""
    for number, midnight in enumerate(site.origins[np.linspace(3, len(site.origins) - 3, ORIGINS).astype(int)]):
        yield int(midnight) + number % 2 * (3 * number)


def changed(meter: evoload.Meter, span: slice, change: Callable[[np.ndarray], np.ndarray]) -> evoload.Meter:
    load = meter.load.copy()
    load.iloc[span] = change(load.to_numpy()[span])
    return replace(meter, load=load)


def squared_error(model: evoload.Model, meter: evoload.Meter, origin: int) -> float:
    forecast = model.predict(meter.head(origin)).mean
    return float(np.nansum((meter.load.to_numpy()[origin : origin + HORIZON] - forecast) ** 2))


def planted(site: Site) -> dict[str, float]:
    """The RMSE with each fault just before the origin, over that with its readings blank."""
    model, ratios = evoload.fit(site.past, country=site.country, workers=1), {}
    for name, (hours, fault) in FAULTS.items():
        false = blank = 0.0
        for origin in origins_of(site):
            span = slice(origin - hours, origin)
            false += squared_error(model, changed(site.meter, span, fault), origin)
            blank += squared_error(model, changed(site.meter, span, lambda kw: kw * np.nan), origin)
        ratios[name] = (false / blank) ** 0.5
    log(f"{site.name}: at worst {max(ratios.values()):.2f}")
    return ratios


def false_readings() -> dict[str, Any]:
    sites = held_out_sites()
    ratios = pd.DataFrame(on_two_cores(planted, sites))
    set_aside = [100 * (site.meter.screening.reasons > 0).sum() / site.meter.load.count() for site in sites]
    return {
        "mean_and_worst_building": {name: [geometric_mean(each), each.max()] for name, each in ratios.items()},
        "real_readings_set_aside_pct": np.mean(set_aside),
    }


def played(site: Site) -> dict[str, float]:
    settings = evoload.Settings.parse({"forecast": {"country": site.country, "gap": "0h"}, "workers": 1})
    result = replay(site.meter, site.test_start, settings)
    row = {"best_baseline": min(result.baselines.values())}
    for policy in POLICIES:
        row |= {policy: getattr(result, policy).rmse, f"{policy}_retrains": getattr(result, policy).retrains}
    log(f"{site.name}: {row}")
    return row


def retraining() -> dict[str, Any]:
    """RMSE over that of retraining weekly, on every sixth building. The rules for drift were tuned on others."""
    table = pd.DataFrame(on_two_cores(played, load_sites()[::6]))
    ratios = table[["best_baseline", "never", "drift"]].div(table["weekly"], axis=0)
    return {
        "mean_and_worst_building": {name: [geometric_mean(each), each.max()] for name, each in ratios.items()},
        "retrains": table[["weekly_retrains", "drift_retrains"]].sum().to_dict(),
    }


if __name__ == "__main__":
    run_named({"false_readings": false_readings, "retraining": retraining})
