"""A new project's first `evoload run` on a year of hours, and a cold `evoload forecast`, beside the last release's."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import data, finish, release, watch_command


def measured(environment: dict[str, str] | None) -> dict[str, float]:
    meter, evoload = data("buildings/meters/UnivDorm_Camila.csv.gz"), [sys.executable, "-m", "evoload"]
    with tempfile.TemporaryDirectory() as scratch:
        init = [*evoload, "init", site := f"{scratch}/site", "--data", str(meter), "--timezone", "America/New_York"]
        subprocess.run(init, check=True, env=environment, stdout=sys.stderr)
        run = watch_command([*evoload, "-C", site, "run"], environment)
        cold = [
            watch_command([*evoload, "-C", site, "forecast", "--out", f"{scratch}/f.csv"], environment)
            for _ in range(3)
        ]
        rmse = json.loads(Path(site, "reports/metrics.json").read_bytes())["test"]["evoload"]["rmse"]
    return {
        "run_seconds": run["seconds"],
        "run_mb": run["peak_mb"],
        "test_rmse": rmse,
        "forecast_seconds": min(each["seconds"] for each in cold),
    }


if __name__ == "__main__":
    with release() as released:
        table = pd.DataFrame({"release": measured(released), "now": measured(None)})
    finish(table.assign(ratio=table["now"] / table["release"]).to_dict())
