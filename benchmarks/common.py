"""What the benchmarks share: where the data is, and how their tasks are run and printed."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"

Item = TypeVar("Item")
Result = TypeVar("Result")


def data(name: str) -> Path:
    """A file under `EVOLOAD_DATA`. Without it, the benchmark ends here."""
    path = Path(os.environ.get("EVOLOAD_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        print(f"Skipped: {name} is not under EVOLOAD_DATA. docs/benchmarks.md lists the data sets.")
        sys.exit(0)
    return path


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def rmse_of(backtest: pd.DataFrame) -> float:
    return float(np.sqrt(((backtest["actual"] - backtest["forecast"]) ** 2).mean()))


def on_two_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        return list(pool.map(work, items))


def run_named(tasks: Mapping[str, Callable[[], Any]]) -> None:
    """Run the tasks that the command line names, or else all, and print their results as JSON."""
    names = [word for word in sys.argv[1:] if not word.startswith("-")] or list(tasks)
    if unknown := [name for name in names if name not in tasks]:
        sys.exit(f"There is no task {unknown[0]!r}. Choose from {', '.join(tasks)}.")
    results = {}
    for name in names:
        results[name] = tasks[name]()
        log(f"{name}: {results[name]}")
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.4g}"))
    print(json.dumps(rounded, indent=None if "--json" in sys.argv else 1))
