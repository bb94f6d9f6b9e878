"""Have a release make a small project and a small fleet, and store them with what it showed of each.

RELEASE is an export of the release. PLACE is a new folder whose path names no user or machine, as the files record it.

PYTHONPATH=RELEASE/src:RELEASE/tests python scripts/store_projects.py PLACE tests/stored/COMMIT
"""

import getpass
import hashlib
import json
import lzma
import os
import re
import shutil
import socket
import sqlite3
import sys
import tarfile
from contextlib import closing, suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from fastapi.testclient import TestClient
from support import ROOT, TINY, call, edit_params, office

from evoload.project.layout import Project

ZONE = "Europe/London"
FLAGS = ("--timezone", ZONE, "--country", "none")
IDENTITY = {"NAME": "evoload", "EMAIL": "evoload@example.org"}
REBUILT = (
    "**/__pycache__", "**/*.log", "**/.evoload/*.lock", "**/.evoload/prefect*", "**/.evoload/login",
    ".evoload/meter", ".evoload/versions", ".dvc/tmp", ".dvc/cache/runs", ".git/hooks", ".git/logs",
)  # fmt: skip
PAGES = ("reports/report.html", "reports/data_docs/**/*", "out/fleet.html")
"""Each carries megabytes of scripts or fonts, and is written again when it is missing."""


def release_module(*names: str) -> Any:
    """The first of these modules that the release has. Some have moved since the earliest."""
    for name in names[:-1]:
        with suppress(ModuleNotFoundError):
            return import_module(name)
    return import_module(names[-1])


def evoload(*arguments: object) -> str:
    return str(call(sys.executable, "-m", "evoload", *arguments).stdout)


def days(table: pd.Series, first: int, last: int) -> pd.Series:
    return table.iloc[first * 24 : last * 24].round(2).rename_axis("timestamp")


def written(table: pd.Series, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path)
    return path


def by_time(values: pd.Series) -> dict[str, float]:
    return {stamp.isoformat(): value for stamp, value in values.dropna().items()}


def post(http: TestClient, readings: pd.Series) -> None:
    rows = [{"timestamp": stamp, "load_kw": value} for stamp, value in by_time(readings).items()]
    http.post("/readings", json={"readings": rows}).raise_for_status()


def run_once(root: Path) -> None:
    edit_params(root, search=TINY["search"] | {"compare": []}, train=TINY["train"])
    call("git", "commit", "--quiet", "--all", "--message", "Tiny budgets", cwd=root)
    evoload("-C", root, "run")
    call("git", "add", "dvc.lock", cwd=root)
    call("git", "commit", "--quiet", "--all", "--message", "First run", cwd=root)


def make_pipeline_project(root: Path, inbox: Path) -> dict[str, Any]:
    """For the first release, which has no service. Neither the file nor the settings give the unit or the zone."""
    load = office(92, timezone="UTC").load
    load += 60 * ((np.arange(len(load)) // 24 >= 70) & (load.index.hour >= 19))
    first = written(days(load, 0, 70).tz_localize(None).rename("value"), inbox / "meter.csv")
    evoload("init", root, "--data", first, "--country", "none")
    run_once(root)
    return {
        "models": json.loads(evoload("-C", root, "models", "--json")),
        "forecast": (root / "reports" / "forecast.csv").read_text(),
        "readings": by_time(days(load, 0, 70)),
        "later_file": days(load, 70, 91).tz_localize(None).rename("value").to_csv(),
    }


def make_project(root: Path, inbox: Path) -> dict[str, Any]:
    """A heated office. It begins a night shift on day 70, and an evening shift on day 94, after what is stored."""
    from evoload.project.live import LiveSite

    create_app = release_module("evoload.app.server.app", "evoload.server.app").create_app
    load = office(116).load
    day, hour = np.arange(len(load)) // 24, load.index.tz_convert(ZONE).hour
    degrees = np.random.default_rng(1).normal(8, 4, 116)[day] - 3 * np.cos(hour / 24 * 2 * np.pi)
    weather = pd.Series(np.asarray(degrees), load.index, name="temperature")
    load += (15 - weather).clip(lower=0) + 40 * ((day >= 70) & (hour < 5)) + 60 * ((day >= 94) & (hour >= 19))

    first = written(days(load, 0, 70), inbox / "meter.csv")
    evoload("init", root, "--data", first, "--weather", written(days(weather, 0, 93), inbox / "weather.csv"), *FLAGS)
    run_once(root)

    http = TestClient(create_app(Project(root)), base_url="http://127.0.0.1")
    http.get("/forecast").raise_for_status()
    evoload("-C", root, "add", written(days(load, 70, 91), inbox / "march.csv"))
    evoload("-C", root, "monitor")
    assert json.loads(evoload("-C", root, "retrain", "--json"))["promoted"]
    http.get("/forecast").raise_for_status()
    post(http, days(load, 91, 92))
    http.post("/weather", content=days(weather, 92, 95).to_csv()).raise_for_status()
    evoload("-C", root, "monitor")
    post(http, days(load, 92, 94))
    post(http, days(load, 91, 92).tail(1) + 1)  # a correction
    forecast = http.get("/forecast").json()
    assert "data/raw.dvc" in call("dvc", "status", "data/raw.dvc", cwd=root).stdout, "the last readings are versioned"

    evoload("-C", root, "ledger", "--out", inbox / "ledger.csv")
    meter = LiveSite(Project(root)).meter()
    return {
        "models": json.loads(evoload("-C", root, "models", "--json")),
        "history": json.loads(evoload("-C", root, "models", "--history", "--json")),
        "events": json.loads(evoload("-C", root, "ledger", "--json")),
        "ledger": (inbox / "ledger.csv").read_text(),
        "forecast": forecast,
        "readings": by_time(meter.load),
        "weather": by_time(meter.known_ahead["temperature"]),
        "later_readings": by_time(days(load, 94, 115)),
        "later_weather": days(weather, 95, 116).to_csv(),
    }


def make_fleet(root: Path) -> dict[str, Any]:
    """Three offices in `meters`, and their fleet in `out`. Two more days of each are kept for later."""
    loads = {name: office(58, seed=seed).load * (seed + 1) for seed, name in enumerate(("depot", "hall", "main site"))}
    for name, load in loads.items():
        written(days(load, 0, 56), root / "meters" / f"{name}.csv")
    (root / "params.yaml").write_text(yaml.safe_dump(TINY))
    evoload("fleet", root / "meters", "--out", root / "out", "--params", root / "params.yaml", "--workers", 1, *FLAGS)
    return {
        "path": str(root),
        "forecasts": (root / "out" / "forecasts.csv").read_text(),
        "summary": (root / "out" / "summary.csv").read_text(),
        "later_rows": {name: days(load, 56, 58).to_csv(header=False) for name, load in loads.items()},
    }


def slim(root: Path) -> None:
    """Remove what is rebuilt, with the pages' copies in DVC's cache."""
    for page in [file for pattern in PAGES for file in root.glob(pattern) if file.is_file()]:
        digest = hashlib.md5(page.read_bytes()).hexdigest()
        (root / ".dvc/cache/files/md5" / digest[:2] / digest[2:]).unlink(missing_ok=True)
        page.unlink()
    for cached in root.glob(".dvc/cache/files/md5/*/*"):  # a report that has since been written again
        if cached.read_bytes().lower().startswith(b"<!doctype html"):
            cached.unlink()
    for path in [path for pattern in REBUILT for path in root.glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    for file in root.rglob("*.db"):
        with closing(sqlite3.connect(file)) as database:
            database.execute("VACUUM")


def refuse_traces(name: object, content: bytes) -> None:
    """Short names turn up by chance among binary numbers, so a name counts only within a stretch of text."""
    user = getpass.getuser().replace("root", "root@")  # on its own, that is a common word in code
    names = [rf"\b{re.escape(each)}\b" for each in (user, socket.gethostname())]
    folders = [re.escape(str(each)) for each in (Path.home(), sys.prefix, ROOT, Path(__file__).resolve().parents[1])]
    pattern = "|".join(names + folders).encode()
    if found := re.search(pattern, b"\n".join(re.findall(rb"[ -~]{16,}", content))):
        raise SystemExit(f"{name} names this machine: {found.string[max(0, found.start() - 40) : found.end() + 40]!r}")


def store(root: Path, shown: dict[str, Any], stem: Path) -> None:
    def unowned(member: tarfile.TarInfo) -> tarfile.TarInfo:
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=int(member.mtime), deep=False)

    slim(root)
    text = json.dumps(shown, indent=1).encode()
    refuse_traces(stem, text)
    for file in filter(Path.is_file, root.rglob("*")):
        refuse_traces(file, file.read_bytes())
    stem.with_suffix(".json.xz").write_bytes(lzma.compress(text))
    with tarfile.open(stem.with_suffix(".tar.xz"), "w:xz") as archive:
        archive.add(root, ".", filter=unowned)


def main(place: Path, out: Path) -> None:
    release_module("evoload.core.quiet", "evoload.quiet").quiet_environment()
    os.environ |= {f"GIT_{role}_{key}": value for role in ("AUTHOR", "COMMITTER") for key, value in IDENTITY.items()}
    place.mkdir()
    out.mkdir(exist_ok=True)
    os.chdir(place)  # MLflow records the working folder
    if find_spec("evoload.project.live"):
        store(place / "project", make_project(place / "project", place / "inbox"), out / "project")
        store(place / "fleet", make_fleet(place / "fleet"), out / "fleet")
    else:
        store(place / "project", make_pipeline_project(place / "project", place / "inbox"), out / "project")
    shutil.rmtree(place)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve())
