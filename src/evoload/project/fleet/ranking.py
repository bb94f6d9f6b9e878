"""Which of a fleet's meters used more than it should have, against what is usual for each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.analysis.energy.expected import compare, period_named, year_before
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress
from evoload.core.workers import Failure, run_all
from evoload.meter.meter import Meter
from evoload.models.period import local
from evoload.project.fleet.meter_site import MeterSite
from evoload.project.fleet.roster import load_roster
from evoload.project.fleet.store import Store

_COLUMNS = ["meter", "excess_sd", "difference_pct", "start", "end", "expected_kwh", "q10", "q90", "actual_kwh"]
_COLUMNS += ["difference_kwh", "read_pct", "message"]
_LEAST_READ = 0.5
_LEAST_SPREAD = 0.005
"""Of the energy. A load that never varies would otherwise rank first for a trifle."""


def rank_meters(
    out: Path, settings: Settings, baseline: str | None, period: str | None, progress: Progress
) -> pd.DataFrame:
    """A row for each meter, with the furthest over first. One that cannot be judged comes last, with the reason."""
    names = [name for name, each in load_roster(Store(out)).items() if not each.is_total]
    jobs = [_ExcessJob(out, name, baseline, period) for name in names]
    found = run_all(jobs, settings.workers, settings.fit_seconds, "meters", progress)
    rows = [{"message": each.reason} if isinstance(each, Failure) else each for each in found]
    table = pd.DataFrame(rows).assign(meter=names).reindex(columns=_COLUMNS)
    table = table.fillna(dict.fromkeys(("start", "end", "message"), ""))
    return table.sort_values("excess_sd", ascending=False, kind="stable", ignore_index=True)


def excess_of(meter: Meter, settings: Settings, baseline: str | None, period: str | None) -> dict[str, Any]:
    """`excess_sd` is the excess in standard deviations of what such a period uses with nothing amiss."""
    period = period_named(period, meter)
    baseline = baseline or settings.live.baseline or year_before(period, meter.timezone)
    found = compare(meter, baseline, period, settings.forecast)
    (actual, expected, paths), read = found.sums(), float(np.mean(~np.isnan(found.actual)))
    if read < _LEAST_READ:
        return {"read_pct": 100 * read, "message": f"Only {read:.0%} of {period} has sound readings."}
    low, high = np.quantile(paths, [0.1, 0.9])
    spread = max(float(paths.std()), _LEAST_SPREAD * max(abs(expected), abs(actual)))
    return {
        "excess_sd": (actual - expected) / spread if spread else 0.0,
        "difference_pct": 100 * (actual - expected) / expected if expected > 0 else np.nan,
        "start": local(found.edges[0], meter),
        "end": local(found.edges[-1], meter),
        "expected_kwh": expected,
        "q10": min(low, expected),
        "q90": max(high, expected),
        "actual_kwh": actual,
        "difference_kwh": actual - expected,
        "read_pct": 100 * read,
    }


@dataclass(frozen=True)
class _ExcessJob:
    out: Path
    name: str
    baseline: str | None
    period: str | None

    def prepare(self) -> None:
        pass

    def run(self) -> dict[str, Any]:
        try:
            site = MeterSite(self.out, self.name)
            return excess_of(site.meter(), site.settings(), self.baseline, self.period)
        except EvoloadError as error:
            return {"message": str(error)}
