"""How long a study will take: each model is timed on a little work, and the time is scaled to all of it."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import pandas as pd

from evoload.analysis.fitting import Fitter, changed
from evoload.analysis.netload.training import SplitTraining, train
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.experiments import limited_for
from evoload.analysis.studies.net_load import PartCase, training_for
from evoload.analysis.studies.own import own_settings
from evoload.analysis.studies.runner import Run
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.wording import counted
from evoload.core.workers import succeeded
from evoload.models.named.network import step_count

# The size of a probe, which is a fit that is only timed.
_PROBE_ROWS = 1000
_PROBE_STEPS = 4
_PROBE_FORECASTS = 100
_NETWORK_PROBE_READINGS = 400
_SHORTEST_PROBE_SECONDS = 0.2
_SPLIT_PROBE_SHARE = 0.05

_VALIDATION_FORECASTS = 20_000
_FITS = {"elimination": 3, "importances": 1, "learning_curve": 2.5, "ablation": 7, "seasons": 4, "weekdays": 2}
"""The work of each analysis, in whole fits."""


def estimate(run: Run) -> pd.DataFrame:
    """For each row: `task`, `model`, `fits`, and `seconds` on the run's workers, if no fit stops early."""
    table = pd.DataFrame(_timings(run), columns=["task", "model", "fits", "seconds"])
    return table.groupby(["task", "model"], sort=False, as_index=False).sum()


def rough_duration(seconds: float) -> str:
    for size, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {name}"
    return counted(max(1, round(seconds)), "second")


def _timings(run: Run) -> Iterator[tuple[str, str, int, float]]:
    for site in run.sites:
        specs: dict[str, ModelSpec] = {}
        split_fits = set()
        for case in run.cases(site):
            case.cuts = Cuts(case.cuts.budget)  # the page lists only the cuts of the run itself
            own, papers = run.labels(case)
            for label in (*papers, *own):
                run.progress(f"timing {case.name}, {label}", 0, 1)
                if isinstance(case, PartCase):
                    training = training_for(label, case, run.study)
                    if (fit := (case.meter.step, case.split, repr(training))) not in split_fits:
                        split_fits.add(fit)
                        yield case.task.title, label, len(case.parts), _split_seconds(case, training)
                elif label in own:
                    yield case.name, label, 1, _own_seconds(case)
                elif all(name in specs for name in case.task.models[label].needs):
                    yield case.name, label, *_fits_and_seconds(case, label, specs)


def _fits_and_seconds(case: Case, label: str, specs: dict[str, ModelSpec]) -> tuple[int, float]:
    """The work of one of the paper's rows. Its search is taken to end mid-space, and that model goes into `specs`."""
    entry = case.task.models[label]
    spec = entry.spec(specs)
    trials = _FITS["elimination"] if entry.eliminate else 0
    if entry.search:
        genes, population, generations = case.cuts.search(entry.search, spec, label)
        trials += min(population * generations, math.prod(map(len, genes.values())))
        spec = entry.search.applied(spec, {name: values[len(values) // 2] for name, values in genes.items()})
    specs[label] = spec
    work = [(trials, case.limited(spec, label, trial=True), _VALIDATION_FORECASTS)]
    if not entry.staged:
        work.append((1, case.limited(spec, label), len(case.origins)))
    folds = min(case.task.folds, case.cuts.budget.folds or case.task.folds)
    for kind in (kind for kind, used in case.task.analyses.items() if used == label):
        work.append((_FITS.get(kind, folds), limited_for(kind, case, label, spec), _VALIDATION_FORECASTS))
    timed = cache(lambda each, forecasts: _fit_seconds(case, each, forecasts))
    seconds = sum(fits * timed(each, forecasts) for fits, each, forecasts in work if fits)
    return round(sum(fits for fits, _, _ in work)), seconds / case.fitter.workers


def _own_seconds(case: Case) -> float:
    """The steps of evoload's networks, at the pace of an LSTM in the middle of its search space."""
    settings = own_settings(case)
    search, final = settings.search_budget, settings.train_budget
    size = {"window": sum(search.window) // 2, "layers": [f"lstm {sum(search.units) // 2}"], "rows": final.rows}
    work = {"batch_size": 128, "epochs": 10**6, "max_steps": search.steps + 2 * final.networks * final.max_steps}
    spec = ModelSpec.parse({"name": "lstm", "inputs": ["calendar"]} | size | work)
    return _fit_seconds(case, spec, final.networks * len(case.origins)) / case.fitter.workers


def _fit_seconds(case: Case, spec: ModelSpec, forecasts: int) -> float:
    """The time for one fit and so many forecasts. A network's work is its steps, and another model's its rows."""
    full = spec.with_defaults(case.load_history.task.horizon_steps)
    rows = min(full.rows or case.split, case.split - case.fit_start(case.split))
    few_rows = min(max(rows // 2, 20), _PROBE_ROWS)
    stretch = _NETWORK_PROBE_READINGS if spec.is_network else 5 * _PROBE_ROWS
    short = replace(case, cuts=Cuts(case.cuts.budget.model_copy(update={"stretch": stretch})))
    origins = case.origins[:_PROBE_FORECASTS]

    def probe(work: int) -> tuple[float, float]:
        size = {"max_steps": work, "epochs": 10**6, "patience": 0} if spec.is_network else {"rows": work}
        fit = succeeded(Fitter(workers=1).run([short.job(changed(spec, **size), case.split, origins)])[0])
        return fit.fit_seconds, fit.forecast_seconds / len(origins)

    whole, work = (step_count(full, int(0.8 * rows)), _PROBE_STEPS) if spec.is_network else (rows, few_rows)
    try:
        probe(1 if spec.is_network else work)  # pays for imports and tracing
        single, each_forecast = probe(work)
        if spec.is_network and single < _SHORTEST_PROBE_SECONDS:
            work *= 20
            single = probe(work)[0]
        double = probe(2 * work)[0]
    except (EvoloadError, TrainingError):  # it will fail at once in the study too
        return 0.0
    if spec.name in ("knn", "svr"):  # each forecast reads every row
        each_forecast *= rows / few_rows
    return _scaled(single, double, (whole / work) ** (2 if spec.name == "svr" else 1)) + each_forecast * forecasts


def _split_seconds(case: PartCase, training: SplitTraining) -> float:
    def smaller(learner: ModelSpec | int, share: float) -> ModelSpec | int:
        if isinstance(learner, int):
            return 1 + int(share * learner)
        key = "max_steps" if learner.is_network else "rows"
        return learner.model_copy(update={key: 20 + int(share * getattr(learner, key))})

    def probe(share: float) -> float:
        began = time.perf_counter()
        learners = [(smaller(learner, share), weight) for learner, weight in training.learners]
        train(case.data.between(0, case.split), replace(training, learners=learners))
        return time.perf_counter() - began

    probe(0)  # pays for imports
    return _scaled(probe(_SPLIT_PROBE_SHARE), probe(2 * _SPLIT_PROBE_SHARE), 1 / _SPLIT_PROBE_SHARE)


def _scaled(single: float, double: float, times: float) -> float:
    """The seconds for so many `times` a probe's work, from those for one and two: a fixed cost, plus a rate."""
    rate = max(double - single, 0.05 * double)
    return max(0.0, single - rate) + rate * times
