"""Retraining on drift against retraining weekly and never, with default settings, on the retrofit and 12 buildings.

The retrofit is played from 2010, and every third building from its `test_start`. Name cases to play only those.
With `--late`, the buildings are played with a gap of 48 hours.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd
from common import data, finish, log
from sites import geometric_mean, load_sites

import evoload
from evoload.core.config.settings import Settings
from evoload.site.replay import POLICIES, replay

_PACIFIC = "America/Los_Angeles"


def score(name: str, meter: evoload.Meter, start: str, country: str, gap: str) -> dict[str, Any]:
    result = replay(meter, start, Settings.parse({"forecast": {"country": country, "gap": gap}, "workers": 1}))
    for attempt in result.drift.decisions:
        log(f"  {name} {attempt.at:%Y-%m-%d} {attempt.trigger} {attempt.reason}")
    row = {policy: getattr(result, policy).model_dump(exclude={"decisions"}) for policy in POLICIES} | {
        "days": (result.end - result.start).days,
        "baselines": result.baselines,
        "error_ratio": result.drift.rmse / result.weekly.rmse,
        "retrain_ratio": result.drift.retrains / result.weekly.retrains,
    }
    log(f"{name}: {row}")
    return row


def main() -> None:
    names, gap = [word for word in sys.argv[1:] if not word.startswith("-")], "48h" if "--late" in sys.argv else "0h"
    cases = [(site.name, site.meter, site.test_start, site.country) for site in load_sites()[::3]]
    if gap == "0h":
        cases.insert(
            0, ("retrofit", evoload.read_meter(data("retrofit"), timezone=_PACIFIC, clock="local"), "2010-01-01", "US")
        )
    with ProcessPoolExecutor(2) as pool:
        played = {case[0]: pool.submit(score, *case, gap) for case in cases if not names or case[0] in names}
        rows = {name: future.result() for name, future in played.items()}
    retrains = [sum(row[policy]["retrains"] for row in rows.values()) for policy in ("drift", "weekly")]
    error = geometric_mean(pd.Series([row["error_ratio"] for row in rows.values()]))
    finish(rows | {"all": {"error_ratio": error, "retrain_ratio": retrains[0] / retrains[1]}})


if __name__ == "__main__":
    main()
