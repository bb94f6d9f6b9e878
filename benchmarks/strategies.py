"""GA, Optuna and random search on the same trainer, with the same budget of training steps.

A figure is the winner's validation RMSE over that of the default network with the same seed, where all three start.
"""

import tempfile
from pathlib import Path

import pandas as pd
import tasks
from common import finish, log

from evoload.core.config.settings import Settings
from evoload.features.history import history_to_fit
from evoload.training.search.run import run_search

SEEDS = range(5)
ONLY_THE_DEFAULT = {"strategy": "random", "population": 2, "generations": 1, "stop_early": False}
"""A search that stops early gives no long trial unless a candidate beats the default network."""


def main(journal: Path) -> None:
    """The strategies share the `journal`, so that no network is trained twice on the same data and seed."""
    rows = []
    for task in (tasks.household, tasks.building, tasks.grid):
        history = history_to_fit(task(), Settings().forecast)
        for seed in SEEDS:
            settings = Settings.parse({"forecast": {"seed": seed}})
            start = run_search(history, Settings.parse({"forecast": {"seed": seed}, "search": ONLY_THE_DEFAULT}))
            default = next(t.rmse for t in start.trials if t.long and t.architecture == start.trials[0].architecture)
            for strategy in ("ga", "optuna", "random"):
                result = run_search(history, settings, strategy, journal=journal)
                ratio = (result.ranking[0].rmse or 0.0) / (default or 0.0)
                work = sum(trial.steps * trial.cost for trial in result.trials)
                rows.append({"data": task.__name__, "strategy": strategy, "ratio": ratio, "work": work})
                log(f"{task.__name__}, seed {seed}, {strategy}: {ratio:.4f}")
    table = pd.DataFrame(rows)
    spread = table.groupby(["data", "strategy"])["ratio"].agg(["mean", "std"])
    work = table.groupby("strategy")["work"].sum()
    found = {" ".join(key): values for key, values in spread.to_dict("index").items()}
    finish(found | {"multiply_adds_over_the_ga": (work / work["ga"]).to_dict()})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch, "journal.jsonl"))
