"""`evoload fleet` on the 36 buildings: its cost and error against 36 separate fits."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
from common import finish, log, watch_command
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.evaluation.metrics import coverage_pct

NAIVE = ["yesterday", "last_week", "week_mean"]


def write_fleet(folder: Path, sites: list[Site]) -> None:
    """Each building up to its test period."""
    folder.mkdir()
    for site in sites:
        site.past.load.rename("load_kw").rename_axis("timestamp").to_csv(folder / f"{site.name}.csv")
    rows = [{"site": site.name, "timezone": site.timezone, "country": site.country} for site in sites]
    pd.DataFrame(rows).to_csv(folder / "sites.csv", index=False)


def run_fleet(folder: Path, out: Path) -> dict[str, float]:
    """The whole command, from a cold start. Its own process is the coordinator, and holds the scheduler too."""
    found = watch_command([sys.executable, "-m", "evoload", "fleet", str(folder), "--out", str(out)])
    summary = pd.read_csv(out / "summary.csv")
    if (summary["status"] != "ok").any():
        sys.exit("A meter failed.")
    disk = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    return {"meters": len(summary), "disk_mb": disk / 1e6} | found


def compare(site: Site, out: Path) -> dict[str, Any]:
    """The separate fits share warm workers, and pay for no reading, scoring or registering."""
    past, started = site.past, time.perf_counter()
    alone = evoload.fit(past, country=site.country)
    row = {"seconds": time.perf_counter() - started, "alone": site.nrmse(site.backtest(alone)["forecast"])}
    table = site.backtest(evoload.load(out / "models" / site.name))
    row["fleet"] = site.nrmse(table["forecast"])
    row["covered_80"] = coverage_pct(site.actual, table["q10"], table["q90"]) or 0.0
    log(f"{site.name}: " + " ".join(f"{key} {value:.2f}" for key, value in row.items()))
    return row | site.reference | {"tuned_on": site.tuned_on}


def main() -> None:
    sites = load_sites()
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        write_fleet(root / "36", sites)
        first = run_fleet(root / "36", root / "out36")
        rerun = run_fleet(root / "36", root / "out36")
        log(f"{first}")
        table = pd.DataFrame([compare(site, root / "out36") for site in sites])
    ratio, naive = table["fleet"] / table["alone"], table[NAIVE].min(axis=1)
    finish(
        {
            "separate_seconds": table["seconds"].sum(),
            "cost_ratio": first["seconds"] / table["seconds"].sum(),
            "error_ratio": geometric_mean(ratio),
            "error_ratio_not_tuned_on": geometric_mean(ratio[~table["tuned_on"]]),
            "error_ratio_range": [ratio.min(), ratio.max()],
            "ratio_to_best_naive": {name: geometric_mean(table[name] / naive) for name in ("fleet", "alone")},
            "alone_to_mlforecast": geometric_mean(table["alone"] / table["mlforecast_lgbm"]),
            "median_coverage_80": table["covered_80"].median(),
            "rerun_seconds": rerun["seconds"],
        }
        | {"run": first}
    )


if __name__ == "__main__":
    main()
