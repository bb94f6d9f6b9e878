"""What a meter gains from its fleet: ways to use the fleet on a full history, and a new meter with two weeks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import finish, log
from sites import HORIZON, Site, geometric_mean, load_sites

from evoload import Meter, Model
from evoload.core.config.settings import Settings
from evoload.core.progress import silent
from evoload.core.workers import in_this_process
from evoload.evaluation.baselines import BASELINES
from evoload.evaluation.metrics import coverage_pct, rmse
from evoload.features.task import task_for
from evoload.features.windows import whole_horizon
from evoload.models.architecture import Architecture
from evoload.project.fleet.meter_task import new_fit
from evoload.site import lifecycle
from evoload.site.memory import MemoryLedger, MemoryRegistry
from evoload.training.common import FitInput
from evoload.training.fitting import Searched, fit_model
from evoload.training.fleet.adapting import cold_start
from evoload.training.fleet.global_model import GlobalModels, fleet_task
from evoload.training.fleet.pretraining import choose_training_meters, fit_global_models, search_on
from evoload.training.search.trials import SearchResult, Trial

TWO_WEEKS = 14 * HORIZON


@dataclass(frozen=True)
class Building:
    site: Site
    meter: Meter

    def load(self, fleet: Settings) -> tuple[Meter, Settings]:
        return self.meter, self.settings()

    def settings(self) -> Settings:
        return Settings.parse({"forecast": {"country": self.site.country}})


def fit_in_fleet(meter: Meter, priors: GlobalModels, settings: Settings) -> Model:
    """What a fleet would serve: tested and refitted, or a baseline that did clearly better in the test."""
    site = lifecycle.Site(meter, settings, MemoryLedger(), MemoryRegistry())
    return site.consider(new_fit(site, priors)).candidate.model


def fit_seeded(meter: Meter, population: Sequence[Architecture], settings: Settings) -> Model:
    """A whole fit of the first networks, with no search of its own. Trials without scores keep their order."""
    trials = tuple(Trial(architecture=each, generation=0, long=False, steps=0, cost=0) for each in population)
    return fit_model(meter, settings, start_from=Searched(SearchResult(strategy="ga", trials=trials)))


def borrow(meter: Meter, priors: GlobalModels, settings: Settings) -> Model:
    """The global model as it is, which a fleet gives only to a meter with a short history."""
    task = fleet_task(task_for(meter, settings.forecast))
    return cold_start(FitInput.of(meter, task, settings, silent), priors.models[0])


def newcomer(site: Site) -> Meter:
    """The building as if its meter had been put in two weeks before the test period."""
    return replace(site.meter, load=site.meter.load.iloc[len(site.past) - TWO_WEEKS :])


def young_scores(site: Site, priors: GlobalModels) -> dict[str, float]:
    """The next two weeks, a day ahead, against whichever naive forecast turned out best on them."""
    meter = newcomer(site).head(2 * TWO_WEEKS)
    model = fit_in_fleet(meter.head(TWO_WEEKS), priors, Building(site, meter).settings())
    table = model.backtest(meter, meter.load.index[TWO_WEEKS], "24h")
    windows = whole_horizon(model.prepare(meter)[1], np.arange(TWO_WEEKS, len(meter), HORIZON))
    actual, forecast, low, high = (table[name].to_numpy() for name in ("actual", "forecast", "q10", "q90"))
    best = min(rmse(actual, baseline.predict(windows).ravel()) for baseline in BASELINES.values())
    return {"ratio": rmse(actual, forecast) / best, "covered": coverage_pct(actual, low, high) or 0.0}


def young(sites: list[Site], priors: Callable[[Site], GlobalModels]) -> dict[str, Any]:
    table = pd.DataFrame([young_scores(site, priors(site)) for site in sites])
    better = table["ratio"] < 1
    return {
        "better_than_best_naive": int(better.sum()),
        "of_the_18_not_tuned_on": int(better[[not site.tuned_on for site in sites]].sum()),
        "ratio": geometric_mean(table["ratio"]),
        "worst": table["ratio"].max(),
        "median_coverage_80": table["covered"].median(),
    }


def designs(buildings: list[Building], priors: GlobalModels) -> dict[str, Any]:
    """Error and processor time for each meter, as ratios to seeding a new fit with the searched networks."""
    population = search_on(buildings, Settings(), silent)
    ways: dict[str, Callable[[Meter, Settings], Model]] = {
        "seeded": lambda meter, settings: fit_seeded(meter, population, settings),
        "pre-trained": lambda meter, settings: borrow(meter, priors, settings),
        "fine-tuned": lambda meter, settings: fit_in_fleet(meter, priors, settings),
    }
    errors, seconds = {}, {}
    for name, fit in ways.items():
        started = time.process_time()
        models = [(each.site, fit(each.meter, each.settings())) for each in buildings]
        seconds[name] = time.process_time() - started
        errors[name] = pd.Series([site.nrmse(site.backtest(model)["forecast"]) for site, model in models])
        log(f"{name}: done")
    ratios = {name: errors[name] / errors["seeded"] for name in ways}
    return {
        name: {"error": geometric_mean(each), "worst": each.max(), "time": seconds[name] / seconds["seeded"]}
        for name, each in ratios.items()
    }


def main() -> None:
    sites, learn = load_sites(), partial(fit_global_models, settings=Settings(), progress=silent)
    with in_this_process():
        halves = {half: [Building(s, s.past) for s in sites if s.tuned_on == half] for half in (True, False)}
        priors = {half: learn(buildings) for half, buildings in halves.items()}
        donors = choose_training_meters([site.name for site in sites])
        all_new = learn([Building(site, newcomer(site).head(TWO_WEEKS)) for site in sites if site.name in donors])
        result = {
            "two_weeks_among_old_meters": young(sites, lambda site: priors[not site.tuned_on]),
            "two_weeks_each": young(sites, lambda _: all_new),
        }
        log(f"{result}")
        finish(result | {"designs_on_the_18_not_tuned_on": designs(halves[False], priors[False])})


if __name__ == "__main__":
    main()
