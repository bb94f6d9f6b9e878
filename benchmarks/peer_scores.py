"""The peers' errors on the buildings. They run in an environment of their own, and their forecasts are kept."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, ROOT, finish, log
from sites import Site, load_sites

from evoload.core.config.settings import ForecastSettings
from evoload.core.workers import ONE_THREAD
from evoload.features.history import build_history
from evoload.features.task import task_for

PEERS = ROOT / "benchmarks" / "peers"
ON_EVERY_THIRD = ("nhits", "lstm", "mstl")


def peers_python(peer: str) -> Path:
    """OpenSTEF pins versions that the others cannot use, so it has an environment of its own."""
    name, needs = ("openstef", "requirements-openstef.txt") if peer == "openstef" else ("peers", "requirements.txt")
    environment = ROOT / f".venv-{name}"
    python, installed = environment / "bin" / "python", environment / "installed"
    if not installed.exists():
        log(f"Installing into {environment.name}")
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", PEERS / needs], check=True)
        installed.touch()
    return python


def prepared(site: Site) -> pd.DataFrame:
    """The same filled load, calendar and shares of a holiday that evoload works from."""
    history = build_history(site.meter, task_for(site.meter, ForecastSettings(country=site.country)))
    calendar, rows = history.calendar, np.arange(len(history))
    angle = 2 * np.pi * calendar.day_fraction
    columns = {"hour": 24 * calendar.day_fraction, "hour_sin": np.sin(angle), "hour_cos": np.cos(angle)}
    columns |= {"weekday": calendar.weekday, "off": calendar.off, "holiday": calendar.holiday}
    marks = {"is_test": rows >= site.origins[0], "is_origin": np.isin(rows, site.origins)}
    return pd.DataFrame(
        {"ds": rows, "time": site.meter.load.index.as_unit("ns"), "y": history.filled}
        | {name: each[rows] for name, each in columns.items()}
        | marks
    )


def peer_forecasts(peer: str, site: Site, budget: Callable[[Site], float] | None = None) -> np.ndarray:
    """With a `budget`, which gives seconds, the peer is tuned, and its quantiles come too."""
    kept = RESULTS / "peers" / f"{site.name}.{peer}{'.tuned' * bool(budget)}.npy"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            prepared(site).to_parquet(source := Path(scratch, "site.parquet"))
            command = [
                peers_python(peer),
                PEERS / "run_peer.py",
                peer,
                source,
                kept,
                *([budget(site)] if budget else []),
            ]
            subprocess.run(
                list(map(str, command)), check=True, cwd=scratch, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD
            )
        log(f"{site.name}: {peer}")
    return np.asarray(np.load(kept))


def peer_scores(sites: list[Site]) -> pd.DataFrame:
    """NRMSE by building: mlforecast on all, and the slow peers on every third."""
    rows = {
        site.name: {
            peer: site.nrmse(peer_forecasts(peer, site))
            for peer in ("mlforecast", *ON_EVERY_THIRD * (site.number % 3 == 0))
        }
        for site in sites
    }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    finish({"median_nrmse": peer_scores(load_sites()).median().to_dict()})
