"""A day ahead on the 18 held-out buildings: accuracy beside other libraries, the peak, and late readings.

    python benchmarks/day_ahead.py [accuracy] [peak] [late] [--json]

The other libraries' forecasts are kept in results/peers. Delete that folder to run them again.
"""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from common import geometric_mean, log, on_two_cores, run_named
from peer_runs import ENVIRONMENTS, peer_forecasts
from sites import HORIZON, Site, held_out_sites

import evoload
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, mae, mean_pinball, rmse
from evoload.evaluation.quantiles import LEVELS
from evoload.features.windows import whole_horizon
from evoload.models.pretrained.forecaster import PretrainedForecaster
from evoload.models.pretrained.weights import find

GAP_DAYS = (2, 7)

Forecasts = dict[str, np.ndarray]
"""By name: (origins, leads, columns). The columns are the forecast, and then any quantiles."""


def backtest(site: Site, model: evoload.Model, gap: str | None = None) -> np.ndarray:
    table = model.backtest(site.meter, site.test_start, every="24h", gap=gap).head(site.actual.size)
    return table[["forecast", *LEVELS]].to_numpy().reshape(*site.actual.shape, -1)


def peaks(site: Site, model: evoload.Model) -> pd.DataFrame:
    """On every second day. The limit is one that 30% of the four weeks before the test had passed."""
    limit = np.nanquantile(site.past.load.to_numpy()[-28 * HORIZON :].reshape(28, HORIZON).max(axis=1), 0.7)
    forecasts = [model.predict(site.meter.head(origin)) for origin in site.origins[::2]]
    days = pd.concat([each.peak(limit, "horizon").assign(top=each.mean.max()) for each in forecasts])
    actual = site.actual[::2]
    return days.assign(site=site.name, peak=actual.max(axis=1), used=actual.sum(axis=1), limit=limit).dropna()


def measure(site: Site) -> tuple[Forecasts, pd.DataFrame]:
    fit = partial(evoload.fit, site.past, country=site.country, workers=1)
    with_chronos = fit(pretrained="amazon/chronos-2")
    # Chronos-2 joins last, so the rest is the model that the defaults give.
    default = evoload.Model(with_chronos.manifest.model_copy(update={"pretrained": None}), with_chronos.files)
    found = {
        "evoload": backtest(site, default),
        "evoload with Chronos-2": backtest(site, with_chronos),
        "evoload without a search": backtest(site, fit(search={"strategy": "none"})),
    }

    history = default.prepare(site.meter)[1]
    windows = whole_horizon(history, site.origins)
    assert with_chronos.manifest.pretrained is not None
    chronos = find(with_chronos.manifest.pretrained.source)
    assert chronos is not None
    levels = [list(chronos.levels).index(level) for level in (0.5, *LEVELS.values())]
    found["Chronos-2 alone"] = np.maximum(PretrainedForecaster(chronos).quantiles(windows)[..., levels], 0)
    found |= {name: baseline.predict(windows)[..., None] for name, baseline in BASELINES.items()}

    for days in GAP_DAYS:
        late_windows = whole_horizon(history, site.origins, gap=HORIZON * days)
        found[f"evoload {days}d late"] = backtest(site, default, f"{days}d")
        found[f"seasonal_naive {days}d late"] = BASELINES["seasonal_naive"].predict(late_windows)[..., None]
    log(site.name)
    return found, peaks(site, default)


@cache
def measured() -> list[tuple[Forecasts, pd.DataFrame]]:
    return on_two_cores(measure, held_out_sites())


def scores(forecasts: list[np.ndarray]) -> pd.DataFrame:
    """A row for each building."""
    rows = {}
    for site, table in zip(held_out_sites(), forecasts, strict=True):
        error = rmse(site.actual, table[..., 0])
        row = {"rmse": error, "mae": mae(site.actual, table[..., 0]), "cv_pct": 100 * error / np.nanmean(site.actual)}
        if table.shape[-1] > 1:
            row["pinball"] = mean_pinball(site.actual, table[..., 1:], LEVELS.values())
            row["covered_80"] = coverage_pct(site.actual, table[..., 2], table[..., 3])
        rows[site.name] = row
    return pd.DataFrame(rows).T


def own_scores(name: str) -> pd.DataFrame:
    return scores([forecasts[name] for forecasts, _ in measured()])


def compared(table: pd.DataFrame, reference: pd.DataFrame) -> dict[str, Any]:
    """Errors as geometric means of their ratio to the reference's, and the median building's other figures."""
    ratios = (table / reference).filter(["rmse", "mae", "pinball"]).dropna(axis=1)
    return {
        **ratios.apply(geometric_mean).to_dict(),
        "rmse_in_cambridge": geometric_mean(ratios["rmse"].filter(like="Cambridge")),
        "lower_rmse_on": int((ratios["rmse"] < 1).sum()),
        **table.filter(["cv_pct", "covered_80"]).median().to_dict(),
    }


def accuracy() -> dict[str, Any]:
    tables = {name: own_scores(name) for name in measured()[0][0] if not name.endswith("late")}
    tables |= {peer: scores(on_two_cores(partial(peer_forecasts, peer), held_out_sites())) for peer in ENVIRONMENTS}
    return {name: compared(table, tables["evoload"]) for name, table in tables.items()}


def peak() -> dict[str, Any]:
    days = pd.concat([table for _, table in measured()], ignore_index=True)
    errors = days[["q50", "top"]].sub(days["peak"], axis=0).abs().groupby(days["site"]).mean()
    fifths = days.assign(passed=days["peak"] > days["limit"]).groupby(
        np.minimum(days["probability"] * 5, 4).astype(int)
    )
    return {
        "error_over_that_of_the_curves_top": geometric_mean(errors["q50"] / errors["top"]),
        "covered_80": 100 * days["peak"].between(days["q10"], days["q90"]).mean(),
        "energy_covered_80": 100 * days["used"].between(days["energy_q10"], days["energy_q90"]).mean(),
        "reliability": fifths[["probability", "passed"]].mean().assign(days=fifths.size()).to_dict("list"),
    }


def late() -> dict[str, Any]:
    """The same models, fitted for no gap, against last week's load at the same gap."""
    return {
        f"{days}d": compared(own_scores(f"evoload {days}d late"), own_scores(f"seasonal_naive {days}d late"))
        for days in GAP_DAYS
    }


if __name__ == "__main__":
    run_named({"accuracy": accuracy, "peak": peak, "late": late})
