"""What the search, the recurrent state, the seasonal inputs and the blend each add. Run buildings.py first.

It uses the 18 buildings that no default was chosen on. Each figure is a geometric mean of NRMSE over the full model's.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from common import RESULTS, finish, log
from sites import Site, geometric_mean, load_sites

import evoload
from evoload.core.config.settings import Settings
from evoload.core.progress import silent
from evoload.core.workers import run_all, succeeded
from evoload.features.dataset import DatasetSpec
from evoload.features.history import History, build_history, history_to_fit
from evoload.features.windows import whole_horizon
from evoload.models.architecture import Architecture
from evoload.models.blend import Blend
from evoload.models.learners.graph import OnnxGraph
from evoload.models.learners.network import NetworkLearner
from evoload.training.steps import train_model


@dataclass(frozen=True, eq=False)
class NoSeasons(History):
    """No lag of the target finds a reading. The calendar, the latest readings and their change in a week are left."""

    def days_before(self, positions: np.ndarray, days: np.ndarray | int) -> np.ndarray:
        return np.full(np.broadcast(positions, days).shape, -1)


def as_kind(history: History, kind: type[History]) -> History:
    return kind(history.task, history.actual, history.calendar, history.known_ahead, history.sensors, history.flags)


def single_networks(
    site: Site, settings: Settings, variants: dict[str, tuple[Architecture, type[History]]]
) -> dict[str, float]:
    """Each network alone: stopped early on validation, then refitted, as `fit` does."""
    budget, past = settings.train_budget, history_to_fit(site.past, settings.forecast)
    jobs = [
        NetworkLearner(
            DatasetSpec(as_kind(past, kind), budget.rows, 0), network, budget.max_steps, 0, budget.check_every, 3
        )
        for network, kind in variants.values()
    ]
    steps = [succeeded(outcome).steps for outcome in run_all(jobs, 2, 600, "", silent)]
    jobs = [
        replace(job, dataset_spec=replace(job.dataset_spec, validate=False), steps=count, export=True)
        for job, count in zip(jobs, steps, strict=True)
    ]
    found, whole = {}, build_history(site.meter, past.task)
    for (name, (_, kind)), outcome in zip(variants.items(), run_all(jobs, 2, 600, "", silent), strict=True):
        fitted = succeeded(outcome)
        network = Blend(fitted.regression, [(1.0, OnnxGraph(fitted.onnx))], floor=0.0)
        found[name] = site.nrmse(network.predict(whole_horizon(as_kind(whole, kind), site.origins)))
    return found


def score(site: Site) -> dict[str, float]:
    model = evoload.load(RESULTS / "models" / site.name)
    settings, manifest = Settings.parse({"forecast": {"country": site.country}}), model.manifest
    winner = next((part.architecture for part in manifest.members if part.architecture), None)
    if winner is None or manifest.regression is None:
        log(f"{site.name} is left out: a baseline serves it.")
        return {}
    windows = whole_horizon(model.prepare(site.meter)[1], site.origins)
    unsearched = train_model(site.past, [Architecture()] * settings.train_budget.networks, settings, silent)
    trees = [(1.0, OnnxGraph(model.files["boosting.onnx"]))]
    found = {
        "full": site.nrmse(model.forecaster.predict(windows)),
        "blend_without_search": site.nrmse(unsearched.forecaster.predict(windows)),
        "trees_alone": site.nrmse(Blend(manifest.regression, trees, floor=0.0).predict(windows)),
        "seasonal_baseline_alone": site.nrmse(Blend(manifest.regression, [], floor=0.0).predict(windows)),
    }
    variants = {
        "winner_alone": (winner, History),
        "default_network_alone": (Architecture(), History),
        "winner_without_recurrent_state": (winner.model_copy(update={"units": ()}), History),
        "winner_without_seasonal_inputs": (winner, NoSeasons),
    }
    log(site.name)
    return found | single_networks(site, settings, variants)


def main() -> None:
    table = pd.DataFrame({site.name: score(site) for site in load_sites() if not site.tuned_on}).T.dropna()
    table.to_csv(RESULTS / "ablation.csv")
    ratios = table.div(table["full"], axis=0)
    finish(
        {
            name: {"ratio": geometric_mean(each), "error": np.log(each).sem(), "worse_on": int((each > 1).sum())}
            for name, each in ratios.items()
        }
    )


if __name__ == "__main__":
    main()
