"""Time and memory of `evoload.fit`, each case in a new process. Memory is the peak sum over it and its workers."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import tasks
from common import data, finish, log

import evoload
from evoload.meter.store import load_meter, save_meter

MINUTES = 2_000_000


def fit(case: str, folder: str) -> None:
    meter = load_meter(Path(folder))
    if case == "minutes":
        evoload.fit(meter, horizon="1h").forecast(meter)
    else:
        evoload.fit(meter, search={"generations": 20} if case == "200 candidates" else None).forecast(meter)


def watch_command(command: list[str]) -> dict[str, float]:
    """Resident memory is summed, so libraries that processes share are counted once for each."""
    start, samples = time.perf_counter(), []
    with subprocess.Popen(command, stdout=sys.stderr) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [psutil.Process(child.pid), *psutil.Process(child.pid).children(recursive=True)]
                samples.append(sum(member.memory_info().rss for member in family) / 1e6)
            time.sleep(0.1)
    if child.returncode:
        sys.exit(f"{command} failed.")
    return {"seconds": time.perf_counter() - start, "peak_mb": max(samples)}


def watch(case: str, meter: evoload.Meter) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        save_meter(meter, folder := Path(scratch, "meter"))
        found = watch_command([sys.executable, __file__, "--fit", case, str(folder)])
    log(f"{case}: {found}")
    return found


def main() -> None:
    result = {case: watch(case, tasks.household()) for case in ("a year of hours", "200 candidates")}
    minutes = evoload.read_meter(data("household/household_power_consumption.zip"), timezone="Europe/Paris")
    short, long = (watch("minutes", minutes.head(count)) for count in (MINUTES // 10, MINUTES))
    growth = {"bytes_for_each_further_reading": 1e6 * (long["peak_mb"] - short["peak_mb"]) / (0.9 * MINUTES)}
    finish(result | {"200,000 minutes": short, "2,000,000 minutes": long | growth})


if __name__ == "__main__":
    fit(*sys.argv[2:]) if "--fit" in sys.argv else main()
