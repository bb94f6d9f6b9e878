"""The drift rule on made load that never changes: false alarms, a doubling of the noise, and one corrupted day.

The load is an office's week plus hourly AR(1) noise. Models are small, since only their errors matter here.
Give correlations as arguments to run only those.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import finish, log
from scipy.signal import lfilter

from evoload.core.config.settings import Settings
from evoload.core.durations import DAY, HOUR
from evoload.core.progress import silent
from evoload.evaluation.metrics import rmse
from evoload.meter.meter import Meter
from evoload.site.lifecycle import Site
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.site.monitoring.drift import MonitoredModel, assess
from evoload.site.monitoring.error_record import reconstruct_forecasts
from evoload.site.promotion import Decision
from evoload.site.replay import first_champion, play
from evoload.site.retraining import challenge

SEEDS, CORRELATIONS = range(3), (0.0, 0.8, 0.95)
FIT_DAYS, PLAYED_DAYS = 140, 365
SETTINGS = Settings.parse(
    {
        "forecast": {"country": "none"},
        "search": {
            "population": 2,
            "generations": 1,
            "survivors": 1,
            "short_steps": 20,
            "long_steps": 40,
            "rows": 8000,
        },
        "train": {"networks": 1, "max_steps": 200, "trees": 30, "rows": 12000},
        "workers": 1,
    }
)
GRID = pd.date_range("2023-01-02", periods=24 * (FIT_DAYS + PLAYED_DAYS), freq="h", tz="UTC", unit="ns")
WEEK = 30 + 30.0 * ((GRID.hour >= 8) & (GRID.hour < 18) & (GRID.day_of_week < 5))
DAY_NUMBER = np.arange(len(GRID)) // 24


def meter_of(load: np.ndarray) -> Meter:
    return Meter(pd.Series(load, GRID.rename("timestamp"), name="load_kw"), HOUR)


def caught(monitored: MonitoredModel, noise: np.ndarray, day: int) -> bool:
    """Whether noise that doubles on `day` is called drift three days later."""
    meter = meter_of(WEEK + noise * np.where(day <= DAY_NUMBER, 2, 1)).head(24 * (day + 3))
    monitored = replace(monitored, since=GRID[24 * day - 24 * 7])
    forecasts = reconstruct_forecasts(monitored.model, meter, monitored.since, meter.end)
    return assess(monitored, meter, forecasts, SETTINGS.drift).drift


def after_corruption(monitored: MonitoredModel, load: np.ndarray, days_later: int) -> tuple[bool, float, float]:
    """Triple one day and force a retrain. Whether it alarmed, and the next four weeks' RMSE over the old champion's.

    That ratio is given twice: with the corrupted day among the forecasts' inputs, and with the true one.
    """
    day = FIT_DAYS + 16
    meter = meter_of(load * np.where(day == DAY_NUMBER, 3, 1))
    known = meter.head(24 * (day + days_later))
    forecasts = reconstruct_forecasts(monitored.model, known, monitored.since, known.end)
    result = challenge(Site(known, SETTINGS, MemoryLedger(), MemoryRegistry(monitored), now=known.end))
    serving = result.candidate.model if isinstance(result, Decision) and result.won else monitored.model

    def ratio(inputs: Meter) -> float:
        tables = [
            reconstruct_forecasts(each, inputs, known.end, known.end + 28 * DAY) for each in (serving, monitored.model)
        ]
        new, old = (rmse(table["actual"].to_numpy(), table["forecast"].to_numpy()) for table in tables)
        return new / old

    return assess(monitored, known, forecasts, SETTINGS.drift).drift, ratio(meter), ratio(meter_of(load))


def score(correlation: float) -> dict[str, Any]:
    alarms, catches, corruptions = [], [], []
    for seed in SEEDS:
        shocks = np.random.default_rng(seed).normal(0, 2, len(GRID))
        noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)
        meter = meter_of(WEEK + noise)
        opening = first_champion(meter.head(24 * FIT_DAYS), SETTINGS, silent)
        alarms.append(play("drift", opening, meter, SETTINGS)[2])
        catches += [caught(opening.monitored, noise, FIT_DAYS + day) for day in range(10, 210, 10)]
        corruptions += [after_corruption(opening.monitored, WEEK + noise, later) for later in (2, 5, 12)]
        log(f"correlation {correlation}, seed {seed}: {alarms[-1]} alarms, {sum(catches)} of {len(catches)} caught")
    return {
        "false_alarms_in_each_year": alarms,
        "doublings_caught_in_three_days": f"{sum(catches)} of {len(catches)}",
        "corrupted_day_alarms": f"{sum(alarm for alarm, _, _ in corruptions)} of {len(corruptions)}",
        "corrupted_day_worst_rmse_ratio": max(ratio for _, ratio, _ in corruptions),
        "corrupted_day_worst_rmse_ratio_on_true_inputs": max(ratio for _, _, ratio in corruptions),
    }


if __name__ == "__main__":
    chosen = [float(word) for word in sys.argv[1:] if not word.startswith("-")] or CORRELATIONS
    finish({f"correlation {correlation}": score(correlation) for correlation in chosen})
