"""OpenDSM's hourly models on the Cambridge buildings, 2019 from 2018. year_ahead.py scores what this leaves.

It runs in an environment of its own, with requirements-opendsm.txt. It gets the temperature and the irradiance.
"""

import os
import sys
from pathlib import Path

import pandas as pd
from opendsm import eemeter

HERE = Path(__file__).parents[1]
DATA = Path(os.environ.get("EVOLOAD_DATA", HERE.parents[1] / "shared" / "data")) / "buildings"


def expected(table: pd.DataFrame) -> pd.Series:
    """It fails on a clock that changes at 01:00, so it is given the site's wall clock as if that never changed."""
    stamps, wall = table.loc["2019"].index, table.index.tz_convert("Europe/London").tz_localize(None).tz_localize("UTC")
    table = table.groupby(wall).mean().asfreq("h")
    baseline = eemeter.HourlyBaselineData(table.loc["2018"], is_electricity_data=True)
    period = eemeter.HourlyReportingData(table.loc["2019"].drop(columns="observed"), is_electricity_data=True)
    model = eemeter.HourlyModel().fit(baseline, ignore_disqualification=True)
    return model.predict(period, ignore_disqualification=True)["predicted"][wall[-len(stamps) :]].set_axis(stamps)


def main() -> None:
    weather = pd.read_csv(DATA / "cambridge_weather.csv.gz", index_col=0, parse_dates=True).tz_localize("UTC")
    inputs = {"temperature": 32 + 1.8 * weather.iloc[:, 0], "ghi": weather.iloc[:, 2]}
    (folder := HERE / "results" / "opendsm").mkdir(parents=True, exist_ok=True)
    sites = pd.read_csv(DATA / "sites.csv")["site"].iloc[int("--dev" in sys.argv) :: 2]
    for name in sites[sites.str.startswith("Cambridge")]:
        load = pd.read_csv(DATA / "meters" / f"{name}.csv.gz", index_col=0, parse_dates=True)["load_kw"]
        table = pd.DataFrame(inputs).reindex(load.index).assign(observed=load)
        found = {"opendsm": expected(table.drop(columns="ghi")), "opendsm with irradiance": expected(table)}
        pd.DataFrame(found).to_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    main()
