"""Runs other libraries on the buildings. Each has an environment of its own, and its forecasts are kept in results/."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import RESULTS, ROOT, log
from sites import Site

import evoload
from evoload.core.workers import ONE_THREAD, in_this_process
from evoload.features.history import build_history
from evoload.features.task import task_for

SCRIPTS = ROOT / "benchmarks" / "peers"
ENVIRONMENTS = {"mlforecast": "nixtla", "autogluon": "autogluon", "nhits": "nixtla", "openstef": "openstef"}


def python_of(environment: str) -> Path:
    """The interpreter of a peer's environment, which is installed on first use."""
    folder = ROOT / f".venv-{environment}"
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():
        log(f"Installing into {folder.name}")
        requirements = SCRIPTS / f"requirements-{environment}.txt"
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
        installed.touch()
    return python


def tuning_seconds(site: Site) -> float:
    """The processor time of evoload's whole fit of this building, which each peer may spend on tuning alone."""
    kept = RESULTS / "peers" / f"{site.name}.seconds"
    if not kept.exists():
        began = time.process_time()
        with in_this_process():
            evoload.fit(site.past, country=site.country, workers=1)
        kept.write_text(str(time.process_time() - began))
    return float(kept.read_text())


def prepared(site: Site) -> pd.DataFrame:
    """The same filled load, calendar and shares of a holiday that evoload works from."""
    history = build_history(site.meter, task_for(site.meter, evoload.ForecastSettings(country=site.country)))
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


def peer_forecasts(peer: str, site: Site) -> np.ndarray:
    """The peer's forecast and its four quantiles: (origins, leads, 5)."""
    kept = RESULTS / "peers" / f"{site.name}.{peer}.npy"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            source = Path(scratch, "site.parquet")
            prepared(site).to_parquet(source)
            words = [python_of(ENVIRONMENTS[peer]), SCRIPTS / "run_peer.py", peer, source, kept, tuning_seconds(site)]
            one_core = os.environ | ONE_THREAD | {"OMP_THREAD_LIMIT": "1"}
            subprocess.run(list(map(str, words)), check=True, cwd=scratch, stdout=subprocess.DEVNULL, env=one_core)
        log(f"{site.name}: {peer}")
    return np.asarray(np.load(kept))
