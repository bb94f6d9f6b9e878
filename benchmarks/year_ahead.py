"""A year from the year before on the Cambridge buildings: the budget, and what each building should have used.

    python benchmarks/year_ahead.py [budget] [expected] [--dev] [--json]

`--dev` scores the six buildings on which the defaults were chosen, in place of the other six. OpenDSM's forecasts
are kept in results/opendsm.
"""

import subprocess
import sys
from typing import Any

import numpy as np
import pandas as pd
from common import RESULTS, data, log, run_named
from peer_runs import SCRIPTS, python_of
from sites import load_sites

import evoload

BASELINE, PERIOD = "2018-01-01..2018-12-31", "2019-01-01..2019-12-31"


def buildings() -> dict[str, evoload.Meter]:
    sites = [site for site in load_sites() if site.name.startswith("Cambridge")]
    options: dict[str, Any] = {"weather": data("buildings/cambridge_weather.csv.gz"), "weather_timezone": "UTC"}
    return {
        site.name: evoload.read_meter(data(f"buildings/meters/{site.name}.csv.gz"), timezone=site.timezone, **options)
        for site in sites
        if site.tuned_on == ("--dev" in sys.argv)
    }


def budget_errors(meter: evoload.Meter) -> dict[str, float]:
    """Mean relative errors over the months of 2019, beside those of the same month of 2018. It gets no weather."""
    table = evoload.budget(meter.until("2019-01-01").load_only(), 2019, country="GB").head(12)
    months = meter.load.tz_convert(meter.timezone).resample("MS")
    mean, peak = (each.to_numpy().reshape(2, 12) for each in (months.mean(), months.max()))
    energy = mean * ((table["end"] - table["start"]) / pd.Timedelta(hours=1)).to_numpy()
    return {
        "energy": np.abs(table["energy_kwh"] / energy[1] - 1).mean(),
        "last_years_energy": np.nanmean(np.abs(energy[0] / energy[1] - 1)),
        "peak": np.abs(table["peak_kw"] / peak[1] - 1).mean(),
        "last_years_peak": np.nanmean(np.abs(peak[0] / peak[1] - 1)),
        "energy_covered": table["energy_q10"].le(energy[1]).mean() - table["energy_q90"].lt(energy[1]).mean(),
        "peak_covered": table["peak_q10"].le(peak[1]).mean() - table["peak_q90"].lt(peak[1]).mean(),
    }


def time_of_week_and_temperature(meter: evoload.Meter) -> pd.Series:
    """The usual regression of measurement and verification: each hour of the week, and six pieces of temperature."""
    clock, heat = meter.load.index.tz_convert(meter.timezone), meter.known_ahead["temperature"].interpolate()
    heat, is_baseline = heat.reindex(meter.load.index).to_numpy(), clock.year == 2018
    bends = np.quantile(heat[is_baseline], np.arange(1, 6) / 6)
    inputs = np.column_stack([np.eye(168)[24 * clock.day_of_week + clock.hour], heat, (heat[:, None] - bends).clip(0)])
    used = is_baseline & meter.load.notna().to_numpy()
    return pd.Series(inputs @ np.linalg.lstsq(inputs[used], meter.load[used])[0], meter.load.index)


def expected_errors(name: str, meter: evoload.Meter) -> dict[str, float]:
    hours, months = (evoload.expected(meter, BASELINE, PERIOD, per, "GB") for per in ("interval", "month"))
    hours = hours.set_index("start").dropna(subset="actual_kwh")
    rivals = {"evoload": hours["expected_kwh"], "regression": time_of_week_and_temperature(meter)}
    peer = RESULTS / "opendsm" / f"{name}.csv"
    if not peer.exists():
        subprocess.run([python_of("opendsm"), SCRIPTS / "run_opendsm.py", *sys.argv[1:]], check=True)
    rivals |= dict(pd.read_csv(peer, index_col=0, parse_dates=True).items())
    actual, row = hours["actual_kwh"], {}
    for rival, values in rivals.items():
        errors = values.reindex(actual.index) - actual
        row[f"{rival} hourly"] = (errors**2).mean() ** 0.5 / actual.mean()
        row[f"{rival} monthly"] = (errors.resample("MS").mean() / actual.resample("MS").mean()).abs().mean()
    return row | {"covered": months["actual_kwh"].between(months["q10"], months["q90"]).mean()}


def means(rows: dict[str, dict[str, float]]) -> dict[str, float]:
    table = pd.DataFrame(rows).T
    log(table.round(3).to_string())
    return dict(table.mean())


def budget() -> dict[str, float]:
    return means({name: budget_errors(meter) for name, meter in buildings().items()})


def expected() -> dict[str, float]:
    return means({name: expected_errors(name, meter) for name, meter in buildings().items()})


if __name__ == "__main__":
    run_named({"budget": budget, "expected": expected})
