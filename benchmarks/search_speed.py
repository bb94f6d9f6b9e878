"""Training speed against Keras `fit`, and a whole search against a textbook GA and Optuna around Keras `fit`.

Every measurement runs alone, in a new process, so each search pays for its own imports and tracing.
"""

import os
import sys
import time
from collections.abc import Callable
from statistics import geometric_mean
from typing import Any

import numpy as np
import tasks
from common import finish, log
from loky import ProcessPoolExecutor

from evoload.config.settings import Settings
from evoload.features.dataset import DatasetSpec
from evoload.features.history import history_to_fit
from evoload.models.architecture import Architecture
from evoload.quiet import quiet_process
from evoload.search.run import run_search
from evoload.workers import ONE_THREAD, REUSE_MEMORY

SIZES = ((16, 12), (64, 24), (139, 23), (300, 42))
BATCH = 128
CORE_COLUMNS = 5
CLOSE = 1.01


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

    from evoload.models.tf.trainer import Trainer, to_data

    history = history_to_fit(tasks.household(), Settings.parse({"forecast": {"horizon": "1h"}}).forecast)
    rows = DatasetSpec(history, 10_000, 0, validate=False).build().fit
    network = lstm_of(units, window)
    inputs, target = arrays(rows, network)
    steps = int(np.clip(1e8 / network.cost(CORE_COLUMNS, leads=1), 8, 500))
    if fused:
        trainer = Trainer(network, to_data(rows, network), 0, BATCH)
        return steps * BATCH / least_seconds(lambda: trainer.advance(steps))
    drawn = np.arange(steps * BATCH) % len(target)
    inputs, target, model = [each[drawn] for each in inputs], target[drawn], compiled(network, CORE_COLUMNS, False)
    return steps * BATCH / least_seconds(lambda: model.fit(inputs, target, BATCH, verbose=0))


def matrix_product_gflops() -> float:
    import tensorflow as tf

    matrix = tf.random.normal((1536, 1536))
    return 2 * 1536**3 / least_seconds(lambda: tf.matmul(matrix, matrix), repeats=10) / 1e9


def search(name: str, workers: int = 2) -> tuple[float, list[tuple[float, float]]]:
    """The seconds that it took, and for each candidate the seconds until its end and its validation RMSE."""
    settings = Settings(workers=workers)
    history = history_to_fit(tasks.building(), settings.forecast)
    start = time.time()
    if name == "evoload":
        trace: list[tuple[float, float]] = []
        run_search(history, settings, on_trial=lambda trial: trace.append((time.time(), trial.rmse or np.inf)))
    else:
        import keras_searches

        trace = getattr(keras_searches, name)(history, settings)
    return time.time() - start, [(clock - start, rmse) for clock, rmse in trace]


def seconds_to(trace: list[tuple[float, float]], rmse: float) -> float:
    return next((seconds for seconds, found in trace if found <= rmse), np.inf)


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
    seconds, ours = alone(search, "evoload")
    result["evoload"] = {"seconds": seconds, "best_rmse": min(rmse for _, rmse in ours)}
    result["evoload"]["seconds_on_one_worker"] = alone(search, "evoload", 1)[0]
    for name in ("textbook_ga", "optuna_keras"):
        log(f"{name} ...")
        their_seconds, theirs = alone(search, name)
        best = min(rmse for _, rmse in theirs)
        reached = seconds_to(ours, CLOSE * best)
        result[name] = {"seconds": their_seconds, "best_rmse": best, "candidates": len(theirs)}
        result[name]["speedup_to_first_within_1_pct"] = seconds_to(theirs, CLOSE * best) / reached
        # Whole search against whole search, and it counts only if ours ends within 1% of their best.
        result[f"vs_{name}"] = their_seconds / seconds if np.isfinite(reached) else 0.0
    finish(result)


if __name__ == "__main__":
    main()
