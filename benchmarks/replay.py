"""Retraining on drift against retraining weekly and never, with default settings, on the retrofit and six buildings.

The retrofit is played from 2010, and every sixth building from its `test_start`. Name cases to play only those.
"""

import sys
from typing import Any

from common import data, finish, log
from sites import load_sites

import evoload
from evoload.config.settings import Settings
from evoload.site.replay import POLICIES, replay


def score(name: str, meter: evoload.Meter, start: str, country: str) -> dict[str, Any]:
    result = replay(meter, start, Settings.parse({"forecast": {"country": country}, "workers": 1}))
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
    names, rows = [word for word in sys.argv[1:] if not word.startswith("-")], {}
    if not names or "retrofit" in names:
        meter = evoload.read_meter(data("retrofit"), timezone="America/Los_Angeles")
        rows["retrofit"] = score("retrofit", meter, "2010-01-01", "US")
    for site in load_sites()[::6]:
        if not names or site.name in names:
            rows[site.name] = score(site.name, site.meter, site.test_start, site.country)
    finish(rows)


if __name__ == "__main__":
    main()
