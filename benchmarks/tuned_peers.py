"""evoload against tuned peers, a day ahead, on every third of the buildings that no default was chosen on.

Each peer may tune for as long as evoload's whole `quick` fit of that building takes on one core.
Name peers as arguments to run only those.
"""

import sys
import time

import pandas as pd
from common import finish
from distribution import KEPT, forecasts, scores
from peer_scores import peer_forecasts
from sites import Site, geometric_mean, load_sites

import evoload

PEERS = ("mlforecast", "openstef", "nhits")


def budget(site: Site) -> float:
    if not (kept := KEPT / f"{site.name}.seconds").exists():
        began = time.perf_counter()
        evoload.fit(site.past, country=site.country, workers=1)
        kept.write_text(str(time.perf_counter() - began))
    return float(kept.read_text())


def against(peer: str, sites: list[Site]) -> dict[str, object]:
    theirs = pd.DataFrame([scores(site, peer_forecasts(peer, site, budget)) for site in sites])
    found: dict[str, object] = {"buildings": len(sites), "covered_80": theirs["covered_80"].median()}
    for name in ("quick", "with_chronos"):
        ratios = (pd.DataFrame([scores(site, forecasts(site)[name]) for site in sites]) / theirs).drop(
            columns="covered_80"
        )
        found[name] = ratios.apply(geometric_mean).to_dict() | {"lower_rmse_on": int((ratios["rmse"] < 1).sum())}
    return found


if __name__ == "__main__":
    KEPT.mkdir(parents=True, exist_ok=True)
    fair = [site for site in load_sites() if not site.tuned_on]
    chosen = [peer for peer in PEERS if peer in sys.argv] or PEERS
    finish({peer: against(peer, fair[::3]) for peer in chosen})
