"""Run one peer library on one prepared building. This runs in the peers' own environment, which has no evoload.

    python run_peer.py NAME INPUT.parquet OUTPUT.npy SECONDS

The input has the load with its gaps filled from the past (`y`), evoload's calendar, and `is_test` and `is_origin`.
The peer is tuned for SECONDS. The output has its forecast and its quantiles: (origins, leads, 5).
"""

import logging
import sys
import time
import warnings
from collections.abc import Callable
from random import Random
from typing import Any

import numpy as np
import pandas as pd

HORIZON, WEEK = 24, 168
CALENDAR = ["hour", "hour_sin", "hour_cos", "weekday", "off", "holiday"]
NEURAL_STEPS = 400
LEVELS = [0.05, 0.1, 0.9, 0.95]
VALIDATION_DAYS = 28
SPACES: dict[str, dict[str, list[Any]]] = {
    "mlforecast": {
        "n_estimators": [150, 300, 600],
        "learning_rate": [0.02, 0.05, 0.1],
        "num_leaves": [15, 31, 63],
        "min_child_samples": [10, 20, 50],
        "colsample_bytree": [0.4, 0.7, 1.0],
        "objective": ["l2", "l1"],
    },
    "nhits": {"learning_rate": [3e-4, 3e-3], "scaler_type": ["robust", "standard"], "dropout_prob_theta": [0.1, 0.2]},
    "openstef": {
        "learning_rate": [0.05, 0.1, 0.3],
        "max_depth": [3, 5, 8],
        "min_child_weight": [1, 4, 16],
        "subsample": [0.6, 0.8, 1.0],
        "colsample_bytree": [0.5, 1.0],
    },
}


def stretches(table: pd.DataFrame, before: int, after: int) -> pd.DataFrame:
    """Rows around each origin, as a series of their own, so that one call forecasts all the origins."""
    origins = np.flatnonzero(table["is_origin"])
    rows = table.iloc[(origins[:, None] + np.arange(-before, after)).ravel()]
    return rows.assign(unique_id=np.repeat(origins, before + after)).reset_index(drop=True)


def training(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["is_test"]].assign(unique_id=0)


def mlforecast(table: pd.DataFrame, **chosen: Any) -> pd.Series:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    model = MLForecast(
        {
            "forecast": LGBMRegressor(
                **{"n_estimators": 300, "learning_rate": 0.05} | chosen, random_state=0, n_jobs=1, verbose=-1
            )
        },
        freq=1,
        lags=[*range(1, 25), *range(48, WEEK + 1, 24), 2 * WEEK],
        lag_transforms={1: [RollingMean(24), RollingMean(WEEK)]},
    )
    columns = ["unique_id", "ds", "y", *CALENDAR]
    model.fit(training(table)[columns], static_features=[])
    future = stretches(table, 0, HORIZON)[["unique_id", "ds", *CALENDAR]]
    return model.predict(HORIZON, new_df=stretches(table, 3 * WEEK, 0)[columns], X_df=future)["forecast"]


def nhits(table: pd.DataFrame, **chosen: Any) -> pd.Series:
    import torch
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import HuberLoss
    from neuralforecast.models import NHITS

    torch.set_num_threads(1)
    inputs = ["hour_sin", "hour_cos", "off", "holiday"]
    network = NHITS(
        h=HORIZON,
        input_size=WEEK,
        futr_exog_list=inputs,
        loss=HuberLoss(),
        max_steps=NEURAL_STEPS,
        random_seed=0,
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_checkpointing=False,
        windows_batch_size=256,
        **{"scaler_type": "standard"} | chosen,
    )
    model, columns = NeuralForecast([network], freq=1), ["unique_id", "ds", "y", *inputs]
    model.fit(training(table)[columns])
    future = stretches(table, 0, HORIZON)[["unique_id", "ds", *inputs]]
    return model.predict(stretches(table, WEEK, 0)[columns], futr_df=future)["NHITS"]


def autogluon(table: pd.DataFrame) -> np.ndarray:
    """The models of its preset `medium_quality` that need no download, weighed on the last week before the test.

    The other peers' budget is too short to train them, so it has no time limit.
    """
    import torch
    from autogluon.timeseries import TimeSeriesPredictor

    def series(rows: pd.DataFrame) -> pd.DataFrame:
        names = {"unique_id": "item_id", "time": "timestamp", "y": "target"}
        rows = rows[[*names, *CALENDAR]].rename(columns=names).astype(dict.fromkeys(CALENDAR, float))
        return rows.assign(timestamp=rows["timestamp"].dt.tz_localize(None))

    torch.set_num_threads(1)
    predictor = TimeSeriesPredictor(
        prediction_length=HORIZON, known_covariates_names=CALENDAR, quantile_levels=LEVELS, verbosity=0
    )
    models: dict[str, Any] = {name: {"n_jobs": 1} for name in ("SeasonalNaive", "ETS", "Theta")}
    models |= {"RecursiveTabular": {}, "DirectTabular": {}}
    predictor.fit(series(training(table)), hyperparameters=models, num_val_windows=7, refit_every_n_windows=None)
    print(f"autogluon: {predictor.model_names()}", file=sys.stderr)
    future = series(stretches(table, 0, HORIZON)).drop(columns="target")
    found = predictor.predict(series(stretches(table, 6 * WEEK, 0)), known_covariates=future)
    return np.maximum(found[["mean", *map(str, LEVELS)]].to_numpy(float).reshape(-1, HORIZON, 1 + len(LEVELS)), 0)


def openstef(table: pd.DataFrame, **chosen: Any) -> pd.DataFrame:
    """Its own pipelines for training and forecasting, with its default model, XGBoost, and its own quantiles."""
    from openstef.data_classes.model_specifications import ModelSpecificationDataClass
    from openstef.data_classes.prediction_job import PredictionJobDataClass
    from openstef.pipeline.create_forecast import create_forecast_pipeline_core
    from openstef.pipeline.train_model import train_pipeline_common

    facts = {"id": 0, "name": "site", "model": "xgb", "forecast_type": "demand", "resolution_minutes": 60}
    job = PredictionJobDataClass(**facts, quantiles=LEVELS, minimal_table_length=100)
    specs = ModelSpecificationDataClass(id=0, hyper_params=chosen | {"n_jobs": 1})
    frame = table.set_index("time")[["y", *CALENDAR]].rename(columns={"y": "load"}).astype(float)
    model = train_pipeline_common(job, specs, frame[~table["is_test"].to_numpy()], [1.0, 6.0, 24.0])[0]
    model.path, made = "memory", []
    for origin in np.flatnonzero(table["is_origin"]):
        known = frame.iloc[origin - 15 * HORIZON : origin + HORIZON].copy()
        known.iloc[-HORIZON:, 0] = np.nan
        made.append(create_forecast_pipeline_core(job, known, model, specs).reindex(known.index[-HORIZON:]))
    return pd.concat(made)[["forecast", *(f"quantile_P{100 * level:02.0f}" for level in LEVELS)]]


def tuned(peer: str, table: pd.DataFrame, seconds: float) -> np.ndarray:
    """A random search on the last four weeks before the test. The defaults' trial is free, and one more always runs.

    A peer without quantiles gets those of its errors there, for each third of the horizon.
    """
    past, random = training(table).drop(columns="unique_id"), Random(0)
    age = np.arange(len(past), 0, -1)
    past = past.assign(
        is_test=age <= VALIDATION_DAYS * HORIZON, is_origin=(age <= VALIDATION_DAYS * HORIZON) & (age % HORIZON == 0)
    )

    def errors(chosen: dict[str, Any]) -> np.ndarray:
        forecast = pd.DataFrame(PEERS[peer](past, **chosen)).iloc[:, 0].to_numpy(float)
        return (past.loc[past["is_test"], "y"].to_numpy() - forecast).reshape(-1, HORIZON)

    trials: list[tuple[dict[str, Any], np.ndarray]] = [({}, errors({}))]
    end = time.process_time() + seconds
    while time.process_time() < end:
        chosen = {name: random.choice(values) for name, values in SPACES[peer].items()}
        trials.append((chosen, errors(chosen)))
    chosen, missed = min(trials, key=lambda trial: np.nanmean(trial[1] ** 2))
    print(f"{peer}: {len(trials)} trials, {chosen}", file=sys.stderr)
    found = pd.DataFrame(PEERS[peer](table, **chosen)).to_numpy(float).reshape(table["is_origin"].sum(), HORIZON, -1)
    offsets = np.repeat([np.quantile(third, LEVELS) for third in np.split(missed, 3, axis=1)], HORIZON // 3, axis=0)
    return np.maximum(found if found.shape[-1] > 1 else np.concatenate([found, found + offsets], axis=-1), 0)


PEERS: dict[str, Callable[..., pd.Series | pd.DataFrame]] = {
    "openstef": openstef,
    "mlforecast": mlforecast,
    "nhits": nhits,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    peer, source, target, seconds = sys.argv[1:]
    site = pd.read_parquet(source)
    np.save(target, autogluon(site) if peer == "autogluon" else tuned(peer, site, float(seconds)))
