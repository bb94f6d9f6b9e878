"""Would a generation of narrow networks train faster as one batched computation?

Ten LSTMs of the default size are stacked, unrolled and trained together, with and without XLA. They get no head and no
gathering of windows, so the figure flatters them. Beside it are Keras and evoload's own trainer, on one network.
"""

import time
from typing import Any

from common import finish
from search_speed import BATCH, CORE_COLUMNS, alone, least_seconds, lstm_of, matrix_product_gflops, training_speed

from evoload.core.workers import ONE_THREAD, REUSE_MEMORY
from evoload.features.windows import CHANNELS

NETWORKS, UNITS, WINDOW, STEPS = 10, 16, 12, 50


def batched(is_compiled: bool) -> tuple[float, float]:
    """Windows a second over all the networks, and the seconds that tracing and compiling take."""
    import tensorflow as tf

    sequences, target = tf.random.normal((WINDOW, NETWORKS, BATCH, CHANNELS)), tf.random.normal((NETWORKS, BATCH))
    kernel = tf.Variable(0.1 * tf.random.normal((NETWORKS, CHANNELS + UNITS, 4 * UNITS)))

    @tf.function(jit_compile=is_compiled)
    def step() -> Any:
        with tf.GradientTape() as tape:
            state = cell = tf.zeros((NETWORKS, BATCH, UNITS))
            for inputs in tf.unstack(sequences):
                admit, new, keep, show = tf.split(tf.concat([inputs, state], -1) @ kernel, 4, -1)
                cell = tf.sigmoid(keep) * cell + tf.sigmoid(admit) * tf.tanh(new)
                state = tf.sigmoid(show) * tf.tanh(cell)
            loss = tf.reduce_mean((tf.reduce_sum(state, -1) - target) ** 2)
        return kernel.assign_sub(0.01 * tape.gradient(loss, kernel))

    began = time.perf_counter()
    step()
    tracing = time.perf_counter() - began
    return STEPS * NETWORKS * BATCH / least_seconds(lambda: [step() for _ in range(STEPS)]), tracing


if __name__ == "__main__":
    worker = ONE_THREAD | REUSE_MEMORY
    speeds = {
        name: alone(training_speed, UNITS, WINDOW, name == "evoload", settings=worker) for name in ("keras", "evoload")
    }
    tracing = {}
    for name in ("batched", "batched with XLA"):
        speeds[name], tracing[name] = alone(batched, "XLA" in name, settings=worker)
    peak = alone(matrix_product_gflops, settings=ONE_THREAD)
    flops = 6 * lstm_of(UNITS, WINDOW).cost(CORE_COLUMNS, leads=1)
    ratios = {
        name: {"over_keras": each / speeds["keras"], "of_peak": flops * each / 1e9 / peak}
        for name, each in speeds.items()
    }
    finish(ratios | {"tracing_seconds": tracing})
