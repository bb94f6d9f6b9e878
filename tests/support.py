"""Made data, tiny budgets, and ways to call the command line."""

import os
import subprocess
import sys
from contextlib import chdir
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from evoload.core.config.settings import ForecastSettings
from evoload.core.errors import EvoloadError
from evoload.features.history import build_history
from evoload.features.task import task_for
from evoload.meter.grid import make_grid
from evoload.meter.meter import Meter

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "evoload"
STORED = ROOT / "tests" / "stored"
PRETRAINED = ROOT / "tests" / "pretrained"
GIT_NAME = {f"GIT_{role}_{field}": "t@t" for role in ("AUTHOR", "COMMITTER") for field in ("NAME", "EMAIL")}
TINY = {
    "search": {
        "population": 3,
        "generations": 2,
        "survivors": 2,
        "short_steps": 20,
        "long_steps": 40,
        "rows": 8000,
        "space": {"window": [3, 12], "units": [4, 8], "layers": [1, 1], "cells": ["lstm"]},
    },
    "train": {"networks": 2, "max_steps": 100, "trees": 30, "rows": 8000, "folds": 2},
}


def made_meter(values, start="2023-01-02", step=timedelta(hours=1), timezone="UTC"):
    grid = make_grid(pd.Timestamp(start, tz=timezone), len(values), step, timezone)
    return Meter(pd.Series(np.asarray(values, float), grid, name="load_kw"), step, timezone)


def office(days=70, step=timedelta(hours=1), timezone="Europe/London", start="2023-01-02", seed=0):
    """20 kW, 30 more from 08:00 to 18:00 on weekdays, a slow drift, and noise."""
    meter = made_meter(np.zeros(days * (timedelta(days=1) // step)), start, step, timezone)
    local, random = meter.load.index.tz_convert(timezone), np.random.default_rng(seed)
    hours = (local.hour >= 8) & (local.hour < 18) if step < timedelta(days=1) else 0.4
    drift = 3 * np.sin(np.linspace(0, days / 4, len(meter)))
    return with_load(meter, 20 + 30.0 * hours * (local.day_of_week < 5) + drift + random.normal(0, 2, len(meter)))


def wandering_office(days):
    """An office whose level strays for days at a time, so that old readings tell less than new ones."""
    from scipy.signal import lfilter

    meter = office(days, timezone="UTC")
    strays = lfilter([1], [1, -0.985], np.random.default_rng(3).normal(0, 1, len(meter)))
    return with_load(meter, meter.load + 50 + strays)


def late_office(days, late, timezone="Europe/London"):
    """An office whose readings end `late` before the start of this hour."""
    end = pd.Timestamp.now("UTC").floor("h") - late
    meter = office(days + 2, timezone=timezone, start=str((end - pd.Timedelta(days=days)).date()))
    return meter.until(end)


def with_load(meter, values):
    return replace(meter, load=pd.Series(np.asarray(values, float), meter.load.index, name="load_kw"))


def flags_on_arrival(meter):
    """What the screen said of each reading as it came."""
    flags = meter.flags.copy()
    for which, then in meter.screening.earlier_flags(np.arange(1, len(meter) + 1)):
        flags[which] = then[which]
    return flags


def history_of(meter, **settings):
    return build_history(meter, task_for(meter, ForecastSettings.parse(settings)))


def write_meter(meter, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    meter.load.rename("load_kw").rename_axis("timestamp").to_csv(path)
    return path


QUERY = "select t as timestamp, kw as load_kw from readings where t >= :since"


def insert_readings(url, load, **more):
    """Add rows to the table that QUERY reads."""
    import sqlalchemy

    engine = sqlalchemy.create_engine(url)
    stamps = load.index if url.startswith("postgresql") else load.index.map(str)
    rows = pd.DataFrame({"t": stamps, "kw": load.to_numpy(), **more})
    rows.to_sql("readings", engine, if_exists="append", index=False)
    engine.dispose()


def edit_params(project, **blocks):
    path = project / "params.yaml"
    params = yaml.safe_load(path.read_text())
    for block, values in blocks.items():
        params[block] = params[block] | values if isinstance(values, dict) else values
    path.write_text(yaml.safe_dump(params, sort_keys=False))


def call(*command, cwd=None, status=0, env=None):
    """Run a program from this environment, and check its exit status."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path} | (env or {})
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def invoke(*words, cwd=".", status=0, env=None):
    """Run an `evoload` command in this process, which spares its imports. Flows and servers need `call`."""
    from evoload.app.cli.main import app

    with chdir(cwd):
        done = CliRunner().invoke(app, list(map(str, words)), env=env, prog_name="evoload")
    result = SimpleNamespace(stdout=done.stdout, stderr=done.stderr, returncode=done.exit_code)
    if isinstance(done.exception, EvoloadError):  # as `main` reports it
        result.stderr += f"{done.exception}\n"
        result.returncode = 2
    elif isinstance(done.exception, Exception):
        raise done.exception
    assert result.returncode == status, result.stdout + result.stderr
    return result


def real_data(name):
    path = Path(os.environ.get("EVOLOAD_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not under EVOLOAD_DATA")
    return path


METER = office(120)
"""What the `finished` project was made from."""


def later_readings(days, changed=False):
    """Rows that follow METER. Where `changed`, the office has begun a night shift."""
    load = office(120 + days, seed=1).load.iloc[len(METER) :]
    night = load.index.tz_convert(METER.timezone).hour.isin([20, 21, 22, 23, 0, 1, 2, 3])
    return list((load + 40.0 * night * changed).items())
