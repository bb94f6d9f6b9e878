"""The paper's models: settle each one on validation, then fit it and forecast the test period."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from evoload.analysis.analysis_charts import elimination_chart
from evoload.analysis.fitting import changed
from evoload.analysis.selection import eliminate_features
from evoload.analysis.studies.blocks import in_unit, search_blocks
from evoload.analysis.studies.cache import Record
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.cuts import limited_genes, thinned
from evoload.analysis.studies.fitting import Fitter
from evoload.analysis.studies.results import ResultRow
from evoload.analysis.studies.schema import Search, StudyEntry
from evoload.analysis.studies.study_page import Block, Figure
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.wording import counted
from evoload.core.workers import Failure, succeeded
from evoload.training.search.tuning import evolve, grid


@dataclass
class Rivals:
    case: Case
    fitter: Fitter
    chosen: dict[str, ModelSpec]
    """What each row settled on, in this task and the site's earlier ones."""
    blocks: list[Block] = field(default_factory=list)

    def rows(self, labels: Iterable[str]) -> list[ResultRow]:
        case, fitter = self.case, self.fitter
        entries = {label: case.task.models[label] for label in labels}
        rows: dict[str, ResultRow] = {}
        for label, entry in entries.items():
            try:
                if absent := [name for name in entry.needs if name not in self.chosen]:
                    raise TrainingError(f"it builds on {absent[0]}, which failed or did not run")
                self.chosen[label] = self._settle(label, entry)
            except (EvoloadError, TrainingError) as error:
                self.chosen.pop(label, None)
                rows[label] = ResultRow(label, failure=str(error))
        fitted = [label for label, entry in entries.items() if label not in rows and not entry.staged]
        specs = [fitter.limited(case, self.chosen[label], label) for label in fitted]
        if specs:
            fitter.cuts.limit("readings to fit the paper's models on", case.split, fitter.budget.stretch, case.name)
        jobs = [fitter.job(case, spec, case.split, case.origins) for spec in specs]
        for label, spec, outcome in zip(fitted, specs, fitter.run(jobs, f"{case.name}: final fits"), strict=True):
            rows[label] = self._row(label, spec, outcome)
        for label in (label for label in entries if label not in rows):
            rows[label] = self._staged(label, [rows.get(name, ResultRow(name)) for name in entries[label].staged])
        return [rows[label] for label in entries]

    def _settle(self, label: str, entry: StudyEntry) -> ModelSpec:
        spec = entry.spec(self.chosen)
        if entry.eliminate:
            job, _, fit_all = self.fitter.before_test(self.case, spec, f"{self.case.name}, {label}: elimination")
            table = eliminate_features(job.history, self._trial(label, spec), None, fit_all, job.seed, share=0.4)
            best = table[table["best"]].iloc[0]
            spec = changed(spec, without=best["without"])
            chart = elimination_chart(in_unit(table, self.case), self.case.unit)
            self.blocks.append(Figure(f"{label}: feature elimination", chart, f"Kept: {', '.join(best['kept'])}."))
        return self._search(label, spec, entry.search) if entry.search else spec

    def _trial(self, label: str, spec: ModelSpec) -> ModelSpec:
        return self.fitter.limited(self.case, spec, label, trial=True)

    def _search(self, label: str, spec: ModelSpec, search: Search) -> ModelSpec:
        fitter = self.fitter
        job, validation, fit_all = fitter.before_test(self.case, spec, f"{self.case.name}, {label}: search")
        failures: list[Failure] = []

        def score(candidates: list[dict[str, Any]]) -> list[float]:
            jobs = [replace(job, spec=self._trial(label, search.applied(spec, values))) for values in candidates]
            outcomes = fit_all(jobs)
            failures.extend(outcome for outcome in outcomes if isinstance(outcome, Failure))
            return [math.inf if isinstance(each, Failure) else each.validation_rmse for each in outcomes]

        genes, population, generations = search_plan(label, spec, search, fitter)
        if search.strategy == "grid":
            tried = grid(genes, score)
        else:
            ga = search.ga.model_copy(update={"elites": min(search.ga.elites, population - 1)})
            tried = evolve(genes, score, ga, population, generations, fitter.seed)
        best = min(tried, key=lambda each: each.score)
        if math.isinf(best.score):
            succeeded(failures[0])
        table = pd.DataFrame([each.values | {"validation_rmse": each.score} for each in tried])
        naive = validation.naive
        table = table.assign(baseline=naive.best_baseline, baseline_rmse=naive.rmse(naive.best_baseline))
        self.blocks += search_blocks(label, search, in_unit(table, self.case), self.case.unit)
        return search.applied(spec, best.values)

    def _row(self, label: str, spec: ModelSpec, outcome: Record | Failure) -> ResultRow:
        meter = self.case.meter
        absent = {name for name, table in (("sensors", meter.sensors), ("weather", meter.known_ahead)) if table.empty}
        spec = spec.model_copy(update={"inputs": tuple(name for name in spec.inputs or () if name not in absent)})
        if isinstance(outcome, Failure):
            return ResultRow(label, failure=outcome.reason, settings=describe(spec))
        facts = outcome.facts
        note = " ".join(facts["notes"]).replace(" `model.rows` sets how many.", "")
        fit = {"validation_rmse": facts["validation_rmse"], "rows": facts["rows_used"], "note": note}
        return ResultRow(label, outcome.forecast, spec=self.chosen[label], settings=describe(spec), **fit)

    def _staged(self, label: str, stages: Sequence[ResultRow]) -> ResultRow:
        """The last stage before the first that did no better on validation."""
        errors = [math.inf if stage.validation_rmse is None else stage.validation_rmse for stage in stages]
        at = next((at for at, (one, other) in enumerate(pairwise(errors)) if other >= one), len(stages) - 1)
        if (spec := stages[at].spec) is None:
            self.chosen.pop(label)
            return ResultRow(label, failure=f"its first stage, {stages[0].label}, failed or did not run")
        self.chosen[label] = spec
        return replace(stages[at], label=label, note=f"On validation the stages stop at {stages[at].label}.")


def search_plan(
    label: str, spec: ModelSpec, search: Search, fitter: Fitter
) -> tuple[dict[str, Sequence[Any]], int, int]:
    """The genes, population and generations that the budget allows. A grid is one generation."""
    budget, cuts = fitter.budget, fitter.cuts
    genes = limited_genes(search.genes, spec.is_network, budget, cuts, label)
    if search.strategy == "grid":
        genes = thinned(genes, budget.grid, cuts, label, search.keep)
        return genes, math.prod(map(len, genes.values())), 1
    population = cuts.limit("population", search.population, budget.population, label)
    return genes, population, cuts.limit("generations", search.generations, budget.generations, label)


def describe(spec: ModelSpec) -> str:
    parts = [spec.name, *(spec.layers or ())]
    parts += [f"window {spec.window}"] if spec.window else []
    parts += ["PACF lags" if spec.lags == "pacf" else f"{len(spec.lags)} lags"] if spec.lags else []
    parts += [f"with {' and '.join(spec.inputs)}"] if spec.inputs else []
    parts += [f"{counted(len(spec.without), 'column')} dropped"] if spec.without else []
    return ", ".join([*parts, *(f"{name} {value}" for name, value in dict(spec.options or {}).items())])
