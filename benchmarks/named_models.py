"""Each named model at its defaults on one meter: RMSE on the last 30% beside the baselines, and processor time.

python benchmarks/named_models.py FILE TIMEZONE HORIZON [MODEL ...]
"""

import sys
import time

import evoload
from evoload.core.config.model_defaults import DEFAULTS
from evoload.core.config.models import ModelSpec
from evoload.core.config.settings import ForecastSettings
from evoload.evaluation.backtest import beside_baselines, daily_windows
from evoload.features.history import history_to_fit
from evoload.models.named.job import NamedLearner


def main(file: str, timezone: str, horizon: str, *names: str) -> None:
    history = history_to_fit(
        evoload.read_meter(file, timezone=timezone, clock="local"), ForecastSettings(horizon=horizon)
    )
    end = round(0.7 * len(history))
    print(f"{'model':<20}{'RMSE, kW':>10}{'over best baseline':>20}{'fit, s':>8}{'backtest, s':>13}")
    for name in names or [name for name in DEFAULTS if name not in ("evoload", "ga_ann")]:
        job = NamedLearner(history, ModelSpec(name=name), end=end)
        job.prepare()
        start = time.process_time()
        forecaster = job.run().forecaster
        fitted = time.process_time()
        windows, scored = daily_windows(history, end, len(history))
        test = beside_baselines(windows, scored, {name: forecaster.predict(windows)})
        seconds, ratio = time.process_time() - fitted, test.rmse(name) / test.rmse(test.best_baseline)
        print(f"{name:<20}{test.rmse(name):>10.4g}{ratio:>20.2f}{fitted - start:>8.1f}{seconds:>13.1f}", flush=True)
    print(f"{test.best_baseline:<20}{test.rmse(test.best_baseline):>10.4g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
