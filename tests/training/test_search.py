import json
import os
import random
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

import psutil
import pytest
from support import TINY, history_of, office

from evoload.core.config.search import GeneticSettings
from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError, TrainingError
from evoload.core.workers import Failure, run_jobs, running_with
from evoload.core.workers.job import TimedOut
from evoload.features.dataset import DatasetSpec
from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness, best_of
from evoload.training.search.operators import Operators
from evoload.training.search.run import explore, run_search
from evoload.training.search.scoring import Scorer
from evoload.training.search.space import build_space
from evoload.training.search.trials import load_searches

HISTORY = history_of(office(42))


def tiny(workers=2, **search):
    return Settings.parse({"search": TINY["search"] | {"stop_early": False} | search, "workers": workers})


def searched(strategy, settings, errors, starts=(), seed=0):
    """A search whose `errors` come from a formula, to test a strategy apart from training; and what it had scored."""
    scored = []

    def scorer(networks, steps):
        scored.extend((each, steps) for each in networks)
        return [(each, errors(each)) for each in networks]

    space, fitness = build_space(settings, HISTORY), Fitness(scorer, settings, 24)
    return explore(strategy, space, fitness, starts, random.Random(seed)), scored


def landscape(network):
    """Window 23, and 139 + 20 units, are best."""
    layers = sum(abs(units - best) / 500 for units, best in zip(network.units, (139, 20, 9), strict=False))
    return [(1 + abs(network.window - 23) / 64 + (1, 0, 2)[len(network.units) - 1] + layers) ** 2] * 2


def wide(population=20, generations=12, **ga):
    space = {"window": [1, 64], "units": [1, 1024], "layers": [1, 3], "inputs": False, "training": False}
    budget = {"population": population, "generations": generations, "survivors": generations}
    return tiny(size_price=0, space=space | {"cells": ["lstm"]}, ga=ga, **budget)


@pytest.mark.slow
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
    evolved, drawn = (
        [searched(s, wide(**variant), landscape, seed=seed) for seed in range(5)] for s in ("ga", "random")
    )
    assert sum(best_of(each.trials).score for each, _ in evolved) < sum(best_of(each.trials).score for each, _ in drawn)
    assert all(len(set(scored)) == len(scored) for _, scored in evolved)


@pytest.mark.slow
def test_strategies_share_their_start_their_limit_of_work_and_their_rule_for_long_trials():
    settings = wide(population=12, generations=5)
    results = [searched(each, settings, landscape)[0] for each in ("ga", "optuna", "random")]
    allowed = 5 * sum(trial.work for trial in results[0].trials[:12])
    for result in results:
        short = [trial for trial in result.trials if not trial.long]
        assert short[:12] == list(results[0].trials[:12])
        assert sum(trial.work for trial in short if trial.generation < short[-1].generation) < allowed
        best = sorted(short, key=lambda trial: trial.score)[: settings.search_budget.survivors]
        assert [trial.architecture for trial in result.trials if trial.long] == [each.architecture for each in best]


def test_staging_keeps_earlier_layers_and_stops_when_one_does_not_help():
    result, _ = searched("ga", wide(staged=True, encoding="binary"), landscape)
    trials = [trial for trial in result.trials if not trial.long]
    depths = [len(trial.architecture.units) for trial in trials]
    assert depths == sorted(depths) and set(depths) == {1, 2, 3}
    first, later = best_of(trials[: depths.index(2)]).architecture, trials[depths.index(2) :]
    assert {(t.architecture.window, t.architecture.units[0]) for t in later} == {(first.window, *first.units)}
    assert len(best_of(trials).architecture.units) == 2


@pytest.mark.parametrize("strategy", ["ga", pytest.param("optuna", marks=pytest.mark.slow), "random"])
@pytest.mark.parametrize("slope", [0.0, 0.01])
def test_a_search_goes_on_and_replaces_the_default_only_for_a_gain_beyond_noise(strategy, slope):
    def errors(network):
        """Each period's error falls by `slope` for each step of the window, under noise."""
        noise = random.Random(network.model_dump_json())
        return [(1 - slope * network.window) * noise.uniform(0.99, 1.01) for _ in range(8)]

    settings = Settings.parse({"search": {"fitness": "alone"}})
    result, budget = searched(strategy, settings, errors, [Architecture()])[0], settings.search_budget.steps
    spent = sum(trial.steps for trial in result.trials)
    assert spent <= budget and (spent < budget / 4) == (slope == 0)
    assert (result.networks(3) == [Architecture()] * 3) == (slope == 0)
    assert ("the default network is kept" in result.verdict()) == (slope == 0)
    assert result.winner.architecture == result.networks(1)[0].model_copy(update={"effort": 1})


def test_the_logbook_has_each_generation():
    logbook = searched("ga", wide(), landscape)[0].logbook
    assert [each["gen"] for each in logbook] == list(range(12)) and logbook[-1]["avg"] < logbook[0]["avg"]


def test_a_search_of_the_first_format_opens(tmp_path):
    trial = {
        "architecture": {"window": 7},
        "generation": 0,
        "long": False,
        "steps": 9,
        "cost": 9,
        "rmse": 1,
        "fitness": 1,
    }
    (tmp_path / "search.json").write_text(json.dumps([{"format_version": 1, "strategy": "ga", "trials": [trial]}]))
    (result,) = load_searches(tmp_path / "search.json")
    assert result.networks(3) == [Architecture(window=7)] and result.verdict() is None


def test_bits_hold_any_genome():
    operators = Operators(GeneticSettings(encoding="binary"), [64, 1024, 3, 1], random.Random(0))
    for genome in ([0, 0, 0, 0], [22, 138, 1, 0], [63, 1023, 2, 0]):
        bits = operators.chromosome(genome)
        assert len(bits) == 6 + 10 + 2 and operators.genome(bits) == genome


def test_ga_neither_uses_nor_disturbs_the_global_generator():
    random.seed(1)
    state, first = random.getstate(), searched("ga", wide(generations=3), landscape)[1]
    assert random.getstate() == state
    random.seed(2)
    assert searched("ga", wide(generations=3), landscape)[1] == first


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["ga", "optuna"])
def test_one_or_two_workers_give_the_same_trials(strategy):
    assert run_search(HISTORY, tiny(workers=1), strategy) == run_search(HISTORY, tiny(workers=2), strategy)


def test_sweep_varies_only_the_window_and_the_front_has_no_dominated_network():
    result, _ = searched("sweep", tiny(), lambda network: [1 + abs(network.window - 8)] * 2, [Architecture()])
    assert sorted(each.window for each in result.population) == [3, 5, 7, 8, 10, 12]
    assert len({each.model_copy(update={"window": 0}) for each in result.population}) == 1
    assert [trial.architecture.window for trial in result.front] == [3, 5, 7, 8]


def test_search_starts_from_an_earlier_population():
    earlier = searched("ga", tiny(), landscape)[0].population
    assert [trial.architecture for trial in searched("ga", tiny(), landscape, earlier, 1)[0].trials[:3]] == earlier[:3]


@pytest.mark.slow
def test_a_stopped_search_resumes_from_its_journal_with_the_same_result(here, tmp_path):
    def stop(trial):
        if trial.generation:
            raise KeyboardInterrupt

    journal = tmp_path / "journal"
    with pytest.raises(KeyboardInterrupt):
        run_search(HISTORY, tiny(), journal=journal, on_trial=stop)
    kept = journal.read_text()
    journal.write_text(kept + '\n{"key": "cut sh')
    resumed = run_search(HISTORY, tiny(), journal=journal)
    assert resumed == run_search(HISTORY, tiny())
    assert kept.count("periods") == 6 and journal.read_text().count("periods") == len(resumed.trials) == 8


@pytest.mark.slow
def test_a_killed_process_leaves_no_worker():
    script = (
        "import os, time, types; from evoload.core.workers import run_jobs; "
        "print(next(run_jobs([types.SimpleNamespace(prepare=int, run=os.getpid)], 1, 60))[1], flush=True); "
        "time.sleep(99)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        worker = psutil.Process(int(process.stdout.readline()))
        process.kill()
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs([worker], timeout=10)[1])


@pytest.mark.slow
def test_diverging_candidate_fails_alone(here):
    fitness = Fitness(Scorer(DatasetSpec(HISTORY, 2000, 0), tiny()), tiny(), 24)
    bad, good = fitness.score([Architecture(learning_rate=1e30), Architecture()], generation=0)
    assert "not finite" in bad.failure and good.rmse > 0


@pytest.mark.parametrize(
    ("failure", "error", "words"),
    [(TimedOut.after(600), SettingsError, "Raise search.trial_seconds"), (Failure("odd"), TrainingError, "first: odd")],
)
def test_a_search_whose_candidates_all_fail_says_why(failure, error, words):
    with running_with(lambda jobs, _: enumerate(failure for _ in jobs)), pytest.raises(error, match=words):
        run_search(HISTORY, tiny())


@dataclass
class Chore:
    kind: str

    def prepare(self):
        pass

    def run(self):
        if self.kind == "import":
            import_module("evoload.models.tf.network_trainer")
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
    assert dict(run_jobs([Chore("import")], workers=1, seconds=300)) == {0: (True, False, True)}
