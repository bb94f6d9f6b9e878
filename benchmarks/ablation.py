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
from evoload.models.distribution.intervals import Calibrated
from evoload.models.learners.base import OnnxGraph
from evoload.models.manifest import BlendRecord
from evoload.training.fitting import Searched, fit_model
from evoload.training.members import MemberJob, network_member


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
        MemberJob(
            network_member(network, budget.max_steps, seed=0),
            DatasetSpec(as_kind(past, kind), budget.rows, 0),
            keep_files=False,
            check_every=budget.check_every,
            patience=3,
        )
        for network, kind in variants.values()
    ]
    stopped = [succeeded(outcome).member for outcome in run_all(jobs, 2, 600, "", silent)]
    jobs = [
        replace(job, member=member, dataset_spec=replace(job.dataset_spec, validate=False), keep_files=True)
        for job, member in zip(jobs, stopped, strict=True)
    ]
    found, whole = {}, build_history(site.meter, past.task)
    for (name, (_, kind)), outcome in zip(variants.items(), run_all(jobs, 2, 600, "", silent), strict=True):
        fitted = succeeded(outcome)
        network = Blend(fitted.regression, [(1.0, OnnxGraph(fitted.files[fitted.member.file]))], floor=0.0)
        found[name] = site.nrmse(network.predict(whole_horizon(as_kind(whole, kind), site.origins)))
    return found


def without_fallback(site: Site, model: evoload.Model) -> np.ndarray:
    """The model's own forecast, even where the meter is broken. The parts that it is held against have no fallback."""
    manifest = model.manifest
    meter, history = model.prepare(site.meter)
    forecaster = manifest.forecaster.load(model.files, manifest.floor)
    fitted_until = meter.position(manifest.fitted_until)
    calibrated = Calibrated(forecaster, manifest.calibration, manifest.floor, fitted_until, manifest.fallback_widening)
    return calibrated.forecast(whole_horizon(history, site.origins), bands=False).mean


def score(site: Site) -> dict[str, float]:
    model = evoload.load(RESULTS / "models" / site.name)
    settings, manifest = Settings.parse({"forecast": {"country": site.country}}), model.manifest
    winner = next((part.architecture for part in manifest.members if part.architecture), None)
    if winner is None or not isinstance(manifest.forecaster, BlendRecord):
        log(f"{site.name} is left out: a baseline serves it.")
        return {}
    windows = whole_horizon(model.prepare(site.meter)[1], site.origins)
    unsearched = fit_model(site.past, settings, start_from=Searched(None))
    regression = manifest.forecaster.regression
    trees = [(1.0, OnnxGraph(model.files["boosting.onnx"]))]
    found = {
        "full": site.nrmse(without_fallback(site, model)),
        "blend_without_search": site.nrmse(without_fallback(site, unsearched)),
        "trees_alone": site.nrmse(Blend(regression, trees, floor=0.0).predict(windows)),
        "seasonal_baseline_alone": site.nrmse(Blend(regression, [], floor=0.0).predict(windows)),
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
