"""How fast a project forecasts: cold, from the command line; warm, over HTTP; and while its champion is replaced.

`python benchmarks/serving.py [PROJECT]` works on a copy of a project that has run; by default the checkout. The copy
has no use for a remote registry, so `MLFLOW_TRACKING_URI` must not be set.
"""

import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from common import ROOT, finish, log

from evoload.core.quiet import quiet_process
from evoload.project.layout import Project
from evoload.project.models.versions import open_registry

COLD_RUNS, REQUESTS, FED_REQUESTS, MOVES = 5, 1000, 20, 3


def evoload(root: Path, *arguments: str) -> list[str]:
    return ["-m", "evoload", "-C", str(root), *arguments]


def seconds(arguments: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def cold(root: Path) -> dict[str, Any]:
    """The two take turns, so that both meet the same machine. A first turn fills the system's file cache."""
    commands = evoload(root, "forecast"), ["-c", "import tensorflow"]
    first, *turns = [[seconds(command) for command in commands] for _ in range(1 + COLD_RUNS)]
    ours, theirs = (statistics.median(times) for times in zip(*turns, strict=True))
    trace = subprocess.run([sys.executable, "-X", "importtime", *commands[0]], capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in trace.splitlines()}
    found = {"forecast_seconds": ours, "import_tensorflow_seconds": theirs, "ratio": ours / theirs}
    return found | {"first_turn_seconds": first, "imports_tensorflow": "tensorflow" in imported}


@contextmanager
def service(root: Path) -> Iterator[httpx.Client]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, *evoload(root, "serve", "--port", str(port))]
    environment = os.environ | {"EVOLOAD_TOKEN": ""}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            if not (server.stdout and server.stdout.readline()):
                sys.exit("`evoload serve` did not start.")
            with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http:
                yield http
        finally:
            server.terminate()


def ask(http: httpx.Client) -> tuple[float, str]:
    """Milliseconds, and the version that answered or what went wrong."""
    start = time.perf_counter()
    try:
        outcome = f"version {http.get('/forecast').raise_for_status().json()['version']}"
    except httpx.HTTPError as error:
        outcome = f"failed: {type(error).__name__}"
    return 1000 * (time.perf_counter() - start), outcome


def summary(answers: list[tuple[float, str]]) -> dict[str, Any]:
    times, outcomes = zip(*answers, strict=True)
    spread = dict(zip(("p50_ms", "p99_ms", "max_ms"), np.percentile(times, [50, 99, 100]).tolist(), strict=True))
    return spread | {"failed": sum(each.startswith("failed") for each in outcomes), "answers": Counter(outcomes)}


def after_a_reading(http: httpx.Client) -> tuple[float, str]:
    """The first forecast after a new reading also lays the history out again."""
    row = http.get("/forecast").json()["forecast"][0]
    reading = {"timestamp": row["timestamp"], "load_kw": row["forecast"]}
    http.post("/readings", json=[reading]).raise_for_status()
    return ask(http)


def during_moves(http: httpx.Client, root: Path, version: int) -> list[tuple[float, str]]:
    def move() -> None:
        for command in (("promote", str(version)), ("rollback",)) * MOVES:
            seconds(evoload(root, *command))

    answers = []
    with ThreadPoolExecutor(1) as thread:
        moving = thread.submit(move)
        while not moving.done():
            answers.append(ask(http))
        moving.result()
    return answers


def copy_with_a_rival(source: Path, root: Path) -> int:
    """The rival is the champion again, under a new version."""
    for name in ("data", ".evoload"):
        shutil.copytree(source / name, root / name, ignore=shutil.ignore_patterns("prefect", "logs"))
    for name in ("params.yaml", "dvc.yaml"):
        shutil.copy(source / name, root)
    registry = open_registry(Project(root))
    version = registry.champion()
    if version is None:
        sys.exit(f"{source} has no champion. Run `evoload -C {source} run` first.")
    model = registry.load(version)
    return registry.register(model, registry.load(version, True), params={}, metrics={}, git_commit="", reason="a copy")


def main() -> None:
    quiet_process()
    source = Path(next((word for word in sys.argv[1:] if word != "--json"), ROOT))
    if os.environ.get("MLFLOW_TRACKING_URI") or not (source / ".evoload" / "mlflow.db").is_file():
        sys.exit(f"Unset MLFLOW_TRACKING_URI, and run `evoload -C {source} run` first.")
    with tempfile.TemporaryDirectory() as scratch:
        rival = copy_with_a_rival(source, root := Path(scratch).resolve())
        log("cold starts")
        result = {"cold": cold(root)}
        with service(root) as http:
            log("warm requests")
            result["warm"] = summary([ask(http) for _ in range(10 + REQUESTS)][10:])
            log("promotions and rollbacks")
            result["during_promotions"] = summary(during_moves(http, root, rival))
            log("new readings")
            result["first_after_a_new_reading"] = summary([after_a_reading(http) for _ in range(FED_REQUESTS)])
    finish(result)


if __name__ == "__main__":
    main()
