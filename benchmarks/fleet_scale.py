"""A fleet's first fit and its next day's forecast, on a Dask scheduler with two worker processes of their own.

    python benchmarks/fleet_scale.py [--meters 300,3000] [--days 12] [--kill] [--json]

Each meter is one of the 36 buildings at another size, with noise, and every 100 share a parent. With `--kill`, a worker
and then the coordinator are killed during the first fit.
"""

import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from socket import create_server
from typing import Any

import numpy as np
import pandas as pd
import psutil
from common import finish, log, watch_command
from sites import load_sites

from evoload.core.workers import ONE_THREAD


def option(name: str, default: str) -> str:
    return sys.argv[sys.argv.index(name) + 1] if name in sys.argv else default


def write_meters(folder: Path, count: int, days: int, more_days: int = 0) -> None:
    """The same weekdays of each building, moved to the same dates."""
    folder.mkdir(exist_ok=True)
    stamps, sources = pd.date_range("2024-01-08", periods=24 * (days + 1), freq="h", tz="UTC", name="timestamp"), []
    for site in load_sites():
        clock = site.meter.load.index.tz_convert(site.timezone)
        first = int(np.flatnonzero((clock.day_of_week == 0) & (clock.hour == 0))[1])
        sources.append(site.meter.load.to_numpy()[first : first + len(stamps)])
    for number in range(count):
        random = np.random.default_rng(number)
        load = sources[number % len(sources)] * random.uniform(0.5, 2) * random.normal(1, 0.02, len(stamps))
        pd.Series(load, stamps, name="load_kw").head(24 * (days + more_days)).round(3).to_csv(folder / f"m{number}.csv")
    parents = {f"m{number}": f"feeder_{number // 100}" for number in range(count)}
    pd.Series(parents, name="parent").to_csv(folder / "sites.csv", index_label="meter")


@contextmanager
def cluster() -> Iterator[tuple[str, list[psutil.Process]]]:
    """The scheduler's address, and the workers' nannies."""
    with create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    quiet = {
        "DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": "4",
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    environment = psutil.Process().environ() | ONE_THREAD | quiet
    with ExitStack() as stack:
        processes = []
        for words in (["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1"]] * 2):
            child = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *local], env=environment, stderr=subprocess.DEVNULL
            )
            stack.callback(child.terminate)
            processes.append(psutil.Process(child.pid))
        yield address, processes[1:]


def busy_seconds(nannies: list[psutil.Process]) -> float:
    return sum(sum(each.cpu_times()[:4]) for nanny in nannies for each in (nanny, *nanny.children()))


def count_rows(database: Path, table: str) -> int:
    if not database.exists():
        return 0
    with closing(sqlite3.connect(database, timeout=60)) as connection:
        return int(connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0])


def interrupted(command: list[str], out: Path, count: int, nannies: list[psutil.Process]) -> None:
    """Kill a worker after a quarter of the meters, and the coordinator after half."""
    with subprocess.Popen(command, stdout=sys.stderr) as coordinator:
        for share, victims in ((0.25, nannies[0].children), (0.5, lambda: [psutil.Process(coordinator.pid)])):
            while count_rows(out / ".evoload/fleet.db", "meters") < share * count and coordinator.poll() is None:
                time.sleep(2)
            max(victims(), key=lambda each: each.memory_info().rss).kill()


def measure(root: Path, count: int, days: int) -> dict[str, Any]:
    meters, out, found = root / f"meters_{count}", root / f"out_{count}", {}
    with cluster() as (address, nannies):
        command = [sys.executable, "-m", "evoload", "fleet", str(meters), "--out", str(out), "--scheduler", address]
        command += ["--timezone", "UTC", "--country", "none"]
        for run, more_days in (("first_fit", 0), ("next_day", 1)):
            write_meters(meters, count, days, more_days)
            if "--kill" in sys.argv and not more_days:
                interrupted(command, out, count, nannies)
            before, watched = busy_seconds(nannies), watch_command(command)
            found[run] = {
                "seconds": watched["seconds"],
                "coordinator_mb": watched["own_mb"],
                "coordinator_seconds_a_meter": watched["own_cpu_seconds"] / count,
                "worker_seconds_a_meter": (busy_seconds(nannies) - before) / count,
            }
            log(f"{count} meters, {run}: {found[run]}")
    summary, totals = pd.read_csv(out / "summary.csv"), pd.read_csv(out / "totals.csv")["meter"].nunique()
    versions = count_rows(out / ".evoload/mlflow.db", "model_versions")
    return found | {"failed": int((summary["status"] != "ok").sum()), "versions_too_many": versions - count - totals}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        counts = list(map(int, option("--meters", "300,3000").split(",")))
        finish({str(count): measure(Path(scratch), count, int(option("--days", "12"))) for count in counts})
