"""Bringing a study's models and searches within a preset's budget, and recording what that cut."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from evoload.analysis.studies.budget import StudyBudget
from evoload.analysis.studies.schema import StudySearch
from evoload.core.config.models import ModelSpec
from evoload.models.named.network import step_count

Genes = dict[str, Sequence[Any]]

_SLOW_MODELS = ("arima", "knn", "svr", "grbf")
_NO_STEP_LIMIT = 10**9
_LAYER_UNITS = re.compile(r"^((?:lstm|gru|conv|dense) )(\d+)")


class Cuts:
    """Applies a budget. `where` and `label` name the task or the row that a cut is listed under."""

    def __init__(self, budget: StudyBudget) -> None:
        self.budget = budget
        self._places: dict[tuple[str, ...], dict[str, None]] = {}

    def add(self, what: str, written: object, used: object, where: str) -> None:
        texts = [f"{value:,}" if isinstance(value, int) else str(value) for value in (written, used)]
        self._places.setdefault((what, *texts), {})[where] = None

    def limit(self, what: str, wanted: int, most: int | None, where: str) -> int:
        if most is None or wanted <= most:
            return wanted
        self.add(what, wanted, most, where)
        return most

    def table(self) -> pd.DataFrame:
        rows = [(*cut, ", ".join(places)) for cut, places in self._places.items()]
        return pd.DataFrame(sorted(rows, key=lambda row: row[0]), columns=["what", "in full", "this run", "where"])

    def model(self, spec: ModelSpec, readings: int, label: str, trial: bool = False) -> ModelSpec:
        """The model within the budget, given so many `readings`. A `trial` is one fit of a search or an analysis."""
        budget, found = self.budget, spec.model_dump()
        during = " in a search or analysis" if trial else ""
        limits = [spec.rows, budget.rows, spec.name in _SLOW_MODELS and budget.slow_rows, trial and budget.trial_rows]
        found["rows"] = min(filter(None, limits), default=None)
        rows = readings * 4 // 5 if spec.is_network or trial else readings  # these keep a fifth for validation
        if found["rows"] and found["rows"] < min(rows, spec.rows or rows):
            self.add(f"rows fitted on{during}", "all", found["rows"], label)
        if trees := spec.options.get("n_estimators"):
            found["options"] |= {"n_estimators": self.limit("trees", trees, budget.trees, label)}
        if not spec.is_network:
            return ModelSpec.parse(found)
        found["max_steps"] = spec.max_steps or (spec.epochs and _NO_STEP_LIMIT)  # stated epochs lift the default limit
        whole = step_count(ModelSpec.parse(found).with_defaults(1), min(rows, found["rows"] or rows))
        if (steps := (trial and budget.trial_steps) or budget.steps) and steps < whole:
            found["max_steps"] = steps
            written = f"{spec.epochs} epochs" if spec.epochs and not spec.max_steps else f"{whole:,} steps"
            self.add(f"training{during}", written, f"at most {steps:,} steps", label)
        if budget.adam and spec.optimizer == "sgd":
            found |= {"optimizer": "adam", "learning_rate": budget.adam}
            self.add("optimiser", "SGD", f"Adam at {budget.adam:g}, as SGD learns little in few steps", label)

        def narrower(layer: re.Match[str]) -> str:
            return layer[1] + str(self.limit("units of a layer", int(layer[2]), budget.units, label))

        if spec.layers and label not in budget.full_size:
            found["layers"] = [_LAYER_UNITS.sub(narrower, each) for each in spec.layers]
        return ModelSpec.parse(found)

    def search(self, search: StudySearch, spec: ModelSpec, label: str) -> tuple[Genes, int, int]:
        """The genes, population and generations that the budget allows. A grid is one generation."""
        budget = self.budget
        limits = {"window": budget.window, "n_estimators": budget.trees}
        if spec.is_network:
            limits |= {"units": budget.units, "depth": budget.depth}
        genes: Genes = dict(search.genes)
        for name, values in search.genes.items():
            if (most := limits.get(name)) and max(values) > most:
                genes[name] = [value for value in values if value <= most]
                if len(genes[name]) < 2:  # a gene that cannot vary tests nothing
                    genes[name] = sorted(values)[:2] if name == "depth" else sorted({max(most // 2, 1), most})
                self.add(f"search: {name}", f"up to {max(values)}", f"up to {max(genes[name])}", label)
        if search.strategy == "grid":
            genes = self._thinned(genes, search.keep, label)
            return genes, math.prod(map(len, genes.values())), 1
        population = self.limit("population", search.population, budget.population, label)
        return genes, population, self.limit("generations", search.generations, budget.generations, label)

    def _thinned(self, genes: Genes, keep: Mapping[str, Sequence[Any]], label: str) -> Genes:
        """The longest gene loses values, evenly, until the grid is small enough. The values in `keep` stay."""
        sizes = {name: len(values) for name, values in genes.items()}
        whole = math.prod(sizes.values())
        while self.budget.grid and math.prod(sizes.values()) > self.budget.grid:
            sizes[max(sizes, key=sizes.__getitem__)] -= 1
        self.limit("points of the grid", whole, math.prod(sizes.values()), label)
        kept: Genes = {}
        for name, values in genes.items():
            even = [values[round(at * (len(values) - 1) / max(1, sizes[name] - 1))] for at in range(sizes[name])]
            wanted = [each for each in keep.get(name, ()) if each in values]
            rest = [each for each in even if each not in wanted]
            chosen = {*wanted, *rest[len(rest) - max(sizes[name] - len(wanted), 0) :]}
            kept[name] = [each for each in values if each in chosen]
        return kept
