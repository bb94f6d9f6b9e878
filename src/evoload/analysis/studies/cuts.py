"""Bringing a study's models and searches within a budget, and the record of what that cut."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from evoload.analysis.studies.budget import StudyBudget
from evoload.core.config.models import ModelSpec
from evoload.models.named.network import step_count

SLOW = ("arima", "knn", "svr", "grbf")
_ENDLESS = 10**9
_WIDTH = re.compile(r"^((?:lstm|gru|conv|dense) )(\d+)")


class Cuts:
    """What a budget took from the study as it is written."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str, str], dict[str, None]] = {}

    def add(self, what: str, written: object, used: object, where: str) -> None:
        texts = [f"{value:,}" if isinstance(value, int) else str(value) for value in (written, used)]
        self._found.setdefault((what, texts[0], texts[1]), {})[where] = None

    def limit(self, what: str, wanted: int, most: int | None, where: str) -> int:
        if most is None or wanted <= most:
            return wanted
        self.add(what, wanted, most, where)
        return most

    def table(self) -> pd.DataFrame:
        rows = [(*key, ", ".join(places)) for key, places in self._found.items()]
        rows.sort(key=lambda row: row[0])
        return pd.DataFrame(rows, columns=["what", "in full", "this run", "where"])


def limited(
    spec: ModelSpec, readings: int, budget: StudyBudget, cuts: Cuts, label: str, trial: bool = False
) -> ModelSpec:
    """The model within the budget, where there are so many `readings` to fit and validate on."""
    found, during = spec.model_dump(), " in a search or analysis" if trial else ""
    limits = [spec.rows, budget.rows, budget.slow_rows if spec.name in SLOW else None, trial and budget.trial_rows]
    found["rows"] = min(filter(None, limits), default=None)
    rows = readings * 4 // 5 if spec.is_network or trial else readings
    if found["rows"] and found["rows"] < min(rows, spec.rows or rows):
        cuts.add(f"rows fitted on{during}", "all", found["rows"], label)
    if trees := spec.options.get("n_estimators"):
        found["options"] |= {"n_estimators": cuts.limit("trees", trees, budget.trees, label)}
    if not spec.is_network:
        return ModelSpec.parse(found)
    found["max_steps"] = spec.max_steps or (spec.epochs and _ENDLESS)  # stated epochs lift the model's own limit
    whole = step_count(ModelSpec.parse(found).with_defaults(1), min(rows, found["rows"] or rows))
    if (steps := (trial and budget.trial_steps) or budget.steps) and steps < whole:
        found["max_steps"] = steps
        written = f"{spec.epochs} epochs" if spec.epochs and not spec.max_steps else f"{whole:,} steps"
        cuts.add(f"training{during}", written, f"at most {steps:,} steps", label)
    if budget.adam and spec.optimizer == "sgd":
        found |= {"optimizer": "adam", "learning_rate": budget.adam}
        cuts.add("optimiser", "SGD", f"Adam at {budget.adam:g}, as SGD learns little in few steps", label)
    if spec.layers and label not in budget.full_size:
        found["layers"] = [
            _WIDTH.sub(lambda m: f"{m[1]}{cuts.limit('units of a layer', int(m[2]), budget.units, label)}", layer)
            for layer in spec.layers
        ]
    return ModelSpec.parse(found)


def limited_genes(
    genes: Mapping[str, Sequence[Any]], network: bool, budget: StudyBudget, cuts: Cuts, label: str
) -> dict[str, Sequence[Any]]:
    limits = {"window": budget.window, "n_estimators": budget.trees}
    limits |= {"units": budget.units, "depth": budget.depth} if network else {}
    kept = dict(genes)
    for name, values in genes.items():
        if (most := limits.get(name)) and max(values) > most:
            kept[name] = [value for value in values if value <= most]
            if len(kept[name]) < 2:  # a gene that cannot vary tests nothing
                kept[name] = sorted(values)[:2] if name == "depth" else sorted({max(most // 2, 1), most})
            cuts.add(f"search: {name}", f"up to {max(values)}", f"up to {max(kept[name])}", label)
    return kept


def thinned(
    genes: Mapping[str, Sequence[Any]],
    most: int | None,
    cuts: Cuts,
    label: str,
    keep: Mapping[str, Sequence[Any]] | None = None,
) -> dict[str, Sequence[Any]]:
    """A grid of at most `most` points: the longest gene loses values until it is small enough, evenly.

    The values in `keep` stay.
    """
    sizes = {name: len(values) for name, values in genes.items()}
    whole = math.prod(sizes.values())
    while most and math.prod(sizes.values()) > most:
        sizes[max(sizes, key=sizes.__getitem__)] -= 1
    cuts.limit("points of the grid", whole, math.prod(sizes.values()), label)
    kept: dict[str, Sequence[Any]] = {}
    for name, values in genes.items():
        even = [values[round(at * (len(values) - 1) / max(1, sizes[name] - 1))] for at in range(sizes[name])]
        wanted = [each for each in (keep or {}).get(name, ()) if each in values]
        rest = [each for each in even if each not in wanted]
        chosen = {*wanted, *rest[len(rest) - max(sizes[name] - len(wanted), 0) :]}
        kept[name] = [each for each in values if each in chosen]
    return kept
