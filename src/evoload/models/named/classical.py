"""scikit-learn's regressors: fitted by it, and kept as arrays or as an ONNX graph."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.models.named.regressors import Regressor
from evoload.models.onnx_export import forest_to_onnx

_ESTIMATORS = {
    "linear": LinearRegression,
    "ridge": Ridge,
    "decision_tree": DecisionTreeRegressor,
    "knn": KNeighborsRegressor,
    "svr": SVR,
    "random_forest": RandomForestRegressor,
    "gradient_boosting": GradientBoostingRegressor,
    "extra_trees": ExtraTreesRegressor,
}


def fit_estimator(spec: ModelSpec, rows: np.ndarray, target: np.ndarray, seed: int) -> Any:
    estimator = _ESTIMATORS[spec.name](**spec.options)
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=seed)
    try:
        return estimator.fit(rows if "max_depth" in spec.options else rows.astype(np.float64), target)
    except ValueError as error:
        raise SettingsError(f"model.options: {error}") from None


def to_regressor(estimator: Any, rows: np.ndarray, target: np.ndarray) -> Regressor:
    """What is left of an estimator that was fitted on these rows, once scikit-learn is gone."""
    if isinstance(estimator, LinearRegression | Ridge):
        return Regressor("stack", {"weights": estimator.coef_, "intercept": np.array(estimator.intercept_)})
    if isinstance(estimator, KNeighborsRegressor):
        count, by_distance = min(estimator.n_neighbors, len(rows)), estimator.weights == "distance"
        arrays = {"points": rows.astype(np.float64), "targets": target}
        return Regressor("neighbours", arrays | {"count": np.array(count), "by_distance": np.array(by_distance)})
    if isinstance(estimator, SVR):
        arrays = {"points": estimator.support_vectors_, "gamma": np.array(estimator._gamma)}
        arrays |= {"weights": estimator.dual_coef_[0], "intercept": np.array(estimator.intercept_[0])}
        note = f"The svr solver was stopped after {estimator.max_iter:,} iterations. Lower C, or raise max_iter."
        return Regressor("radial", arrays, notes=(note,) if estimator.fit_status_ else ())
    if isinstance(estimator, GradientBoostingRegressor):
        trees, weight, base = estimator.estimators_[:, 0], estimator.learning_rate, estimator.init_.constant_.item()
    else:
        trees = getattr(estimator, "estimators_", [estimator])
        weight, base = 1 / len(trees), 0.0
    graph = forest_to_onnx([tree.tree_ for tree in trees], rows.shape[1], weight, base)
    return Regressor("graph", graph=graph, importances=estimator.feature_importances_)
