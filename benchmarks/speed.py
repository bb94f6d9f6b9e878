"""The time and memory of a new project's first `evoload run` on a year of hours, and of a cold `evoload forecast`.

Run it alone: `python benchmarks/speed.py [--json]`.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil
from common import data, run_named

EVOLOAD = [sys.executable, "-m", "evoload"]
TURNS = 5


def watched(command: list[str]) -> dict[str, float]:
    """Memory is the peak sum over its processes, which counts shared libraries once for each."""
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=sys.stderr) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (child, *child.children(recursive=True))))
            time.sleep(0.25)
    if child.returncode:
        sys.exit(f"{command} failed.")
    return {"seconds": time.perf_counter() - began, "gigabytes": peak / 1e9}


def seconds(command: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def project() -> dict[str, object]:
    meter = data("buildings/meters/UnivDorm_Camila.csv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        site = f"{scratch}/site"
        seconds([*EVOLOAD, "init", site, "--data", str(meter), "--timezone", "America/New_York"])
        first_run = watched([*EVOLOAD, "-C", site, "run"])
        commands = [*EVOLOAD, "-C", site, "forecast"], [sys.executable, "-c", "import tensorflow"]
        # They take turns, as the machine's speed drifts.
        turns = [[seconds(command) for command in commands] for _ in range(TURNS)]
    forecast, tensorflow = (statistics.median(times) for times in zip(*turns, strict=True))
    return {"first_run": first_run, "forecast_seconds": forecast, "over_importing_tensorflow": forecast / tensorflow}


if __name__ == "__main__":
    run_named({"project": project})
