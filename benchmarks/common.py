"""What the benchmarks share: where the data is, and how a result is printed."""

import json
import os
import resource
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"


def data(name: str) -> Path:
    """A file under `EVOLOAD_DATA`. Without it, the benchmark ends here."""
    path = Path(os.environ.get("EVOLOAD_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        print(f"Skipped: {name} is not under EVOLOAD_DATA. docs/benchmarks.md lists the data sets.")
        sys.exit(0)
    return path


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def finish(result: dict[str, Any]) -> None:
    """With --json the last line is the result; otherwise it is indented for reading."""
    rounded = json.loads(json.dumps(result), parse_float=lambda text: float(f"{float(text):.4g}"))
    print(json.dumps(rounded, indent=None if "--json" in sys.argv else 1))
