"""The alert on readings that stay outside the band, on the 36 buildings: how often it fires, and what it catches.

No fault is known in these readings, so every alert on them counts as false. Then, on every third weekend of each test
period, the load is raised to the mean of the working hours of the week before, as if plant had been left on.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import finish, log
from sites import Site, load_sites

import evoload
from evoload.core.config.live import LiveSettings
from evoload.core.durations import DAY, parse_duration
from evoload.site.monitoring.band import find_spells

LEAST = parse_duration(LiveSettings().outside_band_after or "8h")


def score(site: Site) -> dict[str, Any]:
    meter, model = site.meter, evoload.fit(site.past, country=site.country, workers=1)
    spells = find_spells(meter, model.backtest(meter, site.test_start), LEAST)
    alerts = sum(at == 0 or spell.start - spells[at - 1].end > DAY for at, spell in enumerate(spells))
    local = meter.load.index.tz_convert(meter.timezone)
    is_work = (local.day_of_week < 5) & (local.hour >= 9) & (local.hour < 17)
    saturdays = np.flatnonzero((local.day_of_week == 5) & (local.hour == 0))
    caught = []
    for start in saturdays[(saturdays > len(site.past)) & (saturdays < len(meter) - 48)][::3]:
        load, week = meter.load.copy(), slice(start - 120, start)
        load.iloc[start : start + 48] += max(
            0, load.iloc[week][is_work[week]].mean() - load.iloc[start : start + 48].mean()
        )
        changed = replace(meter, load=load).head(start + 48)
        found = find_spells(changed, model.backtest(changed, meter.load.index[start]), LEAST)
        caught.append(any(spell.mean_kw > 0 for spell in found))
    row = {"alerts": alerts, "days": len(site.origins), "weekends": len(caught), "caught": sum(caught)}
    log(f"{site.name}: {row}")
    return row | {"tuned_on": site.tuned_on}


def summary(table: pd.DataFrame) -> dict[str, Any]:
    totals, rates = table.sum(), 365 * table["alerts"] / table["days"]
    return {
        "alerts_a_building_year": 365 * totals["alerts"] / totals["days"],
        "median_and_most": rates.quantile([0.5, 1]).tolist(),
        "weekends": int(totals["weekends"]),
        "caught": int(totals["caught"]),
    }


def main() -> None:
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(pool.map(score, load_sites()))
    finish({"all": summary(table), "not_tuned_on": summary(table[~table["tuned_on"]])})


if __name__ == "__main__":
    main()
