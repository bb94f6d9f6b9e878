"""Gradient-boosted trees, by LightGBM."""

import lightgbm
import numpy as np

from evoload.features.dataset import Dataset, Rows

_PARAMETERS = {
    "objective": "huber",
    "alpha": 2.0,
    "metric": "l2",
    "learning_rate": 0.06,
    "num_leaves": 31,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.25,
    "max_bin": 63,
    "use_missing": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
_PATIENCE = 30


def grow_trees(dataset: Dataset, trees: int, seed: int, weather: bool = True) -> lightgbm.Booster:
    """Fit the seasonal baseline's error, with or without the inputs known ahead."""
    features, target = _table(dataset.fit)
    if not weather:  # a constant column is never split on
        features[:, np.array(dataset.fit.batch.scaler.groups) == "weather"] = 0
    parameters = _PARAMETERS | {"seed": seed, "min_data_in_leaf": int(np.clip(len(target) // 100, 10, 100))}
    fit = lightgbm.Dataset(features, target)
    if dataset.validation is None:
        return lightgbm.train(parameters, fit, trees)
    held = lightgbm.Dataset(*_table(dataset.validation), reference=fit)
    return lightgbm.train(parameters, fit, trees, [held], callbacks=[lightgbm.early_stopping(_PATIENCE, verbose=False)])


def _table(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    used = np.isfinite(rows.target)
    return rows.batch.features[used], rows.target[used]
