"""Time and memory of `evoload.fit`, each case in a new process. Memory is the peak sum over it and its workers."""

import sys
import tempfile
from pathlib import Path

import tasks
from common import data, finish, log, watch_command

import evoload
from evoload.meter.store import load_meter, save_meter

MINUTES = 2_000_000


def fit(case: str, folder: str) -> None:
    meter = load_meter(Path(folder))
    if case == "minutes":
        evoload.fit(meter, horizon="1h").forecast(meter)
    else:
        evoload.fit(meter, search={"generations": 20} if case == "200 candidates" else None).forecast(meter)


def watch(case: str, meter: evoload.Meter) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        save_meter(meter, folder := Path(scratch, "meter"))
        found = watch_command([sys.executable, __file__, "--fit", case, str(folder)])
    log(f"{case}: {found}")
    return found


def watch_study(file: Path) -> dict[str, float]:
    """evoload's row of the ga-lstm study, one minute ahead."""
    with tempfile.TemporaryDirectory() as scratch:
        study = ["study", "ga-lstm", "--data", str(file), "--models", "evoload", "--out", scratch]
        return watch_command([sys.executable, "-m", "evoload", *study])


def main() -> None:
    result = {case: watch(case, tasks.household()) for case in ("a year of hours", "200 candidates")}
    file = data("household/household_power_consumption.zip")
    minutes = evoload.read_meter(file, timezone="Europe/Paris", clock="local", unit="kW")
    short, long = (watch("minutes", minutes.head(count)) for count in (MINUTES // 10, MINUTES))
    growth = {"bytes_for_each_further_reading": 1e6 * (long["peak_mb"] - short["peak_mb"]) / (0.9 * MINUTES)}
    finish(result | {"200,000 minutes": short, "2,000,000 minutes": long | growth, "ga-lstm study": watch_study(file)})


if __name__ == "__main__":
    if "--fit" in sys.argv:
        fit(*sys.argv[2:])
    else:
        main()
