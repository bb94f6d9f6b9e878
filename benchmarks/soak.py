"""Whether a year in service slows a project down.

A project starts on Victoria's 2012, in hours. Each hour of 2013 then posts a reading and a week's weather to
`evoload serve`, and asks for a forecast. The monitor runs daily, and every six hours in the weeks that are measured;
each retrain that it asks for is run. The dates are moved 28 years on, where the calendar is the same and no reading is
stale. The weather "forecast" is the observed temperature, with noise that grows with the lead.

A machine's speed wanders, so the first week is run on a copy of the new project, by turns with the last week.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psutil
from common import data, finish, log, peak_megabytes
from serving import evoload, service

from evoload.core.quiet import quiet_process
from evoload.project.layout import Project
from evoload.project.monitoring import monitor

ZONE, WEEK, HISTORY, YEAR = "Australia/Melbourne", 168, 366 * 24, 365 * 24


@dataclass
class Feed:
    root: Path
    http: httpx.Client
    hours: pd.DataFrame
    samples: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    models: Counter[str] = field(default_factory=Counter)

    def hour(self, number: int, measured: bool) -> None:
        row = HISTORY + number
        reading = [{"timestamp": self.hours.index[row].isoformat(), "load_kw": self.hours["load_kw"].iloc[row]}]
        ahead = self.hours[["temperature_c"]].iloc[row : row + WEEK]
        noise = np.random.default_rng(number).normal(0, np.linspace(0.2, 2, WEEK))[:, None]
        weather = (ahead + noise).round(1).to_csv()
        requests: dict[str, Callable[[], httpx.Response]] = {
            "post_readings": lambda: self.http.post("/readings", json=reading),
            "post_weather": lambda: self.http.post("/weather", content=weather),
            "forecast": lambda: self.http.get("/forecast"),
        }
        for name, request in requests.items():
            start = time.perf_counter()
            answer = request().raise_for_status()
            if measured:
                self.samples[f"{name}_ms"].append(1000 * (time.perf_counter() - start))
                self.samples[f"{name}_mb"].append(self._service().memory_info().rss / 1e6)
        self.models[answer.json()["model"]] += 1
        if measured and number % 6 == 0:
            done = subprocess.run([sys.executable, __file__, "--monitor", self.root], check=True, capture_output=True)
            for name, value in json.loads(done.stdout).items():
                self.samples[name].append(value)

    def _service(self) -> psutil.Process:
        return next(each for each in psutil.Process().children() if {str(self.root), "serve"} <= {*each.cmdline()})

    def summary(self) -> dict[str, float]:
        """The mean of each time, so that a rare slow request counts, and the median of each memory."""
        return {k: (statistics.mean if k.endswith("ms") else statistics.median)(v) for k, v in self.samples.items()}


def one_monitor_run(root: Path) -> None:
    """In a process of its own, as on a schedule. Python's start and the first imports are not timed."""
    start = time.perf_counter()
    monitor(Project(root))
    print(json.dumps({"monitor_ms": 1000 * (time.perf_counter() - start), "monitor_mb": peak_megabytes()}))


def victoria() -> pd.DataFrame:
    table = pd.read_csv(data("victoria/vic_electricity.csv.gz"), index_col=0, parse_dates=True)
    columns = {"load_kw": 1000 * table["Demand"], "temperature_c": table["Temperature"]}
    hours = pd.DataFrame(columns).resample("h").mean().round(2)
    return hours.set_axis(
        pd.date_range(hours.index[0] + pd.DateOffset(years=28), periods=len(hours), freq="h", name="timestamp")
    )


def run(root: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, *evoload(root, *arguments)], check=True, stdout=sys.stderr)


def soak(folder: Path) -> dict[str, Any]:
    hours, site, retrains = victoria(), folder / "site", 0
    hours.iloc[:HISTORY].to_csv(folder / "victoria.csv")
    run(folder, "init", str(site), "--data", str(folder / "victoria.csv"), "--timezone", ZONE)
    run(site, "run")
    young = shutil.copytree(site, folder / "young", symlinks=True)
    with service(site) as http:
        old = Feed(site, http, hours)
        for number in range(YEAR - WEEK):
            old.hour(number, measured=False)
            if number % 24 == 23 and monitor(Project(site)).retrain:
                run(site, "retrain")
                retrains += 1
            if number % (4 * WEEK) == 0:
                log(f"week {number // WEEK + 1} of 52")
        with service(young) as other:
            new = Feed(young, other, hours)
            for number in range(WEEK):
                new.hour(number, measured=True)
                old.hour(YEAR - WEEK + number, measured=True)
    first, last = new.summary(), old.summary()
    stores = {path.name: path for path in (site / ".evoload").glob("[al]*") if "artifacts" not in path.name}
    megabytes = {name: sum(f.stat().st_size for f in (path, *path.glob("*"))) / 1e6 for name, path in stores.items()}
    return {
        "first_week": first,
        "last_week": last,
        "ratio": {name: last[name] / first[name] for name in first},
        "retrains": retrains,
        "forecasts_by": old.models,
        "files_in_data_raw": sum(path.is_file() for path in (site / "data/raw").rglob("*")),
        "megabytes": {name: size for name, size in megabytes.items() if name.startswith(("arrivals", "ledger"))},
    }


if __name__ == "__main__":
    quiet_process()
    if sys.argv[1:2] == ["--monitor"]:
        one_monitor_run(Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            finish(soak(Path(scratch)))
