"""The reader against a pandas parse written for the one file, and its growth with the number of rows."""

import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from common import data, finish, peak_megabytes

from evoload import read_meter

REPEATS = 3


def by_hand(path: Path) -> object:
    """Only the three columns needed, with the date format given."""
    table = pd.read_csv(path, sep=";", na_values="?", usecols=["Date", "Time", "Global_active_power"])
    stamps = pd.to_datetime(table["Date"] + " " + table["Time"], format="%d/%m/%Y %H:%M:%S")
    return table["Global_active_power"].set_axis(stamps).asfreq("min")


def by_evoload(path: Path) -> object:
    return read_meter(path, timezone="Europe/Paris", clock="local", unit="kW")


def timed(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    start = time.perf_counter()
    read(path)
    return time.perf_counter() - start, peak_megabytes()


def best_of(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Seconds and megabytes, each try in a new process."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(pool.map(timed, [read] * REPEATS, [path] * REPEATS))


def inspect_seconds(path: Path) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "evoload", "inspect", str(path)], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(data("household/household_power_consumption.zip")) as archive,
    ):
        whole, tenth, year = (
            Path(archive.extract(archive.namelist()[0], scratch)),
            Path(scratch, "tenth"),
            Path(scratch, "year"),
        )
        for part, rows in ((tenth, 207_526), (year, 525_600)):
            with whole.open("rb") as source, part.open("wb") as target:
                target.writelines(line for line, _ in zip(source, range(rows + 1), strict=False))
        (ours, megabytes), (theirs, _), (small, _) = (
            best_of(by_evoload, whole),
            best_of(by_hand, whole),
            best_of(by_evoload, tenth),
        )
        finish(
            {
                "time_over_pandas": ours / theirs,
                "seconds": ours,
                "peak_mb": megabytes,
                "time_for_ten_times_the_rows": ours / small,
                "inspect_seconds_year_of_15min": min(
                    inspect_seconds(data("retail/fremont.csv")) for _ in range(REPEATS)
                ),
                "inspect_seconds_year_of_1min": min(inspect_seconds(year) for _ in range(REPEATS)),
            }
        )


if __name__ == "__main__":
    main()
