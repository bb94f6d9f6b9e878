"""Day-ahead accuracy and interval coverage of `evoload.fit`, preset `quick`, on the 36 buildings, beside the peers."""

from typing import Any

import pandas as pd
from common import RESULTS, finish, log
from peer_scores import ON_EVERY_THIRD, peer_scores
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.evaluation.metrics import coverage_pct

NAIVE = ["yesterday", "last_week", "week_mean"]


def score(site: Site) -> dict[str, Any]:
    model = evoload.fit(site.past, horizon="24h", country=site.country, preset="quick", seed=0)
    model.save(RESULTS / "models" / site.name)  # the ablation starts from these
    table = site.backtest(model)
    row = {
        "evoload": site.nrmse(table["forecast"]),
        "covered_80": coverage_pct(site.actual, table["q10"], table["q90"]),
        "covered_90": coverage_pct(site.actual, table["q05"], table["q95"]),
    }
    log(f"{site.name}: {model.name} " + " ".join(f"{key} {value:.2f}" for key, value in row.items()))
    return row | site.reference | {"tuned_on": site.tuned_on}


def summary(table: pd.DataFrame) -> dict[str, Any]:
    ours, third = table["evoload"], table.dropna(subset=list(ON_EVERY_THIRD))
    return {
        "buildings": len(table),
        "median_nrmse": table[["evoload", "mlforecast", "mlforecast_lgbm", *NAIVE]].median().to_dict(),
        "ratio_to": {name: geometric_mean(ours / table[name]) for name in ("mlforecast", "mlforecast_lgbm", *NAIVE)},
        "better_than": {name: int((ours < table[name]).sum()) for name in ("mlforecast", "mlforecast_lgbm")},
        "worst_ratio_to_best_naive": (ours / table[NAIVE].min(axis=1)).max(),
        "every_third": {
            "buildings": len(third),
            "ratio_to": {name: geometric_mean(third["evoload"] / third[name]) for name in ON_EVERY_THIRD},
            "median_nrmse": third[["evoload", *ON_EVERY_THIRD]].median().to_dict(),
        },
        "coverage": {name: table[name].quantile([0, 0.5, 1]).tolist() for name in ("covered_80", "covered_90")},
    }


def main() -> None:
    sites = load_sites()
    table = pd.DataFrame([score(site) for site in sites], [site.name for site in sites]).join(peer_scores(sites))
    table.to_csv(RESULTS / "buildings.csv")
    finish({"all": summary(table), "not_tuned_on": summary(table[~table["tuned_on"]])})


if __name__ == "__main__":
    main()
