"""Run one peer library on one prepared building. This runs in the peers' own environment, which has no evoload.

    python run_peer.py NAME INPUT.parquet OUTPUT.npy

The input has the load with its gaps filled from the past (`y`), evoload's calendar, and `is_test` and `is_origin`.
"""

import logging
import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

HORIZON, WEEK = 24, 168
CALENDAR = ["hour", "hour_sin", "hour_cos", "weekday", "off", "holiday"]
NEURAL_STEPS = 400


def stretches(table: pd.DataFrame, before: int, after: int) -> pd.DataFrame:
    """Rows around each origin, as a series of their own, so that one call forecasts all the origins."""
    origins = np.flatnonzero(table["is_origin"])
    rows = table.iloc[(origins[:, None] + np.arange(-before, after)).ravel()]
    return rows.assign(unique_id=np.repeat(origins, before + after)).reset_index(drop=True)


def training(table: pd.DataFrame) -> pd.DataFrame:
    return table[~table["is_test"]].assign(unique_id=0)


def mlforecast(table: pd.DataFrame) -> pd.Series:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    model = MLForecast(
        {"forecast": LGBMRegressor(n_estimators=300, learning_rate=0.05, random_state=0, n_jobs=1, verbose=-1)},
        freq=1,
        lags=[*range(1, 25), *range(48, WEEK + 1, 24), 2 * WEEK],
        lag_transforms={1: [RollingMean(24), RollingMean(WEEK)]},
    )
    columns = ["unique_id", "ds", "y", *CALENDAR]
    model.fit(training(table)[columns], static_features=[])
    future = stretches(table, 0, HORIZON)[["unique_id", "ds", *CALENDAR]]
    return model.predict(HORIZON, new_df=stretches(table, 3 * WEEK, 0)[columns], X_df=future)["forecast"]


def neural(name: str, table: pd.DataFrame) -> pd.Series:
    import torch
    from neuralforecast import NeuralForecast, models
    from neuralforecast.losses.pytorch import HuberLoss

    torch.set_num_threads(1)
    inputs = ["hour_sin", "hour_cos", "off", "holiday"]
    sizes = (
        {"encoder_hidden_size": 64, "decoder_hidden_size": 64, "windows_batch_size": 64}
        if name == "LSTM"
        else {"windows_batch_size": 256}
    )
    network = getattr(models, name)(
        h=HORIZON,
        input_size=WEEK,
        futr_exog_list=inputs,
        loss=HuberLoss(),
        scaler_type="standard",
        max_steps=NEURAL_STEPS,
        random_seed=0,
        logger=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_checkpointing=False,
        **sizes,
    )
    model, columns = NeuralForecast([network], freq=1), ["unique_id", "ds", "y", *inputs]
    model.fit(training(table)[columns])
    future = stretches(table, 0, HORIZON)[["unique_id", "ds", *inputs]]
    return model.predict(stretches(table, WEEK, 0)[columns], futr_df=future)[name]


def mstl(table: pd.DataFrame) -> pd.Series:
    """It has nothing to carry over from a fit, so it is fitted at each origin, on eight weeks. It takes no calendar."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL

    model = StatsForecast([MSTL([24, WEEK])], freq=1, n_jobs=1)
    return model.forecast(HORIZON, stretches(table, 8 * WEEK, 0)[["unique_id", "ds", "y"]])["MSTL"]


PEERS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "mlforecast": mlforecast,
    "nhits": lambda table: neural("NHITS", table),
    "lstm": lambda table: neural("LSTM", table),
    "mstl": mstl,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    peer, source, target = sys.argv[1:]
    np.save(target, PEERS[peer](pd.read_parquet(source)).to_numpy(float).reshape(-1, HORIZON))
