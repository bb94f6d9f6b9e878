"""What each named model is, and its settings where the user gives none. Only these keys apply to it."""

from typing import Any

_TABLE = {"window": 24, "lags": None, "max_lag": None, "inputs": None, "without": (), "scaling": "minmax"}
_TREE = {"max_depth": None, "min_samples_leaf": 5, "min_samples_split": 2, "max_features": 1.0, "max_leaf_nodes": 4096}
_TRAINING = {
    "optimizer": "adam", "learning_rate": 0.002, "epochs": 300, "max_steps": 4000, "batch_size": 64, "patience": 6,
}  # fmt: skip


def _table(rows: int, options: dict[str, Any], **others: Any) -> dict[str, Any]:
    return _TABLE | {"rows": rows, "options": options} | others


def _network(*layers: str, **others: Any) -> dict[str, Any]:
    return _table(200_000, {}, layers=layers) | _TRAINING | others


DEFAULTS: dict[str, dict[str, Any]] = {
    "evoload": {"options": {}},
    "arima": {"rows": 20_000, "options": {"order": None, "weekly": None}},
    "linear": _table(500_000, {}),
    "ridge": _table(500_000, {"alpha": 1.0}, scaling="standard"),
    "decision_tree": _table(200_000, _TREE | {"min_samples_leaf": 20}),
    "knn": _table(10_000, {"n_neighbors": 5, "weights": "uniform"}),
    "svr": _table(10_000, {"C": 1.0, "epsilon": 0.01, "gamma": "scale", "shrinking": True, "max_iter": 500_000}),
    "random_forest": _table(50_000, _TREE | {"n_estimators": 50, "max_features": 0.33}),
    "gradient_boosting": _table(
        50_000,
        _TREE | {"n_estimators": 150, "learning_rate": 0.1, "max_depth": 5, "max_leaf_nodes": None}
        | {"max_features": 0.33, "subsample": 0.5},
    ),
    "extra_trees": _table(50_000, _TREE | {"n_estimators": 50, "max_features": 0.33}),
    "rbf": _table(50_000, {"centres": 100, "spread": None}),
    "grbf": _table(10_000, {"centres": (50, 100, 200, 400), "spread": None, "folds": 5}),
    "mlp": _network("dense 64", "dense 32", max_steps=10_000),
    "bpnn": _network("dense 300 sigmoid", optimizer="sgd", learning_rate=0.005, max_steps=15_000, scaling="standard"),
    "ga_ann": _network("dense 32", options={"population": 8, "generations": 4}),
    "lstm": _network("lstm 139", window=23),
    "gru": _network("gru 64"),
    "cnn": _network("conv 64 3", "conv 128 1", "pool 2", "dense 32", optimizer="adamax"),
    "lstm_gru": _network("lstm 32", "lstm 32", "gru 32", "gru 32"),
    "cnn_gru": _network("conv 32 3", "conv 32 3", "pool 2", "gru 32", "gru 32"),
    "cnn_lstm": _network("conv 32 3", "pool 2", "lstm 64"),
    "extreme_sae": _table(
        50_000,
        {"sparsity": 0.05, "penalty": 0.01, "alpha": 1e-3},
        window=None, lags="pacf", scaling="symmetric", layers=("dense 400",),
        learning_rate=0.01, epochs=300, max_steps=2000, batch_size=128,
    ),
}  # fmt: skip
NETWORKS = frozenset(name for name, settings in DEFAULTS.items() if "optimizer" in settings)
"""The models that TensorFlow trains."""
