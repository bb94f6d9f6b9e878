"""The winner of Almalaq and Zhang 2018, 139 units on a window of 23, on all the household's minutes.

`python benchmarks/published_lstm.py [EPOCHS]`. The last 30% is the test, as in the paper. It trains with Adam at a rate
that falls to zero, which gets much further in a few epochs than the paper's SGD does. The test error after each epoch
is only shown: nothing is chosen by it.
"""

import sys

import numpy as np
from common import data, finish, log
from search_speed import alone

import evoload
from evoload.core.workers import ONE_THREAD, REUSE_MEMORY
from evoload.features.windows import whole_horizon
from evoload.models.named.network import Network, epoch_steps
from evoload.models.named.table import table_for

WINDOW, PUBLISHED = 23, 0.1943
_RATES_AN_EPOCH = 10


def train(epochs: int) -> dict[str, object]:
    from evoload.models.tf.stack_trainer import StackTrainer

    meter = evoload.read_meter(
        data("household/household_power_consumption.zip"), timezone="UTC", unit="kW", keep_faults=True
    ).load_only()
    history = evoload.history_to_fit(meter, evoload.ForecastSettings(horizon="1min"))
    choices = {"layers": ["lstm 139"], "window": WINDOW, "inputs": [], "batch_size": 128, "learning_rate": 0.004}
    spec = evoload.ModelSpec.parse({"name": "lstm", "optimizer": "adam"} | choices).with_defaults(1)
    present, cut = np.flatnonzero(~np.isnan(history.scored)), round(0.7 * len(meter))
    fit, test = (
        whole_horizon(history, at) for at in (present[(present >= WINDOW) & (present < cut)], present[present >= cut])
    )
    table = table_for(spec, history.task, tuple(range(1, WINDOW + 1)))
    table = table.scaled_on(fit, np.isfinite(fit.actual), "minmax")
    rows, held = (table.rows(each, np.isfinite(each.actual)) for each in (fit, test))
    trainer, errors = StackTrainer(Network.of(spec, table), spec, rows, seed=0), []
    paces = (1 + np.cos(np.linspace(0, np.pi, epochs * _RATES_AN_EPOCH, endpoint=False))) / 2
    for epoch in np.split(paces, epochs):
        for pace in epoch:
            trainer.advance(epoch_steps(spec, len(rows[1])) // _RATES_AN_EPOCH, pace)
        errors.append(table.scales[0][1] * trainer.rmse(held, len(held[1])))
        log(f"epoch {len(errors)} of {epochs}: {errors[-1]:.4f} kW")
    persistence = np.sqrt(np.mean((test.actual[:, 0] - history.filled[test.origins - 1]) ** 2))
    return {"rows": len(rows[1]), "lstm": errors[-1], "after_each_epoch": errors, "persistence": float(persistence)}


if __name__ == "__main__":
    epochs = next((int(each) for each in sys.argv if each.isdigit()), 10)
    finish({"published": PUBLISHED} | alone(train, epochs, settings=ONE_THREAD | REUSE_MEMORY))
