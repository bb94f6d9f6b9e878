"""The day-ahead distribution and the peak on the 18 buildings that no default was chosen on, as ratios to a release.

It scores `quick` without and with Chronos-2, and Chronos-2 alone. Each building's forecasts are kept under results/.
With --part 0 or --part 1 it only makes half of them, so that two processes can share the work.
"""

import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd
from common import RELEASE, RESULTS, finish, log, release
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, mae, mean_pinball, rmse
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import whole_horizon
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.weights import find

KEPT = RESULTS / "distribution"
PEAK_EVERY = 2
_IN_RELEASE = """
import sys, numpy, evoload, sites
site = sites.load_sites()[int(sys.argv[1])]
table = evoload.fit(site.past, country=site.country, workers=1).backtest(site.meter, site.test_start, every="24h")
numpy.save(sys.argv[2], table[["forecast", "q05", "q10", "q90", "q95"]].head(site.actual.size).to_numpy())
"""


def released(site: Site) -> np.ndarray:
    """The release's forecast and quantiles: (origins, leads, 5)."""
    if not (kept := KEPT / f"{site.name}.{RELEASE}.npy").exists():
        with release() as environment:
            subprocess.run([sys.executable, "-c", _IN_RELEASE, str(site.number), kept], check=True, env=environment)
    return np.load(kept).reshape(*site.actual.shape, -1)


def forecasts(site: Site) -> dict[str, np.ndarray]:
    if (kept := KEPT / f"{site.name}.npz").exists():
        return dict(np.load(kept))
    both = evoload.fit(site.past, country=site.country, workers=1, pretrained="amazon/chronos-2")
    quick = evoload.Model(both.manifest.model_copy(update={"pretrained": None}), both.files)
    (meter, history), found = quick.prepare(site.meter), {}
    windows = whole_horizon(history, site.origins)
    usual_top = np.nanquantile(site.past.load.to_numpy()[-28 * 24 :].reshape(28, 24).max(axis=1), 0.7)
    for name, model in {"quick": quick, "with_chronos": both}.items():
        table = site.backtest(model)
        found[name] = np.stack([table[column] for column in ("forecast", *LEVELS)], axis=-1)
        starts = meter.load.index[site.origins[::PEAK_EVERY]]
        peaks = pd.concat([model.predict(meter, history, start=start).peak(usual_top, "horizon") for start in starts])
        found[f"{name}_peak"] = peaks[["q10", "q50", "q90", "probability", "energy_q10", "energy_q90"]].to_numpy()
    assert both.manifest.pretrained is not None
    chronos = find(both.manifest.pretrained.source)
    assert chronos is not None
    levels = [list(chronos.levels).index(level) for level in (0.5, *LEVELS.values())]
    found["chronos_alone"] = np.maximum(PretrainedForecaster(chronos).quantiles(windows)[..., levels], 0)
    found |= {name: each.predict(windows)[..., None] for name, each in BASELINES.items()} | {
        "limit": np.array(usual_top)
    }
    np.savez(kept, allow_pickle=False, **found)
    log(site.name)
    return found


def scores(site: Site, table: np.ndarray) -> dict[str, float]:
    found = {"rmse": rmse(site.actual, table[..., 0]), "mae": mae(site.actual, table[..., 0])}
    if table.shape[-1] == 1:
        return found
    covered = coverage_pct(site.actual, table[..., 2], table[..., 3])
    return found | {"pinball": mean_pinball(site.actual, table[..., 1:], LEVELS.values()), "covered_80": covered}


def ratios(sites: list[Site], name: str) -> dict[str, float]:
    ours = pd.DataFrame([scores(site, forecasts(site)[name]) for site in sites])
    against = (ours / pd.DataFrame([scores(site, released(site)) for site in sites])).dropna(axis=1)
    found = {measure: geometric_mean(against[measure]) for measure in ("rmse", "mae", "pinball") if measure in against}
    covered = {"covered_80": ours["covered_80"].median()} if "covered_80" in ours else {}
    return found | {"worst_rmse": against["rmse"].max()} | covered


def peak_days(site: Site, name: str) -> pd.DataFrame:
    found, actual = forecasts(site), site.actual[::PEAK_EVERY]
    days = pd.DataFrame(found[f"{name}_peak"], columns=["low", "median", "high", "probability", "least", "most"])
    days = days.assign(site=site.name, peak=actual.max(axis=1), energy=actual.sum(axis=1), limit=float(found["limit"]))
    return days.assign(top=found[name][::PEAK_EVERY, :, 0].max(axis=1)).dropna()


def peak_scores(days: pd.DataFrame) -> dict[str, Any]:
    errors = days[["median", "top"]].sub(days["peak"], axis=0).abs().groupby(days["site"]).mean()
    passed = days.assign(passed=days["peak"] > days["limit"])
    bins = passed.groupby(np.minimum(days["probability"] * 5, 4).astype(int))
    return {
        "error_to_that_of_the_top": geometric_mean(errors["median"] / errors["top"]),
        "covered_80": 100 * days["peak"].between(days["low"], days["high"]).mean(),
        "energy_covered_80": 100 * days["energy"].between(days["least"], days["most"]).mean(),
        "reliability": bins[["probability", "passed"]].mean().assign(days=bins.size()).to_dict("list"),
    }


def draw(peaks: dict[str, dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    axes = (figure := Figure((4.6, 4.4), layout="constrained")).subplots()
    axes.plot([0, 1], [0, 1], ":", color="grey")
    for name, found in peaks.items():
        axes.plot(
            found["reliability"]["probability"], found["reliability"]["passed"], "o-", label=name.replace("_", " ")
        )
    axes.set(xlabel="probability given of passing the limit", ylabel="share of days that passed it")
    axes.legend(frameon=False)
    figure.savefig(KEPT / "reliability.png", dpi=100)


def main() -> None:
    KEPT.mkdir(parents=True, exist_ok=True)
    sites = [site for site in load_sites() if not site.tuned_on]
    if "--part" in sys.argv:
        for site in sites[int(sys.argv[sys.argv.index("--part") + 1]) :: 2]:
            forecasts(site)
        return
    names = ("quick", "with_chronos", "chronos_alone", *BASELINES)
    groups = {"all": sites, "cambridge": [site for site in sites if site.name.startswith("Cambridge")]}
    peaks = {name: peak_scores(pd.concat([peak_days(site, name) for site in sites])) for name in names[:2]}
    draw(peaks)
    finish({group: {name: ratios(some, name) for name in names} for group, some in groups.items()} | {"peak": peaks})


if __name__ == "__main__":
    main()
