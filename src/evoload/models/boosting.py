"""Gradient-boosted trees, by LightGBM."""

import lightgbm
import numpy as np

from evoload.features.dataset import LabelledRows
from evoload.models.architecture import HUBER_DELTA, SHORT_HORIZON_DELTA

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
_PARAMETERS = COMMON | {"objective": "huber", "alpha": HUBER_DELTA, "metric": "l2", "learning_rate": 0.06}
_LEAVES = 31
_ROWS_PER_LEAF = 1500
"""On a short horizon, where rows are nearly independent, more rows support more leaves."""
_PATIENCE_TREES = 30
_DIRECT_ROWS = 50_000


def grow_trees(
    rows: LabelledRows,
    held: LabelledRows | None,
    trees: int,
    seed: int,
    short_horizon: bool,
    bin_rows: int | None = None,
    leaves: float = 1.0,
) -> lightgbm.Booster:
    """With `held` rows, stop early.

    `leaves` is a factor on their usual number. The inputs' bins come from a sample of `bin_rows`, which is quicker.
    """
    count = len(rows[1])
    parameters = _PARAMETERS | {"seed": seed, "min_data_in_leaf": int(np.clip(count // 100, 10, 100))}
    if short_horizon:
        parameters |= {"alpha": SHORT_HORIZON_DELTA, "bin_construct_sample_cnt": 40_000}
    usual_leaves = int(np.clip(count // _ROWS_PER_LEAF, 15, 255)) if short_horizon else _LEAVES
    parameters["num_leaves"] = round(leaves * usual_leaves)
    if bin_rows:
        parameters["bin_construct_sample_cnt"] = bin_rows
    fit = lightgbm.Dataset(*rows)
    if held is None:
        return lightgbm.train(parameters, fit, trees)
    stop = lightgbm.early_stopping(_PATIENCE_TREES, verbose=False)
    return lightgbm.train(parameters, fit, trees, [lightgbm.Dataset(*held, reference=fit)], callbacks=[stop])


def grow_direct_trees(rows: LabelledRows, trees: int, seed: int) -> lightgbm.Booster:
    """They read few inputs, which most origins share, so a sample of the rows teaches them as much as all."""
    some = np.sort(np.random.default_rng(seed).permutation(len(rows[1]))[:_DIRECT_ROWS])
    leaf = int(np.clip(len(some) // 100, 10, 100))
    parameters = COMMON | {"learning_rate": 0.08, "feature_fraction": 0.5, "seed": seed, "min_data_in_leaf": leaf}
    return lightgbm.train(parameters, lightgbm.Dataset(rows[0][some], rows[1][some]), trees)
