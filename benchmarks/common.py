"""What the benchmarks share: where the data is, and how a result is printed."""

import compileall
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
RELEASE = "0c70d7c"


def data(name: str) -> Path:
    """A file under `EVOLOAD_DATA`. Without it, the benchmark ends here."""
    path = Path(os.environ.get("EVOLOAD_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        print(f"Skipped: {name} is not under EVOLOAD_DATA. docs/benchmarks.md lists the data sets.")
        sys.exit(0)
    return path


def peak_megabytes() -> float:
    """The most memory that this process has held. On Linux, `ru_maxrss` starts at that of the parent."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def watch_command(command: list[str], environment: dict[str, str] | None = None) -> dict[str, float]:
    """Its time, its own processor time, and the peak resident memory of its own process and of all.

    Shared libraries count once for each process.
    """
    start, samples, busy = time.perf_counter(), [], 0.0
    with subprocess.Popen(command, stdout=sys.stderr, env=environment) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [psutil.Process(child.pid), *psutil.Process(child.pid).children(recursive=True)]
                samples.append([member.memory_info().rss / 1e6 for member in family])
                busy = sum(family[0].cpu_times()[:2])
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.25)
    if child.returncode:
        sys.exit(f"{command} failed.")
    peaks = {"peak_mb": max(map(sum, samples)), "own_mb": max(sample[0] for sample in samples)}
    return {"seconds": time.perf_counter() - start, "own_cpu_seconds": busy} | peaks


@contextmanager
def release(commit: str = RELEASE) -> Iterator[dict[str, str]]:
    """The environment in which a child process imports a release in place of this checkout."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch, filter="data")
        for source in (f"{scratch}/src", ROOT / "src"):  # as an install does, or one side would compile at each start
            compileall.compile_dir(source, quiet=2)
        yield os.environ | {"PYTHONPATH": os.pathsep.join([f"{scratch}/src", str(ROOT / "benchmarks")])}


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def finish(result: dict[str, Any]) -> None:
    """With --json the last line is the result; otherwise it is indented for reading."""
    rounded = json.loads(json.dumps(result), parse_float=lambda text: float(f"{float(text):.4g}"))
    print(json.dumps(rounded, indent=None if "--json" in sys.argv else 1))


def run_named(tasks: Mapping[str, Callable[[], Any]]) -> None:
    """Run the tasks that the command line names, or else all, and print their results."""
    results = {}
    for chosen in [name for name in tasks if name in sys.argv] or tasks:
        results[chosen] = tasks[chosen]()
        log(f"{chosen}: {results[chosen]}")
    finish(results)
