"""What the search adds on other tasks than the buildings'. The first 70% is fitted on, and the rest is scored.

The rival is the same blend with the default network in the place of each evolved one.
"""

from collections.abc import Iterator

from common import ROOT, data, finish, log

import evoload
from evoload.config.settings import Settings
from evoload.evaluation.backtest import run_backtest
from evoload.forecasting.fitting import fit_with
from evoload.forecasting.training import train_model
from evoload.models.architecture import Architecture
from evoload.progress import silent


def cases() -> Iterator[tuple[str, evoload.Meter, str]]:
    read = evoload.read_meter
    victoria = read(data("victoria/vic_electricity.csv.gz"), timezone="Australia/Melbourne", unit="MW")
    yield "Victoria with temperature, a day ahead", victoria, "24h"
    yield "Victoria with temperature, one step", victoria, "30min"
    yield "France, one step", read(data("france/load_30min_2008-2013.csv.gz"), timezone="Europe/Paris"), "30min"
    yield "Fremont store, one step", read(data("retail/fremont.csv"), timezone="America/Los_Angeles"), "15min"
    yield "household, a day ahead", read(ROOT / "data" / "raw", timezone="Europe/Paris"), "24h"


def main() -> None:
    found = {}
    for name, meter, horizon in cases():
        settings, cut = Settings.parse({"forecast": {"horizon": horizon}}), round(0.7 * len(meter))
        searched = fit_with(meter.head(cut), settings, silent)
        fixed = train_model(meter.head(cut), [Architecture()] * settings.train_budget.networks, settings, silent)
        history = searched.prepare(meter)[1]
        ours, theirs = (run_backtest(history, [model.forecaster], cut, len(meter)) for model in (searched, fixed))
        rmse = ours.rmse(searched.name)
        found[name] = {
            "over_no_search": rmse / theirs.rmse(fixed.name),
            "over_best_baseline": rmse / ours.rmse(ours.best_baseline),
        }
        log(f"{name}: {found[name]}")
    finish(found)


if __name__ == "__main__":
    main()
