"""Three contests, a task of fev-bench and three grids, each by its own rules and with the default settings.

    python benchmarks/contests.py [NAME ...] [--dev] [--json]

`--dev` scores the earlier periods of the contests and grids, on which the defaults were chosen.
"""

import sys
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from common import data, log, run_named

import evoload

IS_DEV = "--dev" in sys.argv
PERCENTILES = np.arange(1, 100) / 100
DECILES = np.arange(1, 10) / 10
GAP_HOURS = 16
WEEK = 168


def mape(actual: pd.Series, forecast: pd.Series) -> float:
    return float(100 * ((forecast - actual).abs() / actual).mean())


def gefcom() -> dict[str, Any]:
    """A new fit for each month, on the load and the 25 temperatures before it."""
    table = pd.read_csv(data("contests/gefcom2014/load.csv.gz"), parse_dates=["time"])
    tasks = pd.read_csv(data("contests/gefcom2014/leaderboard.csv"), index_col="month")
    tasks = tasks[tasks["scored"] != IS_DEV].assign(evoload=np.nan)
    load = table.set_index("time")["load"]
    for month in tasks.index:
        known = table[table["time"] < month]
        meter = evoload.read_meter(
            known[["time", "load"]], weather=known.drop(columns="load"), unit="kW", timezone="UTC"
        )
        model = evoload.fit(meter, horizon="31d", country="US")
        actual = load[month].to_numpy()
        misses = (
            actual[:, None]
            - model.forecast(meter, quantiles=PERCENTILES).filter(regex=r"^q\d").to_numpy()[: len(actual)]
        )
        tasks.loc[month, "evoload"] = np.maximum(PERCENTILES * misses, (PERCENTILES - 1) * misses).mean()
        log(f"{month}: {tasks.loc[month, 'evoload']:.2f}")
    ranks = 1 + tasks.filter(like="rank").lt(tasks["evoload"], axis=0).sum(axis=1)
    gains = 1 - tasks["evoload"] / tasks["benchmark"]
    return {
        "pinball": tasks[["evoload", "benchmark", "tololo_unconfirmed"]].mean().dropna().to_dict(),
        "rating_pct": 100 * np.average(gains, weights=1 + np.arange(len(tasks))),
        "rank_by_month": ranks.tolist(),
    }


def postcovid() -> dict[str, Any]:
    """One fit for each of three seeds, as a month is short. The observed temperature is known only afterwards."""
    table = pd.read_csv(data("contests/postcovid/load.csv.gz"))
    first, end = ("2020-11-01", "2020-12-16") if IS_DEV else ("2021-01-18", "2021-02-17")
    table.loc[table["time"].str.startswith(("2019-09-02", "2019-09-03")), "fc_temp_c"] = np.nan
    table = table[table["time"] < end].rename(columns={"temp_c": "observed"})
    weather = table[["time", "fc_temp_c", "fc_cloud_pct"]]
    meter = evoload.read_meter(
        table[["time", "load_kw", "observed"]], weather=weather, sensors=["observed"], timezone="UTC"
    )
    known, forecasts = meter.until(pd.Timestamp(first) - pd.Timedelta(hours=GAP_HOURS)), {}
    for seed in range(3):
        model = evoload.fit(known, country="none", gap="16h", seed=seed)
        forecasts[f"seed {seed}"] = model.backtest(meter, first).set_index("timestamp")["forecast"]
    table = pd.DataFrame(forecasts).assign(last_week=meter.load.shift(168), actual=meter.load).dropna(subset="actual")
    errors = table.drop(columns="actual").sub(table["actual"], axis=0)
    return {"hours": len(errors), "mae": errors.abs().mean().to_dict()}


def eunite() -> dict[str, Any]:
    """The median of each day's peak, from the half-hours and the daily temperatures before the month."""
    month = "1998-12" if IS_DEV else "1999-01"
    load, daily = (pd.read_csv(data(f"contests/eunite/{name}.csv.gz")) for name in ("load", "daily"))
    load = load[load["time"] < month]
    weather = load[["time"]].assign(temp_c=load["time"].str[:10].map(daily.set_index("date")["temp_c"]))
    meter = evoload.read_meter(load, weather=weather, unit="kW", timezone="UTC")
    model = evoload.fit(meter, horizon="31d", country="none", closures=list(daily["date"][daily["holiday"] == 1]))
    days = daily.assign(last_year=daily["peak"].shift(364))[daily["date"].str.startswith(month)]
    days = days.assign(evoload=model.peak(meter)["q50"].to_numpy())
    return {
        name: {"mape": mape(days["peak"], days[name]), "largest_error": (days["peak"] - days[name]).abs().max()}
        for name in ("evoload", "last_year")
    }


def scaled_losses(meter: evoload.Meter, windows: int) -> dict[str, float]:
    """fev's SQL, of one fit before the first window and of the seasonal naive, which proves the protocol."""
    load, first = meter.load.to_numpy(), len(meter) - windows * WEEK
    model = evoload.fit(meter.head(first), horizon="7d", country="US")
    ours = model.backtest(meter, meter.load.index[first], quantiles=DECILES).filter(regex=r"^q\d").to_numpy()
    scores, losses = np.array([NormalDist().inv_cdf(level) for level in DECILES]), []
    for start in range(first, len(meter), WEEK):
        changes = load[24:start] - load[: start - 24]
        spread = np.sqrt(np.nanmean(changes[-976:] ** 2) * (1 + np.arange(WEEK) // 24))
        naive = np.tile(load[start - 24 : start], 7)[:, None] + spread[:, None] * scores
        misses = (load[start : start + WEEK, None] - each for each in (ours[start - first :][:WEEK], naive))
        pinball = [np.nanmean(np.maximum(DECILES * each, (DECILES - 1) * each)) for each in misses]
        losses.append(2 * np.array(pinball) / np.nanmean(np.abs(changes)))
    return dict(zip(("evoload", "seasonal_naive"), np.mean(losses, axis=0).tolist(), strict=True))


def ranked(task: str, found: dict[str, float]) -> dict[str, Any]:
    published = pd.read_csv(data("loads/fev_published.csv")).query("task_name == @task and not trained_on_this_dataset")
    best = published.loc[published["SQL"].idxmin()]
    rank = 1 + int((published["SQL"] < found["evoload"]).sum())
    return found | {"rank": rank, "of": len(published) + 1, "best_other": {best["model_name"]: best["SQL"]}}


def fev_gfc14() -> dict[str, Any]:
    table = pd.read_csv(data("loads/fev_gfc14.csv.gz"))
    meter = evoload.read_meter(table[["time", "load_mw"]], weather=table[["time", "temp_f"]], timezone="UTC")
    return ranked("proenfo_gfc14", scaled_losses(meter, 20))


def grid(table: pd.DataFrame, timezone: str, year: int, weather: pd.DataFrame | None = None) -> dict[str, Any]:
    """One fit, before the year. Each local day is forecast from the load until 08:00 on the day before."""
    meter = evoload.read_meter(table[["time", "load_mw"]], weather=weather, timezone=timezone)
    days = pd.date_range(f"{year - IS_DEV}-01-01", f"{year - IS_DEV}-12-31")
    cuts, rows = [(day - pd.Timedelta(hours=GAP_HOURS)).tz_localize(timezone) for day in days], []
    model = evoload.fit(meter.until(cuts[0]), gap="16h")
    for day, cut in zip(days.date, cuts, strict=True):
        known = meter.until(cut)
        known = known.between(max(0, len(known) - 400 * (pd.Timedelta(days=1) // meter.step)))
        made = model.forecast(known, day=day)
        rows.append(made[made["timestamp"].dt.tz_convert(timezone).dt.date == day])
    forecast = pd.concat(rows).set_index("timestamp")["forecast"]
    operator = evoload.read_meter(table[["time", "operator_mw"]], timezone=timezone).load
    rivals = {"evoload": forecast, "operator": operator, "last_week": meter.load.shift(freq="7D")}
    scored = pd.DataFrame(rivals | {"actual": meter.load}).dropna(subset=["evoload", "operator", "actual"])
    return {"intervals": len(scored), "mape": {name: mape(scored["actual"], scored[name]) for name in rivals}}


def spain() -> dict[str, Any]:
    """With the observed weather of five cities."""
    table = pd.read_csv(data("contests/spain/load.csv.gz"))
    return grid(table, "Europe/Madrid", 2018, table.filter(regex="^(time|temp_|cloud_)"))


def bonneville() -> dict[str, Any]:
    table = pd.read_csv(data("contests/eia_bpat/load.csv.gz"))
    return grid(table.assign(load_mw=table["load_mw"].mask(table["imputed"] == 1)), "America/Los_Angeles", 2019)


def france() -> dict[str, Any]:
    """Its hours of 2014 to 2018. The defaults were chosen on 2012, in the other file."""
    read = partial(evoload.read_meter, timezone="Europe/Paris", unit="MW", resolution="1h")
    load = read(data("france/load_hourly_2014-2018.csv.gz")).load
    operator = read(pd.read_csv(data("france/temperature_2015-2020.csv.gz"))[["time", "tso_forecast_load_mw"]]).load
    table = pd.DataFrame({"load_mw": load, "operator_mw": operator.reindex(load.index)}) / 1000
    return grid(table.rename_axis("time").reset_index(), "Europe/Paris", 2018)


SETS: dict[str, Callable[[], dict[str, Any]]] = {
    "gefcom": gefcom,
    "postcovid": postcovid,
    "eunite": eunite,
    "fev_gfc14": fev_gfc14,
    "spain": spain,
    "bonneville": bonneville,
    "france": france,
}

if __name__ == "__main__":
    run_named(SETS)
