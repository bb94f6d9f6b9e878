"""Day-ahead error on Victoria's demand with and without temperature. The first 70% is fitted on, the rest scored."""

from dataclasses import replace

import pandas as pd
from common import data, finish

import evoload
from evoload.evaluation.backtest import backtest, daily_windows
from evoload.evaluation.metrics import Scores


def main() -> None:
    meter = evoload.read_meter(data("victoria/vic_electricity.csv.gz"), timezone="Australia/Melbourne", unit="MW")
    cut = round(0.7 * len(meter))
    found: dict[str, Scores] = {}
    for name, each in (("no_temperature", replace(meter, known_ahead=pd.DataFrame())), ("observed_temperature", meter)):
        model = evoload.fit(each.head(cut), progress=True)
        windows, scored = daily_windows(model.prepare(each)[1], cut, len(meter))
        found |= backtest({name: model}, each, windows.starts, scored).scores()
    blind = backtest({"evoload": model}, meter, windows.starts, scored, weather="none")
    found["temperature_missing"] = blind.scores()["evoload"]
    finish({name: {"rmse_mw": (each["rmse"] or 0) / 1000, "cv_pct": each["cv_pct"]} for name, each in found.items()})


if __name__ == "__main__":
    main()
