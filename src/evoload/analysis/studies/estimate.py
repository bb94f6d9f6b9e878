"""How long a study will take: each model is timed on a little work, and the time is scaled to all of it."""

import math
from dataclasses import replace
from functools import cache

import pandas as pd

from evoload.analysis.fitting import changed
from evoload.analysis.studies.analyses import analysed
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.fitting import Fitter
from evoload.analysis.studies.own import own_settings
from evoload.analysis.studies.rivals import search_plan
from evoload.analysis.studies.runner import Run
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.progress import silent
from evoload.core.wording import counted
from evoload.core.workers import run_all, succeeded
from evoload.models.named.network import step_count

_PROBE_ROWS, _PROBE_STEPS, _PROBE_FORECASTS = 1000, 4, 100
_NETWORK_STRETCH, _SHORTEST_PROBE = 400, 0.2
_SEARCH_FORECASTS = 20_000
_FITS = {"importances": 1, "learning_curve": 2.5, "ablation": 7, "seasons": 4, "weekdays": 2}
"""The work of each analysis, in whole fits."""
_ELIMINATION_FITS = 3
_LIKE_EVOLOAD = {"name": "lstm", "batch_size": 128, "epochs": 10**6, "inputs": ["calendar"]}


def estimate(run: Run) -> pd.DataFrame:
    """For each row: `task`, `model`, `fits`, and `seconds` on the run's workers, if none stops early."""
    rows = [] if run.net_load is None else run.net_load.timings(run.tasks)
    for site in run.sites if run.net_load is None else ():
        specs: dict[str, ModelSpec] = {}
        for case in run.cases(site):
            fitter = replace(run.fitter_for(case), cuts=Cuts())
            for label in run.labels(case):
                entry = case.task.models[label]
                if all(name in specs for name in entry.needs):
                    run.progress(f"timing {case.name}, {label}", 0, 1)
                    rows.append((case.name, label, *_entry(case, label, specs, fitter)))
            rows += [(case.name, label, 1, _own(case, run, fitter)) for label in run.own_labels(case)]
    table = pd.DataFrame(rows, columns=["task", "model", "fits", "seconds"])
    return table.groupby(["task", "model"], sort=False, as_index=False).sum()


def _entry(case: Case, label: str, specs: dict[str, ModelSpec], fitter: Fitter) -> tuple[int, float]:
    entry, trials = case.task.models[label], 0
    spec = entry.spec(specs)
    if entry.search:
        genes, population, generations = search_plan(label, spec, entry.search, fitter)
        trials = min(population * generations, math.prod(map(len, genes.values())))
        spec = entry.search.applied(spec, {name: values[len(values) // 2] for name, values in genes.items()})
    specs[label] = spec
    trials += _ELIMINATION_FITS * entry.eliminate
    work: list[tuple[float, ModelSpec, int]] = []
    work += [(trials, fitter.limited(case, spec, label, trial=True), _SEARCH_FORECASTS)]
    work.append((not entry.staged, fitter.limited(case, spec, label), len(case.origins)))
    folds = min(case.task.folds, fitter.budget.folds or case.task.folds)
    for kind in (kind for kind, used in case.task.analyses.items() if used == label):
        work.append((_FITS.get(kind, folds), analysed(kind, case, label, spec, fitter), _SEARCH_FORECASTS))
    timed = cache(lambda each, forecasts: _seconds(case, each, forecasts, fitter))
    seconds = sum(fits * timed(each, forecasts) for fits, each, forecasts in work if fits)
    return round(sum(fits for fits, _, _ in work)), seconds / fitter.workers


def _own(case: Case, run: Run, fitter: Fitter) -> float:
    """Its networks' steps, at the pace of an LSTM in the middle of its search space."""
    settings = own_settings(case, run.preset, fitter)
    search, train = settings.search_budget, settings.train_budget
    size = {"window": sum(search.window) // 2, "layers": [f"lstm {sum(search.units) // 2}"], "rows": train.rows}
    steps = search.steps + 2 * train.networks * train.max_steps
    spec = ModelSpec.parse(_LIKE_EVOLOAD | size | {"max_steps": steps})
    return _seconds(case, spec, train.networks * len(case.origins), fitter) / fitter.workers


def _seconds(case: Case, spec: ModelSpec, forecasts: int, fitter: Fitter) -> float:
    """One fit. Two probes, the second of twice the work, give a fixed cost and a rate."""
    full = spec.with_defaults(case.naive.windows.leads.shape[1])
    rows = min(full.rows or case.split, case.split - fitter.stretch_start(case.split))
    small = min(max(rows // 2, 20), _PROBE_ROWS)
    stretch = _NETWORK_STRETCH if spec.is_network else 5 * _PROBE_ROWS
    short = replace(fitter, budget=fitter.budget.model_copy(update={"stretch": stretch}))
    origins = case.origins[:_PROBE_FORECASTS]

    def probe(work: int) -> tuple[float, float]:
        size = {"max_steps": work, "epochs": 10**6, "patience": 0} if spec.is_network else {"rows": work}
        job = short.job(case, changed(spec, **size), case.split, origins)
        facts = succeeded(run_all([job], 1, 3600, "", silent)[0]).facts
        return facts["seconds"], facts["forecast_seconds"] / len(origins)

    whole, unit = (step_count(full, int(0.8 * rows)), _PROBE_STEPS) if spec.is_network else (rows, small)
    try:
        probe(1 if spec.is_network else unit)  # pays for imports and tracing
        one, each_forecast = probe(unit)
        if spec.is_network and one < _SHORTEST_PROBE:
            unit *= 20
            one = probe(unit)[0]
        two = probe(2 * unit)[0]
    except (EvoloadError, TrainingError):  # it will fail at once in the study too
        return 0.0
    rate, growth = max(two - one, 0.05 * two), (whole / unit) ** (2 if spec.name == "svr" else 1)
    each_forecast *= rows / small if spec.name in ("knn", "svr") else 1
    return max(0.0, one - rate) + rate * growth + each_forecast * forecasts


def in_words(seconds: float) -> str:
    size, name = next(
        pair for pair in ((86400, "days"), (3600, "hours"), (60, "minutes"), (0, "")) if seconds >= 2 * pair[0]
    )
    return f"{seconds / size:,.0f} {name}" if size else counted(max(1, round(seconds)), "second")
