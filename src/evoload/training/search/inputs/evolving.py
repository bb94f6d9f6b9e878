"""Finding inputs one at a time: choose on some weeks, confirm on others, and then let trees have the last word."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from random import Random

import numpy as np

from evoload.core.config.search import GeneticSettings, Strategy
from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.core.workers import Failure, run_all
from evoload.features.dataset import DatasetSpec
from evoload.features.evolved.grammar import Cycle, EvolvedInput, Term
from evoload.features.history import History
from evoload.features.splits import validation_mask
from evoload.models.learners.base import BlendMember
from evoload.training.members import MemberJob
from evoload.training.search.genetic import run_generations
from evoload.training.search.inputs.genes import InputSpace
from evoload.training.search.inputs.screen import Screen, refitted
from evoload.training.search.operators import Operators
from evoload.training.search.space import Genome

_MOST_INPUTS = 5
_FEWEST_DAYS = 84
_FINEST_STEP = timedelta(minutes=5)
_POPULATION, _GENERATIONS = 30, 12
_FINALISTS = 3
_TERM_PRICE = 0.97
"""A candidate's gain is multiplied by this for each term, threshold and average, so the simpler one wins a tie."""
_NEARLY = 0.75
"""A shorter cycle replaces a multiple of itself if it has this share of that one's gain."""
_TRIAL_ROWS, _TRIAL_TREES = 40_000, 150
_LEAST_GAIN = 0.004
_SELDOM = 0.05
"""An input with a smaller share of its effect in the validation weeks is kept unless it does harm there."""


@dataclass
class Gains:
    """Scores genomes on the weeks that choose, and never the same input twice. Lower is better."""

    space: InputSpace
    screen: Screen
    rows: np.ndarray
    scores: dict[tuple[Term, ...], float] = field(default_factory=dict)

    def __call__(self, genomes: Sequence[Genome], generation: int = 0) -> list[float]:
        decoded = [self.space.decode(genome) for genome in genomes]
        for terms in decoded:
            if terms not in self.scores:
                plain = [getattr(each, "shape", "level") == "level" and getattr(each, "span", 1) == 1 for each in terms]
                price = _TERM_PRICE ** (2 * len(terms) - sum(plain))
                self.scores[terms] = 1 - self.screen.gain(terms, self.rows) * price
        return [self.scores[terms] for terms in decoded]

    def best(self) -> list[tuple[Term, ...]]:
        return [self._shortest(terms) for terms in sorted(self.scores, key=self.scores.__getitem__)[:_FINALISTS]]

    def _shortest(self, terms: tuple[Term, ...]) -> tuple[Term, ...]:
        """What repeats every 9 days also repeats every 18, and luck may favour the longer."""
        if not isinstance(cycle := terms[0], Cycle):
            return terms
        shorter = ((Cycle(hours=hours), *terms[1:]) for hours in range(2, cycle.hours) if not cycle.hours % hours)
        gains = {each: self.screen.gain(each, self.rows) for each in shorter}
        gains[terms] = _NEARLY * self.screen.gain(terms, self.rows)
        return max(gains, key=gains.__getitem__)


def evolve_inputs(
    history: History, settings: Settings, strategy: Strategy, progress: Progress
) -> tuple[tuple[EvolvedInput, ...], int]:
    """The inputs that are worth adding, fitted without the validation weeks; and how many candidates were screened."""
    task = history.task
    is_too_short = history.scored_days < _FEWEST_DAYS
    if not settings.search.space.inputs or strategy == "sweep" or is_too_short or task.step < _FINEST_STEP:
        return (), 0
    is_validation = validation_mask(history.scored, task, settings.split.spread)
    confirms = is_validation | (np.arange(len(history))[::-1] // (7 * task.day_steps) % 5 == 2)
    space, random, found, tried = InputSpace(history), Random(settings.forecast.seed), list[EvolvedInput](), 0
    simple = list(space.simple_genomes())
    while len(found) < _MOST_INPUTS:
        progress("evolving inputs", len(found), _MOST_INPUTS)
        screen = Screen(history, found)
        choosing, confirming = (screen.is_usable & each[screen.positions] for each in (~confirms, confirms))
        gains = Gains(space, screen, choosing)
        order = np.argsort(gains(simple), kind="stable")
        _explore(strategy, gains, [simple[at] for at in order[:_POPULATION]], random)
        tried += len(gains.scores)
        finalists = (screen.fitted(terms, choosing) for terms in gains.best())
        if (winner := next((each for each in finalists if screen.holds(each, confirming)), None)) is None:
            break
        found = list(refitted(history, [*found, winner], ~confirms))
    progress("evolving inputs", _MOST_INPUTS, _MOST_INPUTS)
    kept = _kept_by_trees(history, refitted(history, found, ~is_validation), is_validation, settings, progress)
    return refitted(history, kept, ~is_validation), tried


def _explore(strategy: Strategy, gains: Gains, first: list[Genome], random: Random) -> None:
    """Score further candidates, after the best simple ones. Each strategy tries the same number."""
    space, generations = gains.space, range(_GENERATIONS + 1)
    if strategy == "random":
        gains([[random.randrange(size) for size in space.sizes] for _ in range(_POPULATION * _GENERATIONS)])
    elif strategy == "optuna":
        from evoload.training.search.tpe import run_batches

        run_batches(space.genes, first, generations, gains, random)
    else:
        operators = Operators(GeneticSettings(), space.sizes, random)
        run_generations(operators, first, generations, gains, space.decode, gains.scores.__contains__)


def _kept_by_trees(
    history: History, found: Sequence[EvolvedInput], is_validation: np.ndarray, settings: Settings, progress: Progress
) -> list[EvolvedInput]:
    """Add each in turn to the seasonal regression and its trees, which may have known it already."""
    if not found:
        return []
    rows, seed = min(settings.search_budget.rows, _TRIAL_ROWS), settings.forecast.seed
    spec = DatasetSpec(history, rows, seed, spread=settings.split.spread)
    trees = BlendMember(name="boosting", kind="boosting", steps=_TRIAL_TREES, seed=seed)
    specs = [replace(spec, history=history.with_evolved(found[:count])) for count in range(len(found) + 1)]
    jobs = [MemberJob(trees, each, keep_files=False) for each in specs]
    fits = run_all(jobs, settings.workers, settings.search.trial_seconds, "trying inputs", progress)
    errors = []
    for each, fit in zip(specs, fits, strict=True):
        if isinstance(fit, Failure):
            return []
        misses = each.validation_rows(fit.regression).target - fit.validation
        errors.append(np.sqrt(np.nanmean(misses**2)) * fit.regression.residual_scale)

    screen, kept = Screen(history), []
    for evolved, before, after in zip(found, errors, errors[1:], strict=False):
        sizes = (effect := screen.effect(evolved)) - np.median(effect)
        is_seldom = np.sum(sizes**2, where=is_validation[screen.positions]) < _SELDOM * np.sum(sizes**2)
        if (gain := 1 - after / before) > _LEAST_GAIN or (is_seldom and gain > -_LEAST_GAIN):
            kept.append(evolved.model_copy(update={"gain": float(gain)}))
    return kept
