"""Gradient-boosted trees, by LightGBM."""

import lightgbm
import numpy as np

from evoload.features.dataset import Dataset, Rows
from evoload.models.architecture import CLOSE_UP_DELTA

COMMON = {
    "feature_fraction": 0.25,
    "max_bin": 63,
    "use_missing": False,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbose": -1,
}
"""For all trees that evoload grows: quick, silent, repeatable, and in a form that `trees_to_onnx` takes."""
_PARAMETERS = COMMON | {
    "objective": "huber",
    "alpha": 2.0,
    "metric": "l2",
    "learning_rate": 0.06,
    "min_data_in_leaf": 100,
}
_LEAVES = 31
_PATIENCE = 30
_ROWS_PER_LEAF = 1500

LabelledRows = tuple[np.ndarray, np.ndarray]


def grow_trees(
    dataset: Dataset, trees: int, seed: int, weather: bool = True, bin_rows: int | None = None, leaves: float = 1.0
) -> lightgbm.Booster:
    """Fit the seasonal baseline's error, with or without the inputs known ahead."""
    features, target = _table(dataset.fit)
    if not weather:  # a constant column is never split on
        features = features.copy()
        features[:, np.array(dataset.fit.batch.regression.groups) == "weather"] = 0
    held = _table(dataset.validation) if dataset.validation else None
    return grow_on(
        (features, target), held, trees, seed, dataset.fit.batch.windows.history.task.short_horizon, bin_rows, leaves
    )


def grow_on(
    rows: LabelledRows,
    held: LabelledRows | None,
    trees: int,
    seed: int,
    short_horizon: bool,
    bin_rows: int | None = None,
    leaves: float = 1.0,
) -> lightgbm.Booster:
    """With `held` rows, stop early. `leaves` is a factor on their usual number."""
    features, target = rows
    parameters = _PARAMETERS | {"seed": seed, "min_data_in_leaf": int(np.clip(len(target) // 100, 10, 100))}
    if short_horizon:
        parameters |= {"alpha": CLOSE_UP_DELTA, "bin_construct_sample_cnt": 40_000}
    parameters["num_leaves"] = round(
        leaves * (int(np.clip(len(target) // _ROWS_PER_LEAF, 15, 255)) if short_horizon else _LEAVES)
    )
    if bin_rows:
        parameters["bin_construct_sample_cnt"] = bin_rows
    fit = lightgbm.Dataset(features, target)
    if held is None:
        return lightgbm.train(parameters, fit, trees)
    stop = lightgbm.early_stopping(_PATIENCE, verbose=False)
    return lightgbm.train(parameters, fit, trees, [lightgbm.Dataset(*held, reference=fit)], callbacks=[stop])


def scored_table(features: np.ndarray, target: np.ndarray) -> LabelledRows:
    """One row for each origin and lead that has a target."""
    used = np.isfinite(target)
    return features.reshape(used.size, -1) if used.all() else features[used], target[used]


def _table(rows: Rows) -> LabelledRows:
    return scored_table(rows.batch.features, rows.target)
