"""The paper's models: each one's settings are chosen on validation, and then it is fitted and forecasts the test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from evoload.analysis.cache import CachedFit
from evoload.analysis.findings import finding
from evoload.analysis.fitting import Outcome, changed, fit_specs, mark_best, validation_baselines, validation_scores
from evoload.analysis.selection import eliminate_features
from evoload.analysis.studies.case import Case
from evoload.analysis.studies.results import Rows
from evoload.analysis.studies.schema import StudyEntry, StudySearch
from evoload.core.config.models import ModelSpec
from evoload.core.errors import EvoloadError, TrainingError
from evoload.core.wording import counted
from evoload.core.workers import Failure
from evoload.report.panels import Block, Panel
from evoload.report.plots import scatter_chart
from evoload.report.units import Unit
from evoload.training.search.tuning import evolve, grid


@dataclass
class Rivals:
    case: Case
    chosen: dict[str, ModelSpec]
    """Each row's settings before the budget's limits, from this task and the site's earlier ones. It is updated."""
    blocks: list[Block] = field(default_factory=list)
    """What the page shows of the eliminations and searches."""

    def rows(self, labels: Sequence[str]) -> Rows:
        case, entries = self.case, self.case.task.models
        rows: Rows = {}
        for label in labels:
            try:
                self.chosen[label] = self._choose(label, entries[label])
            except (EvoloadError, TrainingError) as error:
                self.chosen.pop(label, None)
                rows[label] = Failure(str(error))
        unsettled = [label for label in labels if label not in rows]
        specs = {label: case.limited(self.chosen[label], label) for label in unsettled if not entries[label].staged}
        if specs:
            case.cuts.limit("readings to fit the paper's models on", case.split, case.cuts.budget.stretch, case.name)
        outcomes = case.run([case.job(spec, case.split, case.origins) for spec in specs.values()], "final fits")
        for (label, spec), outcome in zip(specs.items(), outcomes, strict=True):
            rows[label] = self._described(spec, outcome)
        for label in unsettled:
            if entries[label].staged:
                rows[label] = self._best_stage(label, entries[label].staged, rows)
        return {label: rows[label] for label in labels}

    def _choose(self, label: str, entry: StudyEntry) -> ModelSpec:
        if absent := [name for name in entry.needs if name not in self.chosen]:
            raise TrainingError(f"it builds on {absent[0]}, which failed or did not run")
        case, spec = self.case, entry.spec(self.chosen)
        if entry.eliminate:
            history, fit_all = case.before_test(spec, f"elimination for {label}")
            trial = case.limited(spec, label, trial=True)
            table = eliminate_features(history, trial, None, fit_all, case.settings.seed, share=0.4)
            best = table[table["best"]].iloc[0]
            spec = changed(spec, without=best["without"])
            chart = finding("elimination", table, case.unit).chart
            self.blocks.append(Panel(f"{label}: feature elimination", f"Kept: {', '.join(best['kept'])}.", chart))
        return self._search(label, spec, entry.search) if entry.search else spec

    def _search(self, label: str, spec: ModelSpec, search: StudySearch) -> ModelSpec:
        case, seed = self.case, self.case.settings.seed
        history, fit_all = case.before_test(spec, f"search for {label}")
        baselines = validation_baselines(history, None)
        tried: list[dict[str, Any]] = []
        outcomes: list[Outcome] = []

        def score(candidates: list[dict[str, Any]]) -> list[float]:
            specs = [case.limited(search.applied(spec, values), label, trial=True) for values in candidates]
            fits = fit_specs(history, specs, None, fit_all, seed)
            tried.extend(candidates)
            outcomes.extend(fits)
            return [math.inf if isinstance(fit, Failure) else fit.validation_rmse for fit in fits]

        genes, population, generations = case.cuts.search(search, spec, label)
        if search.strategy == "grid":
            grid(genes, score)
        else:
            ga = search.ga.model_copy(update={"elites": min(search.ga.elites, population - 1)})
            evolve(genes, score, ga, population, generations, seed)
        table = mark_best(pd.DataFrame(tried).join(validation_scores(baselines, outcomes)))
        self.blocks += _search_panels(label, search, table, case.unit)
        return search.applied(spec, tried[table["best"].argmax()])

    def _described(self, spec: ModelSpec, outcome: Outcome) -> Outcome:
        meter = self.case.meter
        absent = {name for name, table in (("sensors", meter.sensors), ("weather", meter.known_ahead)) if table.empty}
        spec = spec.model_copy(update={"inputs": tuple(name for name in spec.inputs or () if name not in absent)})
        if isinstance(outcome, Failure):
            return Failure(f"{outcome.reason} (The model: {describe_spec(spec)}.)")
        notes = [note.replace(" `model.rows` sets how many.", "") for note in outcome.notes]
        return replace(outcome, description=describe_spec(spec), notes=notes)

    def _best_stage(self, label: str, stages: Sequence[str], rows: Rows) -> Outcome:
        """The last stage before the first that did no better on validation."""
        fits = {name: row for name, row in rows.items() if isinstance(row, CachedFit)}
        errors = {name: fits[name].validation_rmse if name in fits else math.inf for name in stages}
        best = next((one for one, other in pairwise(stages) if errors[other] >= errors[one]), stages[-1])
        if best not in fits:
            self.chosen.pop(label)
            return Failure(f"its first stage, {stages[0]}, failed or did not run")
        self.chosen[label] = self.chosen[best]
        return replace(fits[best], notes=[f"On validation the stages stop at {best}."])


def describe_spec(spec: ModelSpec) -> str:
    parts = [spec.name, *(spec.layers or ())]
    if spec.window:
        parts.append(f"window {spec.window}")
    if spec.lags:
        parts.append("PACF lags" if spec.lags == "pacf" else f"{len(spec.lags)} lags")
    if spec.inputs:
        parts.append(f"with {' and '.join(spec.inputs)}")
    if spec.without:
        parts.append(f"{counted(len(spec.without), 'column')} dropped")
    return ", ".join([*parts, *(f"{name} {value}" for name, value in spec.options.items())])


def _search_panels(label: str, search: StudySearch, tried: pd.DataFrame, unit: Unit) -> list[Panel]:
    genes, errors = list(search.genes), unit.of(tried["validation_rmse"])
    choice = ", ".join(f"{name} {tried[name][errors.idxmin()]:g}" for name in genes)
    caption = f"Of {len(tried)} tried, the lowest validation RMSE in {unit.name} came with {choice}."
    if search.strategy == "grid" and genes == ["window"]:
        return [Panel(f"{label}: the window sweep", caption, finding("windows", tried, unit).chart)]
    if search.strategy == "grid" and len(genes) == 2:
        cells = tried.assign(error=errors).pivot_table("error", genes[0], genes[1], dropna=False)
        cells = cells.rename(columns=lambda value: f"{genes[1]} {value:g}").reset_index()
        return [Panel(f"{label}: the grid", caption, table=cells)]
    varied = [name for name in genes if tried[name].nunique() > 1] or genes[:1]
    charts = {name: scatter_chart(tried[name], errors, name, f"validation RMSE, {unit.name}") for name in varied}
    return [Panel(f"{label}: {name} against error", caption, chart) for name, chart in charts.items()]
