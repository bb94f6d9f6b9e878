"""Day-ahead error against the gap, from 0 to 7 days, with `quick` on the 36 buildings, beside the baselines.

Each building is fitted twice: with no gap, and for a gap of 48 hours. `--tuned-on` takes only the buildings that
defaults are chosen on.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd
from common import RESULTS, finish, log
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct
from evoload.features.windows import whole_horizon

GAP_HOURS = range(0, 7 * 24 + 1, 24)
STATED = 48


def score(site: Site) -> list[dict[str, Any]]:
    models = {
        name: evoload.fit(site.past, country=site.country, workers=1, gap=gap)
        for name, gap in (("unstated", "0h"), ("stated", f"{STATED}h"))
    }
    history, rows = models["unstated"].prepare(site.meter)[1], []
    for hours in GAP_HOURS:
        windows = whole_horizon(history, site.origins, gap=hours)
        row = {name: site.nrmse(baseline.predict(windows)) for name, baseline in BASELINES.items()}
        for name, model in models.items():
            if name == "unstated" or hours == STATED:
                table = site.backtest(model, f"{hours}h")
                row[name] = site.nrmse(table["forecast"])
                row[f"{name}_covered_80"] = coverage_pct(site.actual, table["q10"], table["q90"]) or 0.0
        rows.append(row | {"site": site.name, "gap": hours, "tuned_on": site.tuned_on})
    log(f"{site.name}: " + " ".join(f"{row['unstated']:.2f}" for row in rows) + f", stated {rows[2]['stated']:.2f}")
    return [row | {"last_week": site.reference["last_week"]} for row in rows]


def summary(table: pd.DataFrame) -> dict[str, Any]:
    """Errors are geometric means of the ratio to the RMSE of the readings exactly one week earlier."""

    def at_gap(rows: pd.DataFrame, names: list[str]) -> dict[str, float]:
        errors = {name: geometric_mean(rows[name] / rows["last_week"]) for name in names}
        return errors | {"covered_80": rows[f"{names[0]}_covered_80"].mean()}

    stated = table[table["gap"] == STATED]
    return {
        "buildings": len(stated),
        "by_gap": {f"{hours}h": at_gap(rows, ["unstated", *BASELINES]) for hours, rows in table.groupby("gap")},
        "stated": at_gap(stated, ["stated"]),
        "stated_covered_80": stated["stated_covered_80"].quantile([0, 0.5, 1]).tolist(),
        "unstated_to_stated": geometric_mean(stated["unstated"] / stated["stated"]),
    }


def main() -> None:
    sites = [site for site in load_sites() if site.tuned_on or "--tuned-on" not in sys.argv]
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame([row for rows in pool.map(score, sites) for row in rows])
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "gap.csv", index=False)
    others = table[~table["tuned_on"]]
    finish({"all": summary(table)} | ({"not_tuned_on": summary(others)} if len(others) else {}))


if __name__ == "__main__":
    main()
