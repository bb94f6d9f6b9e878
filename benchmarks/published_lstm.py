"""The winner of Almalaq and Zhang 2018, 139 units on a window of 23, on all the household's minutes.

`python benchmarks/published_lstm.py [EPOCHS]`. The last 30% is the test, as in the paper. It trains with Adam, which
gets much further in a few epochs than the paper's SGD does.
"""

import sys

from common import data, finish

import evoload
from evoload.evaluation.backtest import run_backtest

if __name__ == "__main__":
    meter = evoload.read_meter(data("household/household_power_consumption.zip"), keep_faults=True).load_only()
    cut, epochs = round(0.7 * len(meter)), next((int(each) for each in sys.argv if each.isdigit()), 2)
    network = {"name": "lstm", "layers": ["lstm 139"], "window": 23, "inputs": [], "scaling": "minmax", "rows": cut}
    training = {"epochs": epochs, "max_steps": 10**9, "batch_size": 128, "patience": 0}
    model = evoload.fit(meter.head(cut), "1min", model=network | training, workers=1, search={"trial_seconds": 10**5})
    test = run_backtest(model.prepare(meter)[1], [model.forecaster], cut, len(meter))
    finish({"epochs": epochs, "published": 0.1943} | {name: test.rmse(name) for name in ("lstm", "persistence")})
