import os
import random
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

import psutil
import pytest
from support import ROOT, TINY, history_of, office

import evoload
from evoload.core.config.search import GeneticSettings
from evoload.core.config.settings import Settings
from evoload.core.workers import Failure, run_jobs, stop_idle_workers
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.genetic import genetic_search
from evoload.training.search.journal import Journal
from evoload.training.search.operators import Operators
from evoload.training.search.run import run_search
from evoload.training.search.simple import random_search
from evoload.training.search.space import build_space
from evoload.training.search.tpe import optuna_search
from evoload.training.search.trials import SearchResult

HISTORY = history_of(office(42))


def tiny(workers=2, **search):
    return Settings.parse({"search": TINY["search"] | {"stop_early": False} | search, "workers": workers})


class Landscape(Fitness):
    """Scores by a formula, to test the strategies apart from training: window 23 and 139 + 20 units are best."""

    def _outcomes(self, architectures, steps):
        self.scored = [*getattr(self, "scored", []), *((each, steps) for each in architectures)]
        layers = [
            sum(abs(u - best) / 500 for u, best in zip(a.units, (139, 20, 9), strict=False)) for a in architectures
        ]
        depth = [(1, 0, 2)[len(each.units) - 1] for each in architectures]
        return [
            [(1 + abs(a.window - 23) / 64 + d + u) ** 2] * 2
            for a, d, u in zip(architectures, depth, layers, strict=True)
        ]


def explore(strategy, seed=0, **ga):
    space = {
        "window": [1, 64],
        "units": [1, 1024],
        "layers": [1, 3],
        "cells": ["lstm"],
        "inputs": False,
        "training": False,
    }
    settings = tiny(population=20, generations=12, survivors=12, size_price=0, space=space, ga=ga)
    fitness = Landscape(DatasetSpec(HISTORY, 1000, 0), settings)
    strategy(
        build_space(settings.search.space, settings.search_budget, HISTORY, True), fitness, [], random.Random(seed)
    )
    return fitness


def best(fitness):
    return min(fitness.trials.values(), key=lambda trial: trial.score)


@pytest.mark.parametrize(
    "variant",
    [
        {},
        {"encoding": "binary", "crossover": "one_point", "mutation_rate": 0.015, "novel": False},
        {"encoding": "binary", "selection": "roulette", "crossover": "two_point", "mutation_rate": 0.1, "novel": False},
    ],
    ids=["default", "Almalaq and Zhang", "Bouktif and others"],
)
def test_ga_beats_random_search_where_there_is_something_to_find(variant):
    evolved, drawn = ([explore(s, seed, **variant) for seed in range(5)] for s in (genetic_search, random_search))
    assert sum(best(each).score for each in evolved) < sum(best(each).score for each in drawn)
    assert all(len(set(each.scored)) == len(each.scored) for each in evolved)


def test_optuna_prunes_and_keeps_to_the_same_budget():
    fitness = explore(optuna_search)
    assert 0.9 * fitness.budget.steps < fitness.spent <= fitness.budget.steps
    assert 0 < sum(trial.long for trial in fitness.trials.values()) < len(fitness.trials) / 4


def test_staging_keeps_earlier_layers_and_stops_when_one_does_not_help():
    trials = [trial for trial in explore(genetic_search, staged=True).trials.values() if not trial.long]
    depths = [len(trial.architecture.units) for trial in trials]
    assert depths == sorted(depths) and set(depths) == {1, 2, 3}
    first = min(trials[: depths.index(2)], key=lambda trial: trial.score).architecture
    assert {(t.architecture.window, t.architecture.units[0]) for t in trials[depths.index(2) :]} == {
        (first.window, *first.units)
    }
    assert len(min(trials, key=lambda trial: trial.score).architecture.units) == 2


class Plain(Fitness):
    """Each period's error falls by `slope` for each step of the window, under noise."""

    slope = 0.0

    def _outcomes(self, architectures, steps):
        noise = (random.Random(each.model_dump_json()) for each in architectures)
        return [
            [(1 - self.slope * a.window) * r.uniform(0.99, 1.01) for _ in range(8)]
            for a, r in zip(architectures, noise, strict=True)
        ]


@pytest.mark.parametrize("strategy", [genetic_search, optuna_search, random_search])
@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_a_search_goes_on_and_replaces_the_default_only_for_a_gain_beyond_noise(strategy, slope):
    settings = Settings()
    fitness = Plain(DatasetSpec(HISTORY, 1000, 0), settings)
    fitness.slope = slope
    strategy(
        build_space(settings.search.space, settings.search_budget, HISTORY), fitness, [Architecture()], random.Random(0)
    )
    result = SearchResult(
        strategy="ga",
        trials=tuple(fitness.trials.values()),
        default=fitness.default,
        stopped_early=fitness.stopped_early,
    )
    assert fitness.spent <= fitness.budget.steps and (fitness.spent < fitness.budget.steps / 4) == (slope == 0)
    assert (
        (result.networks(3) == [Architecture()] * 3)
        == ("the default network is kept" in result.verdict())
        == (slope == 0)
    )


def test_the_logbook_has_each_generation():
    logbook = explore(genetic_search).logbook
    assert [each["gen"] for each in logbook] == list(range(12)) and logbook[-1]["avg"] < logbook[0]["avg"]


@pytest.mark.slow
def test_no_search_trains_the_default_network():
    model = evoload.fit(office(42), country="none", train=TINY["train"], search={"strategy": "none"})
    assert model.search is None and {part.architecture for part in model.manifest.members} == {Architecture(), None}


def test_bits_hold_any_genome():
    operators = Operators(GeneticSettings(encoding="binary"), [64, 1024, 3, 1], random.Random(0))
    for genome in ([0, 0, 0, 0], [22, 138, 1, 0], [63, 1023, 2, 0]):
        bits = operators.chromosome(genome)
        assert len(bits) == 6 + 10 + 2 and operators.genome(bits) == genome


def test_ga_neither_uses_nor_disturbs_the_global_generator():
    random.seed(1)
    state, first = random.getstate(), explore(genetic_search).scored
    assert random.getstate() == state
    random.seed(2)
    assert explore(genetic_search).scored == first


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["ga", "optuna"])
def test_one_or_two_workers_give_the_same_trials(strategy):
    assert run_search(HISTORY, tiny(workers=1), strategy) == run_search(HISTORY, tiny(workers=2), strategy)


@pytest.mark.slow
def test_sweep_varies_only_the_window_and_the_front_has_no_dominated_network():
    result = run_search(HISTORY, tiny(), "sweep")
    assert sorted(each.window for each in result.population) == [3, 5, 7, 8, 10, 12]
    assert len({each.model_copy(update={"window": 0}) for each in result.population}) == 1
    short = [trial for trial in result.trials if not trial.long]
    assert set(result.front) == {t for t in short if not any(o.cost <= t.cost and o.rmse < t.rmse for o in short)}


@pytest.mark.slow
def test_search_starts_from_an_earlier_population():
    earlier = run_search(HISTORY, tiny()).population
    assert [trial.architecture for trial in run_search(HISTORY, tiny(), starts=earlier).trials[:3]] == earlier[:3]


@pytest.mark.slow
def test_killed_search_resumes_with_the_same_result_and_leaves_no_worker(tmp_path):
    journal = tmp_path / "journal"
    script = (
        "from search.test_search import *; from pathlib import Path; "
        f"run_search(HISTORY, tiny(), journal=Journal(Path({str(journal)!r})), "
        "on_trial=lambda t: t.generation and (print(flush=True), time.sleep(99)))"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT / "tests", stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGKILL)
    kept = journal.read_text()
    journal.write_text(kept + '\n{"key": "cut sh')
    resumed = run_search(HISTORY, tiny(), journal=Journal(journal))
    assert resumed == run_search(HISTORY, tiny())
    assert kept.count("rmse") == 6 and journal.read_text().count("rmse") == len(resumed.trials) == 8
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(workers, timeout=5)[1])


@pytest.mark.slow
def test_diverging_candidate_fails_alone():
    fitness = Fitness(DatasetSpec(HISTORY, 2000, 0), tiny())
    bad, good = fitness.score([Architecture(learning_rate=1e30), Architecture()], generation=0)
    assert "not finite" in bad.failure and good.rmse > 0


@dataclass
class Chore:
    kind: str

    def prepare(self):
        pass

    def run(self):
        if self.kind == "import":
            import_module("evoload.models.tf.trainer")
            return "tensorflow" in sys.modules, "keras" in sys.modules, find_spec("keras") is not None
        return {"hang": lambda: time.sleep(99), "crash": lambda: os._exit(1), "raise": lambda: 1 / 0}.get(
            self.kind, os.getpid
        )()


@pytest.mark.slow
def test_job_that_hangs_crashes_or_raises_fails_alone():
    outcomes = dict(
        run_jobs([Chore(kind) for kind in ("hang", "crash", "raise", "fine", "fine")], workers=2, seconds=3)
    )
    assert [isinstance(outcomes[at], Failure) for at in range(5)] == [True, True, True, False, False]
    assert outcomes[0].reason == "took longer than 3 s" and outcomes[3] != os.getpid()


@pytest.mark.slow
def test_a_worker_trains_without_loading_keras_and_could_still_import_it():
    stop_idle_workers()
    assert dict(run_jobs([Chore("import")], workers=1, seconds=300)) == {0: (True, False, True)}
