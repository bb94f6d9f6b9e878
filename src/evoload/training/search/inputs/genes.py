"""The grammar of evolved inputs as genes, so that every strategy can explore it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.durations import HOUR
from evoload.features.evolved.grammar import Cycle, DayOfMonth, Hours, InputTerm, KindOfDay, Rule, SunHeight, Term
from evoload.features.history import History
from evoload.training.search.space import Genome

_DELAY_HOURS = (*range(25), 30, 36, 48, 72)
_SPAN_HOURS = (2, 3, 4, 6, 8, 12, 24, 48, 96, 168)
_THRESHOLDS = (0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9)
"""As quantiles of the input."""
_SHAPES = (("level", 0), ("change", 0), *((side, at) for side in ("above", "below") for at in range(len(_THRESHOLDS))))
_LATITUDES = (-35, -20, 20, 35, 45, 55)
_LEAST_TURNS = 6
"""A cycle must have come round so often."""
_MOST_INPUTS = 40
_RULES: dict[Rule, tuple[int, ...]] = {
    "working day": (*range(1, 21), *range(-5, -1)),
    "day": (*range(1, 29), -2, -3),
    "first working days": (2, 3, 4, 5),
    "last working days": (1, 2, 3, 4, 5),
    "last days": (1, 2, 3, 4, 5, 7),
    "quarter's end": (1, 2, 3, 5, 10),
}


@dataclass(frozen=True, eq=False)
class InputSpace:
    """An input is a first term, perhaps a second, and perhaps limits to some hours and to a kind of day.

    The genes `delay`, `span` and `shape` apply where the term is a reading.
    """

    history: History

    @cached_property
    def genes(self) -> dict[str, tuple[Any, ...]]:
        task = self.history.task
        readings, per_hour = [InputTerm(name=name) for name in self._thresholds], HOUR / task.step
        delays = tuple(sorted({*range(min(task.day_steps, 9)), *(int(hours * per_hour) for hours in _DELAY_HOURS)}))
        spans = tuple(sorted({1, *(max(int(hours * per_hour), 1) for hours in _SPAN_HOURS)}))
        families: dict[str, Sequence[Term]] = {
            "reading": readings,
            "sun": self._suns,
            "rule": _rules(),
            "cycle": self._cycles,
        }
        genes: dict[str, tuple[Any, ...]] = {name: tuple(terms) for name, terms in families.items() if terms}
        genes = {"family": tuple(genes)} | genes | {"delay": delays, "span": spans, "shape": _SHAPES}
        seconds = (*readings, *self._suns[1::3])
        genes |= {"has_second": (False, False, True), "second": seconds or (None,), "second_shape": _SHAPES}
        genes |= {
            "has_hours": (False, task.day_steps >= 12),
            "first_hour": tuple(range(24)),
            "hours": tuple(range(1, 19)),
        }
        return genes | {"days": (None, None, KindOfDay(is_working=True), KindOfDay(is_working=False))}

    @property
    def sizes(self) -> list[int]:
        return [len(options) for options in self.genes.values()]

    def decode(self, genome: Genome) -> tuple[Term, ...]:
        gene = {name: options[index] for (name, options), index in zip(self.genes.items(), genome, strict=True)}
        terms = [self._shaped(gene[gene["family"]], gene["shape"], gene["delay"], gene["span"])]
        if gene["family"] != "cycle":
            terms.append(self._shaped(gene["second"], gene["second_shape"], 0, 1) if gene["has_second"] else None)
            terms.append(Hours(first=gene["first_hour"], count=gene["hours"]) if gene["has_hours"] else None)
        return tuple(term for term in (*terms, gene["days"]) if term is not None)

    def simple_genomes(self) -> Iterator[Genome]:
        """Every term alone. A delay or a period that is one step off gains nothing, so they cannot be bred towards."""
        genes, usual = self.genes, dict.fromkeys(self.genes, 0) | {"first_hour": 8, "hours": 8}
        for family_at, family in enumerate(genes["family"]):
            variants: list[dict[str, int]] = [{}]
            if family == "reading":
                variants += [{name: at} for name in ("delay", "span", "shape") for at in range(1, len(genes[name]))]
            elif family == "rule":
                variants += [{"has_hours": 1, "first_hour": hour, "hours": 5} for hour in (0, 6, 12, 18)]
            for at in range(len(genes[family])):
                yield from ([*(usual | {"family": family_at, family: at} | each).values()] for each in variants)

    def _shaped(self, term: Term | None, shape: tuple[str, int], delay: int, span: int) -> Term | None:
        if not isinstance(term, InputTerm):
            return term
        task = self.history.task
        if term.name in task.sensors:  # it must be known at every lead
            delay += task.gap_steps + task.horizon_steps
        threshold = self._thresholds[term.name][shape[1]] if shape[0] in ("above", "below") else 0.0
        return term.model_copy(update={"delay": delay, "span": span, "shape": shape[0], "threshold": threshold})

    @cached_property
    def _thresholds(self) -> dict[str, list[float]]:
        """The thresholds that may be tried, for each input that varies."""
        history, task = self.history, self.history.task
        columns = (*history.known_ahead[: len(history)].T, *history.sensors.T)
        found = {
            name: [float(f"{each:.3g}") for each in np.nanquantile(values, _THRESHOLDS)]
            for name, values in zip(task.known_ahead + task.sensors, columns, strict=True)
            if np.mean(~np.isnan(values)) > 0.5 and np.nanstd(values) > 0
        }
        return dict(list(found.items())[:_MOST_INPUTS])

    @cached_property
    def _suns(self) -> list[SunHeight]:
        task = self.history.task
        winters = (pd.Timestamp(2021, month, 1, tz=task.timezone).utcoffset() / HOUR for month in (1, 7))
        noon = 12 - min(winters)
        suns = [SunHeight(latitude=at, noon=noon + late) for at in _LATITUDES for late in (-0.7, 0, 0.7)]
        return suns if task.day_steps >= 12 else []

    @cached_property
    def _cycles(self) -> list[Cycle]:
        """The cycles to try. Those that divide a week are left out, as every model has them already."""
        task = self.history.task
        longest, step = min(len(self.history) * task.step / HOUR / _LEAST_TURNS, 45 * 24), max(task.step // HOUR, 1)
        hours = sorted({*range(2, 200), *range(48, 45 * 24 + 1, 24)})
        return [Cycle(hours=each) for each in hours if each <= longest and 168 % each and not each % step]


def _rules() -> list[DayOfMonth]:
    weekdays = [DayOfMonth(rule="weekday", number=at, weekday=day) for at in (1, 2, 3, 4, -1) for day in range(7)]
    return [*(DayOfMonth(rule=rule, number=each) for rule, numbers in _RULES.items() for each in numbers), *weekdays]
