"""Training speed against Keras `fit`, and what the kernel, two workers and stopping early each save in a search.

Every measurement runs alone, in a new process, so each search pays for its own imports and tracing.
"""

import os
import sys
import time
from collections.abc import Callable
from importlib import import_module
from itertools import pairwise
from random import Random
from statistics import geometric_mean
from typing import Any

import numpy as np
import tasks
from common import finish, log
from loky import ProcessPoolExecutor

from evoload.core.config.settings import Settings
from evoload.core.quiet import quiet_process
from evoload.core.workers import ONE_THREAD, REUSE_MEMORY
from evoload.features.dataset import DatasetSpec
from evoload.features.history import history_to_fit
from evoload.models.architecture import Architecture
from evoload.training.search.fitness import Fitness
from evoload.training.search.run import explore
from evoload.training.search.scoring import Scorer
from evoload.training.search.space import build_space
from evoload.training.search.trials import Trial

SIZES = ((16, 12), (64, 24), (139, 23), (300, 42))
BATCH = 128
CORE_COLUMNS = 5


def alone(function: Callable[..., Any], *arguments: Any, settings: dict[str, str] | None = None) -> Any:
    environment = {"PYTHONPATH": os.pathsep.join(sys.path)} | (settings or {})
    with ProcessPoolExecutor(1, initializer=quiet_process, env=environment) as pool:
        return pool.submit(function, *arguments).result()


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    work()  # tracing is left out
    spent = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        spent.append(time.perf_counter() - start)
    return min(spent)


def training_speeds(fused: bool) -> list[float]:
    return [training_speed(units, window, fused) for units, window in SIZES]


def lstm_of(units: int, window: int) -> Architecture:
    """With a small head and only the core inputs, so that the LSTM is the work."""
    return Architecture(window=window, units=(units,), head=16, inputs=())


def training_speed(units: int, window: int, fused: bool) -> float:
    """Windows a second, one step ahead."""
    from keras_searches import arrays, compiled

    from evoload.models.tf.network_trainer import Data, NetworkTrainer

    history = history_to_fit(tasks.household(), Settings.parse({"forecast": {"horizon": "1h"}}).forecast)
    rows = DatasetSpec(history, 10_000, 0, validate=False).build().fit
    network = lstm_of(units, window)
    inputs, target = arrays(rows, network)
    steps = int(np.clip(1e8 / network.cost(CORE_COLUMNS, leads=1), 8, 500))
    if fused:
        trainer = NetworkTrainer(network, Data.of(rows, network), seed=0)
        trainer._batch_size = BATCH  # as on the side of Keras; a fit has no use for a choice of it
        return steps * BATCH / least_seconds(lambda: trainer.advance(steps))
    drawn = np.arange(steps * BATCH) % len(target)
    inputs, target, model = [each[drawn] for each in inputs], target[drawn], compiled(network, CORE_COLUMNS, False)
    return steps * BATCH / least_seconds(lambda: model.fit(inputs, target, BATCH, verbose=0))


def matrix_product_gflops() -> float:
    import tensorflow as tf

    matrix = tf.random.normal((1536, 1536))
    return 2 * 1536**3 / least_seconds(lambda: tf.matmul(matrix, matrix), repeats=10) / 1e9


SEARCHES = {"keras": (2, False), "fused_kernel": (1, False), "two_workers": (2, False), "stop_early": (2, True)}
"""Each adds one thing to the one before: its workers, and whether it stops early."""


def search(name: str) -> list[tuple[float, float]]:
    """After each generation, the seconds so far and the best validation RMSE."""
    workers, stop_early = SEARCHES[name]
    settings = Settings.parse({"workers": workers, "search": {"stop_early": stop_early, "fitness": "alone"}})
    history, start = history_to_fit(tasks.grid(), settings.forecast), time.time()
    trace: dict[int, tuple[float, float]] = {}
    kind = import_module("keras_searches").KerasScorer if name == "keras" else Scorer

    def note(trial: Trial) -> None:
        trace[trial.generation] = time.time() - start, min(each.rmse or np.inf for each in fitness.trials.values())

    scorer = kind(DatasetSpec(history, settings.search_budget.rows, 0), settings)
    fitness = Fitness(scorer, settings, history.task.horizon_steps, on_trial=note)
    explore("ga", build_space(settings, history), fitness, [Architecture()], Random(0))
    return list(trace.values())


def main() -> None:
    keras = alone(training_speeds, False, settings=ONE_THREAD)
    fused = alone(training_speeds, True, settings=ONE_THREAD | REUSE_MEMORY)  # as in evoload's workers
    sizes = {
        f"{units} units, window {window}": {
            "keras": slow,
            "evoload": fast,
            "speedup": fast / slow,
            "gflops": 6 * lstm_of(units, window).cost(CORE_COLUMNS, leads=1) * fast / 1e9,
        }
        for (units, window), slow, fast in zip(SIZES, keras, fused, strict=True)
    }
    result: dict[str, Any] = {
        "training": sizes,
        "matrix_product_gflops": alone(matrix_product_gflops, settings=ONE_THREAD),
    }
    result["train_speedup"] = geometric_mean(each["speedup"] for each in sizes.values())
    log(str(result))
    traces = {name: alone(search, name) for name in SEARCHES}
    gains = {name: traces[before][-1][0] / traces[name][-1][0] for before, name in pairwise(SEARCHES)}
    finish(result | {"seconds_and_rmse": traces, "gain_from": gains})


if __name__ == "__main__":
    main()
