"""What planted false readings and lasting changes do to a forecast, and how much real load is set aside.

The buildings are those that no default was chosen on. Their models are taken from buildings.py, where that has run.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import RESULTS, data, finish, log
from sites import HORIZON, Site, geometric_mean, load_sites

import evoload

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
OTHER_LOADS = {
    "london_20_homes": "Europe/London",
    "ev_jpl_workplace": "America/Los_Angeles",
    "steel_plant": "Asia/Seoul",
    "ausgrid_300_solar_homes": "Australia/Sydney",
    "stentaway_substation": "Europe/London",
}


def model_of(site: Site) -> evoload.Model:
    saved = RESULTS / "models" / site.name
    if not saved.exists():
        evoload.fit(site.past, horizon="24h", country=site.country, preset="quick", seed=0).save(saved)
    return evoload.load(saved)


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


def planted(site: Site, model: evoload.Model) -> dict[tuple[str, str], float]:
    """The RMSE with each fault, over that with its readings blank."""
    ratios = {}
    for name, (hours, fault) in FAULTS.items():
        for when, before in (("just before", 0), ("a week before", 7 * HORIZON - HORIZON // 2)):
            false = blank = 0.0
            for origin in origins_of(site):
                span = slice(origin - before - hours, origin - before)
                false += squared_error(model, changed(site.meter, span, fault), origin)
                blank += squared_error(model, changed(site.meter, span, lambda kw: kw * np.nan), origin)
            ratios[when, name] = (false / blank) ** 0.5
    return ratios


def after_a_change(site: Site, model: evoload.Model, factor: float) -> float:
    """The RMSE two days after the load has changed for good, over that with no change, times the factor."""
    new = same = 0.0
    for origin in origins_of(site):
        new += squared_error(model, changed(site.meter, slice(origin - 48, None), lambda kw: kw * factor), origin)
        same += squared_error(model, site.meter, origin)
    return (new / same) ** 0.5 / factor


def set_aside(meter: evoload.Meter) -> dict[str, float]:
    is_suspect = meter.screening.reasons > 0
    is_peak = (meter.load > meter.load.quantile(0.99)).to_numpy()
    return {
        "pct": 100 * is_suspect.sum() / meter.load.count(),
        "pct_of_top_hundredth": 100 * is_suspect[is_peak].mean(),
    }


def other_loads() -> dict[str, Any]:
    found = {}
    for name, timezone in OTHER_LOADS.items():
        table = pd.read_csv(data(f"loads/{name}.csv.gz"))
        columns = list(table.filter(like="part_")) if "london" in name else ["load_kw"]
        loads = (table[["timestamp", each]].set_axis(["timestamp", "load_kw"], axis=1) for each in columns)
        found[name] = pd.DataFrame([set_aside(evoload.read_meter(each, timezone=timezone)) for each in loads])
    return {name: each.mean().to_dict() for name, each in found.items()}


def main() -> None:
    sites, faults, changes = [site for site in load_sites() if not site.tuned_on], [], []
    for site in sites:
        model = model_of(site)
        faults.append(planted(site, model))
        changes.append({str(factor): after_a_change(site, model, factor) for factor in (0.6, 1.6)})
        log(f"{site.name}: at worst {max(faults[-1].values()):.2f}")
    ratios = pd.DataFrame(faults, [site.name for site in sites])
    ratios.to_csv(RESULTS / "screen.csv")
    by_fault = {", ".join(key): [geometric_mean(ratios[key]), ratios[key].max()] for key in ratios}
    buildings = pd.DataFrame([set_aside(site.meter) for site in sites]).mean().to_dict()
    finish(
        {
            "over_blank": {"mean": geometric_mean(ratios.stack()), "mean_and_worst_building": by_fault},
            "two_days_after_a_change": pd.DataFrame(changes).apply(geometric_mean).to_dict(),
            "set_aside": {"buildings": buildings} | other_loads(),
        }
    )


if __name__ == "__main__":
    main()
