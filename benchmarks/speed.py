"""A new project's first `evoload run` on a year of hours, and a cold `evoload forecast`, beside the last release's."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from common import data, finish, release, watch_command

EVOLOAD = [sys.executable, "-m", "evoload"]
TURNS = 7

Environment = dict[str, str] | None


def first_run(site: str, environment: Environment) -> dict[str, float]:
    meter = data("buildings/meters/UnivDorm_Camila.csv.gz")
    init = [*EVOLOAD, "init", site, "--data", str(meter), "--timezone", "America/New_York"]
    subprocess.run(init, check=True, env=environment, stdout=sys.stderr)
    stages = Path(site, "dvc.yaml")  # the installed `evoload` script would not find the release's modules
    stages.write_text(stages.read_text().replace("cmd: evoload", f"cmd: {sys.executable} -m evoload"))
    run = watch_command([*EVOLOAD, "-C", site, "run"], environment)
    rmse = json.loads(Path(site, "reports/metrics.json").read_bytes())["test"]["evoload"]["rmse"]
    return {"run_seconds": run["seconds"], "run_mb": run["peak_mb"], "test_rmse": rmse}


def cold_forecast(site: str, environment: Environment) -> float:
    began = time.perf_counter()
    subprocess.run([*EVOLOAD, "-C", site, "forecast"], check=True, env=environment, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    with release("f3506fc") as released, tempfile.TemporaryDirectory() as scratch:
        sides = {"release": (f"{scratch}/release", released), "now": (f"{scratch}/now", None)}
        table = pd.DataFrame({name: first_run(*side) for name, side in sides.items()})
        # By turns, as the machine's speed drifts by more than the two differ.
        turns = [{name: cold_forecast(*side) for name, side in sides.items()} for _ in range(TURNS)]
    table.loc["forecast_seconds"] = pd.DataFrame(turns).median()
    finish(table.assign(ratio=table["now"] / table["release"]).to_dict())
